//! ext as one of the formats: each job, handed to the part of this folder that does it.

use std::sync::Arc;

use super::disk::Disk;
use super::driver::ExtDriver;
use super::recognize;
use super::recovery::{self, Outcome};
use super::tools::info;
use super::tools::{file_tree, inspect::ExtInspector, unreachable::ExtSearch};
use crate::device::Window;
use crate::driver::{Driver, Durability, VolumeOptions};
use crate::error::Result;
use crate::jobs::deleted::{Search, SearchRequest};
use crate::jobs::description::Description;
use crate::jobs::recognition::Recognition;
use crate::jobs::{Format, Job};
use crate::jobs::{allocation::Allocation, inspection::Inspector};
use crate::partition::Region;

pub(crate) struct Ext;

impl Format for Ext {
    fn name(&self) -> &'static str {
        "ext"
    }

    fn other_tool(&self, job: Job) -> &'static str {
        match job {
            Job::Change => "`mount -t ext4` or `fuse2fs`",
            Job::Check | Job::Repair => "`e2fsck`",
            Job::Defragment => "`e4defrag`",
            Job::Resize => "`resize2fs`",
        }
    }

    fn recognize(&self, region: Region) -> Result<Option<Recognition>> {
        recognize::recognize(region)
    }

    /// `mke2fs` wipes the first sector, so a table there came later.
    fn outranks_table(&self, _disk: Region, _next_volume: Option<u64>) -> Result<bool> {
        Ok(false)
    }

    fn describe(&self, window: Window, options: &VolumeOptions) -> Result<Description> {
        info::describe(window, options)
    }

    fn open(
        &self,
        window: Window,
        options: &VolumeOptions,
        _: Durability,
    ) -> Result<Arc<dyn Driver>> {
        let (disk, outcome) = recovery::open(window, options)?;
        let (caveat, notice) = match outcome {
            Outcome::Incomplete(caveat) => (Some(caveat), None),
            outcome => (None, outcome.into_notice()),
        };
        warn(&disk, notice);
        Ok(Arc::new(ExtDriver::open(disk, caveat)?))
    }

    fn inspector(&self, window: Window, options: &VolumeOptions) -> Result<Box<dyn Inspector>> {
        Ok(Box::new(ExtInspector::new(open_and_warn(window, options)?)))
    }

    fn allocation(&self, window: Window, options: &VolumeOptions) -> Result<Allocation> {
        file_tree::allocation(&open_and_warn(window, options)?)
    }

    fn search_files<'a>(&self, request: SearchRequest<'a>) -> Result<Option<Box<dyn Search + 'a>>> {
        Ok(ExtSearch::start(request)?.map(|search| Box::new(search) as _))
    }
}

fn open_and_warn(window: Window, options: &VolumeOptions) -> Result<Disk> {
    let (disk, outcome) = recovery::open(window, options)?;
    warn(&disk, outcome.into_notice());
    Ok(disk)
}

fn warn(disk: &Disk, journal_notice: Option<String>) {
    info::notices(disk, journal_notice).for_each(|notice| log::warn!("{notice}"));
}
