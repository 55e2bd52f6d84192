//! The image and the place in it that `-i` or the file in `MTOOLSRC` gives a drive.

use std::ffi::OsStr;
use std::fs::File;
use std::io::Read;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use crate::driver::values::parse_binary_size;
use crate::error::{Error, Result};
use crate::jobs::formatting::invalid;

/// The limit keeps a file that is no configuration, such as a device, from filling the memory.
const LONGEST_FILE: u64 = 1 << 20;
/// These say how to lock and check a drive, which is always done in our own way.
const IGNORED: [&str; 5] = ["exclusive", "sync", "nolock", "mformat_only", "fat_bits"];

#[derive(Clone, PartialEq)]
pub(super) struct Drive {
    pub file: PathBuf,
    pub offset: Option<u64>,
    pub partition: Option<u32>,
    pub codepage: u16,
}

impl Drive {
    fn new(file: &[u8], offset: Option<u64>) -> Self {
        Self { file: OsStr::from_bytes(file).into(), offset, partition: None, codepage: 850 }
    }

    /// Reads `IMAGE` or `IMAGE@@OFFSET`.
    pub fn of_image(text: &Path) -> Result<Self> {
        let bytes = text.as_os_str().as_bytes();
        let Some(at) = bytes.windows(2).rposition(|it| it == b"@@").filter(|_| !text.exists())
        else {
            return Ok(Self::new(bytes, None));
        };
        let offset = parse_offset(&String::from_utf8_lossy(&bytes[at + 2..]));
        Ok(Self::new(&bytes[..at], Some(offset.map_err(|it| it.about(text.display()))?)))
    }

    pub fn of_letter(letter: char) -> Result<Self> {
        let unknown = || {
            let advice = "give -i IMAGE and write ::/path, or set MTOOLSRC to a file that has it";
            invalid(format!("drive {letter}: is not defined; {advice}"))
        };
        let path = PathBuf::from(std::env::var_os("MTOOLSRC").ok_or_else(unknown)?);
        let mut text = String::new();
        let read = File::open(&path).and_then(|it| it.take(LONGEST_FILE).read_to_string(&mut text));
        let read = read.map_err(|cause| Error::io("cannot read MTOOLSRC", cause));
        let drive = read.and_then(|_| Self::defined_in(&text, letter));
        drive.map_err(|error| error.about(path.display()))?.ok_or_else(unknown)
    }

    /// The first definition of `letter`. Those of other drives may hold anything.
    fn defined_in(text: &str, letter: char) -> Result<Option<Self>> {
        let is_start = |word: &&str| word.trim_end_matches('+').eq_ignore_ascii_case("drive");
        let words = Vec::from_iter(text.lines().flat_map(words_of));
        let is_named = |name: &&str| name.eq_ignore_ascii_case(&format!("{letter}:"));
        let mut sections = words.split(is_start).skip(1);
        let Some([_, settings @ ..]) = sections.find(|it| it.first().is_some_and(is_named)) else {
            return Ok(None);
        };
        let (mut drive, mut rest) = (Self::new(b"", None), settings);
        while let [key, after @ ..] = rest {
            let value;
            (value, rest) = match after {
                ["=", value, after @ ..] => (value.trim_matches('"'), after),
                _ => ("", after),
            };
            let no_number = |_| invalid(format!("{key} takes a number, not {value:?}"));
            match &*key.to_ascii_lowercase() {
                "file" => drive.file = value.into(),
                "offset" => drive.offset = Some(parse_offset(value)?),
                "partition" => drive.partition = Some(value.parse().map_err(no_number)?),
                "codepage" => drive.codepage = value.parse().map_err(no_number)?,
                known if IGNORED.contains(&known) || known.starts_with("mtools_") => {}
                _ => return Err(invalid(format!("drive {letter}: {key:?} is not supported"))),
            }
        }
        if drive.file.as_os_str().is_empty() {
            Err(invalid(format!("drive {letter}: has no file=")))
        } else if drive.partition.is_some() && drive.offset.is_some() {
            Err(invalid(format!("drive {letter}: takes partition= or offset=, but not both")))
        } else {
            Ok(Some(drive))
        }
    }
}

/// The words, the texts in quotes and the equals signs of a line, up to any comment.
fn words_of(mut line: &str) -> impl Iterator<Item = &str> {
    std::iter::from_fn(move || {
        line = line.trim_start();
        let length = match line.chars().next().filter(|&it| it != '#')? {
            '=' => Some(1),
            '"' => line[1..].find('"').map(|end| end + 2),
            _ => line.find(|it: char| it.is_whitespace() || "=#".contains(it)),
        };
        let word;
        (word, line) = line.split_at(length.unwrap_or(line.len()));
        Some(word)
    })
}

/// Decimal, or as in C, hex after `0x` and octal after `0`.
pub(super) fn parse_number<T: TryFrom<u64>>(text: &str) -> std::result::Result<T, String> {
    crate::cli::mkfs::parse_number(text, true)
}

/// Bytes, or with an `s` sectors, or a size such as `1M`.
fn parse_offset(text: &str) -> Result<u64> {
    let bytes = match text.strip_suffix(['s', 'S']) {
        Some(count) => parse_number(count).ok().and_then(|it: u64| it.checked_mul(512)),
        None => parse_number(text).or_else(|_| parse_binary_size(text)).ok(),
    };
    bytes.ok_or_else(|| invalid(format!("{text:?} is not an offset such as 1048576, 2048s or 1M")))
}
