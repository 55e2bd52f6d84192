//! Saying why no volume can be opened, and what to do next.

use super::blank::find_data;
use super::content::Content;
use super::disk_layout::{Partition, Table, describe_partition};
use super::foreign_table::ForeignTable;
use super::list::{FORMATS, format_names};
use super::lost_volume::LostVolume;
use crate::device::{Selector, VolumeName, human_size};
use crate::error::{Error, ErrorKind};
use crate::jobs::recognition::{Recognition, Recognized, rescue_advice};
use crate::partition::Region;
use crate::partition::signature::{Class, Signature};

/// A message lists no more partitions or problems than this.
pub(super) const MAX_LISTED: usize = 32;

/// For a `region` that `name` led to, which was to be a volume and holds `content`.
pub(super) fn not_a_volume(content: &Content, region: Region, name: &VolumeName) -> Error {
    if let Some(signature) = content.signature() {
        let is_table = signature.class == Class::Table;
        return if is_table {
            foreign_table(signature, region, name)
        } else {
            signature.refusal(name)
        };
    }
    let rescue = rescue_advice(name);
    let flaw = || FORMATS.iter().find_map(|format| format.boot_sector_flaw(region));
    let flaw = || flaw().map(|flaw| format!(" ({flaw})")).unwrap_or_default();
    let (format, info) = (format!("make a volume with `{}`", name.command("format")), info(name));
    let message = match content {
        Content::Claimed(
            claimant,
            Recognition { kind: Recognized::Unusable { advice, .. }, is_certain, .. },
        ) => {
            // A rescue works out the layout of the formats that are written.
            match *is_certain && claimant.writable().is_some() {
                true => format!("holds {content}{advice}; {rescue}"),
                false => format!("holds {content}{advice}"),
            }
        }
        Content::Table(_) => {
            format!("holds {content}, not a volume; {info} shows where the volumes start")
        }
        Content::Missing => format!(
            "is empty (0 bytes); make a volume with `{}`",
            name.command("format --size 64M")
        ),
        Content::Blank => match find_data(region) {
            Ok(None) if region.start > 0 => format!(
                "is blank up to byte {}; see {info} for the volumes that there are, or {format}",
                region.start + region.size
            ),
            Ok(None) => format!("is blank (all zeros wherever it was read); {format}"),
            Ok(Some(offset)) => match LostVolume::around(region, offset) {
                Some(lost) => found_further_in(&lost, String::new(), name),
                None => format!(
                    "starts with zeros, but holds data at byte {offset}; {rescue}, and \
                     `--offset BYTES` opens a volume that starts further in"
                ),
            },
            Err(error) => format!("starts with zeros, and {error}; copy it with `ddrescue`"),
        },
        _ if region.size < 512 => {
            let next_step =
                if region.start > 0 { format!("see {info}") } else { "copy it again".into() };
            format!("has only {} bytes, too few for a volume; {next_step}", region.size)
        }
        _ => match LostVolume::find(region) {
            Ok(Some(lost)) => found_further_in(&lost, flaw(), name),
            _ => format!(
                "holds no known format{}; see what `file` or `blkid -p` makes of it, or give \
                 `--offset BYTES` if a volume starts further in; if it had one, {rescue}",
                flaw()
            ),
        },
    };
    Error::new(ErrorKind::Unrecognized, message)
}

fn found_further_in(lost: &LostVolume, flaw: String, name: &VolumeName) -> String {
    match lost {
        LostVolume::Whole { offset, content } => {
            format!("holds {lost}; {}", way_to(content, &name.with(Selector::Offset(*offset))))
        }
        LostVolume::Part { .. } => format!(
            "holds {lost}{flaw}; {}, and `--offset BYTES` opens a volume that starts further in",
            rescue_advice(name)
        ),
    }
}

/// Names a table that we do not read, with a line for each volume that is found behind it.
fn foreign_table(signature: Signature, region: Region, name: &VolumeName) -> Error {
    let starts =
        ForeignTable::detect(region).ok().flatten().map(|it| it.starts).unwrap_or_default();
    let mut found =
        Vec::from_iter(starts.into_iter().filter_map(|it| LostVolume::at(region, it).ok()?));
    if found.is_empty() {
        found.extend(LostVolume::find(region).ok().flatten());
    }
    let lines = found.iter().take(MAX_LISTED).filter_map(|lost| {
        let LostVolume::Whole { offset, content } = lost else { return None };
        let way = way_to(content, &name.with(Selector::Offset(*offset)));
        Some(format!("byte {offset} starts {content}; {way}"))
    });
    match Vec::from_iter(lines) {
        lines if lines.is_empty() => signature
            .refusal(name)
            .with_advice("`partx --show` lists where its partitions start, for `--offset BYTES`"),
        lines => signature.refusal(name).with_lines(lines),
    }
}

/// The command that shows the whole disk, as it is quoted in a message.
fn info(name: &VolumeName) -> String {
    format!("`{}`", name.with(Selector::Automatic).command("info"))
}

