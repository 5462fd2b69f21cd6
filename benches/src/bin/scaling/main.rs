//! Checks that greenstack's costs stay flat as a program grows, and vanish when it is idle.
//!
//! `scaling [growth] [crowding] [idle]` runs the named checks, or all of them.

mod crowding;
mod growth;
mod idle;

use std::env;
use std::process::ExitCode;

use greenstack::Runtime;
use greenstack_benches::MarkdownTable;

type Check = fn() -> MarkdownTable;

const CHECKS: [(&str, Check); 3] = [
    ("growth", growth::check),
    ("crowding", crowding::check),
    ("idle", idle::check),
];

fn main() -> ExitCode {
    let wanted: Vec<_> = env::args_os().skip(1).collect();
    if !wanted
        .iter()
        .all(|one| CHECKS.iter().any(|(name, _)| one == name))
    {
        eprintln!("Usage: scaling [growth] [crowding] [idle]");
        return ExitCode::FAILURE;
    }
    for (name, check) in CHECKS {
        if wanted.is_empty() || wanted.iter().any(|one| one == name) {
            println!("{}", check());
        }
    }
    ExitCode::SUCCESS
}

fn runtime(workers: usize) -> Runtime {
    let built = Runtime::builder().procs(workers).build();
    built.unwrap_or_else(|error| panic!("{error}"))
}

/// The last cell of a row.
fn at_most(limit: f64, unit: &str, reached: f64) -> String {
    let word = if reached <= limit {
        "met"
    } else {
        "**MISSED**"
    };
    format!("at most {limit}{unit}: {word} ({reached:.2}{unit})")
}
