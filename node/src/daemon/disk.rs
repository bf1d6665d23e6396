//! Files that are replaced whole or not at all.

use std::fs::{self, File, OpenOptions};
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use anyhow::Context;

/// Permissions for the daemon's user alone.
pub(super) const PRIVATE: u32 = 0o600;

pub(super) fn cannot_write(path: &Path) -> String {
    format!(
        "cannot write {}; check the folder, its permissions and its free space, and under systemd `ReadWritePaths=`",
        path.display()
    )
}

/// Renames a damaged file, and returns to what.
pub(super) fn set_aside(path: &Path) -> anyhow::Result<PathBuf> {
    let aside = (1..)
        .map(|n| path.with_extension(format!("damaged-{n}")))
        .find(|path| !path.exists())
        .unwrap_or_default();
    fs::rename(path, &aside).with_context(|| format!("cannot move {} aside", path.display()))?;
    Ok(aside)
}

pub(super) fn write_whole(path: &Path, bytes: &[u8], mode: u32, durable: bool) -> io::Result<()> {
    put_in_place(
        &write_draft(path, bytes, mode, durable, |_| Ok(()))?,
        path,
        durable,
    )
}

pub(super) fn put_in_place(draft: &Path, path: &Path, durable: bool) -> io::Result<()> {
    fs::rename(draft, path).inspect_err(|_| _ = fs::remove_file(draft))?;
    path.parent()
        .filter(|_| durable)
        .map_or(Ok(()), |folder| File::open(folder)?.sync_all())
}

/// Writes a hidden file beside `path`, and returns where. `dress` may set its owner and mode first.
pub(super) fn write_draft(
    path: &Path,
    bytes: &[u8],
    mode: u32,
    durable: bool,
    dress: impl FnOnce(&File) -> io::Result<()>,
) -> io::Result<PathBuf> {
    let draft = path.with_file_name(format!(
        ".{}.new",
        path.file_name().unwrap_or_default().display()
    ));
    // A crash may have left one, and a link planted in its place must not be followed.
    let _ = fs::remove_file(&draft);
    let mut file = OpenOptions::new()
        .write(true)
        .create_new(true)
        .mode(mode)
        .open(&draft)?;
    dress(&file)?;
    file.write_all(bytes)?;
    if durable {
        file.sync_all()?;
    }
    Ok(draft)
}
