//! Which volume of a disk opens. The range that is found here is all that the volume may ever write.

use std::ops::Range;

use super::content::Content;
use super::disk_layout::{
    DiskLayout, Partition, Table, content_of, known_partitions, without_footer,
};
use super::refusal::{self, MAX_LISTED};
use crate::device::{BlockDevice, Selector, VolumeName, overlap};
use crate::error::{Error, ErrorKind, Result};
use crate::jobs::Format;
use crate::jobs::recognition::{Superblock, rescue_advice};
use crate::partition::{Region, check_not_member};

/// What a name leads to, whether it can be opened or not.
pub(crate) struct Choice {
    /// A name that leads here. It has the partition, even if that was found by default.
    pub name: VolumeName,
    /// Within the disk.
    pub range: Range<u64>,
    limit: Limit,
    pub content: Content,
    /// What the user should know about the way there.
    pub warnings: Vec<String>,
    /// A sentence for each partition, or part of the table, that has some of the same bytes.
    pub overlaps: Vec<String>,
    /// Whether some of those bytes are in `range`. It stops short of them if the volume allows.
    is_shared: bool,
    /// Where the disk's last partition ends, or else the volume.
    end_of_volumes: u64,
}

/// What a chosen range ends at.
#[derive(Clone, Copy)]
enum Limit {
    ImageEnd,
    /// The end of the partition that it is.
    PartitionEnd(u32),
    /// The start or end of a partition that it is not.
    PartitionEdge,
}

impl Limit {
    fn of(partition: &Partition, disk_size: u64) -> Self {
        let is_whole = partition.range.end <= disk_size;
        if is_whole { Self::PartitionEnd(partition.number) } else { Self::ImageEnd }
    }
}

impl Choice {
    fn new(name: VolumeName, range: Range<u64>, limit: Limit, content: Content) -> Self {
        let (warnings, overlaps, end_of_volumes) = (Vec::new(), Vec::new(), range.end);
        Self { name, range, limit, content, warnings, overlaps, is_shared: false, end_of_volumes }
    }

    /// Takes note of the `others` that have some of its bytes, and of the `table` that they are from.
    fn among(mut self, table: &Table, mut others: Vec<(String, Range<u64>)>) -> Self {
        let Range { start, end } = self.range;
        // A boot sector can be its own MBR, and a driver keeps those bytes.
        others.retain(|(_, bytes)| {
            !(start == 0 && bytes.start == 0 && self.content.format().is_some())
        });
        let subject =
            self.name.partition().map_or("the volume".into(), |it| format!("partition {it}"));
        let sentence = |(other, bytes): &(String, Range<u64>)| {
            let (first, last) = (bytes.start.max(start), bytes.end.min(end) - 1);
            format!("{subject} overlaps {other} in bytes {first} to {last}")
        };
        self.overlaps = others.iter().take(MAX_LISTED).map(sentence).collect();
        if let Some(first) = others.iter().map(|(_, bytes)| bytes.start).min() {
            let needed = self.content.superblock().map(|it| start.saturating_add(it.volume_size));
            self.is_shared = needed.is_none_or(|needed| needed > first);
            self.range.end = if self.is_shared { end } else { first };
        }
        self.end_of_volumes = table.partitions.iter().map(|it| it.range.end).fold(end, u64::max);
        self
    }

    /// The format of the volume here, whose boot sector may be ruined if the backup is sound. The user
    /// is warned of what is odd.
    pub fn accept(&self, disk: &dyn BlockDevice) -> Result<&'static dyn Format> {
        let format = self.content.format().ok_or_else(|| self.refusal(disk))?;
        for warning in self.warnings.iter().chain(&self.shortfalls()) {
            log::warn!("{}{warning}", self.name.prefix());
        }
        Ok(format)
    }

    /// Fails if a write to the volume here could harm something else of `disk`.
    pub fn check_writable(&self, disk: &dyn BlockDevice) -> Result<()> {
        if self.is_shared {
            return Err(overlap_error(&self.overlaps[0], "it may only be read"));
        }
        // The format looks at the volume's own bytes, but the whole disk may be half of a mirror.
        let is_part = self.name.selector != Selector::Automatic;
        if is_part {
            check_not_member(disk, 0..self.end_of_volumes.min(disk.size()))
        } else {
            Ok(())
        }
    }

    /// Fails if a new volume here would overwrite a partition or the table.
    pub fn check_formattable(&self) -> Result<()> {
        let holds_table = (self.name.partition().filter(|_| self.range.start == 0))
            .map(|number| format!("partition {number} overlaps the MBR"));
        let overlap = self.overlaps.first().or(holds_table.as_ref());
        overlap.map_or(Ok(()), |it| Err(overlap_error(it, "it cannot be formatted by itself")))
    }

    /// Why this part of `disk`, which holds no volume, cannot be opened.
    pub fn refusal(&self, disk: &dyn BlockDevice) -> Error {
        let region = Region::whole(disk).part(self.range.clone());
        let error = refusal::not_a_volume(&self.content, region, &self.name);
        match self.name.selector {
            Selector::Partition(number) if !self.name.has_image() => {
                error.about(format_args!("partition {number}"))
            }
            Selector::Offset(offset) => error.about(format_args!("offset {offset}")),
            _ => error,
        }
    }

    /// What a volume here claims to have, and lacks.
    pub fn shortfalls(&self) -> Vec<String> {
        let Some(superblock) = self.content.superblock() else { return Vec::new() };
        let shortfalls = [self.missing_bytes(superblock), superblock.shortfall.clone()];
        let effect = "; what lies beyond is neither read nor written";
        shortfalls.into_iter().flatten().map(|shortfall| shortfall + effect).collect()
    }

    fn missing_bytes(&self, superblock: &Superblock) -> Option<String> {
        let (size, claimed) = (self.range.end - self.range.start, superblock.volume_size);
        let cause = match self.limit {
            _ if size >= claimed => return None,
            // Such a volume is refused when it is opened, and that error says as much.
            Limit::ImageEnd if size < superblock.least_size => return None,
            Limit::ImageEnd => "the image is shorter than its volume".to_owned(),
            Limit::PartitionEnd(number) => format!("partition {number} is shorter than its volume"),
            Limit::PartitionEdge => {
                format!("the volume is cut at byte {}, the edge of a partition", self.range.end)
            }
        };
        Some(format!("{cause}, with {size} of {claimed} bytes"))
    }
}

