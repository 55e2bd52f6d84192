//! The order of a format, from the checked options to the finished image.

use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use super::clearing::{erase, fill_holes, punch};
use super::disk_layout::{DiskLayout, Planner};
use super::fill::fill;
use super::options::{FormatMode, FormatOptions, Formatted, Size};
use super::region::{DeviceLimits, Region};
use super::scan::Scanner;
use super::sd_card::SdCard;
use super::table::Table;
use super::temporary_image::{TemporaryImage, resize};
use crate::device::{Access, BlockDevice, Image, KernelDevice, Selector, VolumeName, Window};
use crate::driver::{Durability, NameMapping, VolumeOptions};
use crate::error::{Error, ErrorKind, Result};
use crate::formats::{Content, format_that_makes, portability_warnings};
use crate::jobs::Format;
use crate::jobs::formatting::{
    Emptied, FormatRequest, Progress, Summary, flush, invalid, write_zeros,
};
use crate::partition::Scheme;
use crate::text::shell_path;
use crate::tools::copy::{Exclusion, FileId};
use crate::vfs::Volume;

/// Other filesystems, RAID and GPT keep their signatures this near the two ends of a disk.
const SIGNATURE_ZONE: u64 = 1 << 20;

/// A format whose options and source have been checked, as far as that needs no image.
pub(super) struct Job<'a> {
    options: &'a FormatOptions,
    request: &'a FormatRequest,
    format: &'static dyn Format,
    planner: Planner<'a>,
    progress: Progress<'a>,
}

impl<'a> Job<'a> {
    pub fn new(
        options: &'a FormatOptions,
        card: Option<SdCard>,
        image: Option<&Path>,
        progress: Progress<'a>,
    ) -> Result<Self> {
        let request = &options.request;
        let format = format_that_makes(request.volume_type);
        let formatter = format.formatter(request)?;
        let type_name = options.partition_type.as_deref();
        let table = options
            .table
            .map(|it| Table::new(it, type_name, options.bootable, card))
            .transpose()?;
        let scanner = Scanner {
            formatter: &*formatter,
            mapping: NameMapping::new(request.volume.maps_posix),
            follow_links: options.follow_links,
            image: image.and_then(FileId::at),
            excluded: options
                .excluded
                .iter()
                .map(|it| Exclusion::new(it))
                .collect::<Result<_>>()?,
            problems: Vec::new(),
        };
        let tree =
            options.source.as_ref().map(|top| scanner.scan(top, options.spare)).transpose()?;
        let planner = Planner { request, size: options.size, formatter, table, tree };
        Ok(Self { options, request, format, planner, progress })
    }

    /// Makes an image file that does not exist yet.
    pub fn create(mut self, name: &VolumeName) -> Result<Formatted> {
        let layout = self.planner.plan(DeviceLimits::NEW_FILE)?;
        self.build_aside(TemporaryImage::new(name.image())?, &layout, name)
    }

    /// Formats the `region` that `window` is on.
    pub fn over(mut self, window: Window, region: &Region) -> Result<Formatted> {
        (self.progress)(0, 0)?;
        let is_kept = self.keeps_volume_in(region);
        self.check_region(&window, region, is_kept)?;
        if is_kept {
            return self.quick_format(&window);
        }
        let mut limits = DeviceLimits::of(&window);
        if self.request.mkfs.has_own_table {
            limits = limits.keeping_id_of(&window);
        }
        match window.image().filter(|_| self.request.volume.selector == Selector::Automatic) {
            Some(disk) if disk.is_block_device() => self.over_disk(disk, &window, region, limits),
            Some(file) if !self.request.mkfs.keeps_length => {
                self.over_file(file, &window, region, limits)
            }
            _ => self.planner.plan(limits).and_then(|it| self.overwrite(&window, region, it)),
        }
    }

    /// Whether this is a quick format, and `region` holds a volume of the format that is being made.
    fn keeps_volume_in(&self, region: &Region) -> bool {
        let is_own =
            matches!(region.content, Content::Claimed(it, _) if it.name() == self.format.name());
        self.options.mode == FormatMode::Quick && is_own && region.content.superblock().is_some()
    }

    fn check_region(&self, window: &Window, region: &Region, is_kept: bool) -> Result<()> {
        match &region.choice {
            Some(choice) if is_kept => choice.check_writable(window.disk())?,
            Some(choice)
                if choice.name.partition().is_some()
                    && window.name().selector == Selector::Automatic =>
            {
                return Err(invalid(format!(
                    "--quick finds {}, not {}, in its partition; to replace that, write `{}`",
                    region.content,
                    self.format.name(),
                    choice.name.words()
                )));
            }
            Some(choice) => choice.check_formattable()?,
            None => {}
        }
        let size = match self.options.size {
            _ if self.options.force => return Ok(()),
            Some(Size::Bytes(size)) if !region.is_bounded() => size,
            _ => u64::MAX,
        };
        region.check_vacant(window, size)
    }

