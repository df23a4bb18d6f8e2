//! The reference data beside the checkout, which the tests can do without.

use std::path::PathBuf;

/// A file or folder of it; where that is absent, says that the test was skipped.
pub fn reference_file(path: &str) -> Option<PathBuf> {
    let path = PathBuf::from(env!("CARGO_MANIFEST_DIR")).join("../shared").join(path);
    if !path.exists() {
        eprintln!("skipped: {} is absent", path.display());
    }
    path.exists().then_some(path)
}
