//! Opening an image and locking a part of it. Which part that is has to be read first, and until
//! the lock is there, others may format the image, resize it or put another file in its place.

use std::ops::Range;
use std::path::Path;
use std::time::{Duration, Instant};

use super::block_device::BlockDevice;
use super::file::Access;
use super::image::Image;
use crate::error::{Error, ErrorKind, Result};

/// Each new attempt means that another program has got its work done meanwhile.
const MOST_ATTEMPTS: usize = 1000;

impl Image {
    /// Opens the image at `path`, and locks the bytes that `look` finds, for the access that it asks
    /// for. What is returned has been read under that lock, from the file that `path` names.
    pub fn open_locked<T>(
        path: &Path,
        wait: Duration,
        look: impl Fn(&Self) -> Result<(T, Range<u64>, Access)>,
    ) -> Result<(Self, T)> {
        let started = Instant::now();
        for _ in 0..MOST_ATTEMPTS {
            let mut image = Self::open(path, Access::Read)?;
            let wanted = match look(&image) {
                Ok((_, range, access)) => (range, access),
                // A format may be under way.
                Err(error) if error.kind() == ErrorKind::Unrecognized && !wait.is_zero() => {
                    (0..image.size(), Access::Read)
                }
                Err(error) => return Err(error),
            };
            if wanted.1 == Access::Write {
                image = Self::open(path, Access::Write)?;
            }
            image.lock(wanted.0.clone(), wait.saturating_sub(started.elapsed()))?;
            if image.is_still_at(path) {
                let (found, range, access) = look(&image)?;
                if (range, access) == wanted {
                    return Ok((image, found));
                }
            }
        }
        let message = "keeps changing while it is being opened; try again";
        Err(Error::new(ErrorKind::ResourceBusy, message))
    }
}
