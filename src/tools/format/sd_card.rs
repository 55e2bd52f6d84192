//! The layouts that the SD Association gives to cards, by their capacity.
//!
//! A card erases in *boundary units*. Its clusters start on one, so that none lies in two.

use super::options::{FormatMode, FormatOptions, PartitionTable, Size};
use crate::device::exact_size;
use crate::error::Result;
use crate::jobs::formatting::{VolumeType, invalid};
use crate::partition::layout::mbr::Tracks;

const KIB: u32 = 1 << 10;
const MIB: u32 = 1 << 20;

/// The largest capacity in MiB, and its type, cluster size and boundary unit. Where there is no
/// type, the count of clusters decides between FAT12 and FAT16.
const LAYOUTS: [(u64, Option<VolumeType>, u32, u32); 10] = [
    (8, None, 8 * KIB, 8 * KIB),
    (64, None, 16 * KIB, 16 * KIB),
    (256, None, 16 * KIB, 32 * KIB),
    (1 << 10, None, 16 * KIB, 64 * KIB),
    (2 << 10, None, 32 * KIB, 64 * KIB),
    // No card has such a capacity, in which clusters of 32 KiB would be too few for FAT32.
    (2057, Some(VolumeType::Fat32), 16 * KIB, 4 * MIB),
    (32 << 10, Some(VolumeType::Fat32), 32 * KIB, 4 * MIB),
    (128 << 10, Some(VolumeType::ExFat), 128 * KIB, 16 * MIB),
    (512 << 10, Some(VolumeType::ExFat), 256 * KIB, 32 * MIB),
    (2 << 20, Some(VolumeType::ExFat), 512 * KIB, 64 * MIB),
];

/// The largest capacity in MiB, and its heads and sectors on a track.
const SHAPES: [(u64, u8, u8); 9] = [
    (2, 2, 16),
    (16, 2, 32),
    (32, 4, 32),
    (128, 8, 32),
    (256, 16, 32),
    (504, 16, 63),
    (1008, 32, 63),
    (2016, 64, 63),
    (4032, 128, 63),
];

#[derive(Clone, Copy, Debug)]
pub(super) struct SdCard {
    pub boundary_unit: u32,
    pub tracks: Tracks,
    volume_type: Option<VolumeType>,
    cluster_size: u32,
}

impl SdCard {
    fn of(size: u64) -> Result<Self> {
        let too_large = || {
            let size = exact_size(size);
            invalid(format!(
                "--sd knows cards of up to 2 TiB, not of {size}; give --type exfat --table gpt"
            ))
        };
        let layout = LAYOUTS.into_iter().find(|it| size <= it.0 << 20);
        let (_, volume_type, cluster_size, boundary_unit) = layout.ok_or_else(too_large)?;
        let shape = SHAPES.into_iter().find(|it| size <= it.0 << 20);
        let tracks = shape
            .map_or(Tracks::USUAL, |(_, heads, count)| Tracks { heads, sectors_per_track: count });
        Ok(Self { boundary_unit, tracks, volume_type, cluster_size })
    }

    /// FAT12 and FAT16 have no padding. Their partition starts as much later as aligns the clusters.
    pub fn pads_before_partition(&self) -> bool {
        self.volume_type.is_none()
    }

    /// The type of the partition, in place of the `usual` one. A card has the types of DOS as far as
    /// cylinders can count.
    pub fn partition_type(usual: u8, sectors: u64) -> u8 {
        match usual {
            0x0E => 0x06,
            0x0C if sectors <= 1024 * 255 * 63 => 0x0B,
            _ => usual,
        }
    }
}

/// The `options` with all that a card's layout decides. The disk has `available` bytes.
pub(super) fn with_layout(
    options: &FormatOptions,
    available: u64,
) -> Result<(FormatOptions, SdCard)> {
    let size = match options.size {
        Some(Size::Bytes(size)) => size,
        None if available > 0 => available,
        _ => return Err(invalid("--sd goes by the card's capacity; give one, such as --size 32G")),
    };
    let (card, mut options) = (SdCard::of(size)?, options.clone());
    if let Some(option) = contradiction(&options, card) {
        let kind = card.volume_type.map_or("FAT12 or FAT16".to_owned(), |it| it.to_string());
        let (size, cluster_size) = (exact_size(size), exact_size(card.cluster_size.into()));
        return Err(invalid(format!(
            "--sd lays out all of a card of {size}, as an MBR and {kind} with clusters of \
             {cluster_size}; leave out {option} or --sd"
        )));
    }
    options.table(PartitionTable::Mbr).sector_size(512).cluster_size(card.cluster_size.into());
    if card.pads_before_partition() {
        options.reserved_sectors(1).root_entries(512).align(false);
    }
    let request = &mut options.request;
    request.volume_type = card.volume_type.or(request.volume_type);
    request.boundary_unit = Some(card.boundary_unit);
    if card.volume_type != Some(VolumeType::ExFat) {
        let Tracks { heads, sectors_per_track } = card.tracks;
        request.mkfs.fields.geometry = Some((heads.into(), sectors_per_track.into()));
    }
    Ok((options, card))
}

/// The first option that asks for something else than the `card` gets.
fn contradiction(options: &FormatOptions, card: SdCard) -> Option<&'static str> {
    let request = &options.request;
    let is_other_type = request.volume_type.is_some_and(|asked| match card.volume_type {
        Some(own) => asked != own,
        None => !matches!(asked, VolumeType::Fat12 | VolumeType::Fat16),
    });
    let contradictions = [
        (is_other_type, "--type"),
        (options.wants_fat && card.volume_type == Some(VolumeType::ExFat), "--type"),
        (request.cluster_size.is_some_and(|it| it != card.cluster_size), "--cluster-size"),
        (request.sector_size.is_some_and(|it| it != 512), "--sector-size"),
        (request.fat_count.is_some(), "--fats"),
        (request.root_entries.is_some(), "--root-entries"),
        (request.reserved_sectors.is_some(), "--reserved-sectors"),
        (request.is_unaligned, "--no-align"),
        (request.grow_to.is_some(), "--grow-to"),
        (options.table == Some(PartitionTable::Gpt), "--table"),
        (options.partition_type.is_some(), "--partition-type"),
        (options.mode == FormatMode::Quick, "--quick"),
    ];
    contradictions.into_iter().find_map(|(is_given, option)| is_given.then_some(option))
}
