//! The generator workloads on genawaiter, in its allocation-free flavour.

use std::hint::black_box;

use genawaiter::stack::{Co, let_gen_using};

use super::Body;
use crate::inputs::{Node, TREE, sum_by_pull};
use crate::{Sample, Workload};

pub fn body(workload: Workload) -> Option<Body> {
    Some(match workload {
        Workload::TreeGenerator => |n| Sample::time(n, tree_generator),
        Workload::RangeGenerator => |n| Sample::time(n, range_generator),
        Workload::ShortGenerators => |n| Sample::time(n, short_generators),
        _ => return None,
    })
}

/// A recursive future needs a box at each level.
async fn walk(node: &Node, co: &Co<'_, u64>) {
    if let Some(left) = &node.left.0 {
        Box::pin(walk(left, co)).await;
    }
    co.yield_(node.value).await;
    if let Some(right) = &node.right.0 {
        Box::pin(walk(right, co)).await;
    }
}

async fn count(n: u64, co: Co<'_, u64>) {
    for value in 0..n {
        co.yield_(value).await;
    }
}

fn tree_generator(_: u64) -> u64 {
    let_gen_using!(values, |co| async move {
        if let Some(root) = &TREE.0 {
            walk(root, &co).await;
        }
    });
    sum_by_pull(values)
}

fn range_generator(n: u64) -> u64 {
    let_gen_using!(values, |co| count(n, co));
    sum_by_pull(values)
}

fn short_generators(n: u64) -> u64 {
    let mut sum = 0;
    for i in 0..n {
        let_gen_using!(values, |co| count(10, co));
        // Without `black_box` the compiler may find that no generator is needed.
        sum += i + black_box(values).into_iter().next().unwrap();
    }
    sum
}
