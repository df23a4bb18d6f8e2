//! Every command that the manual or the help shows is run.

use std::collections::BTreeSet;

use crate::support::*;

#[test]
fn the_examples_work() {
    let desk = Desk::new();
    let pages = ["docs/command-line.md", "docs/files.md"]
        .map(|page| std::fs::read_to_string(repository(page)).unwrap());
    let help = ["--help", "solve --help", "info --help"].map(|arguments| desk.run(arguments, 0).out);
    let lines = pages.iter().chain(&help).flat_map(|text| text.lines());
    let commands: BTreeSet<_> = lines.filter_map(|line| line.trim().strip_prefix("bsrsolve ")).collect();
    assert!(commands.len() >= 10);
    for arguments in commands {
        assert_ne!(desk.run(arguments, 0).out, "");
    }
}

#[test]
fn the_first_command_of_the_readme_converges() {
    let readme = std::fs::read_to_string(repository("README.md")).unwrap();
    let line = readme.lines().find_map(|line| line.strip_prefix("cargo run --release -- ")).unwrap();
    assert_says(&Desk::new().run(line.split('#').next().unwrap(), 0).out, &["all 256 columns converged"]);
}

#[test]
fn the_manual_names_every_flag() {
    let manual = std::fs::read_to_string(repository("docs/command-line.md")).unwrap();
    let help = Desk::new().run("solve --help", 0).out;
    let flags: Vec<_> = help.split_whitespace().filter(|word| word.starts_with("--")).collect();
    assert_says(
        &manual,
        &flags.iter().map(|flag| flag.trim_end_matches(['.', ',', ';'])).collect::<Vec<_>>(),
    );
}
