//! The file that other programs read. It stays what its owner made it: a link, a device, a mounted file, or a file of some group.

use std::fs::{self, File, Metadata, OpenOptions};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt, fchown};
use std::path::{Path, PathBuf};

use rustix::fs::OFlags;
use rustix::io::Errno;

use super::disk::{create_draft, draft_of, put_in_place, sync_folder_of};

/// Of a new file.
const MODE: u32 = 0o644;
/// As many as Linux follows.
const MOST_LINKS: usize = 40;

/// Nothing for a pipe or a device, whose reading could block or take another reader's line.
pub(super) fn read(path: &Path) -> Option<Vec<u8>> {
    let target = replaceable(path).ok()??;
    fs::read(target).ok()
}

/// A write that no reader can see yet. Only making it and [`Written::sync`] wait for the disk, so whoever orders
/// the commits of several threads holds no lock meanwhile.
pub(super) struct Staged {
    path: PathBuf,
    bytes: Vec<u8>,
    way: Way,
}

enum Way {
    Append,
    Rename { draft: PathBuf, exists: bool },
    Overwrite,
}

pub(super) enum Written {
    Appended,
    Renamed(PathBuf),
    Overwritten(File),
}

/// `suffix` is that of the draft.
pub(super) fn stage(
    path: &Path,
    bytes: Vec<u8>,
    suffix: &str,
    durable: bool,
) -> io::Result<Staged> {
    let Some(path) = replaceable(path)? else {
        return Ok(Staged {
            path: path.to_owned(),
            bytes,
            way: Way::Append,
        });
    };
    let old = fs::metadata(&path).ok();
    let exists = old.is_some();
    let draft = draft_of(&path, suffix);
    let way = match write_draft(&draft, old.as_ref(), &bytes, durable) {
        Ok(()) => Way::Rename { draft, exists },
        Err(error) if exists && is_fixed_in_place(&error) => Way::Overwrite,
        Err(error) => return Err(error),
    };
    Ok(Staged { path, bytes, way })
}

impl Staged {
    pub fn commit(self) -> io::Result<Written> {
        let Staged { path, bytes, way } = self;
        match way {
            Way::Append => append(&path, &bytes).map(|()| Written::Appended),
            Way::Overwrite => overwrite(&path, &bytes),
            Way::Rename { draft, exists } => match put_in_place(&draft, &path) {
                Ok(()) => Ok(Written::Renamed(path)),
                Err(error) if exists && is_fixed_in_place(&error) => overwrite(&path, &bytes),
                Err(error) => Err(error),
            },
        }
    }

    pub fn discard(self) {
        if let Way::Rename { draft, .. } = self.way {
            let _ = fs::remove_file(draft);
        }
    }
}

impl Written {
    pub fn sync(self) -> io::Result<()> {
        match self {
            Written::Appended => Ok(()),
            Written::Overwritten(file) => file.sync_all(),
            Written::Renamed(path) => match sync_folder_of(&path) {
                // A folder may allow writing and not reading.
                Err(error) if error.kind() == ErrorKind::PermissionDenied => Ok(()),
                result => result,
            },
        }
    }
}

/// Where the path's links lead, if that is a plain file or nothing yet.
fn replaceable(path: &Path) -> io::Result<Option<PathBuf>> {
    let mut path = path.to_owned();
    for _ in 0..MOST_LINKS {
        // `/dev/stdout` leads through here to whatever file the daemon's output goes to.
        let folder = path
            .parent()
            .and_then(|folder| folder.canonicalize().ok())
            .unwrap_or_default();
        if folder.starts_with("/proc") {
            return Ok(None);
        }
        match fs::symlink_metadata(&path) {
            Ok(found) if found.is_symlink() => path = folder.join(fs::read_link(&path)?),
            Ok(found) if !found.is_file() => return Ok(None),
            _ => return Ok(Some(path)),
        }
    }
    Err(Errno::LOOP.into())
}

fn write_draft(
    draft: &Path,
    old: Option<&Metadata>,
    bytes: &[u8],
    durable: bool,
) -> io::Result<()> {
    let mut file = create_draft(draft, old.map_or(MODE, |old| old.mode() & 0o777))?;
    if let Some(old) = old {
        // Only root may give a file away, and only a member may give it a group.
        let _ = fchown(&file, Some(old.uid()), Some(old.gid()))
            .or_else(|_| fchown(&file, None, Some(old.gid())));
        file.set_permissions(old.permissions())?;
    }
    file.write_all(bytes)?;
    if durable { file.sync_all() } else { Ok(()) }
}

/// The file is a mount point, or its folder may not be changed.
fn is_fixed_in_place(error: &io::Error) -> bool {
    matches!(
        error.kind(),
        ErrorKind::ResourceBusy
            | ErrorKind::CrossesDevices
            | ErrorKind::ReadOnlyFilesystem
            | ErrorKind::PermissionDenied
    )
}

/// One write, with spaces over the rest of the old text, so that a reader never finds the file empty or with a stale end.
fn overwrite(path: &Path, bytes: &[u8]) -> io::Result<Written> {
    let mut file = OpenOptions::new().write(true).open(path)?;
    let mut padded = bytes.to_vec();
    padded.resize(bytes.len().max(file.metadata()?.len() as usize), b' ');
    file.write_all(&padded)?;
    file.set_len(bytes.len() as u64)?;
    Ok(Written::Overwritten(file))
}

/// A pipe that nobody reads misses the line, and holds nothing up.
fn append(path: &Path, bytes: &[u8]) -> io::Result<()> {
    let flags = (OFlags::NONBLOCK | OFlags::NOCTTY).bits() as i32;
    let file = OpenOptions::new()
        .append(true)
        .custom_flags(flags)
        .open(path);
    match file.and_then(|mut file| file.write_all(bytes)) {
        Err(error)
            if matches!(
                Errno::from_io_error(&error),
                Some(Errno::NXIO | Errno::AGAIN | Errno::PIPE)
            ) =>
        {
            Ok(())
        }
        result => result,
    }
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::{FileTypeExt, PermissionsExt, symlink};

    use super::*;

    fn write(path: &Path, bytes: &[u8]) {
        let staged = stage(path, bytes.to_vec(), "new", false).unwrap();
        staged.commit().unwrap();
    }

    #[test]
    fn a_link_stays_a_link_and_its_target_keeps_its_mode() {
        let folder = tempfile::tempdir().unwrap();
        let [link, target] = ["link", "target"].map(|name| folder.path().join(name));
        symlink("target", &link).unwrap();
        write(&link, b"first");
        fs::set_permissions(&target, fs::Permissions::from_mode(0o660)).unwrap();
        write(&link, b"second");
        assert!(link.is_symlink());
        assert_eq!(read(&link).unwrap(), b"second");
        assert_eq!(target.metadata().unwrap().mode() & 0o777, 0o660);
    }

    #[test]
    fn a_pipe_without_a_reader_stays_and_blocks_nothing() {
        let folder = tempfile::tempdir().unwrap();
        let pipe = folder.path().join("pipe");
        rustix::fs::mkfifoat(rustix::fs::CWD, &pipe, rustix::fs::Mode::RWXU).unwrap();
        write(&pipe, b"line");
        assert_eq!(read(&pipe), None);
        assert!(pipe.metadata().unwrap().file_type().is_fifo());
    }
}
