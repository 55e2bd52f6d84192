//! NTFS as one of the formats: each job, handed to the part of this folder that does it.

use std::sync::Arc;

use super::driver::NtfsDriver;
use super::recognize;
use super::tools::info;
use super::tools::{allocation::allocation, inspect::NtfsInspector, undelete::NtfsSearch};
use super::{mft::Mft, volume::Volume};
use crate::device::Window;
use crate::driver::{Driver, Durability, VolumeOptions};
use crate::error::Result;
use crate::jobs::deleted::{Search, SearchRequest};
use crate::jobs::description::Description;
use crate::jobs::recognition::Recognition;
use crate::jobs::{Format, Job};
use crate::jobs::{allocation::Allocation, inspection::Inspector};
use crate::partition::Region;

pub(crate) struct Ntfs;

impl Format for Ntfs {
    fn name(&self) -> &'static str {
        recognize::NAME
    }

    fn other_tool(&self, job: Job) -> &'static str {
        match job {
            Job::Change => "`ntfs-3g` or `mount -t ntfs3`",
            Job::Check | Job::Repair => "`chkdsk` in Windows",
            Job::Defragment => "`defrag` in Windows",
            Job::Resize => "`ntfsresize`",
        }
    }

    fn recognize(&self, region: Region) -> Result<Option<Recognition>> {
        recognize::recognize(region)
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
        Ok(Arc::new(NtfsDriver::open(window, options)?))
    }

    fn inspector(&self, window: Window, options: &VolumeOptions) -> Result<Box<dyn Inspector>> {
        Ok(Box::new(NtfsInspector::new(Volume::open(window, options.cache_size)?)))
    }

    fn allocation(&self, window: Window, _: &VolumeOptions) -> Result<Allocation> {
        allocation(&Mft::open(window)?)
    }

    fn search_files<'a>(&self, request: SearchRequest<'a>) -> Result<Option<Box<dyn Search + 'a>>> {
        Ok(NtfsSearch::start(request)?.map(|search| Box::new(search) as _))
    }
}
