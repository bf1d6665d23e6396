//! One of the testbed's daemons: its folder, its socket and its process.

use std::fs::{self, File};
use std::net::{Ipv4Addr, SocketAddr, UdpSocket};
use std::os::fd::OwnedFd;
use std::path::{Path, PathBuf};
use std::process::Stdio;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use mdo_model::ProblemText;
use mdo_proto::Outcome;
use rustix::process::{Pid, Signal, kill_process};
use tokio::io::{AsyncReadExt, BufReader};
use tokio::process::{Child, ChildStdout, Command};
use tokio::sync::mpsc;

use super::host::Host;
use crate::daemon::control;
use crate::daemon::telemetry::Telemetry;
use crate::files::{NeighborDraft, NodeDraft, Scenario, ScenarioNode};
use crate::keys::PrivateKey;
use crate::net::endpoint;
use crate::results::Values;

/// How long a killed process may take to be gone.
const REAPING: Duration = Duration::from_secs(10);

/// What all daemons of a run are started with.
pub(super) struct Launch {
    pub origin: Duration,
    pub sample: bool,
    pub wait_for_all: bool,
    pub logs: bool,
    pub host: Option<Host>,
    pub sender: mpsc::Sender<Relayed>,
}

/// No telemetry means that this start's output has ended.
pub(super) struct Relayed {
    pub node: usize,
    pub start: u64,
    pub telemetry: Option<Telemetry>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum State {
    Down,
    Starting,
    Up,
    Frozen,
}

pub(super) struct Process {
    node: usize,
    folder: PathBuf,
    /// Kept across restarts, so that the port is.
    socket: UdpSocket,
    http: Option<SocketAddr>,
    /// Every node's address and public key.
    directory: Arc<Vec<NeighborDraft>>,
    child: Option<Child>,
    starts: u64,
    state: State,
    pub outcome: Option<Outcome>,
    pub published: Values,
}

impl Process {
    pub fn prepare_all(
        scenario: &Scenario,
        root: &Path,
        host: Option<Host>,
    ) -> anyhow::Result<Vec<Process>> {
        let (mut parts, mut directory) = (Vec::new(), Vec::new());
        for node in 0..scenario.nodes.len() {
            let (folder, key) = (root.join(node.to_string()), PrivateKey::generate()?);
            let socket = endpoint::bind((Ipv4Addr::LOCALHOST, 0).into())
                .context("cannot open a socket on loopback")?;
            fs::create_dir(&folder)?;
            key.store(&folder.join("node.key"))?;
            directory.push(NeighborDraft::pinned(
                Some(socket.local_addr()?.to_string()),
                key.public,
            ));
            parts.push((node, folder, socket));
        }
        let directory = Arc::new(directory);
        let prepare = |(node, folder, socket)| {
            let process = Process {
                node,
                folder,
                socket,
                http: host
                    .filter(|host| host.node == node)
                    .map(|host| host.address),
                directory: directory.clone(),
                child: None,
                starts: 0,
                state: State::Down,
                outcome: None,
                published: Values::new(),
            };
            process
                .write_file(scenario, &scenario.nodes[node])
                .map(|()| process)
        };
        parts.into_iter().map(prepare).collect()
    }

    fn write_file(&self, scenario: &Scenario, node: &ScenarioNode) -> anyhow::Result<()> {
        let http = self
            .http
            .map_or(false.into(), |address| address.to_string().into());
        let extra = vec![("state_dir", ".".into()), ("http", http)];
        let draft = NodeDraft {
            listen: self.socket.local_addr()?.to_string(),
            key_file: "node.key".to_owned(),
            extra,
        };
        // A limiter that nobody asks would lower its demand, and the run would not be the scenario's.
        let node = ScenarioNode {
            limiters: Vec::new(),
            ..node.clone()
        };
        fs::write(
            self.folder.join("draft"),
            draft.render(scenario, &node, &self.directory),
        )?;
        Ok(fs::rename(self.folder.join("draft"), self.file())?)
    }

    pub fn address(&self) -> std::io::Result<SocketAddr> {
        self.socket.local_addr()
    }

    pub fn file(&self) -> PathBuf {
        self.folder.join("node.toml")
    }

