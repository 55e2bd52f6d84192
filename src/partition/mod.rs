//! Finding a volume on a disk. What a disk or a partition holds is decided by its content, never
//! by a type code, and the range found is all that the volume may ever write.

mod content;
mod gpt;
mod mbr;
mod outline;
mod refusal;
mod table;
mod trace;

use std::ops::Range;

pub(crate) use self::content::Content;
use self::content::Region;
pub(crate) use self::outline::Outline;
pub(crate) use self::table::{Entry, Partition, Scheme, Table};
pub(crate) use self::trace::Trace;
use crate::device::BlockDevice;
use crate::error::{Error, Result};
use crate::layout::boot::BootSector;
use crate::layout::geometry::Geometry;

/// A message lists no more partitions or problems than this.
const MAX_LISTED: usize = 32;

/// Which volume of a disk is meant.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Selector {
    /// The whole disk, or its only FAT partition.
    #[default]
    Automatic,
    Partition(u32),
    Offset(u64),
}

/// The bytes of `disk` that the chosen FAT volume may use. Its boot sector may be ruined, if its
/// backup is sound.
pub(crate) fn locate(disk: &dyn BlockDevice, selector: Selector) -> Result<Range<u64>> {
    let choice = choose(disk, selector)?;
    if choice.content.fat_geometry().is_none() {
        return Err(choice.refusal(disk));
    }
    for warning in choice.warnings.iter().chain(&choice.shortfalls()) {
        log::warn!("{warning}");
    }
    Ok(choice.range)
}

/// What a selector leads to, be it FAT or not.
pub(crate) struct Choice {
    /// Within the disk.
    pub range: Range<u64>,
    pub content: Content,
    pub partition: Option<u32>,
    /// What the user should know about the way there.
    pub warnings: Vec<String>,
}

impl Choice {
    /// Why this part of `disk`, which holds no sound FAT volume, cannot be opened.
    pub fn refusal(&self, disk: &dyn BlockDevice) -> Error {
        let region = Region::whole(disk).part(self.range.clone());
        let error = refusal::not_a_volume(&self.content, region);
        match (self.partition, self.range.start) {
            (Some(number), _) => error.about(format_args!("partition {number}")),
            (None, 0) => error,
            (None, offset) => error.about(format_args!("offset {offset}")),
        }
    }

    /// What a FAT volume here claims to have, and lacks.
    pub fn shortfalls(&self) -> Vec<String> {
        let Some(geometry) = self.content.fat_geometry() else { return Vec::new() };
        let (size, claimed) = (self.range.end - self.range.start, geometry.volume_size);
        let (usable, declared) = (geometry.cluster_count, geometry.declared_clusters);
        let holder = self.partition.map_or("the image".to_owned(), |it| format!("partition {it}"));
        let shortfalls = [
            // With even its FATs cut off, the volume is refused.
            (geometry.fat_copy_offset(geometry.fat_count)..claimed).contains(&size).then(|| {
                format!("{holder} is shorter than its volume, with {size} of {claimed} bytes")
            }),
            (usable < declared).then(|| {
                format!("the FAT is too small, with entries for {usable} of {declared} clusters")
            }),
        ];
        let effect = "; what lies beyond cannot be read, and nothing is put there";
        shortfalls.into_iter().flatten().map(|shortfall| shortfall + effect).collect()
    }
}

/// Partition N or an offset, whatever it holds; or else the whole disk, if it has no table, or its
/// only FAT partition.
pub(crate) fn choose(disk: &dyn BlockDevice, selector: Selector) -> Result<Choice> {
    match selector {
        Selector::Automatic => Outline::of(disk)?.automatic(),
        Selector::Partition(number) => Outline::of(disk)?.partition(number),
        Selector::Offset(offset) => {
            at_offset(outline::without_footer(Region::whole(disk))?, offset)
        }
    }
}

/// What is left of a volume in `range`, which starts with nothing that is recognized.
pub(crate) fn find_trace(disk: &dyn BlockDevice, range: Range<u64>) -> Result<Option<Trace>> {
    Trace::find(Region::whole(disk).part(range))
}

