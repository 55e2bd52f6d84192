//! exFAT's answers to the questions that `tools::format` asks of a format.

use std::ops::Range;

use zerocopy::IntoBytes;

use super::boot_region::{
    OemParameters, boot_region, boot_sector, flash_parameters, old_oem_parameters,
};
use super::capacity::{SYSTEM_SLOTS, directory_slots};
use super::choice::{Chooser, LEAST_SIZE};
use super::empty::EmptyVolume;
use super::quick::OldVolume;
use crate::cluster::new_volume::{check_unit_sizes, requested_serial, too_many_names};
use crate::cluster::{Cluster, Run, SLOT_SIZE, bad_blocks};
use crate::device::{BlockDevice, Window};
use crate::driver::VolumeOptions;
use crate::error::{Error, ErrorKind, Result};
use crate::formats::exfat::layout::boot::{BootSector, Region};
use crate::formats::exfat::layout::entry::LabelEntry;
use crate::formats::exfat::layout::geometry::{Geometry, MAX_CLUSTER_SHIFT};
use crate::formats::exfat::layout::name::{legal_label, legal_name};
use crate::formats::exfat::layout::records::MAX_DIRECTORY_SIZE;
use crate::formats::exfat::layout::set::EntrySet;
use crate::jobs::formatting::{
    Emptied, Entry, FormatRequest, Formatter, Identity, NewVolume, Position, Progress, Summary,
    Tree, VolumeType, flush, invalid, write_at, write_zeros,
};

pub(crate) struct ExFatFormatter<'a> {
    request: &'a FormatRequest,
    serial: Option<u32>,
}

struct NewExFatVolume {
    boot: BootSector,
    oem_parameters: Option<OemParameters>,
    empty: EmptyVolume,
    identity: Identity,
    checks_blocks: bool,
    is_reproducible: bool,
}

impl<'a> ExFatFormatter<'a> {
    pub fn new(request: &'a FormatRequest) -> Result<Self> {
        check_options(request)?;
        request.volume.zone()?;
        legal_label(request.label.as_deref().unwrap_or_default())?;
        Ok(Self { request, serial: requested_serial(request)? })
    }
}

/// Refuses by name each option that only FAT has a use for.
fn check_options(request: &FormatRequest) -> Result<()> {
    let (mkfs, fields) = (&request.mkfs, request.mkfs.fields);
    let has_codepage = request.volume.codepage != VolumeOptions::new().codepage;
    let options = [
        (request.fat_count.is_some_and(|it| it != 1), "--fats (-f)", "it has one FAT"),
        (request.root_entries.is_some(), "--root-entries (-r)", "its root grows as needed"),
        (
            request.reserved_sectors.is_some(),
            "--reserved-sectors (-R)",
            "its boot regions have a fixed size",
        ),
        (request.boot_code.is_some(), "--boot-code", "its boot sector is laid out differently"),
        (has_codepage, "--codepage", "its names and label are UTF-16"),
        (fields.geometry.is_some(), "-g", "it records no heads or tracks"),
        (fields.media.is_some(), "-M", "its media byte is always 0xF8"),
        (fields.backup_sector.is_some(), "-b", "its backup boot sector is always sector 12"),
        (mkfs.has_own_table, "--mbr", "give `userfat format` a --table"),
    ];
    match options.into_iter().find(|&(is_given, ..)| is_given) {
        Some((_, option, why)) => Err(invalid(format!("{option} is not for exFAT: {why}"))),
        None => Ok(()),
    }
}

