//! One file as `ls` shows it. What a format does not store gets no column and no key.

use std::ffi::OsStr;
use std::path::Path;
use std::time::SystemTime;

use jiff::Timestamp;
use jiff::tz::TimeZone;
use serde_json::{Value, json};

use crate::cli::attrib::{attribute_letters, attribute_names};
use crate::device::human_size;
use crate::driver::{Metadata, NodeKind};

/// The columns of `-l`, which come before the name.
pub(super) fn columns(metadata: &Metadata, is_human_readable: bool, zone: &TimeZone) -> String {
    let (letter, _) = letter_and_name(metadata.kind);
    let access = match metadata.posix {
        Some(posix) => {
            let permissions = permission_letters(posix.permissions);
            format!("{permissions} {:>3} {:>5} {:>5}", metadata.nlink(), posix.uid, posix.gid)
        }
        None => attribute_letters(metadata.attributes()),
    };
    let size = match device(metadata) {
        Some((major, minor)) => format!("{major}, {minor}"),
        None if is_human_readable => human_size(metadata.len()),
        None => metadata.len().to_string(),
    };
    let modified = time_text(metadata.modified(), zone, "%Y-%m-%d %H:%M:%S");
    format!("{letter}{access} {size:>10} {modified}")
}

/// Without `metadata`, the file is damaged, and only its name is known.
pub(super) fn describe(
    path: &Path,
    metadata: Option<&Metadata>,
    target: Option<&OsStr>,
    zone: &TimeZone,
) -> Value {
    let time = |time| time_text(time, zone, "%Y-%m-%dT%H:%M:%S%.f%:z");
    let mut entry = json!({
        "path": path.to_string_lossy(),
        "name": path.file_name().unwrap_or_default().to_string_lossy(),
        "type": metadata.map_or("unknown", |it| letter_and_name(it.kind).1),
        "size": metadata.map(Metadata::len),
        "attributes": metadata.map(|it| attribute_names(it.attributes())),
        "modified": metadata.map(|it| time(it.modified())),
        "created": metadata.and_then(Metadata::created).map(time),
        "accessed": metadata.map(|it| time_text(it.accessed(), zone, "%Y-%m-%d")),
    });
    if let Some((metadata, posix)) = metadata.and_then(|it| Some((it, it.posix?))) {
        entry["mode"] = format!("{:04o}", posix.permissions).into();
        entry["uid"] = posix.uid.into();
        entry["gid"] = posix.gid.into();
        entry["links"] = metadata.nlink().into();
    }
    if let Some((major, minor)) = metadata.and_then(device) {
        entry["major"] = major.into();
        entry["minor"] = minor.into();
    }
    if let Some(target) = target {
        entry["target"] = target.to_string_lossy().into();
    }
    entry
}

/// The first letter of a line, and the `type` in JSON.
fn letter_and_name(kind: NodeKind) -> (char, &'static str) {
    match kind {
        NodeKind::File => ('-', "file"),
        NodeKind::Directory => ('d', "directory"),
        NodeKind::Symlink => ('l', "symlink"),
        NodeKind::Fifo => ('p', "fifo"),
        NodeKind::Socket => ('s', "socket"),
        NodeKind::CharDevice => ('c', "char_device"),
        NodeKind::BlockDevice => ('b', "block_device"),
    }
}

fn device(metadata: &Metadata) -> Option<(u32, u32)> {
    matches!(metadata.kind, NodeKind::CharDevice | NodeKind::BlockDevice).then_some(metadata.device)
}

/// `rwxr-xr-x`. A set-id or sticky bit takes the place of an `x`, in upper case if that is not set.
fn permission_letters(permissions: u16) -> String {
    let triple = |(shift, special_bit, special): (u16, u16, char)| {
        let letter = |bit: u16, letter| if permissions >> shift & bit != 0 { letter } else { '-' };
        let last = match (permissions & special_bit != 0, letter(1, 'x')) {
            (true, 'x') => special,
            (true, _) => special.to_ascii_uppercase(),
            (false, plain) => plain,
        };
        [letter(4, 'r'), letter(2, 'w'), last]
    };
    [(6, 0o4000, 's'), (3, 0o2000, 's'), (0, 0o1000, 't')].into_iter().flat_map(triple).collect()
}

/// A time outside the years -9999 to 9999 shows as the nearest one inside.
pub(crate) fn time_text(time: SystemTime, zone: &TimeZone, format: &str) -> String {
    let limit = if time > SystemTime::UNIX_EPOCH { Timestamp::MAX } else { Timestamp::MIN };
    let time = Timestamp::try_from(time).unwrap_or(limit);
    time.to_zoned_datetime(zone.clone()).strftime(format).to_string()
}
