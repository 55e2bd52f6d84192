//! FAT as one of the formats: each job, handed to the part of this folder that does it.

use std::sync::Arc;

use super::engine::disk::Disk;
use super::engine::names::NameRules;
use super::engine::{FatDriver, Settings};
use super::recognize;
use super::tools::check::FatTables;
use super::tools::format::FatFormatter;
use super::tools::info;
use super::tools::{file_tree::FileTree, inspect::FatInspector, undelete};
use crate::cluster::{mover, repair};
use crate::device::{Access, Window};
use crate::driver::{Driver, Durability, VolumeOptions};
use crate::error::{Error, Result};
use crate::jobs::deleted::{Search, SearchRequest};
use crate::jobs::description::Description;
use crate::jobs::formatting::{FormatRequest, Formatter};
use crate::jobs::inspection::BootSectors;
use crate::jobs::recognition::{Clue, Recognition};
use crate::jobs::trim::Unused;
use crate::jobs::{CheckReport, CheckRequest, Format, Writability, WritableFormat, defrag, resize};
use crate::jobs::{allocation::Allocation, inspection::Inspector};
use crate::partition::Region;

pub(crate) struct Fat;

impl Format for Fat {
    fn name(&self) -> &'static str {
        "FAT"
    }

    fn writable(&self) -> Option<&dyn WritableFormat> {
        Some(self)
    }

    fn recognize(&self, region: Region) -> Result<Option<Recognition>> {
        recognize::recognize(region)
    }

    fn boot_sector_flaw(&self, region: Region) -> Option<Error> {
        recognize::boot_sector(region).and_then(|(_, geometry)| geometry).err()
    }

    fn search(&self, region: Region) -> Result<Option<Clue>> {
        recognize::search(region)
    }

    fn outranks_table(&self, disk: Region, next_volume: Option<u64>) -> Result<bool> {
        recognize::outranks_table(disk, next_volume)
    }

    fn validate(&self, options: &VolumeOptions) -> Result<()> {
        Settings::new(options, Durability::HandOver).map(drop)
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
        let disk = Disk::open_remains(window, options.access, options.cache_size)?;
        Ok(Arc::new(FatDriver::open(disk, Settings::new(options, durability)?)?))
    }

    fn inspector(&self, window: Window, options: &VolumeOptions) -> Result<Box<dyn Inspector>> {
        let disk = Disk::open(window, options.access, options.cache_size)?;
        Ok(Box::new(FatInspector::new(disk, NameRules::new(options)?)))
    }

    fn boot_sectors(&self, region: Region, options: &VolumeOptions) -> Result<Option<BootSectors>> {
        super::tools::inspect::boot_sectors(region, options)
    }

    fn allocation(&self, window: Window, options: &VolumeOptions) -> Result<Allocation> {
        let disk = Disk::open(window, options.access, options.cache_size)?;
        Ok(FileTree::read(&disk, &NameRules::new(options)?)?.into_allocation())
    }

    fn search_files<'a>(&self, request: SearchRequest<'a>) -> Result<Option<Box<dyn Search + 'a>>> {
        undelete::search_files(request).map(Some)
    }
}

impl WritableFormat for Fat {
    fn writability(&self, window: &Window) -> Result<Writability> {
        let disk = Disk::open_remains(window.clone(), Access::Write, 0)?;
        let usual = if disk.was_dirty() { Writability::Dirty } else { Writability::Clean };
        Ok(disk.why_read_only().map_or(usual, Writability::ReadOnly))
    }

    fn formatter<'a>(&self, request: &'a FormatRequest) -> Result<Box<dyn Formatter + 'a>> {
        Ok(Box::new(FatFormatter::new(request)?))
    }

    fn check(
        &self,
        window: &Window,
        options: &VolumeOptions,
        request: &CheckRequest<'_>,
    ) -> Result<CheckReport> {
        repair::check::<FatTables>(window, options, request)
    }

    fn unused(&self, window: Window, options: &VolumeOptions) -> Result<Unused> {
        let disk = Disk::open(window, Access::Read, options.cache_size)?;
        super::tools::trim::unused(&disk, &NameRules::new(options)?)
    }

    fn repair(
        &self,
        window: &Window,
        options: &VolumeOptions,
        request: &CheckRequest<'_>,
    ) -> Result<CheckReport> {
        repair::repair::<FatTables>(window, options, request)
    }

    fn defragment(
        &self,
        window: Window,
        options: &VolumeOptions,
        request: defrag::Request<'_>,
    ) -> Result<defrag::Report> {
        mover::defragment::<FatTables>(&window, options, request)
    }

    fn resize(
        &self,
        window: Window,
        options: &VolumeOptions,
        request: resize::Request<'_>,
    ) -> Result<resize::Report> {
        crate::cluster::resize::resize::<FatTables>(&window, options, request)
    }
}
