//! Opening an image for a rescue, and dividing it into areas that have at most one volume each.

use std::fs::File;
use std::io::BufReader;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use rangemap::RangeSet;

use crate::device::{
    Access, BlockDevice, BlockStatus, CrashMark, FailingDevice, Image, Mapfile, PAGE_SIZE,
    Selector, VolumeName, Window,
};
use crate::driver::VolumeOptions;
use crate::error::{Error, Result};
use crate::formats::{self, Choice, Content, DiskLayout, LostVolume};
use crate::jobs::Format;
use crate::partition::Region;
use crate::partition::signature::Class;

/// Partitioning tools start each partition at a multiple of this.
const ALIGNMENT: u64 = 1 << 20;
const MOST_LOST_VOLUMES: usize = 128;

pub(super) struct Disk {
    pub device: Arc<FailingDevice>,
    pub areas: Vec<Area>,
    pub name: VolumeName,
    /// The parts that hold files in a form which we do not read, and what that is.
    pub passed_over: Vec<(VolumeName, String)>,
}

/// An earlier volume may have started anywhere, so the areas of a disk leave nothing of it out.
pub(super) struct Area {
    pub range: Range<u64>,
    pub volume: Option<Present>,
}

/// The volume that is there now.
pub(super) struct Present {
    pub format: &'static dyn Format,
    pub name: VolumeName,
    /// In a cut-off image this goes on past the end, so that a driver tells where all files lay.
    pub range: Range<u64>,
    pub has_crashed: bool,
    /// Whether no partition table leads to it any more.
    pub is_lost: bool,
}

/// How much of a disk is wanted, if no part of it is named.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Scope {
    OnlyVolume,
    /// The only volume, if there is one, and all around it.
    WholeDisk,
    EveryVolume,
}

impl Disk {
    pub fn open(
        path: &Path,
        options: &VolumeOptions,
        scope: Scope,
        mapfile: Option<&Mapfile>,
    ) -> Result<Self> {
        let name = VolumeName::parse(path, options.selector)?;
        let is_whole = scope != Scope::OnlyVolume && name.selector == Selector::Automatic;
        let choose =
            if scope == Scope::OnlyVolume { formats::choose } else { formats::choose_remains };
        let (image, locked) = Image::open_locked(name.image(), options.wait, |image| {
            let range = if is_whole { 0..image.size() } else { choose(image, &name)?.range };
            Ok((range.clone(), range, Access::Read))
        })?;
        let unread = mapfile.map(|it| unread_bytes(it, image.size(), &name)).unwrap_or_default();
        let device = Arc::new(FailingDevice::new(image, unread));
        // A backup then stands in for a boot sector that cannot be read.
        let disk = device.view(0..device.size(), true);
        let finds_all = is_whole && scope == Scope::EveryVolume;
        let layout = finds_all.then(|| DiskLayout::of(&disk).ok()).flatten();
        let mut choices = layout.as_ref().map(|it| it.volumes(&name)).unwrap_or_default();
        if choices.len() < 2 {
            choices = vec![choose(&disk, &name)?];
        }
        let mut passed_over = Vec::new();
        if scope == Scope::EveryVolume {
            let partitions = layout.iter().flat_map(|it| &it.table).flat_map(|it| &it.partitions);
            let parts =
                partitions.map(|it| (name.with(Selector::Partition(it.number)), &it.content));
            let parts = parts.chain(choices.iter().map(|it| (it.name.clone(), &it.content)));
            for (name, content) in parts.filter(|(_, content)| has_foreign_files(content)) {
                let part = (name, content.to_string());
                passed_over.extend((!passed_over.contains(&part)).then_some(part));
            }
        }
        let is_lost = finds_all && choices.iter().all(|it| it.content.format().is_none());
        if is_lost {
            let lost = lost_volumes(&disk, &name);
            choices = if lost.is_empty() { choices } else { lost };
        }
        choices.sort_by_key(|choice| choice.range.start);
        let edges = choices.iter().skip(1).map(|choice| choice.range.start);
        let (mut start, mut areas) = (locked.start, Vec::new());
        for (choice, end) in choices.iter().zip(edges.chain([locked.end])) {
            let is_expected = scope == Scope::OnlyVolume || choice.content.format().is_some();
            let volume = is_expected.then(|| Present::of(choice, &disk, &device)).transpose()?;
            let volume = volume.map(|it| Present { is_lost, ..it });
            areas.push(Area { range: start..end, volume });
            start = end;
        }
        Ok(Self { device, areas, name, passed_over })
    }
}

