//! Reading the words after `-o` and their values, and saying why one is refused.

use crate::error::{Error, ErrorKind};

/// Why an option was refused.
pub(super) enum Refusal {
    Unknown,
    Value(String),
}

impl From<String> for Refusal {
    fn from(why: String) -> Self {
        Self::Value(why)
    }
}

impl Refusal {
    pub fn of(self, option: &str) -> Error {
        let message = match self {
            Self::Unknown => {
                format!("unknown mount option {option:?}; `userfat mount --help` lists the options")
            }
            Self::Value(why) => format!("mount option {option:?}: {why}"),
        };
        Error::new(ErrorKind::InvalidInput, message)
    }
}

pub(super) type Parsed<T> = std::result::Result<T, Refusal>;

/// Splits at commas, except within the quotes that a `comment=` or `x-` value may have.
pub(super) fn split(text: &str) -> impl Iterator<Item = &str> {
    let mut in_quotes = false;
    let is_separator = move |character| {
        in_quotes ^= character == '"';
        character == ',' && !in_quotes
    };
    text.split(is_separator).map(str::trim).filter(|option| !option.is_empty())
}

pub(super) fn is_among(names: &str, name: &str) -> bool {
    names.split(' ').any(|known| known == name)
}

fn needs(what: &str) -> Refusal {
    Refusal::Value(format!("the value must be {what}"))
}

pub(super) fn id(value: &str, by_name: impl Fn(&str) -> Option<u32>) -> Parsed<u32> {
    let number = value.parse().ok().filter(|&id| id != u32::MAX);
    number.or_else(|| by_name(value)).ok_or_else(|| needs("a number or a known name"))
}

pub(super) fn mask(value: &str) -> Parsed<u16> {
    let mask = u16::from_str_radix(value, 8).map(|mask| mask & 0o777);
    mask.map_err(|_| needs("an octal mask such as 022"))
}

pub(super) fn boolean(value: &str) -> Parsed<bool> {
    let words = ["1", "yes", "true", "on"].map(|it| (it, true));
    one_of(value, &[words, ["0", "no", "false", "off"].map(|it| (it, false))].concat())
}

pub(super) fn one_of<T: Copy>(value: &str, choices: &[(&str, T)]) -> Parsed<T> {
    let found = choices
        .iter()
        .find(|(name, _)| name.eq_ignore_ascii_case(value))
        .map(|&(_, choice)| choice);
    let names = || choices.iter().map(|&(name, _)| name).collect::<Vec<_>>().join(", ");
    found.ok_or_else(|| needs(&format!("one of {}", names())))
}

pub(super) fn zone_of_offset(value: &str) -> Parsed<String> {
    let minutes_east: i32 = value.parse().map_err(|_| needs("a whole number of minutes"))?;
    let (sign, minutes) = (if minutes_east < 0 { '-' } else { '+' }, minutes_east.unsigned_abs());
    let zone =
        (minutes <= 24 * 60).then(|| format!("{sign}{:02}:{:02}", minutes / 60, minutes % 60));
    zone.ok_or_else(|| needs("from -1440 to 1440 minutes"))
}
