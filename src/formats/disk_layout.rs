//! What a whole disk is. Its first sector can read as a boot sector and as a partition table at
//! once, by design or because one was written over the other, so the rest of the disk decides.

use super::blank::{find_data, has_blank_ends};
use super::content::Content;
use super::lost_volume::LostVolume;
use crate::device::{BlockDevice, SECTOR_SIZE};
use crate::error::{ErrorKind, Result};
use crate::jobs::Format;
use crate::jobs::recognition::{Recognition, Recognized};
use crate::partition::layout::mbr::Mbr;
use crate::partition::signature::{Signature, is_fixed_vhd_footer};
use crate::partition::{self, Region, Scheme};

pub(crate) type Table = partition::Table<Content>;
pub(crate) type Partition = partition::Partition<Content>;

pub(crate) struct DiskLayout {
    pub content: Content,
    /// What Linux would list, even where `content` says that the disk is one volume.
    pub table: Option<Table>,
    /// The disk's bytes, without the footer of a fixed VHD.
    pub size: u64,
}

impl DiskLayout {
    pub fn of(device: &dyn BlockDevice) -> Result<Self> {
        Self::within(Region::whole(device))
    }

    pub(super) fn within(image: Region) -> Result<Self> {
        let disk = without_footer(image)?;
        // A table can do without the sectors around it.
        let (content, failure) = match content_of(disk) {
            Ok(content) => (content, None),
            Err(error) => (Content::Unknown, Some(error)),
        };
        let as_volume = match content {
            Content::Blank | Content::Missing
                if disk.size < image.size && find_data(disk)?.is_none() =>
            {
                Content::Other(Signature::EMPTY_VHD)
            }
            content => content,
        };
        let has_boot_sector =
            as_volume.superblock().is_some() && !as_volume.has_ruined_boot_sector();
        let table = match read_table(disk) {
            _ if as_volume.is_wrapper() => None,
            Err(_) if has_boot_sector => None,
            Err(error) if error.kind() == ErrorKind::Io && as_volume.format().is_some() => None,
            table => table?,
        };
        let table = table.filter(|it| failure.is_none() || known_partitions(it).next().is_some());
        let (content, table) = match table {
            Some(table) if is_partitioned(&table, &as_volume, disk)? => {
                (Content::Table(table.scheme()), Some(table))
            }
            table => (
                failure.map_or(Ok(as_volume), Err)?,
                table.filter(|table| has_partition_on(table, disk)),
            ),
        };
        Ok(Self { content, table, size: disk.size })
    }
}

/// What `region` holds, if it is taken for one volume.
pub(super) fn content_of(region: Region) -> Result<Content> {
    Ok(match Content::recognize(region)? {
        Some(content) => content,
        None if region.size == 0 => Content::Missing,
        None if has_blank_ends(region)? && LostVolume::find(region)?.is_none() => Content::Blank,
        None => Content::Unknown,
    })
}

pub(super) fn without_footer(image: Region) -> Result<Region> {
    let last = image.size.saturating_sub(SECTOR_SIZE as u64);
    // The last sector of a failing card may not read, and is then no footer.
    let footer = image.read(last, SECTOR_SIZE as u64).unwrap_or_default();
    Ok(if is_fixed_vhd_footer(&footer) { image.part(0..last) } else { image })
}

/// What a partition holds, for people.
pub(crate) fn describe_partition(partition: &Partition) -> String {
    match &partition.content {
        _ if partition.is_extended() => "logical partitions".to_owned(),
        Content::Missing => "nothing: it starts past the end of the image".to_owned(),
        content => content.to_string(),
    }
}

fn read_table(disk: Region) -> Result<Option<Table>> {
    let Some(table) = partition::read_table(disk, &|it| score(disk, it))? else { return Ok(None) };
    let mut problems = Vec::new();
    let mut table = table.with_contents(|partition| match partition.is_extended() {
        true => Content::Unknown,
        // One unreadable partition must not hide the others.
        false => content_of(disk.part(partition.range.clone())).unwrap_or_else(|error| {
            problems.push(format!("partition {}: {error}", partition.number));
            Content::Unknown
        }),
    });
    table.problems.extend(problems);
    Ok(Some(table))
}

