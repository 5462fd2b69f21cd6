//! Timing a run, and passing the result between processes.

use std::hint::black_box;
use std::time::{Duration, Instant};

use crate::{Workload, footprint};

/// What a workload cost for each item.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Sample {
    /// Elapsed time.
    pub nanos: f64,
    /// Resident memory plus page tables, if the workload measures memory.
    pub bytes: Option<f64>,
}

impl Sample {
    /// Times `body` over the values `0..items` and checks the sum it returns.
    pub fn time(items: u64, body: fn(u64) -> u64) -> Self {
        let stopwatch = Stopwatch::start(items);
        // Hidden from the optimiser, so that no body is specialised for its size or its caller.
        stopwatch.stop(black_box(body)(items))
    }

    /// The median of each figure, unless there are no samples.
    pub fn median(samples: &[Self]) -> Option<Self> {
        Some(Self {
            nanos: median(samples.iter().map(|sample| sample.nanos))?,
            bytes: median(samples.iter().filter_map(|sample| sample.bytes)),
        })
    }

    /// One "name value unit" line for each figure, as the Go program prints them.
    pub fn to_lines(self, workload: Workload) -> String {
        let time = format!("{workload} {:.3} ns\n", self.nanos);
        match self.bytes {
            Some(bytes) => format!("{time}{workload}_memory {bytes:.0} bytes\n"),
            None => time,
        }
    }

    /// Reads what [`to_lines`](Self::to_lines) or the Go program wrote.
    pub fn from_lines(text: &str) -> Option<Self> {
        let value = |unit: &str| {
            text.lines()
                .find_map(|line| line.strip_suffix(unit)?.split(' ').nth(1)?.parse().ok())
        };
        Some(Self {
            nanos: value(" ns")?,
            bytes: value(" bytes"),
        })
    }
}

/// A run in progress.
pub struct Stopwatch {
    items: u64,
    footprint_before: Option<f64>,
    start: Instant,
}

impl Stopwatch {
    /// Starts timing a run over the values `0..items`.
    pub fn start(items: u64) -> Self {
        Self {
            items,
            footprint_before: None,
            start: Instant::now(),
        }
    }

    /// Also measures how much the process grows.
    pub fn start_with_memory(items: u64) -> Self {
        Self {
            footprint_before: Some(footprint()),
            ..Self::start(items)
        }
    }

    /// Ends the run.
    ///
    /// # Panics
    ///
    /// If `sum` is not the sum of `0..items`.
    pub fn stop(self, sum: u64) -> Sample {
        let elapsed = self.start.elapsed();
        assert_eq!(sum, self.items * (self.items - 1) / 2, "wrong sum");
        let items = self.items as f64;
        Sample {
            nanos: elapsed.as_nanos() as f64 / items,
            bytes: self
                .footprint_before
                .map(|before| (footprint() - before) / items),
        }
    }
}

/// How long to repeat a workload after one run to warm up: until both minimums are reached.
#[derive(Clone, Copy, Debug)]
pub struct Effort {
    /// The least number of timed runs.
    pub runs: u64,
    /// The least time to spend on them.
    pub time: Duration,
}

impl Effort {
    /// Repeats `run` and returns the median.
    pub fn median_of(self, mut run: impl FnMut() -> Sample) -> Sample {
        run();
        let start = Instant::now();
        let mut samples = vec![run()];
        while (samples.len() as u64) < self.runs || start.elapsed() < self.time {
            samples.push(run());
        }
        Sample::median(&samples).expect("there was at least one run")
    }
}

/// The middle value, or the mean of the middle two.
fn median(values: impl IntoIterator<Item = f64>) -> Option<f64> {
    let mut values: Vec<_> = values.into_iter().collect();
    values.sort_by(f64::total_cmp);
    let last = values.len().checked_sub(1)?;
    Some((values[last / 2] + values[values.len() / 2]) / 2.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn samples_survive_the_trip_between_processes() {
        for bytes in [None, Some(4_609.0)] {
            let sample = Sample { nanos: 2.5, bytes };
            let lines = sample.to_lines(Workload::ParkMillion);
            assert_eq!(Sample::from_lines(&lines), Some(sample));
        }
    }

    #[test]
    #[should_panic = "wrong sum"]
    fn a_lost_value_fails_the_run() {
        Sample::time(10, |n| (0..n - 1).sum());
    }
}