    pub fn start(&mut self, launch: &Launch) -> anyhow::Result<()> {
        let mut command = Command::new(std::env::current_exe()?);
        command
            .args([
                "run",
                "--supervised",
                &launch.origin.as_nanos().to_string(),
                "--config",
            ])
            .arg(self.file());
        command
            .args(launch.sample.then_some("--sample"))
            .args(launch.wait_for_all.then_some("--wait-for-all"));
        if !launch.logs {
            command
                .args(["--log-level", "error"])
                .stderr(File::create(self.folder.join("log"))?);
        }
        // Ctrl-C reaches the testbed alone, which then ends them all.
        command
            .stdin(OwnedFd::from(self.socket.try_clone()?))
            .stdout(Stdio::piped())
            .process_group(0)
            .kill_on_drop(true);
        let mut child = command.spawn().context(
            "cannot start a daemon; for so many nodes, raise the limits on processes and files, or use `simulate`",
        )?;
        (self.starts, self.state, self.outcome) = (self.starts + 1, State::Starting, None);
        child.stdout.take().map(|output| {
            tokio::spawn(relay(output, self.node, self.starts, launch.sender.clone()))
        });
        self.child = Some(child);
        Ok(())
    }

    /// Whether a message comes from the latest start, which is then known to be up.
    pub fn accepts(&mut self, start: u64) -> bool {
        if start == self.starts && self.state == State::Starting {
            self.state = State::Up;
        }
        start == self.starts
    }

    pub fn is_starting(&self) -> bool {
        self.state == State::Starting
    }

    pub fn is_running(&self) -> bool {
        self.state != State::Down
    }

    /// Running and not frozen.
    pub fn is_active(&self) -> bool {
        matches!(self.state, State::Starting | State::Up)
    }

    /// A child has an id only until it is reaped, so this never reaches another process.
    pub fn signal(&self, signal: Signal) {
        let pid = self
            .child
            .as_ref()
            .and_then(Child::id)
            .and_then(|id| Pid::from_raw(id as i32));
        pid.map(|pid| kill_process(pid, signal));
    }

    pub fn stop(&mut self) {
        self.signal(Signal::TERM);
        self.signal(Signal::CONT);
        self.state = State::Down;
    }

    pub fn freeze(&mut self, frozen: bool) {
        if self.is_running() {
            self.signal(if frozen { Signal::STOP } else { Signal::CONT });
            self.state = if frozen { State::Frozen } else { State::Up };
        }
    }

    pub fn leave(&mut self) {
        if self.is_running() {
            self.freeze(false);
            let folder = self.folder.clone();
            std::thread::spawn(move || control::ask(&folder, control::Command::Leave));
            (self.state, self.published) = (State::Down, Values::new());
        }
    }

    pub fn change(&mut self, scenario: &Scenario, text: &ProblemText) -> anyhow::Result<()> {
        self.write_file(
            scenario,
            &ScenarioNode {
                text: text.clone(),
                ..scenario.nodes[self.node].clone()
            },
        )?;
        self.signal(Signal::HUP);
        Ok(())
    }

    pub async fn end(&mut self) {
        self.state = State::Down;
        if let Some(mut child) = self.child.take() {
            let _ = tokio::time::timeout(REAPING, child.kill()).await;
        }
    }

    /// How a process that closed its output has ended, and the last line that it logged.
    pub async fn last_words(&mut self) -> String {
        let mut words = Vec::new();
        if let Some(child) = &mut self.child {
            words.extend(
                tokio::time::timeout(REAPING, child.wait())
                    .await
                    .into_iter()
                    .flatten()
                    .map(|status| status.to_string()),
            );
        }
        words.extend(
            fs::read_to_string(self.folder.join("log"))
                .unwrap_or_default()
                .lines()
                .last()
                .map(str::to_owned),
        );
        words.join("; ")
    }
}

async fn relay(output: ChildStdout, node: usize, start: u64, sender: mpsc::Sender<Relayed>) {
    let (mut output, mut body) = (BufReader::new(output), Vec::new());
    loop {
        let read = async {
            body.resize(output.read_u32_le().await.ok()? as usize, 0);
            output.read_exact(&mut body).await.ok()?;
            postcard::from_bytes(&body).ok()
        };
        let telemetry: Option<Telemetry> = read.await;
        let has_ended = telemetry.is_none();
        if sender
            .send(Relayed {
                node,
                start,
                telemetry,
            })
            .await
            .is_err()
            || has_ended
        {
            return;
        }
    }
}