/// How well an MBR fits the disk at one sector size: each partition that holds something known
/// gives points.
///
/// With too large a sector, a partition can land on some other volume, but the table then
/// outgrows the disk. With too small a one, the volume it lands on outgrows the partition.
fn score(disk: Region, table: &partition::Table) -> usize {
    let fits_disk = table.partitions.iter().all(|it| it.range.end <= disk.size);
    let is_possible = fits_disk || table.sector_size == disk.sector_size();
    let points = |partition: &partition::Partition| {
        let content = Content::recognize(disk.part(partition.range.clone())).ok()??;
        let Some(superblock) = content.superblock() else { return is_possible.then_some(2) };
        let fits_partition = superblock.volume_size <= partition.size();
        (is_possible || u64::from(superblock.sector_size) == table.sector_size)
            .then_some(if fits_partition { 2 } else { 1 })
    };
    table.partitions.iter().filter(|it| it.range.start > 0).filter_map(points).sum()
}

/// The partitions after the table's own sector that hold something known. Neither chance nor a
/// left-over table is likely to point at one.
pub(super) fn known_partitions(table: &Table) -> impl Iterator<Item = &Partition> {
    table.partitions.iter().filter(|it| it.range.start > 0 && it.content.is_recognized())
}

fn has_partition_on(table: &Table, disk: Region) -> bool {
    table.partitions.iter().any(|partition| partition.range.start < disk.size)
}

/// Whether the disk is what `table` says, and not the one volume that it also looks like.
fn is_partitioned(table: &Table, as_volume: &Content, disk: Region) -> Result<bool> {
    // Only a GPT is found without the first sector.
    let mbr = match disk.read_as::<Mbr>(0) {
        Err(_) if table.scheme() == Scheme::Gpt => return Ok(true),
        mbr => mbr?,
    };
    let Some(mbr) = mbr else { return Ok(false) };
    let has_known_partition = known_partitions(table).next().is_some();
    let starts_later = table.partitions.iter().any(|it| (1..disk.size).contains(&it.range.start));
    let is_from_tool = mbr.announces_gpt() || is_new(&mbr);
    Ok(match (as_volume, as_volume.recognized()) {
        _ if table.scheme() == Scheme::Gpt && mbr.announces_gpt() => true,
        // Windows stamps a disk's id into a boot sector, which still has its name then.
        (Content::Claimed(_, claim), _) if as_volume.has_ruined_boot_sector() => {
            starts_later || (is_from_tool && !claim.is_certain)
        }
        (Content::Claimed(format, _), Some(Recognized::Volume(_))) => {
            starts_later && !is_still_there(*format, table, disk)?
        }
        // Their first sector can read as a table, which matters only if it leads somewhere.
        (Content::Other(Signature::ISO), _)
        | (Content::Claimed(_, Recognition { is_certain: true, .. }), _)
        | (_, Some(Recognized::Lookalike(..))) => has_known_partition,
        // The others' formatters would have wiped the table, so it came later.
        (Content::Other(_), _) => starts_later,
        _ => !table.partitions.is_empty() || is_from_tool,
    })
}

/// Whether the boot sector in the first sector describes a volume that is still there.
fn is_still_there(format: &dyn Format, table: &Table, disk: Region) -> Result<bool> {
    let next_volume = known_partitions(table).map(|it| it.range.start).min();
    // A table may list the very volume whose boot sector it lies in.
    let is_listed = table.partitions.iter().any(|it| it.range.start == 0);
    if is_listed { Ok(next_volume.is_none()) } else { format.outranks_table(disk, next_volume) }
}

/// Whether a table of no partitions is the work of a partitioning tool, which gives the disk an
/// id. A boot sector with a bad field reads as such a table too.
fn is_new(mbr: &Mbr) -> bool {
    let has_type_name = [0x36, 0x52].iter().any(|&at| mbr.code[at..].starts_with(b"FAT"));
    mbr.disk_id.get() != 0 && !has_type_name
}
