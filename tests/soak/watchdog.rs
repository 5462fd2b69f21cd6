//! Ends the process at the first real panic or hang, saying which round it was.
//!
//! A panic in a detached goroutine or a destructor would otherwise go unnoticed. The soak's
//! deliberate panics use `resume_unwind`, which does not run the hook.

use std::backtrace::Backtrace;
use std::io::{self, Write};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;
use std::{panic, process, thread};

use greenstack::Runtime;

use crate::round::Round;

/// How long a round may take. They take milliseconds on an idle machine.
const PATIENCE: Duration = Duration::from_secs(60);

static ROUND: Mutex<Option<Round>> = Mutex::new(None);

pub struct Watchdog(mpsc::Sender<Weak<Runtime>>);

impl Watchdog {
    pub fn start() -> Self {
        panic::set_hook(Box::new(|panic| {
            complain(&format!("{panic}\n{}", Backtrace::capture()));
            process::exit(1);
        }));
        let (rounds, started) = mpsc::channel();
        thread::spawn(move || {
            let mut runtime = Weak::new();
            loop {
                match started.recv_timeout(PATIENCE) {
                    Ok(next) => runtime = next,
                    Err(RecvTimeoutError::Timeout) => report_hang(&runtime),
                    Err(RecvTimeoutError::Disconnected) => return,
                }
            }
        });
        Self(rounds)
    }

    pub fn watch(&self, round: Round, runtime: &Arc<Runtime>) {
        *ROUND.lock().unwrap() = Some(round);
        self.0.send(Arc::downgrade(runtime)).unwrap();
    }
}

fn report_hang(runtime: &Weak<Runtime>) -> ! {
    complain(&format!("a round has not ended within {PATIENCE:?}"));
    // The dump may hang as well.
    thread::spawn(|| {
        thread::sleep(Duration::from_secs(20));
        process::exit(1);
    });
    let runtime = runtime.upgrade();
    complain(&match &runtime {
        Some(runtime) => runtime.dump().to_string(),
        None => "it hangs in or after the runtime's shutdown".to_owned(),
    });
    process::exit(1);
}

/// Writes past the test harness, whose captured output is lost on exit.
fn complain(problem: &str) {
    let round = ROUND.lock().unwrap().map(|round| round.to_string());
    let round = round.unwrap_or_default();
    let _ = writeln!(io::stderr(), "\nsoak failed: {round}\n{problem}");
}