impl Formatter for ExFatFormatter<'_> {
    fn check_name(&self, name: &str) -> Result<()> {
        if name.ends_with('.') {
            return Err(Error::new(ErrorKind::InvalidName, "an exFAT name cannot end with a dot"));
        }
        legal_name(name).map(drop)
    }

    fn check_file_size(&self, _: u64) -> Result<()> {
        Ok(())
    }

    fn directory_slots(&self, entries: &[Entry], is_root: bool) -> Result<u32> {
        const MOST: u32 = (MAX_DIRECTORY_SIZE / SLOT_SIZE as u64) as u32;
        let sets =
            entries.iter().map(|it| EntrySet::slots_for_name(it.name.encode_utf16().count()));
        match directory_slots(is_root.then_some(SYSTEM_SLOTS).into_iter().chain(sets)) {
            slots @ ..=MOST => Ok(slots),
            slots => Err(too_many_names(slots, MOST)),
        }
    }

    fn check_parameters(&self, sector_size: u32) -> Result<()> {
        check_unit_sizes(sector_size, self.request.cluster_size, |_| 1 << MAX_CLUSTER_SHIFT)
    }

    fn smallest_volume(&self) -> u64 {
        LEAST_SIZE
    }

    fn least_size(&self, at: Position, tree: Option<&Tree>, step: u64) -> Result<u64> {
        Chooser::new(at, self.request, tree)?.least_size(step)
    }

    fn plan(&self, at: Position, tree: Option<&Tree>, size: u64) -> Result<Box<dyn NewVolume>> {
        let geometry = Chooser::new(at, self.request, tree)?
            .choose(size)
            .map_err(|it| at.mention_table(it))?;
        let (mkfs, mut boot) = (&self.request.mkfs, boot_sector(&geometry, at.start));
        let identity = self.request.identity(boot.as_bytes(), tree);
        boot.serial.set(self.serial.unwrap_or(identity.number("volume")));
        mkfs.fields.hidden_sectors.inspect(|&it| boot.partition_offset.set(it.into()));
        boot.drive_select = mkfs.fields.drive_number.unwrap_or(boot.drive_select);
        let bad_clusters = clusters_of(&mkfs.bad_blocks, &geometry)?;
        Ok(Box::new(NewExFatVolume {
            boot,
            oem_parameters: self.request.boundary_unit.map(|unit| flash_parameters(unit / 2)),
            empty: EmptyVolume { bad_clusters, ..EmptyVolume::new(geometry) },
            identity,
            checks_blocks: mkfs.checks_blocks,
            is_reproducible: self.request.volume.clock.is_given(),
        }))
    }

    fn quick_format(&self, window: Window, tree: Option<&Tree>) -> Result<Emptied> {
        let mut old = OldVolume::read(window)?;
        old.check(self.request, self.serial, tree)?;
        if self.request.label.is_some() {
            old.kept.label = LabelEntry::new(&[]);
        }
        old.empty()?;
        let geometry = &old.kept.geometry;
        let clusters = old.kept.fat_entries().map(|(cluster, _)| cluster);
        let mut kept = Vec::from_iter(clusters.map(|it| geometry.run_bytes(Run::single(it))));
        kept.sort_unstable_by_key(|bytes| bytes.start);
        Ok(Emptied { summary: summary(geometry), kept })
    }
}

impl NewVolume for NewExFatVolume {
    fn summary(&self) -> Summary {
        summary(&self.empty.geometry)
    }

    fn identity(&self) -> Identity {
        self.identity
    }

    fn partition_type(&self) -> u8 {
        BootSector::PARTITION_TYPE
    }

    fn boot_region_size(&self) -> u64 {
        self.empty.geometry.fat_offset
    }

    fn examine(&mut self, device: &Window, progress: Progress<'_>) -> Result<Vec<Range<u64>>> {
        let geometry = self.empty.geometry;
        let old = old_oem_parameters(device).filter(|it| !self.is_reproducible && *it != [0; _]);
        self.oem_parameters = old.or(self.oem_parameters);
        if self.checks_blocks {
            let blocks = bad_blocks::unreadable(device, geometry.volume_size, progress)?;
            self.empty.bad_clusters = clusters_of(&blocks, &geometry)?;
        }
        Ok(self.empty.bad_clusters.iter().map(|&it| geometry.run_bytes(Run::single(it))).collect())
    }

    fn write(&self, device: &dyn BlockDevice) -> Result<()> {
        let (empty, sector_size) = (&self.empty, self.empty.geometry.sector_size);
        write_zeros(device, 0..self.boot_region_size())?;
        empty.write_allocation(device)?;
        empty.write_standard_upcase(device)?;
        empty.write_root(device)?;
        // The backup alone makes a volume that can be repaired, so all else must be there first.
        flush(device)?;
        let boot = BootSector { percent_in_use: empty.percent_in_use(), ..self.boot };
        let region = boot_region(&boot, self.oem_parameters.as_ref());
        write_at(device, &region, Region::Backup.offset(sector_size))?;
        write_at(device, &region, Region::Main.offset(sector_size))
    }
}

/// The clusters that bad `blocks` touch. The root is the last of those that cannot be bad.
fn clusters_of(blocks: &[u64], geometry: &Geometry) -> Result<Vec<Cluster>> {
    let needed = geometry.run_bytes(Run::single(geometry.root)).end;
    bad_blocks::clusters_of(blocks, geometry, needed..geometry.volume_size)
}

fn summary(geometry: &Geometry) -> Summary {
    Summary {
        volume_type: VolumeType::ExFat,
        size: geometry.volume_size,
        data_offset: geometry.data_offset,
        cluster_size: geometry.cluster_size,
        cluster_count: geometry.cluster_count,
        label_slots: 0,
    }
}
