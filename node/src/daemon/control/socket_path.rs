//! Where the control socket is.

use std::fs::File;
use std::io;
use std::os::fd::AsRawFd;
use std::path::{Path, PathBuf};

pub(super) const SOCKET: &str = "control.sock";
/// The longest path that a socket's address holds on every system.
const MAX_PATH: usize = 100;
/// Calls `act` with a path to the socket that is short enough, however deep the folder lies.
pub(in crate::daemon) fn with_socket_path<T>(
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
