//! Compiled kernels and tuning results on disk. Nothing here can fail a solve: at worst it compiles again.

use std::hash::{Hash, Hasher};
use std::io::Write;
use std::path::{Path, PathBuf};

use siphasher::sip::SipHasher13;
use tempfile::NamedTempFile;

const VARIABLE: &str = "BSRSOLVE_CACHE";

pub(crate) fn folder() -> Option<PathBuf> {
    let variable = |name| std::env::var_os(name).filter(|value| !value.is_empty()).map(PathBuf::from);
    let general = || variable("XDG_CACHE_HOME").or_else(|| Some(variable("HOME")?.join(".cache")));
    variable(VARIABLE).or_else(|| Some(general()?.join("bsrsolve")))
}

/// A file of the cache, named after a hash of all that its content depends on.
pub(super) struct Entry {
    path: Option<PathBuf>,
    key: u64,
}

/// Unlike the standard library's, it is the same with every compiler.
fn hash(bytes: &[u8]) -> u64 {
    SipHasher13::new().hash(bytes)
}

impl Entry {
    /// For what can be made again: another compiler may hash `key` differently.
    pub fn new(stem: &str, key: impl Hash) -> Self {
        let mut hasher = SipHasher13::new();
        key.hash(&mut hasher);
        Self::at(stem, hasher.finish())
    }

    /// For what every later version has to find.
    pub fn lasting(stem: &str, key: &[u8]) -> Self {
        Self::at(stem, hash(key))
    }

    fn at(stem: &str, key: u64) -> Self {
        Self { path: folder().map(|folder| folder.join(format!("{stem}-{key:016x}"))), key }
    }

    /// The content, unless it is missing or damaged: a driver may crash on half a CUBIN.
    pub fn read(&self) -> Option<Vec<u8>> {
        let file = std::fs::read(self.path.as_ref()?).ok()?;
        let (content, checksum) = file.split_last_chunk()?;
        (*checksum == self.checksum(content)).then(|| content.to_vec())
    }

    /// Other processes see the whole file or none. An error says why there is none.
    pub fn write(&self, content: &[u8]) -> Result<(), String> {
        let path = self.path.as_ref().ok_or(format!("neither {VARIABLE} nor HOME is set"))?;
        let write = |folder: &Path| {
            std::fs::create_dir_all(folder)?;
            let mut draft = NamedTempFile::new_in(folder)?;
            draft.write_all(&[content, &self.checksum(content)].concat())?;
            std::io::Result::Ok(draft.persist(path).map(drop)?)
        };
        write(path.parent().unwrap_or(path)).map_err(|reason| format!("{}: {reason}", path.display()))
    }

    fn checksum(&self, content: &[u8]) -> [u8; 8] {
        hash(&[&self.key.to_le_bytes(), &(content.len() as u64).to_le_bytes(), content].concat())
            .to_le_bytes()
    }
}
