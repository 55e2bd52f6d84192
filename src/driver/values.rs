//! The values of options, as people type them. Each kind has one parser here, for flags and mount
//! options alike. A spelling that could mean two values is refused, with the cause.

use std::hash::{BuildHasher, RandomState};
use std::time::Duration;

use jiff::tz::{Offset, TimeZone};

use crate::device::{SECTOR_SIZE, exact_size};

/// The error says why, and is to follow the option and its value.
pub(crate) type Parsed<T> = Result<T, String>;

const SECTOR: u64 = SECTOR_SIZE as u64;
/// The prefixes of the first power of a unit, the second, and so on.
const PREFIXES: &str = "kmgtpe";
/// The megabyte of a floppy is 1000 KiB.
const FLOPPIES: [(&str, u64); 3] = [("1.2", 1200), ("1.44", 1440), ("2.88", 2880)];
const CODE_PAGE_PREFIXES: [&str; 7] = ["cp", "dos", "ibm", "ms", "oem", "windows", "win"];
const CODE_PAGE_NAMES: [(&str, u16); 5] =
    [("shiftjis", 932), ("sjis", 932), ("gbk", 936), ("uhc", 949), ("big5", 950)];

/// A whole number, in decimal or after `0x`.
pub(crate) fn parse_count<T: TryFrom<u64>>(text: &str) -> Parsed<T> {
    let text = text.trim().to_ascii_lowercase();
    let number = text.strip_prefix("0x").map_or(text.parse(), |it| u64::from_str_radix(it, 16));
    let number = number.ok().and_then(|it| it.try_into().ok());
    number.ok_or_else(|| "the value must be a whole number, and in range".to_owned())
}

/// A size that has been taken apart: `digits / divisor` times a unit to the `power`.
struct Size {
    digits: u128,
    divisor: u128,
    power: u32,
    is_decimal: bool,
}

impl Size {
    fn read(text: &str) -> Parsed<Self> {
        let text = text.trim();
        let invalid = || format!("{text:?} is not a size such as 4096, 64K, 1.5G or 2GB");
        if text.starts_with(['+', '-']) {
            return Err("give the whole size, such as 512M, and not a difference".to_owned());
        } else if text.contains(',') {
            return Err("a comma can mean two things; write 1.5G, or 1048576".to_owned());
        } else if let Ok(bytes) = parse_count::<u64>(text) {
            return Ok(Self { digits: bytes.into(), divisor: 1, power: 0, is_decimal: false });
        }
        let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
        let (power, is_decimal) = match &*unit.to_ascii_lowercase() {
            "b" if unit == "b" => {
                return Err("b is a byte to some, and 512 bytes to dd; write B for bytes".into());
            }
            "s" | "sector" | "sectors" => {
                return Err("sectors differ in size; give bytes, as in 1M for 2048 of 512".into());
            }
            "" | "b" | "byte" | "bytes" => (0, false),
            unit => {
                let prefix = unit.get(..1).and_then(|it| PREFIXES.find(it));
                let prefix = prefix.filter(|_| matches!(&unit[1..], "" | "i" | "ib" | "b"));
                (prefix.ok_or_else(invalid)? as u32 + 1, &unit[1..] == "b")
            }
        };
        let number = number.trim_end();
        let (whole, fraction) = number.split_once('.').unwrap_or((number, ""));
        if power == 0 && !fraction.is_empty() {
            return Err("a count of bytes has no fraction; give a unit, as in 1.5G".to_owned());
        }
        let digits = [whole, fraction].concat();
        let is_number = digits.bytes().all(|it| it.is_ascii_digit());
        let digits = digits.parse().ok().filter(|_| is_number).ok_or_else(invalid)?;
        let divisor = 10_u128.checked_pow(fraction.len() as u32).ok_or_else(invalid)?;
        Ok(Self { digits, divisor, power, is_decimal })
    }

