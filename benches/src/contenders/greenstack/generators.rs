//! Iteration with no scheduler.

use std::hint::black_box;

use greenstack::generator;

use crate::inputs::{TREE, sum_by_pull};

pub fn tree_callback(_: u64) -> u64 {
    let mut sum = 0;
    TREE.walk(&mut |value| sum += value);
    sum
}

pub fn tree_callback_dyn(_: u64) -> u64 {
    let mut sum = 0;
    TREE.walk(black_box::<&mut dyn FnMut(u64)>(&mut |value| sum += value));
    sum
}

pub fn tree(_: u64) -> u64 {
    sum_by_pull(generator(|y| TREE.walk(&mut |value| y.yield_(value))))
}

pub fn range(n: u64) -> u64 {
    sum_by_pull(generator(move |y| (0..n).for_each(|value| y.yield_(value))))
}

pub fn short(n: u64) -> u64 {
    let mut sum = 0;
    for i in 0..n {
        let mut values = generator(|y| {
            (0..10).all(|value| y.try_yield(value).is_ok());
        });
        sum += i + values.next().unwrap();
    }
    sum
}

pub fn short_unwind(n: u64) -> u64 {
    let mut sum = 0;
    for i in 0..n {
        let mut values = generator(|y| (0..10).for_each(|value| y.yield_(value)));
        sum += i + values.next().unwrap();
    }
    sum
}
