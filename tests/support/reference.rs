//! The reference data beside the checkout, which the tests can do without.

use std::io::Write;
use std::path::PathBuf;

/// A file or folder of it; where that is absent, says that the test was skipped.
/// A test calls this on its own thread, which has its name.
pub fn reference_file(path: &str) -> Option<PathBuf> {
    let path = PathBuf::from(env!("CARGO_MANIFEST_DIR")).join("../shared").join(path);
    if path.exists() {
        return Some(path);
    }
    let thread = std::thread::current();
    let notice = format!("skipped: {} needs {}\n", thread.name().unwrap_or("a test"), path.display());
    // Written past the harness, which hides what a passing test prints.
    std::io::stderr().write_all(notice.as_bytes()).unwrap();
    None
}
