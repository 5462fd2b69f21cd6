//! The generator workloads on generator-rs. The short ones reuse a generator, and so its stack.

use generator::{Gn, done};

use super::Body;
use crate::inputs::{TREE, sum_by_pull};
use crate::{Sample, Workload};

pub fn body(workload: Workload) -> Option<Body> {
    Some(match workload {
        Workload::TreeGenerator => |n| Sample::time(n, tree_generator),
        Workload::RangeGenerator => |n| Sample::time(n, range_generator),
        Workload::ShortGenerators => |n| Sample::time(n, short_generators),
        Workload::ShortGeneratorsUnwind => |n| Sample::time(n, short_generators_unwind),
        _ => return None,
    })
}

fn tree_generator(_: u64) -> u64 {
    sum_by_pull(Gn::new_scoped_local(|mut scope| {
        TREE.walk(&mut |value| scope.yield_with(value));
        done()
    }))
}

fn range_generator(n: u64) -> u64 {
    sum_by_pull(Gn::new_scoped_local(move |mut scope| {
        (0..n).for_each(|value| scope.yield_with(value));
        done()
    }))
}

fn short_generators(n: u64) -> u64 {
    let mut values = Gn::<()>::new_scoped_local(|_| 0);
    values.resume();
    let mut sum = 0;
    for i in 0..n {
        // Any input tells the body to stop.
        values.scoped_init(|mut scope| {
            (0..10).any(|value| {
                scope.yield_with(value);
                scope.get_yield().is_some()
            });
            0
        });
        sum += i + values.resume().unwrap();
        values.send(());
    }
    sum
}

fn short_generators_unwind(n: u64) -> u64 {
    let mut values = Gn::<()>::new_scoped_local(|_| 0);
    values.resume();
    let mut sum = 0;
    for i in 0..n {
        values.scoped_init(|mut scope| {
            (0..10).for_each(|value| scope.yield_with(value));
            done()
        });
        sum += i + values.resume().unwrap();
        values.cancel();
    }
    sum
}
