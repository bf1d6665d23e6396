//! A starter file and a secret for a fleet.

use std::path::PathBuf;

use super::{FileContent, Project, quoted, write};
use crate::files::split_address;
use crate::secrets::Secrets;

const TEMPLATE: &str = include_str!("fleet.toml");

#[derive(Debug, Clone, clap::Args)]
#[command(about = None, long_about = None)]
pub struct FleetOptions {
    /// The folder to write into; nothing in it is overwritten
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// The list: a DNS name for all hosts, or each one's address, as HOST:PORT [default: a file `hosts` with this machine alone]
    #[arg(long, value_name = "LIST", value_delimiter = ',', value_parser = parse_host)]
    hosts: Vec<String>,
}

fn parse_host(text: &str) -> Result<String, String> {
    split_address(text.trim()).map(|_| text.trim().to_owned())
}

/// Returns what to do next.
pub fn init_fleet(options: &FleetOptions) -> anyhow::Result<String> {
    let mut files = vec![("secret".into(), FileContent::Secret(Secrets::generate()?))];
    let first = options
        .hosts
        .first()
        .and_then(|host| split_address(host).ok());
    let port = first.map_or(7400, |(_, port)| port);
    let (list, next) = if options.hosts.is_empty() {
        files.push((
            "hosts".into(),
            FileContent::Text(format!("127.0.0.1:{port}\n")),
        ));
        let next = "Put every host's address in `hosts`, one a line, and copy the folder to each";
        ("hosts_file = \"hosts\"".to_owned(), next)
    } else {
        let hosts = toml::Value::from(options.hosts.clone());
        (format!("hosts = {hosts}"), "Copy the folder to every host")
    };
    let text = TEMPLATE
        .replace("PORT", &port.to_string())
        .replace("LIST", &list);
    files.push(("node.toml".into(), FileContent::Text(text)));
    let advice = format!(
        "{next}. Whoever can read `secret` may join. On each host, run:\n\n  mdo-node run --config {}\n",
        quoted(&options.out.join("node.toml"))
    );
    write(Project { files, advice }, &options.out)
}
