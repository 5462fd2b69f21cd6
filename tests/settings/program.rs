//! Running part of a test in a process with an environment of its own.

use std::ffi::OsStr;
use std::fmt::Display;
use std::process::{self, Command, ExitStatus};
use std::str::FromStr;
use std::{env, thread};

use crate::common::with_deadline;

const IS_CHILD: &str = "SETTINGS_TEST_CHILD";
const ANSWER: &str = "the program's answer: ";

/// The current test, up to its call of [`Program::new`], as a child process.
pub struct Program(());

/// What a [`Program`] did.
#[derive(Debug)]
pub struct Run {
    pub status: ExitStatus,
    pub stdout: String,
    pub stderr: String,
}

impl Program {
    /// In the child, runs `main`, prints its answer and exits. A test can have only one.
    pub fn new<T: Display + Send + 'static>(main: fn() -> T) -> Self {
        if env::var_os(IS_CHILD).is_some() {
            println!("\n{ANSWER}{}", with_deadline(main));
            process::exit(0);
        }
        Self(())
    }

    /// Runs with `GREENSTACK_{name}` set to `value`.
    pub fn with(&self, name: &str, value: impl AsRef<OsStr>) -> Run {
        self.run([(format!("GREENSTACK_{name}"), value)])
    }

    /// Runs with none of our variables set.
    pub fn with_defaults(&self) -> Run {
        self.run::<&str, &str>([])
    }

    /// Runs with these variables, and none of ours that the tests were started with.
    pub fn run<K, V>(&self, variables: impl IntoIterator<Item = (K, V)>) -> Run
    where
        K: AsRef<OsStr>,
        V: AsRef<OsStr>,
    {
        let mut command = Command::new(env::current_exe().unwrap());
        let test = thread::current();
        command.args([test.name().unwrap(), "--exact", "--nocapture"]);
        for (name, _) in env::vars_os() {
            if name.to_string_lossy().starts_with("GREENSTACK_") {
                command.env_remove(name);
            }
        }
        let output = command.env(IS_CHILD, "1").envs(variables).output().unwrap();
        Run {
            status: output.status,
            stdout: String::from_utf8_lossy(&output.stdout).into(),
            stderr: String::from_utf8_lossy(&output.stderr).into(),
        }
    }
}

impl Run {
    /// What the program's `main` returned.
    #[track_caller]
    pub fn answer<T: FromStr>(&self) -> T {
        let mut lines = self.stdout.lines();
        match lines.find_map(|line| line.strip_prefix(ANSWER)?.parse().ok()) {
            Some(answer) => answer,
            None => panic!(
                "no answer ({}):\n{}{}",
                self.status, self.stdout, self.stderr
            ),
        }
    }
}