    /// Rounds down.
    fn bytes(&self) -> Parsed<u64> {
        let unit = if self.is_decimal { 1000_u128 } else { 1024 }.pow(self.power);
        let bytes =
            self.digits.checked_mul(unit).and_then(|it| (it / self.divisor).try_into().ok());
        bytes.ok_or_else(|| "a size must be less than 16 EiB".to_owned())
    }

    fn in_binary_units(self) -> Parsed<u64> {
        Self { is_decimal: false, ..self }.bytes()
    }
}

/// As in coreutils, `K` and `KiB` are 1024 bytes and `KB` is 1000, and so on up to `E`.
pub(crate) fn parse_size(text: &str) -> Parsed<u64> {
    Size::read(text)?.bytes()
}

/// For the stand-ins of programs to which `KB` is 1024 bytes too.
pub(crate) fn parse_binary_size(text: &str) -> Parsed<u64> {
    Size::read(text)?.in_binary_units()
}

/// The size of a volume or an image, rounded down to whole sectors.
pub(crate) fn parse_volume_size(text: &str) -> Parsed<u64> {
    let spelling = text.replace(' ', "").to_ascii_lowercase();
    let megabytes = spelling.strip_suffix('m').or(spelling.strip_suffix("mb"));
    match FLOPPIES.iter().find(|(name, _)| Some(*name) == megabytes) {
        Some((_, kib)) => Ok(kib << 10),
        None => parse_size(text).map(|bytes| bytes - bytes % SECTOR),
    }
}

/// Where a volume starts. That is never rounded, so a unit must come to whole sectors.
pub(crate) fn parse_offset(text: &str) -> Parsed<u64> {
    exact(text, "the start of a sector", |bytes| bytes.is_multiple_of(SECTOR))
}

/// The size of a sector or a cluster.
pub(crate) fn parse_unit_size(text: &str) -> Parsed<u64> {
    exact(text, "a power of two", u64::is_power_of_two)
}

/// Refuses a decimal unit or a fraction that does not come to `what` is needed.
fn exact(text: &str, what: &str, will_do: fn(u64) -> bool) -> Parsed<u64> {
    let size = Size::read(text)?;
    let bytes = size.bytes()?;
    if will_do(bytes) || (!size.is_decimal && size.divisor == 1) {
        return Ok(bytes);
    }
    let meant = size.in_binary_units().ok().filter(|&it| will_do(it));
    let advice =
        meant.map(|it| format!("; for {it} bytes, write {}", exact_size(it).replace(' ', "")));
    Err(format!("that is {bytes} bytes, which is not {what}{}", advice.unwrap_or_default()))
}

/// Seconds, or with a unit as `sleep` has them.
pub(crate) fn parse_duration(text: &str) -> Parsed<Duration> {
    let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let seconds = match unit.trim() {
        "ms" => Some(0.001),
        "" | "s" | "sec" => Some(1.0),
        "m" | "min" => Some(60.0),
        "h" => Some(3600.0),
        "d" => Some(86_400.0),
        _ => None,
    };
    let seconds = seconds.zip(number.trim().parse::<f64>().ok()).map(|(unit, count)| unit * count);
    let duration = seconds.and_then(|it| Duration::try_from_secs_f64(it).ok());
    duration
        .ok_or_else(|| "give a number of seconds, such as 30 or 0.5, or a time such as 2m".into())
}

/// Hex digits, also as `blkid` and `dir` show them.
pub(crate) fn parse_serial(text: &str) -> Parsed<u32> {
    let text = text.trim().to_ascii_lowercase();
    let text = text.strip_prefix("uuid=").unwrap_or(&text).trim_matches('"');
    let text = text.strip_prefix("0x").unwrap_or(text);
    let digits = match text.split_once(['-', ':', ' ']) {
        Some((high, low)) if high.len() == 4 && low.len() == 4 => [high, low].concat(),
        _ => text.to_owned(),
    };
    let why = "give up to 8 hex digits, or two groups of 4, such as 1234-ABCD";
    u32::from_str_radix(&digits, 16).map_err(|_| why.to_owned())
}

