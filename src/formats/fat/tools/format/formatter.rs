//! FAT's answers to the questions that `tools::format` asks of a format.

use std::ops::Range;

use zerocopy::IntoBytes;

use super::boot_code;
use super::boot_fields::{self, with_own_table};
use super::capacity::{Contents, SPARE_ROOT_SLOTS};
use super::choice::{Chooser, LEAST_SIZE};
use super::dosfstools::Dosfstools;
use super::empty::{boot_sector, write_volume};
use super::parameters::Requested;
use super::quick::OldVolume;
use crate::cluster::new_volume::{requested_serial, too_many_names};
use crate::cluster::{Cluster, Run, bad_blocks};
use crate::device::{BlockDevice, Window};
use crate::driver::Durability;
use crate::error::{Error, ErrorKind, Result};
use crate::formats::fat::engine::bulk::slots_for;
use crate::formats::fat::engine::names::{self, NameRules};
use crate::formats::fat::engine::{MAX_FILE_SIZE, Settings, label};
use crate::formats::fat::layout::boot::BootSector;
use crate::formats::fat::layout::geometry::{Geometry, Root};
use crate::formats::fat::layout::records::MAX_SLOTS;
use crate::formats::fat::layout::table::FatType;
use crate::jobs::formatting::{
    Emptied, Entry, FormatRequest, Formatter, Identity, NewVolume, Position, Progress, Summary,
    Tree, VolumeType,
};

const TYPES: [(VolumeType, FatType); 3] = [
    (VolumeType::Fat12, FatType::Fat12),
    (VolumeType::Fat16, FatType::Fat16),
    (VolumeType::Fat32, FatType::Fat32),
];

pub(crate) struct FatFormatter<'a> {
    request: &'a FormatRequest,
    requested: Requested,
    rules: NameRules,
    has_label: bool,
    serial: Option<u32>,
}

struct NewFatVolume {
    boot: BootSector,
    geometry: Geometry,
    identity: Identity,
    has_label: bool,
    checks_blocks: bool,
    /// These are in order.
    bad_clusters: Vec<Cluster>,
}

impl<'a> FatFormatter<'a> {
    pub fn new(request: &'a FormatRequest) -> Result<Self> {
        let rules = Settings::new(&request.volume, Durability::HandOver)?.names;
        let label = label::encode(request.label.as_deref().unwrap_or_default(), &rules)?;
        let serial = requested_serial(request)?;
        let requested = Requested {
            fat_type: TYPES.iter().find(|it| Some(it.0) == request.volume_type).map(|it| it.1),
            sector_size: request.sector_size,
            cluster_size: request.cluster_size,
            fat_count: request.fat_count,
            root_entries: request.root_entries,
            reserved_sectors: request.reserved_sectors,
            is_unaligned: request.is_unaligned,
            boundary_unit: request.boundary_unit,
            grow_to: request.grow_to,
        };
        Ok(Self { request, requested, rules, has_label: label.is_some(), serial })
    }

    fn requested_with(&self, sector_size: u32) -> Requested {
        Requested { sector_size: Some(sector_size), ..self.requested }
    }

    fn contents<'t>(&self, tree: &'t Tree, has_label: bool) -> Contents<'t> {
        let keeps_slots = tree.spare.is_some() && self.requested.root_entries.is_none();
        Contents { tree, has_label, spare_slots: if keeps_slots { SPARE_ROOT_SLOTS } else { 0 } }
    }

    fn chooser<'t>(&self, at: Position, tree: Option<&'t Tree>) -> Chooser<'t> {
        let contents = tree.map(|tree| self.contents(tree, self.has_label));
        let requested = self.requested_with(at.sector_size);
        Chooser { requested, start: at.start, wants_fat32: at.is_efi_system, contents }
    }
}

