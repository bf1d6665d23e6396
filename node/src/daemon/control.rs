//! The socket in the state directory through which `status`, `reload` and `leave` reach a running node.

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::os::fd::AsRawFd;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, anyhow};
use mdo_proto::Name;
use serde::{Deserialize, Serialize};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{UnixListener, UnixStream};
use tokio::sync::{mpsc, oneshot};
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};

use super::snapshot::Snapshot;

const SOCKET: &str = "control.sock";
/// The longest path that a socket's address holds on every system.
const MAX_PATH: usize = 100;
const MAX_CLIENTS: usize = 32;
const MAX_COMMAND: u64 = 1024;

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
}

pub(super) type Request = (Command, oneshot::Sender<Reply>);

/// Where tasks put their questions to the daemon's loop.
#[derive(Clone)]
pub(super) struct Desk(pub mpsc::Sender<Request>);

impl Desk {
    pub async fn ask(&self, command: Command) -> Option<Reply> {
        let (sender, reply) = oneshot::channel();
        self.0.send((command, sender)).await.ok()?;
        reply.await.ok()
    }
}

/// Calls `act` with a path to the socket that is short enough, however deep the folder lies.
fn with_socket_path<T>(folder: &Path, act: impl FnOnce(&Path) -> io::Result<T>) -> io::Result<T> {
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

/// The caller must hold the folder's lock.
pub(super) fn start(folder: &Path, desk: Desk) -> anyhow::Result<()> {
    let listener = with_socket_path(folder, |path| {
        let _ = fs::remove_file(path);
        let listener = UnixListener::bind(path)?;
        fs::set_permissions(path, fs::Permissions::from_mode(0o600)).map(|()| listener)
    });
    let listener = listener.with_context(|| {
        format!(
            "cannot make a socket in {}; put `state_dir` on a local disk",
            folder.display()
        )
    })?;
    tokio::spawn(async move {
        let mut clients = JoinSet::new();
        loop {
            tokio::select! {
                accepted = listener.accept(), if clients.len() < MAX_CLIENTS => match accepted {
                    Ok((stream, _)) => _ = clients.spawn(timeout(Command::Leave.deadline(), answer(stream, desk.clone()))),
                    Err(_) => sleep(Duration::from_millis(100)).await,
                },
                Some(_) = clients.join_next() => {}
            }
        }
    });
    Ok(())
}

async fn answer(mut stream: UnixStream, desk: Desk) -> Option<()> {
    // The socket's permissions are set a moment after it appears.
    let user = stream.peer_cred().ok()?.uid();
    (user == 0 || user == rustix::process::geteuid().as_raw()).then_some(())?;
    let mut request = Vec::new();
    (&mut stream)
        .take(MAX_COMMAND)
        .read_to_end(&mut request)
        .await
        .ok()?;
    // This fails if the asker gave up while the node was frozen, and then the command must not be carried out.
    stream.write_all(b" ").await.ok()?;
    let reply = desk.ask(serde_json::from_slice(&request).ok()?).await?;
    stream
        .write_all(&serde_json::to_vec(&reply).ok()?)
        .await
        .ok()
}

/// Asks the node whose state is in this folder.
pub fn ask(folder: &Path, command: Command) -> anyhow::Result<Reply> {
    let exchange = |path: &Path| {
        let socket = socket2::Socket::new(socket2::Domain::UNIX, socket2::Type::STREAM, None)?;
        socket.set_write_timeout(Some(command.deadline()))?;
        socket.set_read_timeout(Some(command.deadline()))?;
        socket.connect(&socket2::SockAddr::unix(path)?)?;
        (&socket).write_all(&serde_json::to_vec(&command)?)?;
        socket.shutdown(std::net::Shutdown::Write)?;
        let mut reply = Vec::new();
        (&socket).read_to_end(&mut reply).map(|_| reply)
    };
    let place = folder.display();
    let reply = with_socket_path(folder, exchange).map_err(|error| match error.kind() {
        io::ErrorKind::NotFound | io::ErrorKind::ConnectionRefused => {
            anyhow!("no node is running with its state in {place}; start it with `mdo-node run --config`, or restart it if you have changed its `state_dir`")
        }
        io::ErrorKind::PermissionDenied => {
            anyhow!("this user may not use {place}/{SOCKET}; run the command as the node's user or as root")
        }
        io::ErrorKind::WouldBlock | io::ErrorKind::TimedOut => {
            anyhow!("the node in {place} did not answer within {:?}; is it frozen?", command.deadline())
        }
        _ => anyhow!("cannot reach the node in {place}: {error}"),
    })?;
    serde_json::from_slice(&reply).map_err(|_| {
        anyhow!(
            "the node in {place} gave no readable answer; it may be stopping, or be another release"
        )
    })
}
