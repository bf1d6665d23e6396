//! Real daemons on loopback, started by hand from `init`'s files.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream, UdpSocket};
use std::process::{Child, Command};
use std::sync::atomic::{AtomicU16, Ordering};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;

use super::{DEADLINE, Folder, Ran, eventually, is_near, read_json};

const PORTS_EACH: u16 = 8;

/// The first of some free ports, below those that the system hands out itself.
fn free_ports() -> u16 {
    static TAKEN: AtomicU16 = AtomicU16::new(0);
    let is_free = |port: u16| {
        UdpSocket::bind(("127.0.0.1", port)).is_ok()
            && TcpListener::bind(("127.0.0.1", port)).is_ok()
    };
    let start = 10_000 + (std::process::id() % 40) as u16 * 500;
    let mut bases =
        std::iter::repeat_with(|| start + TAKEN.fetch_add(PORTS_EACH, Ordering::Relaxed));
    bases
        .find(|&base| (base..base + PORTS_EACH).all(is_free))
        .unwrap()
}

pub struct Cluster {
    pub folder: Folder,
    pub base_port: u16,
    running: BTreeMap<String, Child>,
}

impl Cluster {
    pub fn new(scenario: &str) -> Cluster {
        let (folder, base_port) = (Folder::with(scenario), free_ports());
        folder
            .run(&format!("init s.toml --out net --base-port {base_port}"))
            .succeeded();
        Cluster {
            folder,
            base_port,
            running: BTreeMap::new(),
        }
    }

    pub fn file(&self, node: &str) -> String {
        self.folder.read(&format!("net/{node}/node.toml"))
    }

    pub fn set_file(&self, node: &str, text: &str) {
        self.folder.write(&format!("net/{node}/node.toml"), text);
    }

    #[track_caller]
    pub fn edit(&self, node: &str, old: &str, new: &str) {
        assert!(self.file(node).contains(old));
        self.set_file(node, &self.file(node).replace(old, new));
    }

    pub fn start(&mut self, nodes: &[&str]) {
        nodes.iter().for_each(|node| self.start_with(node, ""));
    }

    pub fn start_with(&mut self, node: &str, flags: &str) {
        let arguments = format!("run --config net/{node}/node.toml {flags}");
        self.spawn(node, self.folder.command(&arguments));
    }

    /// Starts the node from a shell that has run `prelude`.
    pub fn start_under(&mut self, node: &str, prelude: &str) {
        let mut command = Command::new("sh");
        let script = format!("{prelude} && exec \"$0\" run --config net/{node}/node.toml");
        command
            .args(["-c", &script, env!("CARGO_BIN_EXE_mdo-node")])
            .current_dir(self.folder.path(""));
        self.spawn(node, command);
    }

    fn spawn(&mut self, node: &str, mut command: Command) {
        let [out, log] = ["out", "log"]
            .map(|kind| File::create(self.folder.path(&format!("{node}.{kind}"))).unwrap());
        self.running.insert(
            node.to_owned(),
            command.stdout(out).stderr(log).spawn().unwrap(),
        );
    }

    pub fn pid(&self, node: &str) -> Pid {
        Pid::from_child(&self.running[node])
    }

    pub fn signal(&self, node: &str, signal: Signal) {
        kill_process(self.pid(node), signal).unwrap();
    }

    pub fn wait_for_exit(&mut self, node: &str) -> Ran {
        let status = eventually("the node exit", || {
            self.running.get_mut(node).unwrap().try_wait().unwrap()
        });
        self.running.remove(node);
        Ran {
            code: status.code(),
            out: self.folder.read(&format!("{node}.out")),
            err: self.log(node),
        }
    }

    pub fn kill(&mut self, node: &str) {
        self.signal(node, Signal::KILL);
        self.wait_for_exit(node);
    }

    pub fn ask(&self, node: &str, command: &str) -> Ran {
        self.folder
            .run(&format!("{command} --config net/{node}/node.toml"))
    }

    pub fn log(&self, node: &str) -> String {
        self.folder.read(&format!("{node}.log"))
    }

    #[track_caller]
    pub fn await_log(&self, node: &str, words: &str) {
        eventually(words, || self.log(node).contains(words).then_some(()));
    }

    /// Waits until the node's status satisfies `is_wanted`, and returns it.
    #[track_caller]
    pub fn await_that(&self, node: &str, what: &str, is_wanted: impl Fn(&Value) -> bool) -> Value {
        eventually(what, || {
            serde_json::from_str(&self.ask(node, "status --json").out)
                .ok()
                .filter(&is_wanted)
        })
    }

    /// Waits until the node's status holds all of `wanted`.
    #[track_caller]
    pub fn await_status(&self, node: &str, wanted: Value) -> Value {
        self.await_that(node, &format!("{wanted} at {node}"), |status| {
            is_near(status, &wanted, 1e-5)
        })
    }

    /// What the node's output file holds.
    pub fn published(&self, node: &str) -> Value {
        read_json(
            self.folder
                .path(&format!("net/{node}/node.state/allocation.json")),
        )
        .unwrap()["allocation"]
            .take()
    }

    /// To the HTTP port of the node at this position in the scenario.
    pub fn connect(&self, position: u16) -> TcpStream {
        let stream = eventually("HTTP", || {
            TcpStream::connect(("127.0.0.1", self.base_port + position)).ok()
        });
        stream.set_read_timeout(Some(DEADLINE)).unwrap();
        stream
    }

    /// Returns all that the node sends until it closes the connection.
    pub fn send(&self, position: u16, bytes: &str) -> String {
        let mut stream = self.connect(position);
        stream.write_all(bytes.as_bytes()).unwrap();
        let mut response = String::new();
        stream.read_to_string(&mut response).unwrap();
        response
    }

    pub fn http(&self, position: u16, request: &str) -> String {
        let head = "Host: localhost\r\nConnection: close";
        self.send(position, &format!("{request} HTTP/1.1\r\n{head}\r\n\r\n"))
    }
}

impl Drop for Cluster {
    fn drop(&mut self) {
        for (node, mut child) in std::mem::take(&mut self.running) {
            let _ = child.kill();
            let _ = child.wait();
            if std::thread::panicking() {
                eprintln!("--- {node}\n{}", self.log(&node));
            }
        }
    }
}
