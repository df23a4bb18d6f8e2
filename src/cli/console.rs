//! Standard output and standard error. Unlike `println!`, nothing here panics on a closed pipe.

use std::io::{ErrorKind, Write};
use std::time::Duration;

use log::{Level, LevelFilter, Log, Metadata, Record};

use crate::{Error, Result};

/// Prints a line of results. A reader that has gone away, as `head` does, is no error.
pub(super) fn print(line: &str) -> Result<()> {
    let mut out = std::io::stdout().lock();
    match writeln!(out, "{line}").and_then(|()| out.flush()) {
        Err(source) if source.kind() != ErrorKind::BrokenPipe => {
            Err(Error::Io { path: "standard output".into(), source })
        }
        _ => Ok(()),
    }
}

/// Prints a line of a table with labels on the left.
pub(super) fn row(label: &str, text: &str) -> Result<()> {
    print(&format!("{label:<10}{text}"))
}

/// Prints to standard error.
pub(super) fn remark(label: &str, text: &str) {
    writeln!(std::io::stderr(), "{label}: {text}").ok();
}

/// A count with its digits in groups.
pub(super) fn grouped(count: usize) -> String {
    indicatif::HumanCount(count as u64).to_string()
}

/// A count of things, such as "1 block" or "5,940 blocks".
pub(super) fn counted(count: usize, thing: &str) -> String {
    format!("{} {thing}{}", grouped(count), if count == 1 { "" } else { "s" })
}

pub(super) fn duration(time: Duration) -> String {
    match time.as_secs_f64() {
        seconds if seconds < 0.1 => format!("{:.1} ms", seconds * 1e3),
        seconds => format!("{seconds:.2} s"),
    }
}

struct Logger;

impl Log for Logger {
    fn enabled(&self, about: &Metadata) -> bool {
        about.level() <= log::max_level()
    }

    fn log(&self, record: &Record) {
        let level = record.level();
        let label = if level == Level::Warn { "warning".into() } else { level.as_str().to_lowercase() };
        remark(&label, &record.args().to_string());
    }

    fn flush(&self) {}
}

pub(super) fn start_logging(verbosity: u8) {
    // A host program's logger stays.
    log::set_logger(&Logger).ok();
    let levels = [LevelFilter::Warn, LevelFilter::Info, LevelFilter::Debug];
    log::set_max_level(levels.get(usize::from(verbosity)).copied().unwrap_or(LevelFilter::Trace));
}