/// The same, or `random`.
pub(crate) fn parse_new_serial(text: &str) -> Parsed<u32> {
    if text.trim().eq_ignore_ascii_case("random") {
        Ok(random_serial())
    } else {
        parse_serial(text)
    }
}

/// Never zero, which `blkid` takes for no serial number.
pub(crate) fn random_serial() -> u32 {
    (RandomState::new().hash_one(()) as u32).max(1)
}

/// The number of a code page, also by the names that `iconv` has for it.
pub(crate) fn parse_codepage(text: &str) -> Parsed<u16> {
    let name = text.trim().to_ascii_lowercase();
    let joined = name.replace(['-', '_'], "");
    if joined == "utf8" {
        return Err("short names are never UTF-8, and long names need no code page".to_owned());
    }
    let after_prefix = CODE_PAGE_PREFIXES.iter().find_map(|it| name.strip_prefix(it));
    let digits = after_prefix.map_or(&*name, |it| it.trim_start_matches(['-', '_', ' ']));
    let named = CODE_PAGE_NAMES.iter().find(|it| it.0 == joined).map(|it| it.1);
    let why = "give the number of a DOS or Windows code page, such as 850, cp866 or windows-1252";
    named.or(digits.parse().ok()).ok_or_else(|| why.to_owned())
}

/// `None` is the local zone.
pub(crate) fn parse_zone(text: &str) -> Parsed<Option<TimeZone>> {
    let name = text.trim().to_ascii_lowercase();
    let known = match &*name {
        "local" | "localtime" => return Ok(None),
        "utc" | "gmt" | "z" => Some(TimeZone::UTC),
        _ => offset_of(&name).map(TimeZone::fixed),
    };
    let zone = known.or_else(|| TimeZone::get(&text.trim().replace(' ', "_")).ok());
    zone.map(Some).ok_or_else(|| {
        let after_utc = name.strip_prefix("utc").or(name.strip_prefix("gmt"));
        let advice = match after_utc.map(str::trim_start).filter(|it| offset_of(it).is_some()) {
            Some(offset) => format!(
                "on a map and in TZ its sign means the opposite, so give only the offset, such as \
                 {offset}, where + is east"
            ),
            None => {
                "give local, UTC, a name such as Europe/Berlin, or an offset such as +05:30".into()
            }
        };
        format!("unknown time zone {text:?}; {advice}")
    })
}

/// Reads `+05:30`, `+0530` and `-8`.
fn offset_of(text: &str) -> Option<Offset> {
    let digits = text.strip_prefix(['+', '-'])?;
    let joined = if digits.len() == 4 { digits.split_at_checked(2)? } else { (digits, "00") };
    let (hours, minutes) = digits.split_once(':').unwrap_or(joined);
    let number = |it: &str| it.parse::<u8>().ok().filter(|_| !it.starts_with('+')).map(i32::from);
    let minutes = number(minutes).filter(|&it| it < 60 && minutes.len() == 2)?;
    let seconds = (number(hours).filter(|_| hours.len() <= 2)? * 60 + minutes) * 60;
    Offset::from_seconds(if text.starts_with('-') { -seconds } else { seconds }).ok()
}

#[cfg(test)]
mod tests {
    use std::fmt::Debug;

    use super::*;

    /// Each of the spellings, which `|` divides, gives the value or a message with the words.
    #[track_caller]
    fn check<T: PartialEq + Debug>(
        parse: fn(&str) -> Parsed<T>,
        cases: &[(&str, Result<T, &str>)],
    ) {
        for (spellings, expected) in cases {
            for text in spellings.split('|') {
                match (parse(text), expected) {
                    (Ok(value), Ok(expected)) => assert_eq!(&value, expected, "{text}"),
                    (Err(why), Err(words)) => assert!(why.contains(words), "{text}: {why}"),
                    (outcome, _) => panic!("{text}: {outcome:?}"),
                }
            }
        }
    }

