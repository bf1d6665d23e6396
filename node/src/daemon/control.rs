//! The socket in the state directory through which commands reach a running node: its messages, and the asking end.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Write};
use std::os::fd::AsRawFd;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use anyhow::anyhow;
use mdo_model::Parameters;
use mdo_proto::Name;
use serde::{Deserialize, Serialize};

use super::network_view::NetworkView;
use super::parameters::assignment::Assignments;
use super::publisher::Allocation;
use super::snapshot::Snapshot;
use crate::results::Values;

const SOCKET: &str = "control.sock";
/// The longest path that a socket's address holds on every system.
const MAX_PATH: usize = 100;
/// In bytes, here and over HTTP: a list of 50,000 numbers.
pub(super) const MAX_REQUEST: usize = 1 << 20;
/// How long `status --network` waits for every node's answer.
pub(super) const NETWORK_PATIENCE: Duration = Duration::from_secs(5);
/// A client that watches hears something this often.
pub(super) const HEARTBEAT: Duration = Duration::from_secs(5);

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Command {
    Status,
    Reload,
    Leave,
}

impl Command {
    fn deadline(self) -> Duration {
        Duration::from_secs(if self == Command::Status { 5 } else { 60 })
    }
}

/// A request that the service thread deals with itself.
#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Order {
    Set {
        assignments: Assignments,
        wait: Option<Duration>,
    },
    Watch,
    Network,
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Reply {
    Status(Box<Snapshot>),
    Reloaded,
    /// Apart from `Reloaded`, which a command and a daemon of different releases both understand.
    ReloadedWithWarnings(Vec<String>),
    Rejected(String),
    Left {
        /// These neighbours did not confirm the goodbye.
        untold: Vec<Name>,
        #[serde(default)]
        warnings: Vec<String>,
    },
    Set {
        parameters: Parameters,
        /// If the asker waited for it.
        allocation: Option<Values>,
        warnings: Vec<String>,
    },
    Network(Box<NetworkView>),
    Published(Arc<Allocation>),
    /// The request was good, and could not be carried out.
    Failed(String),
}

/// Calls `act` with a path to the socket that is short enough, however deep the folder lies.
pub(super) fn with_socket_path<T>(
    folder: &Path,
    act: impl FnOnce(&Path) -> io::Result<T>,
) -> io::Result<T> {
    let path = folder.join(SOCKET);
    if path.as_os_str().len() <= MAX_PATH {
        return act(&path);
    }
    let folder = File::open(folder)?;
    act(&PathBuf::from(format!(
        "/proc/self/fd/{}/{SOCKET}",
        folder.as_raw_fd()
    )))
}

/// Sends the request to the node whose state is in this folder, and gives its replies, of which each has a line.
fn converse(
    folder: &Path,
    request: &impl Serialize,
    deadline: Duration,
) -> anyhow::Result<impl Iterator<Item = anyhow::Result<Reply>>> {
    let request = serde_json::to_vec(request)?;
    let send = |path: &Path| {
        let socket = socket2::Socket::new(socket2::Domain::UNIX, socket2::Type::STREAM, None)?;
        socket.set_write_timeout(Some(deadline))?;
        socket.set_read_timeout(Some(deadline))?;
        socket.connect(&socket2::SockAddr::unix(path)?)?;
        (&socket).write_all(&request)?;
        socket.shutdown(std::net::Shutdown::Write)?;
        Ok(socket)
    };
    let socket =
        with_socket_path(folder, send).map_err(|error| explain(&error, folder, deadline))?;
    let lines = BufReader::new(socket).lines();
    let replies = lines.filter(|line| !line.as_ref().is_ok_and(|line| line.trim().is_empty()));
    Ok(replies.map(move |line| {
        let line = line.map_err(|error| explain(&error, folder, deadline))?;
        serde_json::from_str(&line).map_err(|_| unreadable(folder))
    }))
}

fn explain(error: &io::Error, folder: &Path, deadline: Duration) -> anyhow::Error {
    let place = folder.display();
    match error.kind() {
        io::ErrorKind::NotFound | io::ErrorKind::ConnectionRefused => {
            anyhow!(
                "no node is running with its state in {place}; start it with `mdo-node run --config`, or restart it if you have changed its `state_dir`"
            )
        }
        io::ErrorKind::PermissionDenied => {
            anyhow!(
                "this user may not use {place}/{SOCKET}; run the command as the node's user or as root"
            )
        }
        io::ErrorKind::WouldBlock | io::ErrorKind::TimedOut => {
            anyhow!("the node in {place} did not answer within {deadline:?}; is it frozen?")
        }
        _ => anyhow!("cannot reach the node in {place}: {error}"),
    }
}

fn unreadable(folder: &Path) -> anyhow::Error {
    anyhow!(
        "the node in {} gave no readable answer; it may be stopping, or be another release",
        folder.display()
    )
}

/// Asks the node whose state is in this folder.
pub fn ask(folder: &Path, command: Command) -> anyhow::Result<Reply> {
    let reply = converse(folder, &command, command.deadline())?.next();
    reply.ok_or_else(|| unreadable(folder))?
}

pub(crate) fn set(
    folder: &Path,
    assignments: Assignments,
    wait: Option<Duration>,
) -> anyhow::Result<Reply> {
    let deadline = Command::Reload.deadline() + wait.unwrap_or_default();
    let order = Order::Set { assignments, wait };
    let reply = converse(folder, &order, deadline)?.next();
    reply.ok_or_else(|| unreadable(folder))?
}

pub(crate) fn network(folder: &Path) -> anyhow::Result<Reply> {
    let reply = converse(
        folder,
        &Order::Network,
        Command::Status.deadline() + NETWORK_PATIENCE,
    )?
    .next();
    reply.ok_or_else(|| unreadable(folder))?
}

/// The present allocation and then each new one, until the node stops.
pub(crate) fn watch(folder: &Path) -> anyhow::Result<impl Iterator<Item = anyhow::Result<Reply>>> {
    converse(folder, &Order::Watch, 3 * HEARTBEAT)
}
