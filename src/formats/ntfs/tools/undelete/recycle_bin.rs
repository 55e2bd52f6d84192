//! The paths that recycled files had before. Windows renames such a file into a folder of the bin,
//! and notes its path beside it:
//!
//! | Since | The file | Its path is in |
//! |---|---|---|
//! | Vista | `$R1A2B3C.jpg` | `$I1A2B3C.jpg` |
//! | 2000 | `Dc7.jpg`, the seventh from drive C | A row of `INFO2` |
//!
//! Emptying the bin deletes both, so the pair is also found among deleted files.

use foldhash::HashMap;
use zerocopy::little_endian::{U32, U64};
use zerocopy::{FromBytes, Immutable, KnownLayout, Unaligned};

use super::records::{Key, identity_of};
use crate::formats::ntfs::content::Content;
use crate::formats::ntfs::disk::Disk;
use crate::formats::ntfs::file::File;
use crate::formats::ntfs::layout::bytes::{read_at, units};
use crate::formats::ntfs::layout::name;

/// What the root calls the bins.
pub(super) const NAMES: [&str; 2] = ["$Recycle.Bin", "RECYCLER"];
/// More than any `$I` file has, and enough for 20,000 rows of `INFO2`.
const MAX_SIZE: u64 = 16 << 20;

/// How a `$I` file starts. In version 2, the length of the path comes before it.
#[derive(FromBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
struct NoteHeader {
    version: U64,
    size: U64,
    deletion_time: U64,
}

const INFO2_HEADER_SIZE: usize = 20;

#[derive(FromBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
struct Info2Row {
    /// Its first byte is cleared when the file leaves the bin.
    ansi_path: [u8; 260],
    index: U32,
    /// 0 is A.
    drive: U32,
    deletion_time: U64,
    size: U32,
    path: [u8; 520],
}

/// The old path of each of the `files` that one of the others has a note on.
pub(super) fn old_paths<'a>(
    disk: &Disk,
    files: impl Iterator<Item = (Key, &'a File)> + Clone,
) -> HashMap<Key, Vec<String>> {
    let named = files.filter_map(|(key, file)| {
        let name = file.first_name()?;
        Some((key, file, identity_of(name.parent), name::to_text(&name.name).to_lowercase()))
    });
    let stem = |name: &str| name.split('.').next().unwrap_or_default().to_owned();
    let mut notes = HashMap::default();
    for (_, file, folder, name) in named.clone() {
        let content = || {
            let data = file.data().filter(|data| data.size <= MAX_SIZE)?;
            Content::new(disk, data).and_then(|it| it.read(0..data.size)).ok()
        };
        if let Some(rest) = name.strip_prefix("$i") {
            let path = content().and_then(|note| path_in_note(&note));
            notes.extend(path.map(|path| ((folder, format!("$r{}", stem(rest))), path)));
        } else if name == "info2" {
            let rows = rows_of_info2(&content().unwrap_or_default());
            notes.extend(rows.into_iter().map(|(stem, path)| ((folder, stem), path)));
        }
    }
    let noted = |(key, _, folder, name): (_, _, _, String)| {
        Some((key, notes.get(&(folder, stem(&name)))?.clone()))
    };
    named.filter_map(noted).collect()
}

fn path_in_note(note: &[u8]) -> Option<Vec<String>> {
    let length_size = match read_at::<NoteHeader>(note, 0)?.version.get() {
        1 => 0,
        2 => size_of::<U32>(),
        _ => return None,
    };
    names_in(note.get(size_of::<NoteHeader>() + length_size..)?)
}

/// The name in the bin, in lower case and without its extension, and the path of each row.
fn rows_of_info2(content: &[u8]) -> Vec<(String, Vec<String>)> {
    let rows = content.get(INFO2_HEADER_SIZE..).unwrap_or_default().chunks(size_of::<Info2Row>());
    let parse = |row: &[u8]| {
        let row = Info2Row::ref_from_bytes(row).ok()?;
        let drive = ('a'..='z').nth(row.drive.get() as usize)?;
        Some((format!("d{drive}{}", row.index), names_in(&row.path)?))
    };
    rows.filter_map(parse).collect()
}

/// The names after the drive letter of a path that ends in NUL.
fn names_in(path: &[u8]) -> Option<Vec<String>> {
    let path = units(path);
    let path = path.split(|&unit| unit == 0).next()?;
    let mut names = path.split(|&unit| unit == u16::from(b'\\')).filter(|name| !name.is_empty());
    names.next().filter(|drive| drive.ends_with(&[b':'.into()]))?;
    Some(Vec::from_iter(names.map(name::to_text))).filter(|names| !names.is_empty())
}
