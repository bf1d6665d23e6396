//! The secret and the list that the hosts of the testbed's fleet share.

use std::fs;
use std::io::Write;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use crate::files::{HOSTS_FILE, SECRET_FILE};
use crate::secrets::Secrets;

pub(super) struct SharedFiles {
    folder: PathBuf,
    /// Both by node.
    addresses: Vec<SocketAddr>,
    listed: Vec<bool>,
}

impl SharedFiles {
    pub fn write(
        folder: &Path,
        addresses: Vec<SocketAddr>,
        listed: Vec<bool>,
    ) -> anyhow::Result<SharedFiles> {
        // A temporary file is its owner's alone.
        let mut secret = tempfile::NamedTempFile::new_in(folder)?;
        secret.write_all(Secrets::generate()?.as_bytes())?;
        secret.persist(folder.join(SECRET_FILE))?;
        let files = SharedFiles {
            folder: folder.to_owned(),
            addresses,
            listed,
        };
        files.write_list()?;
        Ok(files)
    }

    pub fn set_listed(&mut self, node: usize, is_listed: bool) -> std::io::Result<()> {
        self.listed[node] = is_listed;
        self.write_list()
    }

    fn write_list(&self) -> std::io::Result<()> {
        let hosts = self.addresses.iter().zip(&self.listed);
        let lines = hosts
            .filter(|(_, is_listed)| **is_listed)
            .map(|(address, _)| format!("{address}\n"));
        let draft = self.folder.join("draft");
        fs::write(&draft, lines.collect::<String>())?;
        fs::rename(draft, self.folder.join(HOSTS_FILE))
    }
}