/// The boot sector of `volume`, and the geometry that it gives or implies.
pub(crate) fn read_geometry(volume: &dyn BlockDevice) -> Result<(BootSector, Geometry)> {
    let region = Region::whole(volume);
    match region.boot_sector()? {
        (boot, Ok(geometry)) => Ok((boot, geometry)),
        (_, Err(_)) => Err(refusal::not_a_volume(&region.content()?, region)),
    }
}

impl Outline {
    fn automatic(&self) -> Result<Choice> {
        let (Content::Table(_), Some(table)) = (self.content, &self.table) else {
            return Ok(self.whole());
        };
        let mut found: Vec<_> =
            table.partitions.iter().filter(|it| it.content.fat_geometry().is_some()).collect();
        // Some hybrid disks list one volume twice.
        found.dedup_by_key(|partition| partition.range.start);
        match found[..] {
            [] => Err(refusal::no_fat_partition(table)),
            [only] => Ok(self.choice_of(only)),
            _ => Err(refusal::several_fat_partitions(table, found.len())),
        }
    }

    /// The disk as one volume, which stops short of any other that a table in its boot sector
    /// leads to.
    fn whole(&self) -> Choice {
        let next = self.table.iter().flat_map(Table::proven).min_by_key(|it| it.range.start);
        let warning = next.map(|Partition { number, content, .. }| {
            format!(
                "the boot sector also lists partition {number}, which holds {content} and is left \
                 alone; give `--partition {number}` (or `-o partition={number}`) if you mean that"
            )
        });
        let range = 0..next.map_or(self.size, |partition| partition.range.start);
        Choice { range, content: self.content, partition: None, warnings: Vec::from_iter(warning) }
    }

    fn partition(&self, number: u32) -> Result<Choice> {
        let missing = || refusal::no_such_partition(number, self.table.as_ref(), &self.content);
        let table = self.table.as_ref().ok_or_else(missing)?;
        let partition =
            table.partitions.iter().find(|it| it.number == number).ok_or_else(missing)?;
        if partition.is_extended() {
            Err(refusal::extended_partition(number, table))
        } else if partition.range.start >= self.size {
            let what = format!("partition {number}");
            Err(refusal::past_the_end(&what, partition.range.start, self.size))
        } else {
            Ok(self.choice_of(partition))
        }
    }

    pub fn choice_of(&self, partition: &Partition) -> Choice {
        Choice {
            range: partition.range.start..partition.range.end.min(self.size),
            content: partition.content,
            partition: Some(partition.number),
            warnings: self
                .table
                .iter()
                .flat_map(|it| &it.problems)
                .take(MAX_LISTED)
                .cloned()
                .collect(),
        }
    }
}

/// The partition that starts at `offset`, or else the volume there, up to the next edge of a
/// partition. Since it takes no more than that, other volumes can be in use at the same time.
fn at_offset(disk: Region, offset: u64) -> Result<Choice> {
    if offset >= disk.size && offset > 0 {
        return Err(refusal::past_the_end("the volume", offset, disk.size));
    }
    // An offset is also the way round a table that is refused.
    let outline = Outline::within(disk).ok();
    let partitions: Vec<_> = match outline.as_ref().map(|it| (it.content, &it.table)) {
        Some((Content::Table(_), Some(table))) => table.partitions.iter().collect(),
        Some((_, Some(table))) => table.proven().collect(),
        _ => Vec::new(),
    };
    let listed = partitions.iter().find(|it| it.range.start == offset && !it.is_extended());
    let edges = partitions.iter().flat_map(|it| [it.range.start, it.range.end]);
    let end = listed.map(|it| it.range.end).or_else(|| edges.filter(|&edge| edge > offset).min());
    let mut range = offset..end.unwrap_or(u64::MAX).min(disk.size);
    let content = match (listed, &outline) {
        (Some(partition), _) if partition.content.is_recognized() => partition.content,
        (_, Some(outline)) if offset == 0 && disk.recognize()?.is_none() => outline.content,
        _ => disk.part(range.clone()).content()?,
    };
    if let (None, Some(geometry)) = (listed, content.fat_geometry()) {
        range.end = range.end.min(offset.saturating_add(geometry.volume_size));
    }
    Ok(Choice { range, content, partition: listed.map(|it| it.number), warnings: Vec::new() })
}
