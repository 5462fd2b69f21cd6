//! A malformed `select!` gives one compile error, which says what to write.
//!
//! The parser needs nothing else of the crate, so each case compiles only the macros' own source.

use std::env;
use std::io::Write;
use std::process::{Command, Stdio};

const MACROS: &str = include_str!("../../channels/src/select/macros.rs");

/// The messages of the errors that the compiler gives for `invocation`.
fn errors(invocation: &str) -> Vec<String> {
    let mut compiler = Command::new(env::var_os("RUSTC").unwrap_or("rustc".into()))
        .args(["-", "--edition=2024", "--emit=metadata"])
        .args([
            "--error-format=short",
            "--out-dir",
            env!("CARGO_TARGET_TMPDIR"),
        ])
        .stdin(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .expect("rustc starts");
    let mut source = compiler.stdin.take().unwrap();
    write!(source, "{MACROS}\nfn main() {{ {invocation} }}").unwrap();
    drop(source);
    let output = String::from_utf8(compiler.wait_with_output().unwrap().stderr).unwrap();
    let messages = output.lines().filter_map(|line| line.split_once(": error"));
    messages.map(|(_, message)| message.to_owned()).collect()
}

#[track_caller]
fn assert_refused(arms: &str, advice: &str) {
    for name in ["select", "select_biased"] {
        let errors = errors(&format!("{name}! {{ {arms} }}"));
        let is_advice = matches!(&errors[..], [only] if only.contains(advice));
        assert!(is_advice, "`{arms}` gave {errors:?}");
    }
}

#[test]
fn a_missing_or_unknown_operation() {
    assert_refused("", "needs at least one arm");
    assert_refused("receive(rx) -> _ => {}", "`default`, found `receive`");
}

#[test]
fn a_missing_result() {
    assert_refused("recv(rx) => {}", "`-> result =>` after `recv(..)`");
    assert_refused("send(tx, 1) => {}", "`-> result =>` after `send(..)`");
}

#[test]
fn the_wrong_arguments() {
    assert_refused("recv(rx, 1) -> _ => {}", "`recv` takes one argument");
    assert_refused("recv -> _ => {}", "`recv` takes one argument");
    assert_refused("send(tx) -> _ => {}", "`send` takes two arguments");
}

#[test]
fn a_malformed_default() {
    assert_refused("default -> _ => {}", "expected `default => body`");
    assert_refused("default(a, b) => {}", "expected `default => body`");
    assert_refused("default => {} default(t) => {}", "only one `default`");
}

#[test]
fn a_malformed_body() {
    assert_refused("recv(rx) -> _ =>", "expected an expression after `=>`");
    assert_refused("recv(rx) -> _ => {}; default => {}", "by `,`, not `;`");
    assert_refused("recv(rx) -> _ => work() default => {}", "expected `,`");
}
