//! Opening an image for a rescue, and dividing it into areas that have at most one volume each.

use std::fs::File;
use std::io::BufReader;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use rangemap::RangeSet;

use crate::device::{
    Access, BlockDevice, BlockStatus, CrashMark, FailingDevice, Image, Mapfile, Selector,
    VolumeName, Window,
};
use crate::driver::VolumeOptions;
use crate::error::{Error, Result};
use crate::formats::{self, Choice, DiskLayout};
use crate::jobs::Format;

pub(super) struct Disk {
    pub device: Arc<FailingDevice>,
    pub areas: Vec<Area>,
    pub name: VolumeName,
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
        let layout = (is_whole && scope == Scope::EveryVolume).then(|| DiskLayout::of(&disk).ok());
        let mut choices = layout.flatten().map(|it| it.volumes(&name)).unwrap_or_default();
        if choices.len() < 2 {
            choices = vec![choose(&disk, &name)?];
        }
        choices.sort_by_key(|choice| choice.range.start);
        let edges = choices.iter().skip(1).map(|choice| choice.range.start);
        let (mut start, mut areas) = (locked.start, Vec::new());
        for (choice, end) in choices.iter().zip(edges.chain([locked.end])) {
            let is_expected = scope == Scope::OnlyVolume || choice.content.format().is_some();
            let volume = is_expected.then(|| Present::of(choice, &disk, &device)).transpose()?;
            areas.push(Area { range: start..end, volume });
            start = end;
        }
        Ok(Self { device, areas, name })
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
        Ok(Self { format: choice.accept(disk)?, name: choice.name.clone(), range, has_crashed })
    }

    /// With `fills`, what cannot be read comes as zeros.
    pub fn window(&self, device: &Arc<FailingDevice>, fills: bool) -> Window {
        device.view(self.range.clone(), fills).named(self.name.clone())
    }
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
