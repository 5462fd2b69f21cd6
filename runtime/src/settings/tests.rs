//! Spellings and ranges, against a stand-in for the environment. What each setting does to a
//! running program is tested from outside the crate.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;

use super::*;

fn resolve(built: &Overrides, name: &str, value: impl AsRef<OsStr>) -> io::Result<Settings> {
    let name = format!("GREENSTACK_{name}");
    Settings::resolve_in(built, &|asked| {
        (asked == name).then(|| OsString::from(&value))
    })
}

fn with(name: &str, value: &str) -> Settings {
    resolve(&Overrides::default(), name, value).unwrap()
}

#[test]
fn sizes_are_read_as_people_type_them() {
    for text in [
        "1MiB",
        "1 MiB",
        "1MB",
        "1m",
        "1Mi",
        "1024k",
        " 1024 KB\r",
        "1048576",
        "1_048_576",
        "\"1mb\"",
        "1.0M",
        "1\u{a0}MiB",
    ] {
        assert_eq!(with("STACK", text).stack_size, 1 << 20, "{text:?}");
    }
    assert_eq!(with("STACK", ".5M").stack_size, 512 << 10);
}

#[test]
fn durations_are_read_as_people_type_them() {
    for text in ["50us", "50µs", "50μs", "50 US\r\n", "0.05ms", "50000ns"] {
        let spin = with("SPIN", text).spin;
        assert_eq!(spin, Duration::from_micros(50), "{text:?}");
    }
    for text in ["0", "0s", "Off"] {
        assert_eq!(with("SPIN", text).spin, Duration::ZERO);
        assert_eq!(with("SCHEDTRACE", text).schedtrace, None);
    }
    assert_eq!(with("GC_PAUSE", "1m 30s").gc_pause.as_secs(), 90);
}

#[test]
fn switches_are_read_as_people_type_them() {
    for text in ["on", "ON", "True", "yes", "1\r"] {
        assert!(with("HANDOFF", text).handoff);
        assert_eq!(with("GC", text).gc, GcMode::Collect);
        let every = with("SCHEDTRACE", text).schedtrace;
        assert_eq!(every, Some(Duration::from_secs(1)));
    }
    for text in ["off", " FALSE ", "no", "0"] {
        assert!(!with("HANDOFF", text).handoff);
        assert_eq!(with("GC", text).gc, GcMode::Off);
    }
    assert_eq!(with("GC", "Report").gc, GcMode::Report);
}

#[test]
fn empty_means_unset() {
    let defaults = Settings::resolve_in(&Overrides::default(), &|_| None).unwrap();
    for blank in ["", " \r", "\"\""] {
        let settings = Settings::resolve_in(&Overrides::default(), &|_| Some(blank.into()));
        assert_eq!(settings.unwrap(), defaults);
    }
}

#[test]
fn a_seed_forces_one_worker() {
    let built = Overrides {
        procs: Some(8),
        ..Overrides::default()
    };
    for (text, seed, procs) in [("0", Some(0), 1), ("0x2A", Some(42), 1), ("off", None, 8)] {
        let settings = resolve(&built, "SEED", text).unwrap();
        assert_eq!((settings.seed, settings.procs.get()), (seed, procs));
    }
}

#[test]
fn a_bad_value_is_named_with_its_variable_and_what_is_accepted() {
    let huge = "9".repeat(50);
    let cases: [(&str, &[&str]); 9] = [
        ("PROCS", &["0", "-1", "1025", "2.5", "two", "1 2", &huge]),
        ("STACK", &["0", "512", "2G", "1TB", "k", "1.2.3M", "1M1k"]),
        ("HANDOFF", &["2", "onn"]),
        ("SLICE", &["100", "11s", "ms", ".ms", "1,5ms"]),
        ("SPIN", &["1", "-5us", "2s", "5us!"]),
        ("GC", &["colect"]),
        ("GC_PAUSE", &["10", "99999999999h"]),
        ("SCHEDTRACE", &["1000", "1us"]),
        ("SEED", &["on", "-1", "18446744073709551616"]),
    ];
    for (name, values) in cases {
        for value in values {
            let error = resolve(&Overrides::default(), name, value).unwrap_err();
            assert_eq!(error.kind(), io::ErrorKind::InvalidInput);
            let start = format!("GREENSTACK_{name}={value:?} is not valid: expected ");
            assert!(error.to_string().starts_with(&start), "{error}");
        }
    }
    let error = resolve(&Overrides::default(), "SPIN", OsStr::from_bytes(b"50\xb5s")).unwrap_err();
    assert!(error.to_string().contains(r#"SPIN="50\xB5s""#), "{error}");
}

#[test]
fn a_builder_value_replaces_the_variable_and_is_checked_too() {
    let mut built = Overrides {
        procs: Some(3),
        ..Overrides::default()
    };
    assert_eq!(resolve(&built, "PROCS", "many").unwrap().procs.get(), 3);
    built.procs = Some(0);
    let error = resolve(&built, "PROCS", "2").unwrap_err().to_string();
    assert!(error.starts_with("procs(0)") && error.contains("1 to 1024"));
}

#[test]
fn the_nearest_name_is_suggested() {
    for (typed, meant) in [
        ("PROC", "PROCS"),
        ("MAXPROCS", "PROCS"),
        ("THREADS", "PROCS"),
        ("STACK_SIZE", "STACK"),
        ("STAKC", "STACK"),
        ("GCPAUSE", "GC_PAUSE"),
        ("GC_PAUS", "GC_PAUSE"),
        ("GC_MODE", "GC"),
        ("TRACE", "SCHEDTRACE"),
        ("seed", "SEED"),
    ] {
        let suggested = unknown::suggestion(&format!("GREENSTACK_{typed}"));
        assert_eq!(suggested, Some(&*format!("GREENSTACK_{meant}")), "{typed}");
    }
    assert_eq!(unknown::suggestion("GREENSTACK_GC"), None);
    assert_eq!(unknown::suggestion("GREENSTACKS"), None);
}
