//! The public side of a resize: finding the volume, and locking all of its disk, since the table and
//! the room behind the volume change too.

use std::ops::ControlFlow;
use std::path::Path;
use std::sync::Arc;

use super::job::{Outcome, run};
use crate::device::{Access, BlockDevice, Image, VolumeName, Window};
use crate::driver::VolumeOptions;
use crate::error::Result;
use crate::formats;
use crate::jobs::defrag::Progress;
use crate::jobs::resize::Goal;
use crate::partition::check_sector_size;

/// The size that a volume is to have.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum NewSize {
    /// So many bytes, rounded down to whole sectors.
    Bytes(u64),
    /// The least that holds its files and is legal for its type.
    Min,
    /// As much as it can use of the gap behind its partition, or of the image or device.
    Max,
}

/// What a [`resize`] has done. Sizes are in bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Resized {
    /// The size that the volume had.
    pub old_size: u64,
    /// The size that it has now.
    pub size: u64,
    /// How much content was in the way, and has been moved.
    pub moved: u64,
}

/// Grows or shrinks the FAT or exFAT volume in an image file or on a block device. Its partition
/// follows, and so does the length of a file that ends with it. After a power cut at any moment,
/// every file is whole.
///
/// A size that cannot be reached is refused with the nearest that can, before anything is written.
/// With [read-only](VolumeOptions::read_only) options it only reports what it would do.
///
/// ```
/// use userfat::{FormatOptions, NewSize, VolumeOptions};
///
/// # let scratch = tempfile::tempdir()?;
/// # let image = scratch.path().join("card.img");
/// FormatOptions::new().size(20 << 20).format(&image)?;
/// let resized = userfat::resize(&image, NewSize::Bytes(100 << 20), &VolumeOptions::new())?;
/// assert_eq!(image.metadata()?.len(), resized.size);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub fn resize(image: impl AsRef<Path>, size: NewSize, options: &VolumeOptions) -> Result<Resized> {
    resize_with_progress(image.as_ref(), size, options, &mut go_on).map(resized)
}

/// Like [`resize`], for the volume on `device`, whose own size stays.
pub fn resize_device(
    device: impl BlockDevice + 'static,
    size: NewSize,
    options: &VolumeOptions,
) -> Result<Resized> {
    check_sector_size(&device)?;
    let choice = formats::choose(&device, &VolumeName::without_image(options.selector))?;
    let window = Window::new(Arc::new(device), choice.range.clone()).named(choice.name.clone());
    run(&window, &choice, goal(size), options, &mut go_on).map(resized)
}

/// `progress` is first called before anything is written.
pub(crate) fn resize_with_progress(
    image: &Path,
    size: NewSize,
    options: &VolumeOptions,
    progress: Progress<'_>,
) -> Result<Outcome> {
    let outcome = VolumeName::parse(image, options.selector).and_then(|name| {
        let (disk, choice) = Image::open_locked(name.image(), options.wait, |disk| {
            let choice = formats::choose(disk, &name)?;
            let is_written = choice.content.format().is_some_and(|it| it.writable().is_some());
            Ok((choice, 0..disk.size(), if is_written { options.access } else { Access::Read }))
        })?;
        let window = Window::on_image(disk, choice.range.clone()).named(choice.name.clone());
        run(&window, &choice, goal(size), options, progress)
    });
    outcome.map_err(|error| error.about(options.name_of(image)))
}

fn goal(size: NewSize) -> Goal {
    match size {
        NewSize::Bytes(bytes) => Goal::Size(bytes),
        NewSize::Min => Goal::Least,
        NewSize::Max => Goal::Most,
    }
}

fn go_on(_done: u64, _total: u64) -> ControlFlow<()> {
    ControlFlow::Continue(())
}

fn resized(Outcome { volume, .. }: Outcome) -> Resized {
    let (old_size, size) = (volume.before.size_bytes, volume.after.size_bytes);
    Resized { old_size, size, moved: volume.moved_bytes }
}
