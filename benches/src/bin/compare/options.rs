//! The command line.

use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::time::Duration;

use greenstack_benches::{Contender, Workload};
use lexopt::prelude::*;

use crate::results::Case;

const OPTIONS: &str = "\
Usage: compare [WORKLOAD ...] [OPTIONS]

Times the workloads (all by default), each measurement in a process of its own.

  --peers A,B      the peers to run beside greenstack, or `none` [default: all]
  --workers N      only the rows with this many workers
  --rounds N       how often to measure everything in turn [default: 5]
  --seconds S      how long one measurement repeats its workload [default: 0.1]
  --chart PATH     also draw the results as an SVG file
  --in-process     run one workload in this very process, for a profiler, on any --workers
  --contender C    whose version --in-process runs [default: greenstack]
";

pub fn usage() -> String {
    let workloads: Vec<_> = Workload::ALL.iter().map(|one| one.name()).collect();
    let workloads: Vec<_> = workloads.chunks(5).map(|line| line.join(" ")).collect();
    let contenders: Vec<_> = Contender::ALL.iter().map(|one| one.name()).collect();
    format!(
        "{OPTIONS}\nWorkloads:\n  {}\n\nContenders:\n  {}\n",
        workloads.join("\n  "),
        contenders.join(" ")
    )
}

/// What the user asked for.
pub enum Request {
    Compare(Comparison),
    InProcess(Case, Duration),
    Help,
}

pub struct Comparison {
    workloads: Vec<Workload>,
    peers: Vec<Contender>,
    workers: Option<usize>,
    pub rounds: usize,
    pub time: Duration,
    pub chart: Option<PathBuf>,
}

impl Request {
    pub fn from_args() -> Result<Self, lexopt::Error> {
        let mut comparison = Comparison {
            workloads: Vec::new(),
            peers: Contender::ALL.to_vec(),
            workers: None,
            rounds: 5,
            time: Duration::from_millis(100),
            chart: None,
        };
        let mut in_process = false;
        let mut contender = None;
        let mut parser = lexopt::Parser::from_env();
        while let Some(argument) = parser.next()? {
            match argument {
                Value(name) => comparison.workloads.push(name.parse()?),
                Long("peers") => comparison.peers = parser.value()?.parse_with(parse_peers)?,
                Long("workers") => comparison.workers = Some(positive(&mut parser)?),
                Long("rounds") => comparison.rounds = positive(&mut parser)?,
                Long("seconds") => {
                    comparison.time = Duration::try_from_secs_f64(parser.value()?.parse()?)
                        .map_err(|error| format!("--seconds: {error}"))?;
                }
                Long("chart") => comparison.chart = Some(parser.value()?.into()),
                Long("in-process") => in_process = true,
                Long("contender") => contender = Some(parser.value()?.parse()?),
                Short('h') | Long("help") => return Ok(Self::Help),
                _ => return Err(argument.unexpected()),
            }
        }

        match (in_process, comparison.workloads.as_slice()) {
            (false, _) if contender.is_some() => Err("--contender needs --in-process".into()),
            (false, _) => Ok(Self::Compare(comparison)),
            (true, &[workload]) => {
                let case = Case {
                    workload,
                    workers: comparison.workers.unwrap_or(workload.worker_counts()[0]),
                    contender: contender.unwrap_or(Contender::Greenstack),
                };
                Ok(Self::InProcess(case, comparison.time))
            }
            (true, _) => Err("--in-process takes exactly one workload".into()),
        }
    }
}

impl Comparison {
    /// Everything to measure, with the contenders of one row next to each other.
    pub fn cases(&self) -> Vec<Case> {
        let mut cases = Vec::new();
        for &workload in Workload::ALL {
            for &workers in workload.worker_counts() {
                cases.extend(Contender::ALL.iter().map(|&contender| Case {
                    workload,
                    workers,
                    contender,
                }));
            }
        }
        cases.retain(|&case| self.includes(case));
        cases
    }

    fn includes(&self, case: Case) -> bool {
        (self.workloads.is_empty() || self.workloads.contains(&case.workload))
            && self.workers.is_none_or(|workers| workers == case.workers)
            && (!case.contender.is_peer() || self.peers.contains(&case.contender))
            && case.contender.takes_part_in(case.workload)
    }
}

fn positive(parser: &mut lexopt::Parser) -> Result<usize, lexopt::Error> {
    parser.value()?.parse().map(NonZeroUsize::get)
}

fn parse_peers(list: &str) -> Result<Vec<Contender>, String> {
    match list {
        "none" => Ok(Vec::new()),
        _ => list.split(',').map(|name| name.trim().parse()).collect(),
    }
}
