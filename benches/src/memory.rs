//! How much memory this process uses.

/// Resident memory plus page tables, in bytes.
pub fn footprint() -> f64 {
    let status = std::fs::read_to_string("/proc/self/status")
        .expect("measuring memory needs Linux's /proc/self/status");
    let kib = |field: &str| -> f64 {
        let value = status.lines().find_map(|line| line.strip_prefix(field));
        value
            .and_then(|value| value.split_whitespace().next()?.parse().ok())
            .unwrap_or_else(|| panic!("/proc/self/status has no {field}"))
    };
    (kib("VmRSS:") + kib("VmPTE:")) * 1024.0
}
