//! Saying why no volume can be opened, and what to do next.

use std::fmt::Write;

use super::content::{BLANK_MARGIN, Content, Region};
use super::table::{Partition, Table};
use super::{MAX_LISTED, Trace};
use crate::device::human_size;
use crate::error::{Error, ErrorKind};
use crate::layout::signature::{Class, Format};

/// For a `region` that was to be a FAT volume, and holds `content`.
pub(super) fn not_a_volume(content: &Content, region: Region) -> Error {
    let format = "make a volume with `userfat format`";
    let flaw = || region.boot_sector().and_then(|(_, geometry)| geometry).err();
    let flaw = || flaw().map(|flaw| format!(" ({flaw})")).unwrap_or_default();
    if let (Content::Unknown, Ok(Some(trace))) = (content, Trace::find(region)) {
        let message = match trace {
            Trace::Volume { offset, .. } => {
                format!("holds {trace}; give `--offset {offset}`, or `-o offset={offset}` to mount")
            }
            Trace::Fat { .. } => format!(
                "holds {trace}{}; give `--offset BYTES` if the volume starts further in, \
                 or rebuild the boot sector of a copy with `testdisk`",
                flaw()
            ),
        };
        return Error::new(ErrorKind::Unrecognized, message);
    }
    let message = match content {
        Content::RuinedFat(_) => {
            let message = format!(
                "holds {content}{}, but its backup is sound; \
                 run `userfat check --repair` to restore it",
                flaw()
            );
            return Error::new(ErrorKind::Damaged, message);
        }
        Content::Other(Format { name, class: Class::Wrapper, next_step }) => {
            format!("is in {name} format, not a raw image; {next_step}")
        }
        Content::Other(Format { name, next_step, .. }) => {
            format!("holds {name}, not FAT; {next_step}")
        }
        Content::Table(_) => {
            format!("holds {content}, not a volume; `userfat info` shows where the volumes start")
        }
        Content::Missing => format!("is empty (0 bytes); {format} and `--size`"),
        Content::Blank if region.size > 2 * BLANK_MARGIN => format!(
            "is blank in its first and last MiB; {format}, \
             or give `--offset BYTES` if one starts further in"
        ),
        Content::Blank => format!("is blank (all zeros), with no filesystem; {format}"),
        Content::Unknown | Content::Fat(_) if region.size < 512 => {
            format!("has only {} bytes, too few for a FAT volume; copy it again", region.size)
        }
        Content::Unknown | Content::Fat(_) => format!(
            "holds no FAT volume or other known format{}; see what `file` or `blkid -p` makes of \
             it, or give `--offset BYTES` if a volume starts further in",
            flaw()
        ),
    };
    Error::new(ErrorKind::Unrecognized, message)
}

pub(super) fn no_fat_partition(table: &Table) -> Error {
    let scheme = table.scheme();
    let problem = match (table.partitions.is_empty(), table.problems.is_empty()) {
        (true, false) => "has a partition table, but no partition can be read from it".to_owned(),
        (true, true) => format!(
            "has an empty {scheme} partition table; add a partition with `fdisk`, \
             or replace the table with `userfat format --force`"
        ),
        (false, _) => format!(
            "has no FAT partition in its {scheme} partition table; \
             `userfat format --partition N` makes a volume in one, and erases what it holds"
        ),
    };
    Error::new(ErrorKind::Unrecognized, problem + &listing(table))
}

pub(super) fn several_fat_partitions(table: &Table, count: usize) -> Error {
    let problem = format!(
        "has {count} FAT partitions; choose one with `--partition N`, or `-o partition=N` to mount"
    );
    Error::new(ErrorKind::InvalidInput, problem + &listing(table))
}

pub(super) fn no_such_partition(number: u32, table: Option<&Table>, content: &Content) -> Error {
    let message = match table {
        Some(table) if table.partitions.is_empty() => return no_fat_partition(table),
        Some(table) => format!("has no partition {number}; choose another{}", listing(table)),
        None => format!(
            "has no partition {number}: it holds {content} and no partition table; \
             leave out the partition option"
        ),
    };
    Error::new(ErrorKind::InvalidInput, message)
}

pub(super) fn extended_partition(number: u32, table: &Table) -> Error {
    let problem =
        format!("partition {number} is an extended partition; choose a logical one, from 5 up");
    Error::new(ErrorKind::InvalidInput, problem + &listing(table))
}

pub(super) fn past_the_end(what: &str, start: u64, size: u64) -> Error {
    let message = format!(
        "{what} starts at byte {start}, past the end of the image at byte {size}; \
         if the image was cut short, copy it again"
    );
    Error::new(ErrorKind::InvalidInput, message)
}

/// A line for each partition and each problem, FAT partitions first if not all fit.
fn listing(table: &Table) -> String {
    let mut listed: Vec<_> = table.partitions.iter().collect();
    listed.sort_by_key(|partition| partition.content.fat_geometry().is_none());
    listed.truncate(MAX_LISTED);
    listed.sort_by_key(|partition| partition.number);
    let mut lines: Vec<_> = listed.into_iter().map(line).collect();
    if table.partitions.len() > MAX_LISTED {
        lines.push("and more, which `userfat info` lists".to_owned());
    }
    lines.extend(table.problems.iter().take(MAX_LISTED).cloned());
    lines.iter().flat_map(|line| ["\n  ", line]).collect()
}

fn line(partition: &Partition) -> String {
    let size = human_size(partition.size());
    let (number, start) = (partition.number, partition.range.start);
    let mut line = match partition.content.fat_geometry() {
        Some(_) => format!("partition={number}"),
        None => format!("partition {number}"),
    };
    write!(line, ": {size} at byte {start}, holds {}", partition.description()).ok();
    if let Content::Other(format) = partition.content {
        write!(line, "; {}", format.next_step).ok();
    }
    line
}
