//! What `TracedAlloc` adds to an allocation and its release.

use std::alloc::{GlobalAlloc, Layout, System};
use std::hint::black_box;
use std::time::Instant;

use greenstack::gc::TracedAlloc;

const PAIRS: u32 = 200_000;

fn nanoseconds(allocator: &impl GlobalAlloc, size: usize) -> f64 {
    let layout = Layout::from_size_align(size, 8).unwrap();
    let sample = |_| {
        let start = Instant::now();
        for _ in 0..PAIRS {
            let layout = black_box(layout);
            // SAFETY: the size is not zero, and the block goes back with its layout.
            unsafe {
                let block = black_box(allocator.alloc(layout));
                assert!(!block.is_null());
                allocator.dealloc(block, layout);
            }
        }
        start.elapsed().as_secs_f64() * 1e9 / f64::from(PAIRS)
    };
    crate::median((0..5).map(sample).collect())
}

pub fn measure() {
    println!("| Bytes | `System`, ns | `TracedAlloc`, ns |\n|---|---|---|");
    for size in [16, 64, 512, 4096] {
        let (plain, traced) = (
            nanoseconds(&System, size),
            nanoseconds(&TracedAlloc::new(System), size),
        );
        println!("| {size} | {plain:.0} | {traced:.0} |");
    }
}
