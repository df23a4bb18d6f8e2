//! Follows a solve: the progress bar, and Ctrl-C.

use std::ops::ControlFlow;
use std::sync::atomic::{AtomicI64, Ordering};
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};

use crate::Progress;

const REDRAW: Duration = Duration::from_millis(80);
const STEPS: u64 = 1000;

/// The second in which Ctrl-C came, or 0.
static INTERRUPTED_AT: AtomicI64 = AtomicI64::new(0);

/// A repeat ends the process, in case the solver does not answer. `timeout` sends its signal twice at once,
/// which must not count as a repeat.
extern "C" fn on_interrupt(_signal: libc::c_int) {
    // SAFETY: `time` takes a null pointer, and may be called in a signal handler.
    let now = (unsafe { libc::time(std::ptr::null_mut()) } as i64).max(1);
    let first = INTERRUPTED_AT.compare_exchange(0, now, Ordering::Relaxed, Ordering::Relaxed);
    if first.is_err_and(|first| now > first + 1) {
        // SAFETY: `_exit` may be called in a signal handler.
        unsafe { libc::_exit(128 + libc::SIGINT) }
    }
}

/// Shows a bar if standard error is a terminal, and puts everything back when it is dropped.
pub(super) struct Watch {
    bar: ProgressBar,
    replaced_handler: Option<libc::sighandler_t>,
}

impl Watch {
    pub fn start() -> Self {
        // Log lines and a bar would tear each other.
        let bar =
            if log::log_enabled!(log::Level::Info) { ProgressBar::hidden() } else { ProgressBar::new(STEPS) };
        if let Ok(style) =
            ProgressStyle::with_template("{spinner} {bar:18.cyan/dim} {elapsed:>3}  {wide_msg}")
        {
            bar.set_style(style.progress_chars("━╸─"));
        }
        if !bar.is_hidden() {
            bar.set_message("setting up");
            bar.enable_steady_tick(REDRAW);
        }
        Self { bar, replaced_handler: None }
    }

    /// From here on Ctrl-C stops the solve, not the process. `width` columns at least are solved together.
    pub fn observer(
        &mut self,
        rtol: f64,
        width: usize,
    ) -> impl FnMut(&Progress) -> ControlFlow<()> + Send + use<> {
        INTERRUPTED_AT.store(0, Ordering::Relaxed);
        // SAFETY: the handler has the right type, and uses only an atomic and calls that a handler may make.
        let replaced = unsafe { libc::signal(libc::SIGINT, on_interrupt as *const () as libc::sighandler_t) };
        self.replaced_handler.get_or_insert(replaced);
        log::info!("set up; solving");
        let (bar, mut drawn) = (self.bar.clone(), Instant::now());
        bar.set_message("solving");
        move |progress| {
            let Progress { advanced, iteration, residual, factored, columns_done, columns } = *progress;
            if advanced {
                log::debug!("iteration {iteration}: residual {residual:.3e}");
            }
            if drawn.elapsed() >= REDRAW {
                drawn = Instant::now();
                // The columns under way count by the share of digits that they have gained.
                let gained =
                    factored.unwrap_or((residual.ln() / rtol.max(f64::EPSILON).ln()).clamp(0.0, 1.0));
                let share = (columns_done as f64 + gained * width as f64) / columns as f64;
                bar.set_position(bar.position().max((share.min(1.0) * STEPS as f64) as u64));
                let done =
                    if columns > 1 { format!("{columns_done}/{columns} columns, ") } else { String::new() };
                bar.set_message(format!("{done}{progress}"));
            }
            if INTERRUPTED_AT.load(Ordering::Relaxed) == 0 {
                ControlFlow::Continue(())
            } else {
                ControlFlow::Break(())
            }
        }
    }
}

impl Drop for Watch {
    fn drop(&mut self) {
        self.bar.finish_and_clear();
        if let Some(handler) = self.replaced_handler {
            // SAFETY: this is the handler that was in place before.
            unsafe { libc::signal(libc::SIGINT, handler) };
        }
    }
}