impl Present {
    fn of(choice: &Choice, disk: &Window, device: &FailingDevice) -> Result<Self> {
        let mut range = choice.range.clone();
        if let Some(superblock) = choice.content.superblock()
            && range.end == disk.size()
            && range.end - range.start >= superblock.least_size
        {
            range.end = range.end.max(range.start.saturating_add(superblock.volume_size));
        }
        let has_crashed = device.crash_mark(range.clone()) == CrashMark::Present;
        Ok(Self {
            format: choice.accept(disk)?,
            name: choice.name.clone(),
            range,
            has_crashed,
            is_lost: false,
        })
    }

    /// With `fills`, what cannot be read comes as zeros.
    pub fn window(&self, device: &Arc<FailingDevice>, fills: bool) -> Window {
        device.view(self.range.clone(), fills).named(self.name.clone())
    }

    /// The bytes of the disk that it uses for its files and for itself, if that can be told.
    pub fn bytes_in_use(
        &self,
        device: &Arc<FailingDevice>,
        options: &VolumeOptions,
    ) -> Vec<Range<u64>> {
        let Ok(it) = self.format.allocation(self.window(device, true), options) else {
            return Vec::new();
        };
        let heap = self.range.start + it.data_offset;
        let at = |cluster: u64| heap + (cluster - it.clusters.start) * it.cluster_size;
        let runs = it.system.iter().chain(it.owners.iter().flat_map(|owner| &owner.runs));
        // NTFS keeps the backup of its boot sector behind its last cluster.
        let end = at(it.clusters.end);
        let around = [self.range.start..heap, end..end + PAGE_SIZE];
        runs.map(|run| at(run.start)..at(run.end))
            .chain(around)
            .filter(|it| !it.is_empty())
            .collect()
    }
}

fn has_foreign_files(content: &Content) -> bool {
    match content.signature() {
        Some(signature) => signature.class != Class::Table && signature.name != "Linux swap",
        None => content.certain_format().is_some() && content.format().is_none(),
    }
}

/// The volumes of a disk whose partition table is gone or of an unknown kind: the first where
/// partitions usually start, and each of the others behind the one before.
fn lost_volumes(disk: &Window, name: &VolumeName) -> Vec<Choice> {
    let at = |offset| {
        let choice = formats::choose(disk, &name.with(Selector::Offset(offset))).ok();
        choice.filter(|it| it.content.format().is_some() && !it.range.is_empty())
    };
    let first = match LostVolume::find(Region::whole(disk)) {
        Ok(Some(LostVolume::Whole { offset, .. })) => at(offset),
        _ => None,
    };
    let next = |last: &Choice| {
        let end = last.range.end;
        at(end).or_else(|| at(end.next_multiple_of(ALIGNMENT)))
    };
    std::iter::successors(first, next).take(MOST_LOST_VOLUMES).collect()
}

pub(crate) fn read_mapfile(path: &Path) -> Result<Mapfile> {
    let file = File::open(path).map_err(|cause| Error::io("cannot open", cause));
    file.and_then(|it| Mapfile::parse(BufReader::new(it))).map_err(|it| it.about(path.display()))
}

fn unread_bytes(mapfile: &Mapfile, size: u64, name: &VolumeName) -> RangeSet<u64> {
    let finished = mapfile.bytes(&[BlockStatus::Finished]);
    if let Some(last) = finished.last().filter(|last| last.end > size) {
        log::warn!(
            "{}the mapfile has data up to byte {}, but the image ends at {size}; is it that of \
             another image, or of a whole disk?",
            name.prefix(),
            last.end
        );
    }
    finished.gaps(&(0..size)).collect()
}
