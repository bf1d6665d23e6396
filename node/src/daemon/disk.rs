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
    let draft = draft_of(path, "new");
    let mut file = create_draft(&draft, mode)?;
    file.write_all(bytes)?;
    if durable {
        file.sync_all()?;
    }
    put_in_place(&draft, path)?;
    if durable {
        sync_folder_of(path)
    } else {
        Ok(())
    }
}

/// With any that are missing above it. A new folder lasts only once its parent is synced.
pub(super) fn create_folder(folder: &Path, durable: bool) -> io::Result<()> {
    let new: Vec<&Path> = folder
        .ancestors()
        .take_while(|path| !path.exists())
        .collect();
    fs::create_dir_all(folder)?;
    for path in new.into_iter().filter(|_| durable) {
        match sync_folder_of(path) {
            // A folder may allow writing and not reading.
            Err(error) if error.kind() == io::ErrorKind::PermissionDenied => {}
            result => result?,
        }
    }
    Ok(())
}

/// A hidden file beside `path`. Threads that may write at the same time need different suffixes.
pub(super) fn draft_of(path: &Path, suffix: &str) -> PathBuf {
    let name = path.file_name().unwrap_or_default().display();
    path.with_file_name(format!(".{name}.{suffix}"))
}

pub(super) fn create_draft(draft: &Path, mode: u32) -> io::Result<File> {
    // A crash may have left one, and a link planted in its place must not be followed.
    let _ = fs::remove_file(draft);
    OpenOptions::new()
        .write(true)
        .create_new(true)
        .mode(mode)
        .open(draft)
}

pub(super) fn put_in_place(draft: &Path, path: &Path) -> io::Result<()> {
    fs::rename(draft, path).inspect_err(|_| _ = fs::remove_file(draft))
}

pub(super) fn sync_folder_of(path: &Path) -> io::Result<()> {
    path.parent()
        .map_or(Ok(()), |folder| File::open(folder)?.sync_all())
}