    /// Formats all of a block device.
    fn over_disk(
        &mut self,
        disk: &Image,
        window: &Window,
        region: &Region,
        limits: DeviceLimits,
    ) -> Result<Formatted> {
        let layout = self.planner.plan(limits)?;
        if self.planner.table.is_none() && !matches!(region.content, Content::Table(_)) {
            return self.overwrite(window, region, layout);
        }
        disk.hidden_from_udev(self.request.volume.wait, || {
            self.overwrite(window, region, layout)
                .inspect(|_| disk.tell_kernel(window.name(), None))
        })
    }

    /// Formats all of an image file, which may get another length or be replaced.
    fn over_file(
        &mut self,
        file: &Image,
        window: &Window,
        region: &Region,
        limits: DeviceLimits,
    ) -> Result<Formatted> {
        let (name, length, has_tree) = (window.name(), file.size(), self.planner.tree.is_some());
        let is_resized = self.options.size.is_some() || (length == 0 && has_tree);
        let layout = self.planner.plan(if is_resized { DeviceLimits::NEW_FILE } else { limits })?;
        let new_length = if is_resized { layout.table_fields.disk_size } else { length };
        // A loop device would stay with the old file, and keep the old length.
        let is_replaced = match KernelDevice::loops_on(file.path()).first() {
            Some(device) if new_length != length => return Err(keeps_length(device, length)),
            Some(_) => false,
            None => is_resized || (has_tree && window.size() == length),
        };
        if let Some(temporary) =
            is_replaced.then(|| TemporaryImage::replacing(name.image())).flatten()
        {
            self.build_aside(temporary, &layout, name)
        } else if is_resized {
            resize(name.image(), new_length)?;
            self.overwrite(&whole(Image::open(name.image(), Access::Write)?, name), region, layout)
        } else {
            self.overwrite(window, region, layout)
        }
    }

    fn build_aside(
        &mut self,
        temporary: TemporaryImage,
        layout: &DiskLayout,
        name: &VolumeName,
    ) -> Result<Formatted> {
        (self.progress)(0, 0)?;
        let disk = whole(temporary.open(layout.table_fields.disk_size)?, name);
        let formatted = self.build(&disk, layout)?;
        temporary.publish().map(|()| formatted)
    }

    /// Formats in place.
    fn overwrite(
        &mut self,
        disk: &Window,
        region: &Region,
        mut layout: DiskLayout,
    ) -> Result<Formatted> {
        let window = layout.volume_in(disk);
        let bad = layout.volume.examine(&window, self.progress)?;
        let boot_region = 0..layout.volume.boot_region_size();
        if self.request.mkfs.like_dosfstools.is_some() {
            write_zeros(&window, boot_region.clone())?;
        } else {
            self.clear(disk, region, &layout, &bad)?;
        }
        flush(disk)?;
        // What was there is gone. What is there after a failure must not pass for a finished volume.
        self.build(disk, &layout).inspect_err(|_| drop(write_zeros(&window, boot_region)))
    }

    /// Whether an image file is being built, which is to hold nothing but the source.
    fn rebuilds(&self, disk: &Window) -> bool {
        self.planner.tree.is_some() && disk.image().is_some_and(|it| !it.is_block_device())
    }

    /// Zeroes the signatures of what was there. For a reproducible image no old byte may stay, but
    /// a device of the host is not written from end to end unless that was asked for.
    fn clear(
        &mut self,
        disk: &Window,
        region: &Region,
        layout: &DiskLayout,
        bad: &[Range<u64>],
    ) -> Result<()> {
        let (start, used) = (layout.partition.start, layout.table_fields.disk_size);
        let bad = Vec::from_iter(bad.iter().map(|it| start + it.start..start + it.end));
        if self.rebuilds(disk) {
            let end = if region.is_bounded() { disk.size() } else { used };
            return punch(disk, 0..end, &bad, self.progress);
        }
        let is_device = disk.image().is_some_and(Image::is_block_device);
        let is_dated = !is_device && self.request.volume.clock.is_given();
        let cleared = match self.options.mode == FormatMode::Full || is_dated {
            true => used,
            false => used.min(start + SIGNATURE_ZONE),
        };
        erase(disk, 0..cleared, &bad, self.progress)?;
        // An old GPT has its backup at the very end, however little of the disk is used now.
        let end =
            if matches!(region.content, Content::Table(Scheme::Gpt)) { disk.size() } else { used };
        erase(disk, end.saturating_sub(SIGNATURE_ZONE).max(cleared)..end, &bad, &mut |_, _| Ok(()))
    }

