//! What is on a disk: its partition table, and the boot sector and state of each volume. Damage is
//! part of the answer, so one bad volume does not hide the rest.

use std::path::Path;

use super::looking::{Looking, window_on};
use crate::device::{Access, BlockDevice, Image, Selector, VolumeName, Window};
use crate::driver::VolumeOptions;
use crate::error::Result;
use crate::formats::{self, Choice, Content, DiskLayout, portability_warnings};
use crate::jobs::Format;
use crate::jobs::description::Description;

pub(crate) struct DiskInfo {
    pub size: u64,
    /// `None` if the table is refused, and an offset leads round it.
    pub layout: Option<DiskLayout>,
    pub volumes: Vec<VolumeInfo>,
    /// The volume that opens if none is named.
    pub default: Option<Choice>,
}

pub(crate) struct VolumeInfo {
    pub place: Choice,
    /// `None` if it cannot be read, for a reason that is among the problems.
    pub description: Option<Description>,
    pub problems: Vec<String>,
    /// What other systems would refuse.
    pub warnings: Vec<String>,
}

impl DiskInfo {
    /// Describes the chosen volume, or else all that can be described.
    pub fn read(path: &Path, options: &VolumeOptions, looking: Looking) -> Result<Self> {
        // A bad option is the user's error, and no problem of a volume.
        options.validate()?;
        let name = VolumeName::parse(path, options.selector)?;
        let image = Image::open(name.image(), Access::Read)?;
        let layout = DiskLayout::of(&image);
        let all = layout.as_ref().ok().filter(|_| name.selector == Selector::Automatic);
        let volumes = match all.map(|layout| (&layout.content, layout.volumes(&name))) {
            Some((content, all)) if matches!(content, Content::Table(_)) || all.len() > 1 => {
                let read = |place: Choice| {
                    VolumeInfo::read(&place.name, options, looking).unwrap_or_else(|error| {
                        let problems = vec![error.to_string()];
                        VolumeInfo { place, description: None, problems, warnings: Vec::new() }
                    })
                };
                all.into_iter().map(read).collect()
            }
            _ => vec![VolumeInfo::read(&name, options, looking)?],
        };
        let mut layout = layout.ok();
        let overlaps = layout.as_ref().map(|layout| layout.overlaps(&name)).unwrap_or_default();
        if let Some(table) = layout.as_mut().and_then(|layout| layout.table.as_mut()) {
            table.problems.extend(overlaps);
        }
        let default = layout.as_ref().and_then(|layout| layout.automatic(&name).ok());
        let default = default.filter(|place| place.content.format().is_some());
        Ok(Self { size: image.size(), layout, volumes, default })
    }

    pub fn is_default(&self, volume: &VolumeInfo) -> bool {
        self.default.as_ref().is_some_and(|it| it.range.start == volume.place.range.start)
    }
}

impl VolumeInfo {
    /// Fails if there is no such volume, or if QEMU or a userfat that is no mount is writing to it.
    fn read(name: &VolumeName, options: &VolumeOptions, looking: Looking) -> Result<Self> {
        let describe = |window: Window, place: Choice| {
            let format =
                place.content.certain_format().ok_or_else(|| place.refusal(window.disk()))?;
            Ok(Self::describe(window, place, format, options))
        };
        let unlocked = Image::open(name.image(), Access::Read)?;
        let place = formats::choose(&unlocked, name).ok();
        // Most of what is shown of a volume holds while another driver has it.
        let mount = place.as_ref().and_then(|place| unlocked.writable_mount(&place.range));
        let Some((place, mount)) = place.zip(mount) else { return looking.at(name, describe) };
        let mut volume = describe(window_on(unlocked, &place), place)?;
        let effect = "for writing, so its state and its space may be out of date";
        volume.problems.push(format!("{mount} {effect}"));
        Ok(volume)
    }

    fn describe(
        window: Window,
        place: Choice,
        format: &dyn Format,
        options: &VolumeOptions,
    ) -> Self {
        let (mut problems, warnings) = (place.shortfalls(), portability_warnings(&window));
        problems.extend(place.overlaps.iter().cloned());
        // A format that has a superblock in its place says this itself.
        let has_boot_sector = place.content.superblock().is_some_and(|it| it.name == "boot sector");
        if has_boot_sector && place.content.has_ruined_boot_sector() {
            let remedy = match format.writable() {
                None => "testdisk".to_owned(),
                Some(_) => place.name.command("check --repair"),
            };
            problems.push(format!(
                "the boot sector is ruined, and this is what its backup says; `{remedy}` restores it"
            ));
        }
        let description = format.describe(window, options);
        let mut description = description.map_err(|error| problems.push(error.to_string())).ok();
        problems.extend(description.iter_mut().flat_map(|it| it.problems.drain(..)));
        Self { place, description, problems, warnings }
    }
}
