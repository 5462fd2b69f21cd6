//! The workloads under criterion, with corosensei and Go beside greenstack.
//!
//! `cargo bench -p greenstack-benches -- tree_channel` runs one workload, and
//! `-- tree_channel/greenstack` leaves out the peers. An iteration is one whole run, so compare the
//! throughput lines, which count items.

use std::time::Duration;

use criterion::{Bencher, BenchmarkId, Criterion, SamplingMode, Throughput};
use criterion::{criterion_group, criterion_main};
use greenstack_benches::{Contender, Effort, GoBaseline, Runner, Sample, Workload};

const IN_PROCESS: [Contender; 3] = [
    Contender::Greenstack,
    Contender::Migrate,
    Contender::Corosensei,
];

fn workloads(criterion: &mut Criterion) {
    let go = GoBaseline::build()
        .inspect_err(|why| eprintln!("{why}"))
        .ok();
    for &workload in Workload::ALL.iter().filter(|one| !one.measures_memory()) {
        let mut group = criterion.benchmark_group(workload.name());
        group.throughput(Throughput::Elements(workload.items()));
        group.sampling_mode(SamplingMode::Flat);
        for &workers in workload.worker_counts() {
            let id = |contender: Contender| BenchmarkId::new(contender.name(), workers);
            for contender in IN_PROCESS
                .into_iter()
                .filter(|one| one.takes_part_in(workload))
            {
                // Lazy, so that a benchmark that is filtered out starts no runtime.
                let mut runner = None;
                group.bench_function(id(contender), |bencher| {
                    let run =
                        runner.get_or_insert_with(|| contender.runner(workload, workers).unwrap());
                    time_runner(bencher, run, workload);
                });
            }
            if let Some(go) = go
                .as_ref()
                .filter(|_| Contender::Go.takes_part_in(workload))
            {
                group.bench_function(id(Contender::Go), |bencher| {
                    time_go(bencher, go, workload, workers);
                });
            }
        }
        group.finish();
    }
}

fn time_runner(bencher: &mut Bencher, run: &mut Runner, workload: Workload) {
    bencher.iter_custom(|runs| (0..runs).map(|_| whole_run(run(), workload)).sum());
}

fn time_go(bencher: &mut Bencher, go: &GoBaseline, workload: Workload, workers: usize) {
    bencher.iter_custom(|runs| {
        let effort = Effort {
            runs,
            time: Duration::ZERO,
        };
        let output = go.command(workload, workers, effort).output().unwrap();
        let median = Sample::from_lines(&String::from_utf8_lossy(&output.stdout))
            .unwrap_or_else(|| panic!("Go failed: {}", String::from_utf8_lossy(&output.stderr)));
        whole_run(median, workload).mul_f64(runs as f64)
    });
}

fn whole_run(sample: Sample, workload: Workload) -> Duration {
    Duration::from_secs_f64(sample.nanos * workload.items() as f64 / 1e9)
}

criterion_group! {
    name = benches;
    config = Criterion::default()
        .sample_size(10)
        .warm_up_time(Duration::from_millis(300))
        .measurement_time(Duration::from_secs(1));
    targets = workloads
}
criterion_main!(benches);
