//! Sizes as people write them in options.

/// Reads `4096`, `64K`, `1.5G`, `2TiB` and the like. Each unit is 1024 times the one before.
pub(crate) fn parse_size(text: &str) -> Result<u64, String> {
    let invalid = || format!("{text:?} is not a size such as 4096, 64K, 512M or 2G");
    let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let unit = unit.to_ascii_uppercase();
    let is_unit = |prefix: &&str| matches!(unit.strip_prefix(prefix), Some("" | "B" | "IB"));
    let power = ["", "K", "M", "G", "T"].iter().position(is_unit).ok_or_else(invalid)?;
    let (whole, fraction) = number.split_once('.').unwrap_or((number, ""));
    let digits: u64 = format!("{whole}{fraction}").parse().map_err(|_| invalid())?;
    let divisor = 10_u128.checked_pow(fraction.len() as u32).ok_or_else(invalid)?;
    u64::try_from((u128::from(digits) << (10 * power)) / divisor).map_err(|_| invalid())
}

#[cfg(test)]
mod tests {
    use super::parse_size;

    #[test]
    fn units_are_powers_of_1024() {
        for (text, size) in [("512", 512), ("64k", 64 << 10), ("1.5G", 3 << 29), ("2TiB", 2 << 40)]
        {
            assert_eq!(parse_size(text), Ok(size));
        }
        for text in ["", "M", "-1", "1X", "1.2.3", "99999999999T"] {
            assert!(parse_size(text).is_err(), "{text}");
        }
    }
}