/// What to do to get at `content`, which `name` leads to.
pub(super) fn way_to(content: &Content, name: &VolumeName) -> String {
    match (content.format(), content.signature()) {
        (Some(_), _) => format!("to open that, write `{}`", name.words()),
        (_, Some(signature)) => format!("userfat cannot open that; {}", signature.next_step(name)),
        _ => "userfat cannot open that".to_owned(),
    }
}

pub(super) fn no_volume(table: &Table, image: &VolumeName) -> Error {
    let (scheme, [names, others]) = (table.scheme(), format_names());
    let may_be_volume = |partition: &Partition| {
        let is_unread = matches!(partition.content, Content::Unknown | Content::Missing)
            || matches!(partition.content.recognized(), Some(Recognized::Unusable { .. }));
        is_unread && !partition.is_extended()
    };
    let problem = match (table.partitions.is_empty(), table.problems.is_empty()) {
        (true, false) => "has a partition table, but no partition can be read from it".to_owned(),
        (true, true) => format!(
            "has an empty {scheme} partition table; add a partition with `fdisk`, \
             or look for lost ones with `testdisk`; if it had files, {}",
            rescue_advice(image)
        ),
        (false, is_whole) if !is_whole || table.partitions.iter().any(may_be_volume) => format!(
            "has no {names} partition in its {scheme} partition table that can be opened, and no \
             {others} one; name one to learn what is wrong with it"
        ),
        (false, _) => format!(
            "has no {names} partition in its {scheme} partition table, and no {others} one; \
             name one to learn what can be done with it"
        ),
    };
    Error::new(ErrorKind::Unrecognized, problem).with_lines(listing(table, image))
}

/// One of them may be the `whole` disk, with so many bytes, whose boot sector holds the table.
pub(super) fn several_volumes(
    table: &Table,
    count: usize,
    whole: Option<(&Content, u64)>,
    image: &VolumeName,
) -> Error {
    let whole = whole.map(|(content, size)| {
        let words = image.with(Selector::Offset(0)).words();
        format!("`{words}` is {} at byte 0, and holds {content}", human_size(size))
    });
    let problem = format!("has {count} volumes; name the one that you mean");
    Error::new(ErrorKind::InvalidInput, problem).with_lines(whole).with_lines(listing(table, image))
}

pub(super) fn no_such_partition(
    number: u32,
    table: Option<&Table>,
    content: &Content,
    image: &VolumeName,
) -> Error {
    let missing = |more: &str| {
        Error::new(ErrorKind::InvalidInput, format!("the disk has no partition {number}{more}"))
    };
    match table {
        Some(table) if table.partitions.is_empty() => no_volume(table, image),
        Some(table) => missing("; choose another").with_lines(listing(table, image)),
        None => {
            let next_step = if content.format().is_some() { "; name no partition" } else { "" };
            missing(&format!(": it holds {content} and no partition table{next_step}"))
        }
    }
}

pub(super) fn extended_partition(number: u32, table: &Table, image: &VolumeName) -> Error {
    let problem =
        format!("partition {number} is an extended partition; choose a logical one, from 5 up");
    Error::new(ErrorKind::InvalidInput, problem).with_lines(listing(table, image))
}

pub(super) fn partition_past_the_end(partition: &Partition, size: u64) -> Error {
    let message = format!(
        "partition {} starts at byte {}, past the end of the image, which has {size} bytes; \
         if the image was cut short, copy it again",
        partition.number, partition.range.start
    );
    Error::new(ErrorKind::InvalidInput, message)
}

pub(super) fn offset_past_the_end(offset: u64, size: u64, image: &VolumeName) -> Error {
    let message = format!(
        "offset {offset} is past the end of the image, which has {size} bytes; \
         {} shows where the volumes start",
        info(image)
    );
    Error::new(ErrorKind::InvalidInput, message)
}

/// A line for each partition and each problem, those that open first if not all fit.
fn listing(table: &Table, image: &VolumeName) -> Vec<String> {
    let mut listed: Vec<_> = table.partitions.iter().collect();
    listed.sort_by_key(|partition| partition.content.format().is_none());
    listed.truncate(MAX_LISTED);
    listed.sort_by_key(|partition| partition.number);
    let mut lines: Vec<_> = listed.into_iter().map(|it| line(it, image)).collect();
    if table.partitions.len() > MAX_LISTED {
        lines.push(format!("and more, which {} lists", info(image)));
    }
    lines.extend(table.problems.iter().take(MAX_LISTED).cloned());
    lines
}

fn line(partition: &Partition, image: &VolumeName) -> String {
    let name = image.with(Selector::Partition(partition.number));
    let (size, start) = (human_size(partition.size()), partition.range.start);
    let next_step = partition.content.signature().map(|it| format!("; {}", it.next_step(&name)));
    let (content, next_step) = (describe_partition(partition), next_step.unwrap_or_default());
    format!("`{}` is {size} at byte {start}, and holds {content}{next_step}", name.words())
}
