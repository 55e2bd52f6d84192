//! Reading a volume's bytes to show them, even while one of our mounts is writing to it.
//!
//! A mount keeps its lock. Its daemon writes what it holds back, and afterwards tells whether it has
//! written any more meanwhile. Only what was read in between counts.

use std::time::Duration;

use crate::device::{Access, Address, Image, VolumeName, Window};
use crate::error::Result;
use crate::formats::{self, Choice};

/// If one of our mounts has the volume at this address, runs the reading until that has seen a
/// state in which nothing was half written, and returns true. The duration is that of `--wait`.
pub(crate) type ReadMounted = fn(&VolumeName, &Address, Duration, &mut dyn FnMut()) -> Result<bool>;

/// The ways to get at a volume that may be in use.
#[derive(Clone, Copy)]
pub(crate) struct Looking {
    pub wait: Duration,
    pub read_mounted: ReadMounted,
}

impl Looking {
    /// Runs `read` on what `name` leads to, be that a volume or not. It may run more than once, and
    /// what it returns must read no more from the window.
    pub fn at<T>(self, name: &VolumeName, read: impl Fn(Window, Choice) -> Result<T>) -> Result<T> {
        if let Some(outcome) = self.through_mount(name, &read) {
            return outcome;
        }
        let (image, place) = Image::open_locked(name.image(), self.wait, |image| {
            let place = formats::choose(image, name)?;
            let range = place.range.clone();
            Ok((place, range, Access::Read))
        })?;
        read(window_on(image, &place), place)
    }

    /// `None` if no mount has the volume.
    fn through_mount<T>(
        self,
        name: &VolumeName,
        read: impl Fn(Window, Choice) -> Result<T>,
    ) -> Option<Result<T>> {
        // Each opening also drops what the kernel has cached of a block device.
        let open = || {
            let image = Image::open(name.image(), Access::Read).ok()?;
            let place = formats::choose(&image, name).ok()?;
            let window = window_on(image, &place);
            Some((window.address()?, window, place))
        };
        let (address, _, Choice { name: found, .. }) = open()?;
        let mut outcome = None;
        let is_mounted = (self.read_mounted)(&found, &address, self.wait, &mut || {
            let same = open().filter(|(now, ..)| *now == address);
            outcome = same.map(|(_, window, place)| read(window, place));
        });
        is_mounted.map_or_else(|error| Some(Err(error)), |it| outcome.filter(|_| it))
    }
}

pub(super) fn window_on(image: Image, place: &Choice) -> Window {
    Window::on_image(image, place.range.clone()).named(place.name.clone())
}
