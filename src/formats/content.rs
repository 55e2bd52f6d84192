//! What a stretch of a disk holds, judged by its bytes alone.

use std::fmt;

use super::foreign_table::ForeignTable;
use super::list::FORMATS;
use crate::error::Result;
use crate::jobs::Format;
use crate::jobs::recognition::{Recognition, Recognized, Superblock};
use crate::partition::signature::{Class, Signature};
use crate::partition::{Region, Scheme};

#[derive(Clone)]
pub(crate) enum Content {
    /// One of the formats in the list has recognized it.
    Claimed(&'static dyn Format, Recognition),
    Table(Scheme),
    Other(Signature),
    /// No bytes at all: an empty file, or a partition past the end of its image.
    Missing,
    /// Zeros, at least near both ends.
    Blank,
    Unknown,
}

impl Content {
    /// What `region` holds, if it is taken for one volume and that is of a known kind. Formatters
    /// leave parts of what was there before, so the surest sign counts.
    ///
    /// A sector that cannot be read is an error only if nothing is recognized without it.
    pub(super) fn recognize(region: Region) -> Result<Option<Self>> {
        let (mut doubtful, mut failure) = (None, None);
        for &format in FORMATS {
            match format.recognize(region) {
                Ok(Some(claim)) if claim.is_certain => {
                    return Ok(Some(Self::Claimed(format, claim)));
                }
                Ok(claim) => doubtful = doubtful.or(claim.map(|it| Self::Claimed(format, it))),
                Err(error) => failure = failure.or(Some(error)),
            }
        }
        let other = Signature::detect(region).and_then(|signature| match signature {
            None => Ok(ForeignTable::detect(region)?.map(|table| table.signature)),
            signature => Ok(signature),
        });
        match (other, doubtful) {
            (Ok(Some(signature)), _) => Ok(Some(Self::Other(signature))),
            (_, Some(claim)) => Ok(Some(claim)),
            (other, None) => failure.or(other.err()).map_or(Ok(None), Err),
        }
    }

    pub(super) fn recognized(&self) -> Option<&Recognized> {
        if let Self::Claimed(_, claim) = self { Some(&claim.kind) } else { None }
    }

    /// The format, if this is a volume that can be opened or repaired.
    pub fn format(&self) -> Option<&'static dyn Format> {
        match self {
            Self::Claimed(format, Recognition { kind: Recognized::Volume(_), .. }) => Some(*format),
            _ => None,
        }
    }

    /// The format, if there is no doubt of it, even where the volume cannot be opened.
    pub fn certain_format(&self) -> Option<&'static dyn Format> {
        match self {
            Self::Claimed(format, claim) if claim.is_certain && self.signature().is_none() => {
                Some(*format)
            }
            _ => self.format(),
        }
    }

    /// Whether this is a volume that only the backup of its boot sector describes.
    pub fn has_ruined_boot_sector(&self) -> bool {
        matches!(self.recognized(), Some(Recognized::Volume(superblock)) if superblock.is_backup)
    }

    /// What its boot sector says. A lookalike has one too, but is refused when it is opened.
    pub fn superblock(&self) -> Option<&Superblock> {
        match self.recognized()? {
            Recognized::Volume(superblock) | Recognized::Lookalike(_, superblock) => {
                Some(superblock)
            }
            Recognized::Unusable { .. } => None,
        }
    }

    /// The format, if it is known but not in the list.
    pub fn signature(&self) -> Option<Signature> {
        match (self, self.recognized()) {
            (Self::Other(it), _) | (_, Some(Recognized::Lookalike(it, _))) => Some(*it),
            _ => None,
        }
    }

    pub fn is_wrapper(&self) -> bool {
        self.signature().is_some_and(|signature| signature.class == Class::Wrapper)
    }

    /// Whether this is something with a name, and not just bytes.
    pub fn is_recognized(&self) -> bool {
        !matches!(self, Self::Missing | Self::Blank | Self::Unknown)
    }

    /// A name for programs, which never changes.
    pub fn type_name(&self) -> &'static str {
        match self {
            Self::Claimed(_, claim) => self.signature().map_or(claim.type_name, |it| it.name),
            Self::Table(Scheme::Mbr) => "MBR",
            Self::Table(Scheme::Gpt) => "GPT",
            Self::Other(signature) => signature.name,
            Self::Missing => "missing",
            Self::Blank => "blank",
            Self::Unknown => "unknown",
        }
    }
}

/// The text reads well after "holds".
impl fmt::Display for Content {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let name = self.type_name();
        match (self, self.recognized()) {
            (_, Some(Recognized::Volume(it))) if it.is_backup => {
                write!(out, "{name} with a ruined {}", it.name)
            }
            _ if self.is_wrapper() => write!(out, "{name} data"),
            (_, Some(Recognized::Unusable { description, .. })) => out.write_str(description),
            (Self::Claimed(..) | Self::Other(_), _) => out.write_str(name),
            (Self::Table(Scheme::Mbr), _) => out.write_str("an MBR partition table"),
            (Self::Table(Scheme::Gpt), _) => out.write_str("a GPT partition table"),
            (Self::Missing, _) => out.write_str("nothing"),
            (Self::Blank, _) => out.write_str("zeros at both ends"),
            (Self::Unknown, _) => out.write_str("unknown data"),
        }
    }
}
