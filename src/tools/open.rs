//! From an image to an open volume: find it, lock it, and decide whether it may be written.

use std::path::Path;
use std::sync::Arc;

use crate::device::{BlockDevice, Image, Window};
use crate::error::Result;
use crate::fat::disk::Disk;
use crate::partition;
use crate::vfs::{Durability, Volume, VolumeOptions};

/// The bytes of one volume, locked if they are in an image.
pub(crate) struct Located {
    pub window: Window,
    pub durability: Durability,
}

impl Volume {
    /// Opens the FAT volume in an image file or on a block device, for reading and writing.
    /// [`VolumeOptions`] has the other ways.
    pub fn open(image: impl AsRef<Path>) -> Result<Self> {
        VolumeOptions::new().open(image)
    }
}

impl VolumeOptions {
    /// Opens the volume in an image file or on a block device, and locks it against other
    /// programs that use this library.
    pub fn open(&self, image: impl AsRef<Path>) -> Result<Volume> {
        let opened = self.locate_in_image(image.as_ref()).and_then(|it| self.open_located(it));
        opened.map_err(|error| error.about(image.as_ref().display()))
    }

    /// Opens the volume on `device`. Nothing else may write to the volume while it is open.
    pub fn open_device(&self, device: impl BlockDevice + 'static) -> Result<Volume> {
        self.open_located(self.locate_on_device(Arc::new(device))?)
    }

    pub(crate) fn locate_in_image(&self, path: &Path) -> Result<Located> {
        let mut image = Image::open(path, self.access)?;
        let range = partition::locate(&image, self.selector)?;
        image.lock(range.clone())?;
        let usual =
            if image.is_block_device() { Durability::Barrier } else { Durability::HandOver };
        let durability = self.durability.unwrap_or(usual);
        Ok(Located { window: Window::new(Arc::new(image), range), durability })
    }

    pub(crate) fn locate_on_device(&self, device: Arc<dyn BlockDevice>) -> Result<Located> {
        let range = partition::locate(&*device, self.selector)?;
        let durability = self.durability.unwrap_or(Durability::HandOver);
        Ok(Located { window: Window::new(device, range), durability })
    }

    pub(crate) fn open_located(&self, Located { window, durability }: Located) -> Result<Volume> {
        let disk = Disk::open(window, self.access, self.cache_size)?;
        Volume::on_disk(disk, self, durability)
    }
}