fn overlap_error(overlap: &str, effect: &str) -> Error {
    let message = format!("{overlap}, so {effect} until the table is corrected, as with `fdisk`");
    Error::new(ErrorKind::ReadOnlyFilesystem, message)
}

/// Partition N or an offset, whatever it holds; or else the whole disk, if it has no table, or its
/// only volume.
pub(crate) fn choose(disk: &dyn BlockDevice, name: &VolumeName) -> Result<Choice> {
    let layout = || {
        DiskLayout::of(disk).map_err(|error| match error.kind() {
            ErrorKind::Io => error.with_advice(rescue_advice(name)),
            _ => error,
        })
    };
    match name.selector {
        Selector::Automatic => layout()?.automatic(name),
        Selector::Partition(number) => layout()?.partition(number, name),
        Selector::Offset(offset) => at_offset(without_footer(Region::whole(disk))?, offset, name),
    }
}

/// What a rescue searches: the same as [`choose`] finds, or else the only partition of a disk that
/// has no volume, or else all of the disk from the offset on. An image that is packed or
/// encrypted is still refused.
pub(crate) fn choose_remains(disk: &dyn BlockDevice, name: &VolumeName) -> Result<Choice> {
    let from = |start: u64| {
        let range = start.min(disk.size())..disk.size();
        Choice::new(name.clone(), range, Limit::ImageEnd, Content::Unknown)
    };
    let is_lost = |error: &Error| matches!(error.kind(), ErrorKind::Unrecognized | ErrorKind::Io);
    let choice = match (choose(disk, name), name.selector) {
        (Err(error), Selector::Offset(offset)) if is_lost(&error) => from(offset),
        (Err(error), Selector::Automatic) if is_lost(&error) => {
            let only_partition = DiskLayout::of(disk).ok().and_then(|layout| {
                let [only] = &layout.table.as_ref()?.partitions[..] else { return None };
                layout.partition(only.number, name).ok()
            });
            only_partition.unwrap_or_else(|| from(0))
        }
        (choice, _) => choice?,
    };
    let is_hopeless = choice.content.is_wrapper() || choice.range.is_empty();
    if is_hopeless { Err(choice.refusal(disk)) } else { Ok(choice) }
}

impl DiskLayout {
    /// What opens if the user names no volume of the `image`.
    pub fn automatic(&self, image: &VolumeName) -> Result<Choice> {
        let mut volumes = self.volumes(image);
        match (&self.content, &self.table) {
            (_, Some(table)) if volumes.len() > 1 && volumes.iter().any(can_be_opened) => {
                let whole = volumes.first().filter(|it| it.name.partition().is_none());
                let whole = whole.map(|it| (&it.content, it.range.end));
                Err(refusal::several_volumes(table, volumes.len(), whole, image))
            }
            (Content::Table(_), Some(table)) => {
                volumes.pop().filter(can_be_opened).ok_or_else(|| refusal::no_volume(table, image))
            }
            _ => Ok(self.whole(image)),
        }
    }

    /// Each volume of one of our formats, even if it is too damaged to be opened. Some hybrid disks
    /// list one twice, and it comes once.
    pub fn volumes(&self, image: &VolumeName) -> Vec<Choice> {
        let is_whole = self.content.certain_format().is_some();
        let mut volumes = Vec::from_iter(is_whole.then(|| self.whole(image)));
        let is_partitioned = is_whole || matches!(self.content, Content::Table(_));
        let Some(table) = self.table.as_ref().filter(|_| is_partitioned) else { return volumes };
        for partition in table.partitions.iter().filter(|it| it.content.certain_format().is_some())
        {
            if volumes.iter().all(|it| it.range.start != partition.range.start) {
                volumes.push(self.choice_of(table, partition, image));
            }
        }
        if let (true, [whole, _, ..]) = (is_whole, &mut volumes[..]) {
            whole.name.selector = Selector::Offset(0);
        }
        volumes
    }

