//! Files that appear whole or not at all.

use std::fs::{self, File};
use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

use super::{io_fault, name_file};
use crate::Result;

/// Has `fill` write a file beside `path`, which then takes its place.
pub(super) fn write_atomically(
    path: &Path,
    fill: &mut dyn FnMut(&mut dyn Write) -> Result<()>,
) -> Result<()> {
    let mut fill_file = |file: &File| {
        let mut out = BufWriter::with_capacity(1 << 16, file);
        fill(&mut out)?;
        out.flush().map_err(io_fault)
    };
    let mut write = || {
        let old = fs::metadata(path).ok();
        if old.as_ref().is_some_and(|old| !old.is_file()) {
            // A pipe or a device must not be replaced by a file.
            return fill_file(&File::options().write(true).open(path).map_err(io_fault)?);
        }
        let target = followed(path);
        let draft = draft_beside(&target).map_err(io_fault)?;
        fill_file(draft.as_file())?;
        if let Some(old) = old {
            draft.as_file().set_permissions(old.permissions()).map_err(io_fault)?;
        }
        draft.as_file().sync_all().map_err(io_fault)?;
        draft.persist(target).map(drop).map_err(|failure| io_fault(failure.error))
    };
    write().map_err(|error| name_file(error, path))
}

pub(crate) fn write_text(path: &Path, text: &str) -> Result<()> {
    write_atomically(path, &mut |out| out.write_all(text.as_bytes()).map_err(io_fault))
}

/// Fails now if a file cannot be made at `path` later. Leaves nothing behind.
pub(crate) fn check_writable(path: &Path) -> Result<()> {
    let outcome = match fs::metadata(path) {
        Ok(old) if old.is_dir() => Err(std::io::ErrorKind::IsADirectory.into()),
        Ok(old) if !old.is_file() => Ok(()),
        _ => draft_beside(&followed(path)).map(drop),
    };
    outcome.map_err(|error| name_file(io_fault(error), path))
}

/// Writing to the far end of a link keeps it a link.
fn followed(path: &Path) -> PathBuf {
    fs::canonicalize(path).unwrap_or_else(|_| path.to_owned())
}

fn draft_beside(path: &Path) -> std::io::Result<NamedTempFile> {
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    // Opened as any other file is, since tempfile's own are private to their owner.
    tempfile::Builder::new().prefix(".bsrsolve-").make_in(folder, |draft| File::create_new(draft))
}
