//! The names of files. They cross the seam as bytes, since not every format stores text.

use std::borrow::Cow;
use std::collections::HashSet;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::sync::Arc;

use super::upcase::upper;
use crate::error::{Error, ErrorKind, Result};

/// The characters that Windows reserves, in the order of their stand-ins.
const RESERVED: [char; 8] = ['"', '*', ':', '<', '>', '?', '\\', '|'];
/// These are reserved only at the end of a name. Their stand-ins follow those of the others.
const RESERVED_AT_END: [char; 2] = [' ', '.'];
const STAND_INS: std::ops::RangeInclusive<char> = '\u{F020}'..='\u{F029}';

/// A name as a directory lists it. It is never empty, `.` or `..`, and holds no `/` or NUL.
#[derive(Clone, Debug)]
pub(crate) struct Name(Arc<[u8]>);

impl Name {
    pub fn as_os_str(&self) -> &OsStr {
        OsStr::from_bytes(&self.0)
    }

    /// Fails if a driver has let a name through that is none. Whoever joins a name to a path asks
    /// first, since such a name could lead anywhere.
    pub fn check(&self) -> Result<()> {
        if matches!(&*self.0, b"" | b"." | b"..") || self.0.iter().any(|it| b"/\0".contains(it)) {
            let message = format!("is damaged: no file can be called {:?}", self.as_os_str());
            return Err(Error::new(ErrorKind::Damaged, message));
        }
        Ok(())
    }

    /// The name with U+FFFD for any bytes that are not UTF-8.
    pub fn to_text(&self) -> Arc<str> {
        String::from_utf8_lossy(&self.0).into()
    }
}

impl<T: Into<Arc<[u8]>>> From<T> for Name {
    fn from(name: T) -> Self {
        Self(name.into())
    }
}

/// For the formats whose names are text.
pub(crate) fn name_text(name: &OsStr) -> Result<&str> {
    name.to_str().ok_or_else(|| Error::new(ErrorKind::InvalidName, "the name is not UTF-8"))
}

/// What all spellings of a name have in common on Windows, which ignores case and trailing dots.
/// There is no Unicode normalisation.
pub(crate) fn fold(name: &str) -> String {
    fold_case(name.trim_end_matches('.'))
}

pub(crate) fn fold_case(name: &str) -> String {
    if name.is_ascii() { name.to_ascii_uppercase() } else { name.chars().map(upper).collect() }
}

/// How the names that users see differ from those that FAT and exFAT store.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum NameMapping {
    None,
    /// `mapposix`: a reserved character is stored as its *stand-in*, a character for private use, as
    /// by Services for Macintosh.
    Posix,
}

impl NameMapping {
    pub fn new(maps_posix: bool) -> Self {
        if maps_posix { Self::Posix } else { Self::None }
    }

    /// Turns a shown name into the stored one, or the reverse. Reserved characters and stand-ins
    /// change places, so no two names become one, whatever another system has stored.
    pub fn swap(self, name: &str) -> Cow<'_, str> {
        // Nothing may be shown as `.` or `..`.
        let is_dots = matches!(name, "." | ".." | "\u{F029}" | ".\u{F029}");
        if self == Self::None || is_dots {
            return name.into();
        }
        let partner = |(at, it): (usize, char)| {
            let at_end = if at + it.len_utf8() == name.len() { &RESERVED_AT_END[..] } else { &[] };
            let mut pairs = RESERVED.iter().chain(at_end).copied().zip(STAND_INS);
            match pairs.find(|&(reserved, stand_in)| it == reserved || it == stand_in) {
                Some((reserved, stand_in)) if it == reserved => stand_in,
                pair => pair.map_or(it, |(reserved, _)| reserved),
            }
        };
        name.char_indices().map(partner).collect::<String>().into()
    }

    /// The same for each name of a path.
    pub fn swap_path(self, path: &str) -> String {
        Vec::from_iter(path.split('/').map(|name| self.swap(name))).join("/")
    }

    /// The form in which a new `name` is stored.
    pub fn stored(self, name: &str) -> Result<Cow<'_, str>> {
        let stored = self.swap(name);
        let is_taken = |&(old, new): &(char, char)| old != new && STAND_INS.contains(&old);
        let Some((stand_in, reserved)) = name.chars().zip(stored.chars()).find(is_taken) else {
            return Ok(stored);
        };
        let code = u32::from(stand_in);
        let message =
            format!("with mapposix a name cannot hold U+{code:X}, which stands for {reserved:?}");
        Err(Error::new(ErrorKind::InvalidName, message))
    }

    /// Names the option in the refusal of a `name` that the mapping would let through.
    pub fn explain(self, name: &str, error: Error) -> Error {
        let would_help = || Self::Posix.stored(name).is_ok_and(|it| it != name);
        match self == Self::None && error.kind() == ErrorKind::InvalidName && would_help() {
            true => error.with_advice(MAPPOSIX_ADVICE),
            false => error,
        }
    }
}

pub(crate) const MAPPOSIX_ADVICE: &str =
    "--mapposix, or -o mapposix on a mount, stores such a name";

/// Why Windows cannot open a file whose stored name, in bytes or UTF-16 units, is otherwise legal.
/// A check asks this of every name, so it looks only at the two ends.
pub(crate) fn why_windows_cannot_open<U: Copy + Into<u16>>(name: &[U]) -> Option<&'static str> {
    let byte = |&unit: &U| u8::try_from(unit.into()).unwrap_or(u8::MAX).to_ascii_uppercase();
    let ends_at =
        |at: usize| name[at..].iter().map(byte).find(|&it| it != b' ').is_none_or(|it| it == b'.');
    let is_device = || match &name.first_chunk::<3>().map(|it| it.each_ref().map(byte)) {
        Some(start) => match start {
            b"AUX" | b"CON" | b"NUL" | b"PRN" => ends_at(3),
            b"COM" | b"LPT" => matches!(name.get(3).map(byte), Some(b'1'..=b'9')) && ends_at(4),
            _ => false,
        },
        None => false,
    };
    match byte(name.last()?) {
        b'.' => Some("its name ends with a dot, so Windows and Linux look for another"),
        b' ' => Some("its name ends with a space, so Windows looks for another"),
        _ => is_device().then_some("Windows takes its name for that of a device"),
    }
}

/// The names that a directory is going to get. A format that gives each file a second, short name
/// must not give it one of these.
#[derive(Default)]
pub(crate) struct Siblings(HashSet<String>);

impl Siblings {
    pub fn new<'a>(names: impl IntoIterator<Item = &'a str>) -> Self {
        // A short name differs from its long one only by a `~`, or by a character of its code page.
        let could_be_short_name = |name: &&str| name.contains('~') || !name.is_ascii();
        Self(names.into_iter().filter(could_be_short_name).map(fold).collect())
    }

    /// Whether a file other than `name` is going to be called by the folded `short_name`.
    pub fn need(&self, name: &str, short_name: impl FnOnce() -> String) -> bool {
        let is_needed = |folded: String| self.0.contains(&folded) && folded != fold(name);
        !self.0.is_empty() && is_needed(short_name())
    }
}
