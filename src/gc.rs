//! The reachability tracer: finds, explains and collects goroutines that can never wake.

#[doc(inline)]
pub use greenstack_channels::deadlocked;
#[cfg(not(loom))]
#[doc(inline)]
pub use greenstack_gc::{Leak, Report, TracedAlloc, assert_no_leaks, collect, find_leaks};
#[doc(inline)]
pub use greenstack_runtime::settings::GcMode as Mode;

/// Gives every runtime its automatic cycle, also in a program that names nothing in this module.
/// The loader calls it before `main` and, on Linux, before constructors of ordinary priority.
#[cfg(not(loom))]
#[used]
// SAFETY: the section holds pointers to functions that need no arguments, and this one only sets
// a `OnceLock`.
#[cfg_attr(target_os = "linux", unsafe(link_section = ".init_array.00200"))]
#[cfg_attr(
    target_os = "macos",
    unsafe(link_section = "__DATA,__mod_init_func,mod_init_funcs")
)]
static INSTALL: extern "C" fn() = {
    extern "C" fn install() {
        greenstack_gc::install();
    }
    install
};
