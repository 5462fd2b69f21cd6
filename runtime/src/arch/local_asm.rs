//! One thread-local word for x86-64 Linux, read afresh at every use.
//!
//! The compiler assumes that a function stays on one thread, and keeps the address of a
//! `thread_local!` across a switch. These blocks are not `pure`, so it repeats them instead.

use std::arch::{asm, global_asm};

/// Part of the symbol's name, so that each copy of this crate in a program has a word of its own.
const COPY: u32 = {
    let origin = concat!(env!("CARGO_PKG_VERSION"), file!()).as_bytes();
    let (mut hash, mut i) = (cfg!(test) as u32, 0);
    while i < origin.len() {
        hash = hash.wrapping_mul(131).wrapping_add(origin[i] as u32);
        i += 1;
    }
    hash >> 1
};

global_asm!(
    ".pushsection .tbss.greenstack_local_{copy}, \"awT\", @nobits",
    ".globl greenstack_local_{copy}",
    ".hidden greenstack_local_{copy}",
    ".type greenstack_local_{copy}, @tls_object",
    ".size greenstack_local_{copy}, 8",
    ".balign 8",
    "greenstack_local_{copy}:",
    ".zero 8",
    ".popsection",
    copy = const COPY,
);

/// The calling thread's word: null until [`local_set`].
#[inline(always)]
pub(crate) fn local_get() -> *const () {
    let word;
    // SAFETY: this is the initial-exec sequence for the word defined above.
    unsafe {
        asm!(
            "mov {word}, qword ptr [rip + greenstack_local_{copy}@GOTTPOFF]",
            "mov {word}, qword ptr fs:[{word}]",
            word = out(reg) word,
            copy = const COPY,
            options(nostack, preserves_flags, readonly),
        );
    }
    word
}

/// Sets the calling thread's word.
#[inline(always)]
pub(crate) fn local_set(word: *const ()) {
    // SAFETY: as in `local_get`.
    unsafe {
        asm!(
            "mov {offset}, qword ptr [rip + greenstack_local_{copy}@GOTTPOFF]",
            "mov qword ptr fs:[{offset}], {word}",
            offset = out(reg) _,
            word = in(reg) word,
            copy = const COPY,
            options(nostack, preserves_flags),
        );
    }
}
