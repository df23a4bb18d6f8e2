//! Running out of memory is an error. Each case runs in forks of this process: under a rising `RLIMIT_AS`,
//! and with each of its large allocations refused in turn. An argument selects cases by name.

#[cfg(target_os = "linux")]
mod cases;
#[cfg(target_os = "linux")]
mod refusal;
#[cfg(target_os = "linux")]
mod sweep;

fn main() {
    #[cfg(target_os = "linux")]
    sweep::run(&std::env::args().skip(1).find(|word| !word.starts_with('-')).unwrap_or_default());
}
