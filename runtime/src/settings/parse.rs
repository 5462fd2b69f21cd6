//! Numbers, sizes, durations and switches as people type them.
//!
//! Every parser takes text that went through [`normalize`], and returns `None` for text that is
//! malformed or too large to represent.

use std::time::Duration;

/// Lowercases `text` and strips the spaces, line ends and quotes that shells and env files leave
/// around a value.
pub(super) fn normalize(text: &str) -> String {
    let is_padding = |c: char| c.is_whitespace() || matches!(c, '"' | '\'' | '\u{feff}');
    text.trim_matches(is_padding).to_lowercase()
}

pub(super) fn switch(text: &str) -> Option<bool> {
    match text {
        "on" | "true" | "yes" | "1" => Some(true),
        "off" | "false" | "no" | "0" => Some(false),
        _ => None,
    }
}

/// A decimal or `0x` integer, with optional underscores.
pub(super) fn integer(text: &str) -> Option<u64> {
    let digits = text.replace('_', "");
    match digits.strip_prefix("0x") {
        Some(hex) => u64::from_str_radix(hex, 16).ok(),
        None => digits.parse().ok(),
    }
}

/// A size in bytes. `k`, `kb` and `kib` all mean 1,024, since what is sized is pages of memory.
pub(super) fn size(text: &str) -> Option<usize> {
    let (number, unit, "") = term(text) else {
        return None;
    };
    let shift = match unit {
        "" | "b" | "bytes" => 0,
        "k" | "kb" | "ki" | "kib" => 10,
        "m" | "mb" | "mi" | "mib" => 20,
        "g" | "gb" | "gi" | "gib" => 30,
        _ => return None,
    };
    scale(number, 1 << shift)?.try_into().ok()
}

/// One or more terms such as `1.5ms` or `1m30s`. Only zero may go without a unit.
pub(super) fn duration(mut text: &str) -> Option<Duration> {
    if switch(text) == Some(false) {
        return Some(Duration::ZERO);
    }
    let mut nanos = 0u64;
    loop {
        let (number, unit, rest) = term(text);
        let unit = match unit {
            "ns" => 1,
            // The micro sign and the Greek letter look alike, and keyboards produce both.
            "us" | "\u{b5}s" | "\u{3bc}s" => 1_000,
            "ms" => 1_000_000,
            "s" | "sec" | "secs" => 1_000_000_000,
            "m" | "min" | "mins" => 60_000_000_000,
            "h" => 3_600_000_000_000,
            _ => return None,
        };
        nanos = nanos.checked_add(scale(number, unit)?)?;
        if rest.is_empty() {
            return Some(Duration::from_nanos(nanos));
        }
        text = rest;
    }
}

/// Splits `text` into a leading number, the unit after it, and the rest.
fn term(text: &str) -> (&str, &str, &str) {
    fn take(text: &str, wanted: impl Fn(char) -> bool) -> (&str, &str) {
        let (taken, rest) = text.split_at(text.find(|c| !wanted(c)).unwrap_or(text.len()));
        (taken, rest.trim_start())
    }
    let (number, rest) = take(text, |c| c.is_ascii_digit() || matches!(c, '.' | '_'));
    let (unit, rest) = take(rest, char::is_alphabetic);
    (number, unit, rest)
}

/// The decimal `number` times `unit`, computed exactly and rounded down.
fn scale(number: &str, unit: u64) -> Option<u64> {
    let number = number.replace('_', "");
    let (whole, fraction) = number.split_once('.').unwrap_or((&number, ""));
    let digits: u128 = format!("{whole}{fraction}").parse().ok()?;
    let divisor = 10u128.checked_pow(fraction.len().try_into().ok()?)?;
    (digits.checked_mul(unit.into())? / divisor).try_into().ok()
}
