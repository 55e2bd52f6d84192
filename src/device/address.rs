//! Where a volume starts, in a form that one process can tell another.

use std::os::unix::fs::MetadataExt;

use serde::{Deserialize, Serialize};

use super::sysfs::KernelDevice;
use super::window::Window;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Address {
    container: Container,
    start: u64,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
enum Container {
    File {
        device: u64,
        inode: u64,
    },
    /// A block device, by its `major:minor`.
    Device(String),
}

impl Window {
    /// `None` unless it is on an image. This walks no path of the user's, so a daemon may call it.
    pub fn address(&self) -> Option<Address> {
        let image = self.image()?;
        let container = match image.kernel_device() {
            Some(device) => Container::Device(device.number()?),
            None => Container::file(&image.descriptor().metadata().ok()?),
        };
        Some(Address { container, start: self.range().start })
    }
}

impl Container {
    fn file(metadata: &std::fs::Metadata) -> Self {
        Self::File { device: metadata.dev(), inode: metadata.ino() }
    }
}

impl Address {
    /// Whether both lead to the same byte, be it through a partition, its disk, or a loop device.
    pub fn is_same_as(&self, other: &Self) -> bool {
        self.resolved() == other.resolved()
    }

    /// The same byte, counted in the file that holds it in the end, or else on the whole disk.
    fn resolved(&self) -> Self {
        let Container::Device(number) = &self.container else { return self.clone() };
        let device = KernelDevice::numbered(number);
        let in_file = device
            .backing()
            .and_then(|(file, start)| Some((Container::file(&file.metadata().ok()?), start)));
        let on_disk = || Some((Container::Device(device.disk().number()?), device.span().start));
        let (container, start) = in_file.or_else(on_disk).unwrap_or((self.container.clone(), 0));
        Self { container, start: start.saturating_add(self.start) }
    }
}
