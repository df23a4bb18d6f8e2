//! The `bsrsolve` command.

fn main() -> std::process::ExitCode {
    bsrsolve::cli::run(std::env::args_os()).into()
}
