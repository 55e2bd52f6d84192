//! From the options to a job: finding what is to be formatted, and locking it.

use std::path::Path;
use std::sync::Arc;

use super::job::Job;
use super::options::{FormatMode, FormatOptions, Formatted, Size};
use super::region::Region;
use super::sd_card::{SdCard, with_layout};
use crate::device::{Access, BlockDevice, Image, Selector, VolumeName, Window, check_spelling};
use crate::error::Result;
use crate::formats::type_to_keep;
use crate::jobs::formatting::{Progress, invalid};
use crate::partition::check_sector_size;
use crate::text::shell_path;

impl FormatOptions {
    /// Formats an image file, which is created if it is missing, or a block device. One that is
    /// mounted or open elsewhere is refused. `disk.img@2` names partition 2 of `disk.img`.
    ///
    /// A new file is sparse, and appears only when it is whole. A file that gets a size or a
    /// [`source`](Self::source) is replaced in the same way where that is possible.
    pub fn format(&self, image: impl AsRef<Path>) -> Result<Formatted> {
        self.format_with_progress(image.as_ref(), &mut |_, _| Ok(()))
    }

    /// Formats `device`.
    ///
    /// ```
    /// # use std::{io, sync::{Arc, Mutex}};
    /// # struct Memory(Mutex<Vec<u8>>);
    /// # impl userfat::BlockDevice for Memory {
    /// #     fn size(&self) -> u64 { self.0.lock().unwrap().len() as u64 }
    /// #     fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
    /// #         buffer.copy_from_slice(&self.0.lock().unwrap()[offset as usize..][..buffer.len()]);
    /// #         Ok(())
    /// #     }
    /// #     fn write_all_at(&self, data: &[u8], offset: u64) -> io::Result<()> {
    /// #         self.0.lock().unwrap()[offset as usize..][..data.len()].copy_from_slice(data);
    /// #         Ok(())
    /// #     }
    /// #     fn flush(&self) -> io::Result<()> { Ok(()) }
    /// # }
    /// use userfat::{FatType, FormatOptions, VolumeOptions};
    ///
    /// let floppy = Arc::new(Memory(Mutex::new(vec![0; 1440 << 10])));
    /// let made = FormatOptions::new().format_device(floppy.clone())?;
    /// assert_eq!((made.fat_type, made.clusters), (FatType::Fat12, 2847));
    ///
    /// VolumeOptions::new().open_device(floppy)?.write("hello.txt", "Hello")?;
    /// # Ok::<(), userfat::Error>(())
    /// ```
    pub fn format_device(&self, device: impl BlockDevice + 'static) -> Result<Formatted> {
        let name = VolumeName::without_image(self.request.volume.selector);
        self.check_combination(name.selector)?;
        check_sector_size(&device)?;
        let region = self.find_region(&device, &name)?;
        let window = Window::new(Arc::new(device), region.range.clone()).named(name.clone());
        let (options, card) = self.settled(&name, Some(&region))?;
        Job::new(&options, card, None, &mut |_, _| Ok(()))?.over(window, &region)
    }

    /// Tells `progress` how many bytes are done, and of how many: first before any is written.
    pub(crate) fn format_with_progress(
        &self,
        image: &Path,
        progress: Progress<'_>,
    ) -> Result<Formatted> {
        let name = VolumeName::parse(image, self.request.volume.selector);
        let formatted = name.and_then(|name| self.format_named(name, progress));
        formatted.map_err(|error| error.about(self.request.volume.name_of(image)))
    }

    fn format_named(&self, name: VolumeName, progress: Progress<'_>) -> Result<Formatted> {
        let path = name.image();
        self.check_combination(name.selector)?;
        check_spelling(path)?;
        if name.selector == Selector::Automatic && path.try_exists().is_ok_and(|exists| !exists) {
            let (options, card) = self.settled(&name, None)?;
            return Job::new(&options, card, Some(path), progress)?.create(&name);
        }
        let (image, region) = Image::open_locked(path, self.request.volume.wait, |image| {
            let region = self.find_region(image, &name)?;
            let range = region.range.clone();
            Ok((region, range, Access::Write))
        })?;
        if let Some(device) =
            image.kernel_device().filter(|it| self.is_sd_card && it.is_partition())
        {
            let card = device.disk().node().map_or("the card".to_owned(), shell_path);
            return Err(invalid(format!(
                "is a partition, and --sd lays out a whole card; name {card}"
            )));
        }
        // This keeps the old file locked, even while another takes its place.
        let window = Window::on_image(image, region.range.clone()).named(name.clone());
        let (options, card) = self.settled(&name, Some(&region))?;
        Job::new(&options, card, Some(path), progress)?.over(window, &region)
    }

    fn find_region(&self, disk: &dyn BlockDevice, name: &VolumeName) -> Result<Region> {
        let mut region = Region::find(disk, name, self.mode == FormatMode::Quick)?;
        // `--offset` alone is a flag of `mkfs.fat`. A partition that is named keeps its end.
        let mkfs = &self.request.mkfs;
        if (mkfs.like_dosfstools.is_some() || mkfs.ignores_old_length) && name.partition().is_none()
        {
            let size = self.size.and_then(|size| match size {
                Size::Bytes(bytes) => Some(bytes),
                Size::Fit => None,
            });
            region.end_like_dosfstools(disk, size);
        }
        Ok(region)
    }

    /// These options, with what follows from them and from the `region`, which a new file lacks.
    fn settled(
        &self,
        name: &VolumeName,
        region: Option<&Region>,
    ) -> Result<(Self, Option<SdCard>)> {
        let mut options = self.clone();
        let request = &mut options.request;
        request.volume.selector = name.selector;
        // All of one format has one time, however often it is planned.
        if let Some(time) = request.volume.clock.given_time() {
            request.volume.clock(move || time);
        }
        if self.is_sd_card {
            let available = region.map_or(0, |it| it.range.end - it.range.start);
            return with_layout(&options, available).map(|(options, card)| (options, Some(card)));
        }
        // A quick format keeps the format that is there, unless another is asked for.
        let kept = region.filter(|_| self.mode == FormatMode::Quick && !self.wants_fat);
        let old = kept.and_then(|it| it.content.certain_format());
        request.volume_type = request.volume_type.or(old.and_then(type_to_keep));
        Ok((options, None))
    }
}
