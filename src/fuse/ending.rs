//! The last thing that a daemon does with its volume, whichever way the mount ends.

use std::sync::{Arc, OnceLock};

use super::workers::Workers;
use crate::device::Image;
use crate::error::{Error, Result};
use crate::vfs::Volume;

pub(super) struct Ending {
    volume: Volume,
    workers: Arc<Workers>,
    outcome: OnceLock<Result<()>>,
}

impl Ending {
    pub fn new(volume: Volume, workers: Arc<Workers>) -> Self {
        Self { volume, workers, outcome: OnceLock::new() }
    }

    /// Puts each change that was acknowledged on the medium, and lets go of the image. Unless
    /// `umount` is waiting, the image may be another program's already, so nothing is discarded.
    ///
    /// Only the first call does that. The others wait for it, and have the same result.
    pub fn finish(&self, is_umount_waiting: bool) -> Result<()> {
        let outcome = self.outcome.get_or_init(|| {
            let fs = self.volume.filesystem();
            self.workers.stop();
            let discarded = if is_umount_waiting { fs.commits.sync_for_unmount() } else { Ok(()) };
            let written = fs.commits.sync_before_exit();
            // A holder of the lock counts as a daemon only while it has the connection open.
            fs.storage().device().beneath().image().into_iter().for_each(Image::close);
            discarded.and(written)
        });
        outcome.as_ref().copied().map_err(|error| Error::new(error.kind(), error.to_string()))
    }
}
