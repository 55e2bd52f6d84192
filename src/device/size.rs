//! Counts and sizes as text.

const UNITS: [&str; 6] = ["KiB", "MiB", "GiB", "TiB", "PiB", "EiB"];

/// A count with its noun, such as `1 run` or `2 runs`.
pub(crate) fn counted(count: u64, noun: &str) -> String {
    match noun.strip_suffix('y') {
        _ if count == 1 => format!("1 {noun}"),
        Some(stem) => format!("{count} {stem}ies"),
        None => format!("{count} {noun}s"),
    }
}

/// A size for people, such as `1.4 MiB`.
pub(crate) fn human_size(bytes: u64) -> String {
    match bytes.checked_ilog(1024) {
        None | Some(0) => format!("{bytes} B"),
        Some(power) => {
            let number = format!("{:.1}", bytes as f64 / 1024_f64.powi(power as i32));
            format!("{} {}", number.trim_end_matches(".0"), UNITS[power as usize - 1])
        }
    }
}

/// A size in the largest unit that it is a whole number of, so that it can be typed back in.
pub(crate) fn exact_size(bytes: u64) -> String {
    // No option takes a unit above TiB.
    match (bytes.trailing_zeros() as usize / 10).min(4) {
        power @ 1.. if bytes > 0 => format!("{} {}", bytes >> (10 * power), UNITS[power - 1]),
        _ => format!("{bytes} bytes"),
    }
}