    /// Writes to a disk that holds no signature of anything else.
    fn build(&mut self, disk: &Window, layout: &DiskLayout) -> Result<Formatted> {
        let (window, summary) = (layout.volume_in(disk), layout.volume.summary());
        layout.volume.write(&window)?;
        let Range { start, .. } = layout.partition;
        let (formatted, free) = self.populate(window, disk.range().start + start, summary)?;
        self.planner.table.map_or(Ok(()), |table| table.write(disk, &layout.table_fields))?;
        // What `mkfs.fat` cannot count may be terabytes.
        let is_stand_in = self.request.mkfs.like_dosfstools.is_some();
        let end = if is_stand_in { summary.size } else { layout.table_fields.disk_size };
        fill_holes(disk, end, start + free.start..start + free.end)?;
        finish(&disk.part(layout.partition.clone())).map(|()| formatted)
    }

    fn quick_format(&mut self, disk: &Window) -> Result<Formatted> {
        if self.options.size.is_some_and(|it| it != Size::Bytes(disk.size()))
            || self.planner.table.is_some()
        {
            return Err(invalid("--quick keeps the volume's size and place; format it without"));
        }
        if self.request.boot_code.is_some() {
            return Err(invalid("--quick keeps the volume's boot code; format it without"));
        }
        let window = Window::new(Arc::new(disk.clone()), 0..disk.size());
        let Emptied { summary, kept } =
            self.planner.formatter.quick_format(window.clone(), self.planner.tree.as_ref())?;
        let mut refill = || {
            if self.rebuilds(disk) {
                punch(disk, summary.data_offset..disk.size(), &kept, self.progress)?;
            }
            let (formatted, free) = self.populate(window.clone(), disk.range().start, summary)?;
            fill_holes(disk, summary.size, free)?;
            finish(disk).map(|()| formatted)
        };
        refill().inspect_err(|_| drop(self.planner.formatter.quick_format(window, None)))
    }

    /// Gives an empty volume its label and its files, which take its first clusters. It also returns
    /// the bytes of the clusters that no file has.
    fn populate(
        &mut self,
        window: Window,
        offset: u64,
        summary: Summary,
    ) -> Result<(Formatted, Range<u64>)> {
        let options = &VolumeOptions { is_new_volume: true, ..self.request.volume.clone() };
        let driver = self.format.open(window, options, Durability::HandOver)?;
        let volume = Volume::new(self.format, driver, Durability::HandOver, false);
        volume.filesystem().commits.group();
        self.request.label.iter().try_for_each(|label| volume.set_label(label))?;
        let mut free = summary.heap();
        if let Some(tree) = &self.planner.tree {
            let (mut done, total) = (0, tree.total_bytes());
            fill(&volume, tree, summary.label_slots, options.clock.given_time(), &mut |bytes| {
                done += bytes;
                (self.progress)(done, total)
            })?;
            free.start = free.end - volume.space()?.free;
        }
        let serial = volume.serial();
        volume.close()?;
        let formatted = Formatted {
            fat_type: summary.volume_type,
            offset,
            size: summary.size,
            cluster_size: summary.cluster_size.into(),
            clusters: summary.cluster_count.into(),
            serial,
        };
        Ok((formatted, free))
    }
}

fn whole(image: Image, name: &VolumeName) -> Window {
    Window::on_image(image, 0..u64::MAX).named(name.clone())
}

/// Puts the new `volume` on the medium, and warns of what others will refuse.
fn finish(volume: &Window) -> Result<()> {
    flush(volume)?;
    for warning in portability_warnings(volume) {
        log::warn!("{}{warning}", volume.name().prefix());
    }
    // Opening a loop device has the kernel forget what it has read of the old volume.
    let loops = volume.image().into_iter().flat_map(|it| KernelDevice::loops_on(it.path()));
    let devices = loops.flat_map(|disk| disk.partitions().chain([disk]));
    devices.filter_map(|it| it.node()).for_each(|node| drop(Image::open(&node, Access::Read)));
    Ok(())
}

fn keeps_length(device: &KernelDevice, length: u64) -> Error {
    let node = shell_path(device.node().unwrap_or("LOOP-DEVICE".into()));
    let message = format!(
        "is attached to {node}, which would keep its length; give --size {length}, \
         or first run `losetup -d {node}`"
    );
    Error::new(ErrorKind::ResourceBusy, message)
}