impl Formatter for FatFormatter<'_> {
    fn check_name(&self, name: &str) -> Result<()> {
        if name.ends_with('.') {
            return Err(Error::new(ErrorKind::InvalidName, "a FAT name cannot end with a dot"));
        }
        names::validate(name).map(drop)
    }

    fn check_file_size(&self, size: u64) -> Result<()> {
        if size > MAX_FILE_SIZE {
            let kind = ErrorKind::FileTooLarge;
            let message =
                format!("has {size} bytes: {}; --type exfat has no such limit", Error::from(kind));
            return Err(Error::new(kind, message));
        }
        Ok(())
    }

    fn directory_slots(&self, entries: &[Entry], is_root: bool) -> Result<u32> {
        let dot_entries = if is_root { 0 } else { 2 };
        let each = entries.iter().map(|it| slots_for(&it.name, &self.rules));
        match each.fold(dot_entries, u32::saturating_add) {
            slots @ ..=MAX_SLOTS => Ok(slots),
            slots => Err(too_many_names(slots, MAX_SLOTS)),
        }
    }

    fn check_parameters(&self, sector_size: u32) -> Result<()> {
        match self.request.mkfs.like_dosfstools {
            None => self.requested_with(sector_size).check(),
            Some(_) => self.requested_with(sector_size).check_sizes(),
        }
    }

    fn smallest_volume(&self) -> u64 {
        LEAST_SIZE
    }

    fn least_size(&self, at: Position, tree: Option<&Tree>, step: u64) -> Result<u64> {
        self.chooser(at, tree).least_size(step)
    }

    fn plan(&self, at: Position, tree: Option<&Tree>, size: u64) -> Result<Box<dyn NewVolume>> {
        let (mkfs, chooser) = (&self.request.mkfs, self.chooser(at, tree));
        let chosen = match mkfs.like_dosfstools {
            None => chooser.choose(size).map(|parameters| (parameters, mkfs.fields)),
            Some(medium) => Dosfstools(medium).choose(chooser.requested, mkfs.fields, size),
        };
        let (parameters, fields) = chosen.map_err(|error| at.mention_table(error))?;
        let identity = self.request.identity(boot_sector(&parameters, 0).as_bytes(), tree);
        let serial = self.serial.unwrap_or(identity.number("volume"));
        let (mut boot, fat_type) = (boot_sector(&parameters, serial), parameters.layout.fat_type);
        boot_fields::apply(fields, &mut boot, fat_type)?;
        if let Some(sector) = &self.request.boot_code {
            boot_code::install(sector, &mut boot, fat_type)?;
        }
        if mkfs.has_own_table {
            let disk_id = match self.request.volume.clock.given_time() {
                Some(_) => serial,
                None => at.old_disk_id.unwrap_or(identity.number("disk")),
            };
            boot = with_own_table(boot, fat_type, disk_id);
        }
        let geometry = Geometry::parse(&boot)?;
        Ok(Box::new(NewFatVolume {
            boot,
            geometry,
            identity,
            has_label: self.has_label,
            checks_blocks: mkfs.checks_blocks,
            bad_clusters: clusters_of(&mkfs.bad_blocks, &geometry)?,
        }))
    }

    fn quick_format(&self, window: Window, tree: Option<&Tree>) -> Result<Emptied> {
        let mut old = OldVolume::read(window)?;
        old.check(&self.requested, self.serial)?;
        old.label = old.label.filter(|_| self.request.label.is_none());
        let has_label = self.has_label || old.label.is_some();
        let contents = tree.map(|tree| self.contents(tree, has_label));
        if let Some(contents) = contents.filter(|it| !it.fits(old.capacity())) {
            return Err(contents.shortage(old.capacity(), None));
        }
        old.empty()?;
        Ok(Emptied { summary: summary(&old.disk.geometry, has_label), kept: old.kept() })
    }
}

impl NewVolume for NewFatVolume {
    fn summary(&self) -> Summary {
        summary(&self.geometry, self.has_label)
    }

    fn identity(&self) -> Identity {
        self.identity
    }

    fn partition_type(&self) -> u8 {
        self.geometry.fat_type.partition_type()
    }

    fn boot_region_size(&self) -> u64 {
        self.geometry.fat_offset
    }

    fn examine(&mut self, device: &Window, progress: Progress<'_>) -> Result<Vec<Range<u64>>> {
        if self.checks_blocks {
            let blocks = bad_blocks::unreadable(device, self.geometry.volume_size, progress)?;
            self.bad_clusters = clusters_of(&blocks, &self.geometry)?;
        }
        Ok(self.bad_clusters.iter().map(|&it| self.geometry.run_bytes(Run::single(it))).collect())
    }

    fn write(&self, device: &dyn BlockDevice) -> Result<()> {
        write_volume(device, &self.boot, &self.bad_clusters)
    }
}

/// The clusters that bad `blocks` touch. A root that is a chain starts in the first cluster.
fn clusters_of(blocks: &[u64], geometry: &Geometry) -> Result<Vec<Cluster>> {
    let root_size = if matches!(geometry.root, Root::Chain(_)) { geometry.bytes_in(1) } else { 0 };
    bad_blocks::clusters_of(
        blocks,
        geometry,
        geometry.data_offset + root_size..geometry.volume_size,
    )
}

fn summary(geometry: &Geometry, has_label: bool) -> Summary {
    Summary {
        volume_type: match geometry.fat_type {
            FatType::Fat12 => VolumeType::Fat12,
            FatType::Fat16 => VolumeType::Fat16,
            FatType::Fat32 => VolumeType::Fat32,
        },
        size: geometry.volume_size,
        data_offset: geometry.data_offset,
        cluster_size: geometry.cluster_size,
        cluster_count: geometry.cluster_count,
        label_slots: has_label.into(),
    }
}