    /// The disk as one volume, which stops short of any other that a table in its boot sector
    /// leads to.
    fn whole(&self, image: &VolumeName) -> Choice {
        let known = || self.table.iter().flat_map(known_partitions);
        let warnings =
            known().take(MAX_LISTED).map(|Partition { number, content, range, .. }| {
                format!(
                    "the boot sector may be older than the partition table in it, which also lists \
                 partition {number} at byte {}; that holds {content} and is left alone; {}",
                    range.start,
                    refusal::way_to(content, &image.with(Selector::Partition(*number)))
                )
            });
        let (end, limit) = match known().map(|partition| partition.range.start).min() {
            Some(next) => (next, Limit::PartitionEdge),
            None => (self.size, Limit::ImageEnd),
        };
        let whole =
            Choice::new(image.with(Selector::Automatic), 0..end, limit, self.content.clone());
        Choice { warnings: warnings.collect(), ..whole }
    }

    fn partition(&self, number: u32, image: &VolumeName) -> Result<Choice> {
        let missing =
            || refusal::no_such_partition(number, self.table.as_ref(), &self.content, image);
        let table = self.table.as_ref().ok_or_else(missing)?;
        let partition =
            table.partitions.iter().find(|it| it.number == number).ok_or_else(missing)?;
        if partition.is_extended() {
            Err(refusal::extended_partition(number, table, image))
        } else if partition.range.start >= self.size {
            Err(refusal::partition_past_the_end(partition, self.size))
        } else {
            Ok(self.choice_of(table, partition, image))
        }
    }

    fn choice_of(&self, table: &Table, partition: &Partition, image: &VolumeName) -> Choice {
        let name = image.with(Selector::Partition(partition.number));
        let range = partition.range.start..partition.range.end.min(self.size);
        let (others, limit) = (table.overlapping(&range), Limit::of(partition, self.size));
        let warnings = table.problems.iter().take(MAX_LISTED).cloned().collect();
        let choice =
            Choice { warnings, ..Choice::new(name, range, limit, partition.content.clone()) };
        choice.among(table, others)
    }

    /// A sentence for each overlap in the table, up to a number that can be read.
    pub fn overlaps(&self, image: &VolumeName) -> Vec<String> {
        let Some(table) = &self.table else { return Vec::new() };
        let present =
            table.partitions.iter().filter(|it| !it.is_extended() && it.range.start < self.size);
        present.flat_map(|it| self.choice_of(table, it, image).overlaps).take(MAX_LISTED).collect()
    }
}

fn can_be_opened(choice: &Choice) -> bool {
    choice.content.format().is_some()
}

/// The partition that starts at `offset`, or else the volume there, up to the next edge of a
/// partition or of the table. Since it takes no more than that, other volumes can be in use at the
/// same time.
fn at_offset(disk: Region, offset: u64, name: &VolumeName) -> Result<Choice> {
    if offset >= disk.size && offset > 0 {
        return Err(refusal::offset_past_the_end(offset, disk.size, name));
    }
    // An offset is also the way round a table that is refused.
    let layout = DiskLayout::within(disk).ok();
    let table = layout.as_ref().and_then(|it| it.table.as_ref());
    let (partitions, structures) = match (layout.as_ref().map(|it| &it.content), table) {
        (Some(Content::Table(_)), Some(it)) => (Vec::from_iter(&it.partitions), &it.structures[..]),
        _ => (table.into_iter().flat_map(known_partitions).collect(), &[][..]),
    };
    let listed = partitions.iter().find(|it| it.range.start == offset && !it.is_extended());
    if let (Some(layout), Some(table), Some(partition)) = (&layout, table, listed) {
        return Ok(Choice { warnings: Vec::new(), ..layout.choice_of(table, partition, name) });
    }
    let edges = partitions.iter().flat_map(|it| [it.range.start, it.range.end]);
    // An older volume under the table can still be read.
    let edges = edges.chain(structures.iter().filter(|_| offset > 0).map(|(_, bytes)| bytes.start));
    let mut range = offset..edges.filter(|&edge| edge > offset).fold(disk.size, u64::min);
    let content = match &layout {
        Some(layout) if offset == 0 && Content::recognize(disk)?.is_none() => {
            layout.content.clone()
        }
        _ => content_of(disk.part(range.clone()))?,
    };
    if let Some(superblock) = content.superblock() {
        range.end = range.end.min(offset.saturating_add(superblock.volume_size));
    }
    let limit = if range.end < disk.size { Limit::PartitionEdge } else { Limit::ImageEnd };
    let shared = structures.iter().filter(|(_, bytes)| overlap(bytes, &range));
    let others = shared.map(|(name, bytes)| (name.to_string(), bytes.clone())).collect();
    let is_all = offset == 0 && table.is_none();
    let name = name.with(if is_all { Selector::Automatic } else { name.selector });
    let choice = Choice::new(name, range, limit, content);
    Ok(match table {
        Some(table) => choice.among(table, others),
        None => choice,
    })
}
