//! exFAT as one of the formats: each job, handed to the part of this folder that does it.

use std::sync::Arc;

use super::disk::Disk;
use super::engine::ExFatDriver;
use super::recognize;
use super::tools::check::ExFatTables;
use super::tools::format::ExFatFormatter;
use super::tools::info;
use super::tools::{file_tree::FileTree, inspect::ExFatInspector, undelete};
use crate::cluster::engine::Settings;
use crate::cluster::{mover, repair};
use crate::device::{Access, Window};
use crate::driver::{Driver, Durability, VolumeOptions};
use crate::error::Result;
use crate::jobs::deleted::{Search, SearchRequest};
use crate::jobs::description::Description;
use crate::jobs::formatting::{FormatRequest, Formatter};
use crate::jobs::inspection::BootSectors;
use crate::jobs::recognition::Recognition;
use crate::jobs::trim::Unused;
use crate::jobs::{CheckReport, CheckRequest, Format, Writability, WritableFormat, defrag, resize};
use crate::jobs::{allocation::Allocation, inspection::Inspector};
use crate::partition::Region;

pub(crate) struct ExFat;

impl Format for ExFat {
    fn name(&self) -> &'static str {
        recognize::NAME
    }

    fn writable(&self) -> Option<&dyn WritableFormat> {
        Some(self)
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
        durability: Durability,
    ) -> Result<Arc<dyn Driver>> {
        let disk = Disk::open(window, options.access, options.cache_size)?;
        Ok(Arc::new(ExFatDriver::open(disk, Settings::new(options, durability)?)?))
    }

    fn inspector(&self, window: Window, options: &VolumeOptions) -> Result<Box<dyn Inspector>> {
        Ok(Box::new(ExFatInspector::new(Disk::open(window, options.access, options.cache_size)?)))
    }

    fn boot_sectors(&self, region: Region, _: &VolumeOptions) -> Result<Option<BootSectors>> {
        super::tools::inspect::boot_sectors(region)
    }

    fn allocation(&self, window: Window, options: &VolumeOptions) -> Result<Allocation> {
        let disk = Disk::open(window, options.access, options.cache_size)?;
        FileTree::read(&disk)?.into_allocation(&disk)
    }

    fn search_files<'a>(&self, request: SearchRequest<'a>) -> Result<Option<Box<dyn Search + 'a>>> {
        undelete::search_files(request).map(Some)
    }
}

impl WritableFormat for ExFat {
    fn writability(&self, window: &Window) -> Result<Writability> {
        let disk = Disk::open(window.clone(), Access::Write, 0)?;
        let usual = if disk.was_dirty() { Writability::Dirty } else { Writability::Clean };
        Ok(disk.why_read_only().map_or(usual, Writability::ReadOnly))
    }

    fn formatter<'a>(&self, request: &'a FormatRequest) -> Result<Box<dyn Formatter + 'a>> {
        Ok(Box::new(ExFatFormatter::new(request)?))
    }

    fn check(
        &self,
        window: &Window,
        options: &VolumeOptions,
        request: &CheckRequest<'_>,
    ) -> Result<CheckReport> {
        repair::check::<ExFatTables>(window, options, request)
    }

    fn unused(&self, window: Window, options: &VolumeOptions) -> Result<Unused> {
        let disk = Disk::open(window, Access::Read, options.cache_size)?;
        super::tools::trim::unused(&disk)
    }

    fn repair(
        &self,
        window: &Window,
        options: &VolumeOptions,
        request: &CheckRequest<'_>,
    ) -> Result<CheckReport> {
        repair::repair::<ExFatTables>(window, options, request)
    }

    fn defragment(
        &self,
        window: Window,
        options: &VolumeOptions,
        request: defrag::Request<'_>,
    ) -> Result<defrag::Report> {
        mover::defragment::<ExFatTables>(&window, options, request)
    }

    fn resize(
        &self,
        window: Window,
        options: &VolumeOptions,
        request: resize::Request<'_>,
    ) -> Result<resize::Report> {
        crate::cluster::resize::resize::<ExFatTables>(&window, options, request)
    }
}
