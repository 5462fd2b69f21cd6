//! Turns a fault in a guard into a report, and passes every other fault on.
//!
//! The handler runs on a small alternate stack, and neither locks nor allocates.

use std::fmt::{self, Write};
use std::sync::{Once, OnceLock};
use std::{mem, process, ptr};

use libc::{c_int, c_void, siginfo_t};
use memmap2::{MmapMut, MmapRaw};

use super::limits::Bytes;
use super::{Header, Kind, guard, layout};

/// macOS reports a guard with `SIGBUS`.
const SIGNALS: [c_int; 2] = [libc::SIGSEGV, libc::SIGBUS];

const ALTERNATE_STACK_SIZE: usize = 128 << 10;

/// The actions that ours replaced, in the order of `SIGNALS`.
static PREVIOUS: [OnceLock<libc::sigaction>; 2] = [const { OnceLock::new() }; 2];

/// Makes sure that an overflow on the calling thread is reported.
#[inline(never)]
pub(crate) fn prepare_thread() {
    thread_local! {
        static ALTERNATE: Option<AlternateStack> = AlternateStack::install();
    }
    static HANDLER: Once = Once::new();
    HANDLER.call_once(install_handler);
    let _ = ALTERNATE.try_with(|_| ());
}

fn install_handler() {
    for (signal, previous) in SIGNALS.into_iter().zip(&PREVIOUS) {
        // SAFETY: all zeros is a valid `sigaction`, and `on_fault` is fit to be a handler.
        unsafe {
            let mut action: libc::sigaction = mem::zeroed();
            libc::sigaction(signal, ptr::null(), &mut action);
            previous.get_or_init(|| action);
            // The mask stays as the previous handler expects it.
            action.sa_sigaction = on_fault as *const () as usize;
            action.sa_flags =
                libc::SA_SIGINFO | libc::SA_ONSTACK | (action.sa_flags & libc::SA_NODEFER);
            libc::sigaction(signal, &action, ptr::null_mut());
        }
    }
}

unsafe extern "C" fn on_fault(signal: c_int, info: *mut siginfo_t, context: *mut c_void) {
    // SAFETY: the kernel passes a valid `info`.
    let address = unsafe { (*info).si_addr() } as usize;
    if let Some((slab, slot)) = layout::locate(address)
        && slab.guard_of(slot).contains(&address)
    {
        // SAFETY: the slab is mapped, and a header of zeros is valid.
        let _ = report(unsafe { slab.header_of(slot).as_ref() });
        process::abort();
    }

    let previous = PREVIOUS[usize::from(signal != SIGNALS[0])].get();
    let (handler, flags) = previous.map_or((libc::SIG_DFL, 0), |p| (p.sa_sigaction, p.sa_flags));
    type Plain = unsafe extern "C" fn(c_int);
    type Detailed = unsafe extern "C" fn(c_int, *mut siginfo_t, *mut c_void);
    // SAFETY: the previous handler is called with the signature that its flags declare.
    unsafe {
        let unhandled = handler == libc::SIG_DFL || handler == libc::SIG_IGN;
        if unhandled || flags & libc::SA_RESETHAND != 0 {
            libc::signal(signal, libc::SIG_DFL);
        }
        if unhandled {
            libc::raise(signal);
        } else if flags & libc::SA_SIGINFO != 0 {
            mem::transmute::<usize, Detailed>(handler)(signal, info, context);
        } else {
            mem::transmute::<usize, Plain>(handler)(signal);
        }
    }
}

fn report(stack: &Header) -> fmt::Result {
    let Some(owner) = stack.owner() else {
        return writeln!(Stderr, "\ngreenstack: a stack has overflowed; aborting");
    };
    let builder = match owner.kind {
        Kind::Goroutine => {
            write!(Stderr, "\ngreenstack: goroutine {}", owner.id)?;
            if let Some(name) = owner.name {
                // SAFETY: the name is valid while code runs on the stack.
                write!(Stderr, " '{}'", unsafe { &*name })?;
            }
            write!(Stderr, ", spawned at {},", owner.site)?;
            "Builder"
        }
        Kind::Generator => {
            write!(Stderr, "\ngreenstack: the generator made at {}", owner.site)?;
            "generator::Builder"
        }
    };
    let (size, larger) = (Bytes(stack.size), Bytes(stack.size * 4));
    writeln!(Stderr, " has overflowed its stack of {size}; aborting")?;
    writeln!(
        Stderr,
        "Unless it recurses without end, give it more with `{builder}::stack_size`, or raise \
         the default, as in GREENSTACK_STACK={larger}."
    )
}

/// Standard error without the lock of `io::stderr`.
struct Stderr;

impl Write for Stderr {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        // SAFETY: `text` is readable.
        unsafe { libc::write(libc::STDERR_FILENO, text.as_ptr().cast(), text.len()) };
        Ok(())
    }
}

/// A signal stack for a thread that came without one, such as a thread started by C code.
struct AlternateStack {
    mapping: Option<MmapRaw>,
    start: *mut c_void,
}

fn current_alternate_stack() -> libc::stack_t {
    // SAFETY: all zeros is a valid `stack_t`, and this call only reads the setting.
    unsafe {
        let mut current = mem::zeroed();
        libc::sigaltstack(ptr::null(), &mut current);
        current
    }
}

impl AlternateStack {
    /// Without one an overflow still ends the process, only with no report.
    fn install() -> Option<Self> {
        if current_alternate_stack().ss_flags & libc::SS_DISABLE == 0 {
            return None;
        }
        let page = layout::page_size();
        let mapping = MmapRaw::from(MmapMut::map_anon(page + ALTERNATE_STACK_SIZE).ok()?);
        let base = mapping.as_mut_ptr() as usize;
        let stack = libc::stack_t {
            ss_sp: (base + page) as *mut c_void,
            ss_flags: 0,
            ss_size: ALTERNATE_STACK_SIZE,
        };
        // SAFETY: the mapping is new, and `drop` withdraws it before it is unmapped.
        unsafe {
            guard::protect(base..base + page).ok()?;
            libc::sigaltstack(&stack, ptr::null_mut());
        }
        Some(Self {
            mapping: Some(mapping),
            start: stack.ss_sp,
        })
    }
}

impl Drop for AlternateStack {
    fn drop(&mut self) {
        let mut stack = current_alternate_stack();
        if stack.ss_sp == self.start {
            stack.ss_flags = libc::SS_DISABLE;
            // SAFETY: this only withdraws the signal stack.
            unsafe { libc::sigaltstack(&stack, ptr::null_mut()) };
        } else if stack.ss_flags & libc::SS_DISABLE == 0 {
            // Whoever replaced it may yet put it back.
            mem::forget(self.mapping.take());
        }
    }
}