    #[test]
    fn sizes_have_the_units_of_coreutils() {
        check(
            parse_size,
            &[
                (
                    "65536|64k|64K|64Ki|64 KiB| 64kib |0x10000|65536B|65536 bytes|065536",
                    Ok(1 << 16),
                ),
                ("64KB|64kB|64 kb|.064MB", Ok(64_000)),
                ("1.5G|1536M|1.50GiB", Ok(3 << 29)),
                ("2PB", Ok(2_000_000_000_000_000)),
                ("|M|.|1X|1.2.3M|1 2|1e3|1Mbit|1é|1.+5M", Err("is not a size")),
                ("1,5G|1,024", Err("comma")),
                ("1.024|1.5B", Err("fraction")),
                ("+1M|-1", Err("difference")),
                ("8b", Err("512 bytes to dd")),
                ("2048s", Err("sectors")),
                ("16E|99999999999T|99999999999999999999", Err("16 EiB")),
            ],
        );
        check(parse_binary_size, &[("32K|32KB", Ok(32 << 10))]);
    }

    #[test]
    fn a_volume_is_rounded_to_sectors_and_an_offset_never_is() {
        check(
            parse_volume_size,
            &[
                ("3.7G", Ok(3_972_844_544)),
                ("1MB|1000000", Ok(999_936)),
                ("1.44M|1.44 MB|1440K", Ok(1440 << 10)),
                ("1.44MiB", Ok(1_509_888)),
            ],
        );
        check(
            parse_offset,
            &[
                ("1.5M|1572864", Ok(3 << 19)),
                ("1MB", Err("write 1MiB")),
                ("1.1M", Err("not the start of a sector")),
            ],
        );
        check(parse_unit_size, &[("64K", Ok(1 << 16)), ("64KB", Err("write 64KiB"))]);
    }

    #[test]
    fn a_serial_is_never_read_as_another() {
        check(
            parse_serial,
            &[
                (
                    "0012-00AB|1200ab|0x001200AB|0012:00ab| 0012 00AB|UUID=\"0012-00AB\"",
                    Ok(0x12_00AB),
                ),
                ("12-AB|-1|1-2345678|123456789|1234-ABCD-1|random|", Err("8 hex digits")),
            ],
        );
        assert!((0..4).any(|_| parse_new_serial("Random") != parse_new_serial("random")));
    }

    #[test]
    fn code_pages_go_by_their_usual_names() {
        check(
            parse_codepage,
            &[
                ("850|cp850|CP850|cp-850|IBM850|oem 850", Ok(850)),
                ("windows-1252|win1252", Ok(1252)),
                ("Shift_JIS|ms932", Ok(932)),
                ("utf8|UTF-8", Err("never UTF-8")),
                ("iso8859-1|cp|8-50|99999", Err("such as 850")),
            ],
        );
    }

    #[test]
    fn times_take_a_unit() {
        check(
            parse_duration,
            &[
                ("90|90s|1.5m|1.5 min|90000ms", Ok(Duration::from_secs(90))),
                ("|-1|1M|1,5|inf", Err("seconds")),
            ],
        );
    }

    #[test]
    fn a_zone_whose_sign_is_in_doubt_is_refused() {
        let east = |minutes: i32| Offset::from_seconds(60 * minutes).ok().map(TimeZone::fixed);
        check(
            parse_zone,
            &[
                ("local|Local|localtime", Ok(None)),
                ("UTC|utc|Z|GMT", Ok(Some(TimeZone::UTC))),
                ("+05:30|+5:30|+0530", Ok(east(330))),
                ("-8|-08|-0800", Ok(east(-480))),
                ("UTC+2|GMT-05:00", Err("opposite")),
                ("+5:3|+5.5|+530|+015|-+5:00|5|Nowhere", Err("Europe/Berlin")),
            ],
        );
    }
}
