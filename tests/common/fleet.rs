//! Real daemons that share one file.

use std::fs::File;
use std::net::{TcpListener, UdpSocket};
use std::process::Child;

use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;

use super::Folder;

pub struct Host {
    pub name: String,
    pub process: Child,
}

impl Drop for Host {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}

impl Host {
    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.process), signal).unwrap();
    }
}

pub struct Fleet {
    pub folder: Folder,
    ports: Vec<u16>,
}

impl Fleet {
    /// The file is `init-fleet`'s, with these `keys` at its top, and these `tables` in place of its quota.
    pub fn with(keys: &str, tables: &str, addresses: usize, listed: usize) -> Fleet {
        let folder = Folder::with("");
        folder.run("init-fleet --out .").succeeded();
        let starter = folder.read("node.toml");
        let (kept, _) = starter.split_once("[[quota]]").unwrap();
        folder.write(
            "node.toml",
            format!("timeout = '1s'\n{keys}\n{kept}{tables}"),
        );
        // HTTP takes the TCP port of the same number.
        let bound = std::iter::repeat_with(|| UdpSocket::bind("127.0.0.1:0").unwrap());
        let free = bound.filter(|socket| TcpListener::bind(socket.local_addr().unwrap()).is_ok());
        let sockets: Vec<_> = free.take(addresses).collect();
        let ports = sockets
            .iter()
            .map(|socket| socket.local_addr().unwrap().port());
        let fleet = Fleet {
            folder,
            ports: ports.collect(),
        };
        fleet.list(0..listed);
        fleet
    }

    pub fn address(&self, place: usize) -> String {
        format!("127.0.0.1:{}", self.ports[place])
    }

    pub fn list(&self, places: std::ops::Range<usize>) {
        let lines = places.map(|place| self.address(place) + "\n");
        self.folder.write("hosts", lines.collect::<String>());
    }

    /// All have the machine's name.
    pub fn start(&self, name: &str, place: usize) -> Host {
        let mut command = self.folder.command("run --config node.toml");
        command
            .env("MDO_LISTEN", self.address(place))
            .env("MDO_STATE_DIR", name)
            .stderr(File::create(self.folder.path(&format!("{name}.log"))).unwrap());
        Host {
            name: name.to_owned(),
            process: command.spawn().unwrap(),
        }
    }

    pub fn ask(&self, host: &Host, command: &str) -> Value {
        let mut command = self
            .folder
            .command(&format!("{command} --config node.toml --json"));
        let output = command.env("MDO_STATE_DIR", &host.name).output().unwrap();
        serde_json::from_slice(&output.stdout).unwrap_or_default()
    }
}
