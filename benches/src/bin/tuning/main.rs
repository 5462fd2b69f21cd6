//! Measures what each `GREENSTACK_` variable changes: the tables of `docs/tuning.md`.
//!
//! `tuning [VARIABLE ...]` runs the named variables, such as `slice`, or all of them. Each figure is
//! the median of several child processes, which get the value through their environment.

mod probes;

use std::env;
use std::error::Error;
use std::process::{Command, ExitCode};

use greenstack_benches::{MarkdownTable, figure};

use probes::*;

const ROUNDS: usize = 5;
const PREFIX: &str = "GREENSTACK_";

/// One table: a row for each value, and a column for each probe.
struct Experiment {
    variable: &'static str,
    values: &'static [&'static str],
    probes: &'static [Probe],
}

const EXPERIMENTS: &[Experiment] = &[
    Experiment {
        variable: "PROCS",
        values: &["1", "2", "16"],
        probes: &[POOL, PING_PONG, ECHO],
    },
    Experiment {
        variable: "STACK",
        values: &["32KiB", "256KiB", "8MiB"],
        probes: &[PARKED_MEMORY, SPAWN_JOIN],
    },
    Experiment {
        variable: "HANDOFF",
        values: &["on", "off"],
        probes: &[PING_PONG, RANGE_BUFFERED],
    },
    Experiment {
        variable: "SLICE",
        values: &["0", "10us", "100us", "1ms", "10ms"],
        probes: &[PING_PONG, WAIT_BEHIND_A_CHAIN],
    },
    Experiment {
        variable: "SPIN",
        values: &["0", "10us", "50us", "2ms"],
        probes: &[CALL_FROM_A_THREAD, CPU_UNDER_A_TRICKLE],
    },
    Experiment {
        variable: "GC",
        values: &["collect", "report", "off"],
        probes: &[PING_PONG, LEAKS_LEFT],
    },
    Experiment {
        variable: "GC_PAUSE",
        values: &["1ms", "10ms", "100ms"],
        probes: &[LEAKS_LEFT_BESIDE_A_HEAP, LONGEST_PAUSE],
    },
    Experiment {
        variable: "SCHEDTRACE",
        values: &["off", "1s", "1ms"],
        probes: &[PING_PONG, IDLE_CPU],
    },
    Experiment {
        variable: "SEED",
        values: &["off", "1"],
        probes: &[PING_PONG, SLEEP],
    },
];

fn main() -> ExitCode {
    let arguments: Vec<_> = env::args().skip(1).collect();
    let outcome = match arguments.as_slice() {
        [flag, title] if flag == "--probe" => probe_here(title),
        names => print_tables(names),
    };
    outcome.map_or_else(
        |error| {
            eprintln!("tuning: {error}");
            ExitCode::FAILURE
        },
        |()| ExitCode::SUCCESS,
    )
}

fn print_tables(names: &[String]) -> Result<(), Box<dyn Error>> {
    let mut chosen = Vec::new();
    for name in names {
        let name = name.to_uppercase();
        let name = name.trim_start_matches(PREFIX);
        let found = EXPERIMENTS.iter().find(|one| one.variable == name);
        chosen.push(found.ok_or_else(|| {
            let known: Vec<_> = EXPERIMENTS.iter().map(|one| one.variable).collect();
            format!("the variables are {}", known.join(", "))
        })?);
    }
    if chosen.is_empty() {
        chosen.extend(EXPERIMENTS);
    }
    for experiment in chosen {
        println!("{}", experiment.table()?);
    }
    Ok(())
}

fn probe_here(title: &str) -> Result<(), Box<dyn Error>> {
    let mut probes = EXPERIMENTS.iter().flat_map(|one| one.probes);
    let probe = probes.find(|probe| probe.title == title);
    println!("{}", (probe.ok_or("no such probe")?.measure)());
    Ok(())
}

impl Experiment {
    fn table(&self) -> Result<MarkdownTable, Box<dyn Error>> {
        let mut samples = vec![vec![Vec::new(); self.probes.len()]; self.values.len()];
        // Values take turns, so that a slow spell of the machine hits all alike.
        for round in 1..=ROUNDS {
            eprintln!("{PREFIX}{}: round {round} of {ROUNDS}", self.variable);
            for (column, probe) in self.probes.iter().enumerate() {
                for (row, value) in samples.iter_mut().zip(self.values) {
                    row[column].push(self.probe_in_child(probe, value)?);
                }
            }
        }
        let titles = self.probes.iter().map(|probe| probe.title);
        let mut table = MarkdownTable::new(["Value"].into_iter().chain(titles));
        for (row, value) in samples.into_iter().zip(self.values) {
            let medians = row.into_iter().map(|mut cell| {
                cell.sort_by(f64::total_cmp);
                figure(cell[ROUNDS / 2])
            });
            table.push([format!("`{value}`")].into_iter().chain(medians).collect());
        }
        Ok(table)
    }

    fn probe_in_child(&self, probe: &Probe, value: &str) -> Result<f64, Box<dyn Error>> {
        let mut command = Command::new(env::current_exe()?);
        for other in EXPERIMENTS {
            command.env_remove(format!("{PREFIX}{}", other.variable));
        }
        command.env(format!("{PREFIX}{}", self.variable), value);
        let output = command.args(["--probe", probe.title]).output()?;
        if !output.status.success() {
            let (title, stderr) = (probe.title, String::from_utf8_lossy(&output.stderr));
            return Err(format!("\"{title}\" at {value}: {}\n{stderr}", output.status).into());
        }
        Ok(String::from_utf8(output.stdout)?.trim().parse()?)
    }
}
