//! A Compose project that both `docker-compose` 1.29 and `docker compose` accept.
//!
//! A node makes its key at its first start, in a volume of its own, and puts the public half in a second
//! volume that only its neighbours can read.

use std::collections::HashSet;
use std::fmt::Write;
use std::hash::Hasher;
use std::net::Ipv4Addr;
use std::path::Path;

use super::{FileContent, InitOptions, Project, quoted};
use crate::files::{BadInput, NeighborDraft, NodeDraft, Scenario};

/// Docker's own address pools hold about 30 networks. A project with more brings its own subnets.
const MOST_AUTOMATIC_NETWORKS: usize = 20;
/// They begin at one of these blocks, which the project's folder picks, so that two projects rarely meet.
const FIRST_BLOCK: Ipv4Addr = Ipv4Addr::new(10, 128, 0, 0);
const BLOCKS: u64 = 2000;
const BLOCK_SIZE: u32 = 4096;
/// The addresses of one edge: a /29.
const SUBNET_SIZE: u32 = 8;

const HEAD: &str = r#"# Written by `mdo-node init --compose`. `scripts/image` builds the image.
x-node: &node
  image: ${MDO_IMAGE:-mdo-node:local}
  command: [run, --config, /config/node.toml, --create-key, /public/key]
  environment:
    MDO_METHOD: ${MDO_METHOD:-}
    MDO_ROUNDS: ${MDO_ROUNDS:-}
    MDO_LATENCY: ${MDO_LATENCY:-}
    MDO_JITTER: ${MDO_JITTER:-}
    MDO_LOSS: ${MDO_LOSS:-}
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  # A node that has left exits with 0, and must stay away.
  restart: on-failure

services:
"#;

/// Distinct host names that YAML reads as plain text.
fn service_names(scenario: &Scenario) -> Vec<String> {
    let mut taken: HashSet<String> = [
        "localhost",
        "y",
        "n",
        "yes",
        "no",
        "on",
        "off",
        "true",
        "false",
        "null",
    ]
    .map(str::to_owned)
    .into();
    let service = |name: &str| {
        let words: Vec<&str> = name
            .split(|c: char| !c.is_ascii_alphanumeric())
            .filter(|word| !word.is_empty())
            .collect();
        let prefix = words
            .first()
            .is_none_or(|word| word.starts_with(|c: char| c.is_ascii_digit()))
            .then_some("node");
        let stem: String = prefix
            .into_iter()
            .chain(words)
            .collect::<Vec<_>>()
            .join("-")
            .to_lowercase()
            .chars()
            .take(30)
            .collect();
        let stem = stem.trim_end_matches('-');
        std::iter::once(stem.to_owned())
            .chain((2..).map(|n| format!("{stem}-{n}")))
            .find(|name| taken.insert(name.clone()))
            .unwrap_or_default()
    };
    scenario
        .nodes
        .iter()
        .map(|node| &*node.name)
        .map(service)
        .collect()
}

fn block_of(folder: &Path) -> Ipv4Addr {
    let folder = std::path::absolute(folder).unwrap_or_default();
    let mut hasher = fnv::FnvHasher::default();
    hasher.write(folder.as_os_str().as_encoded_bytes());
    Ipv4Addr::from_bits(FIRST_BLOCK.to_bits() + (hasher.finish() % BLOCKS) as u32 * BLOCK_SIZE)
}

pub(super) fn project(scenario: &Scenario, options: &InitOptions) -> anyhow::Result<Project> {
    let (services, port) = (service_names(scenario), options.base_port);
    let network = |a: usize, b: usize| format!("{}_{}", services[a.min(b)], services[a.max(b)]);
    let neighbor = |service: &String| NeighborDraft {
        address: Some(format!("{service}:{port}")),
        key: ("public_key_file", format!("/neighbors/{service}/key")),
    };
    let directory: Vec<NeighborDraft> = services.iter().map(neighbor).collect();
    let is_node = |name: &&String| scenario.nodes.iter().any(|node| *node.name == ***name);
    if let Some(unknown) = options.publish.iter().find(|name| !is_node(name)) {
        let message = format!("has no node {unknown:?}; give `--publish` its nodes' names");
        return Err(BadInput::in_file(&scenario.path, message).into());
    }

    let (mut yaml, mut files) = (HEAD.to_owned(), Vec::new());
    // A port cannot be published from an internal network, and a shared one would join nodes that are not neighbours.
    let mut outer_networks = Vec::new();
    for (index, (node, service)) in scenario.nodes.iter().zip(&services).enumerate() {
        let is_published = options.publish.iter().any(|name| **name == *node.name);
        let listen = format!("0.0.0.0:{port}");
        let mut extra = vec![("state_dir", "/state".into())];
        extra.extend(is_published.then(|| ("http", listen.as_str().into())));
        let draft = NodeDraft {
            listen,
            key_file: "/state/node.key".to_owned(),
            extra,
        };
        files.push((
            Path::new(service).join("node.toml"),
            FileContent::Text(draft.render(scenario, node, &directory)),
        ));
        writeln!(yaml, "  {service}:\n    <<: *node")?;
        let mut networks: Vec<String> = node
            .edges
            .keys()
            .map(|&other| network(index, other))
            .collect();
        if is_published {
            writeln!(yaml, "    ports: [\"127.0.0.1::{port}\"]")?;
            let outer = format!("{service}__http");
            networks.push(outer.clone());
            outer_networks.push(outer);
        }
        if networks.is_empty() {
            writeln!(yaml, "    network_mode: none")
        } else {
            writeln!(yaml, "    networks: [{}]", networks.join(", "))
        }?;
        writeln!(
            yaml,
            "    volumes:\n      - ./{service}:/config:ro\n      - {service}_state:/state\n      - {service}_public:/public"
        )?;
        node.edges.keys().try_for_each(|&other| {
            writeln!(
                yaml,
                "      - {0}_public:/neighbors/{0}:ro",
                services[other]
            )
        })?;
    }
    let edges = scenario.edges();
    yaml += if edges.is_empty() && outer_networks.is_empty() {
        ""
    } else {
        "\nnetworks:\n"
    };
    let first = options
        .subnet
        .unwrap_or_else(|| block_of(&options.out))
        .to_bits()
        / SUBNET_SIZE
        * SUBNET_SIZE;
    for (&(a, b), number) in edges.iter().zip(0..) {
        let subnet = Ipv4Addr::from_bits(first.wrapping_add(SUBNET_SIZE * number));
        let addresses = if edges.len() > MOST_AUTOMATIC_NETWORKS || options.subnet.is_some() {
            format!(", ipam: {{ config: [{{ subnet: {subnet}/29 }}] }}")
        } else {
            String::new()
        };
        writeln!(yaml, "  {}: {{ internal: true{addresses} }}", network(a, b))?;
    }
    for outer in outer_networks {
        writeln!(yaml, "  {outer}:")?;
    }
    yaml += "\nvolumes:\n";
    services
        .iter()
        .try_for_each(|service| writeln!(yaml, "  {service}_state:\n  {service}_public:"))?;
    files.push(("compose.yaml".into(), FileContent::Text(yaml)));
    let advice = format!(
        "Build the image with scripts/image, and start the network:\n  docker compose -f {} up\n",
        quoted(&options.out.join("compose.yaml"))
    );
    Ok(Project { files, advice })
}
