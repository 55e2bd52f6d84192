//! The order of a scan, and the check as a whole.
//!
//! The tables claim their clusters first, then the directories, and then the files. What is left is
//! lost, so an entry in a lost directory can take nothing from a live file.

use std::collections::HashMap;

use super::boot;
use super::items::{DirectoryId, ItemId, ROOT, Trust};
use super::plan::Stage;
use super::scan::Scan;
use super::tables::Tables;
use crate::cluster::{RangeSet, unreadable_clusters};
use crate::device::{Access, Window};
use crate::driver::{CheckReport, CheckRequest, Usage, VolumeOptions};
use crate::error::{Error, ErrorKind, Result};
use crate::formats::exfat::disk::Disk;

/// How often the tree is walked again for directories whose two sets differ in length.
const MAX_WALKS: u32 = 8;

/// A volume that is open for a scan.
pub(super) struct Opened {
    pub disk: Disk,
    pub tables: Tables,
    /// What is wrong with the main boot region.
    boot_flaw: Option<Error>,
}

pub(crate) fn check(
    window: &Window,
    options: &VolumeOptions,
    request: &CheckRequest<'_>,
) -> Result<CheckReport> {
    let opened = Opened::new(window, Access::Read, options)?;
    Ok(opened.first_scan(request)?.1)
}

impl Opened {
    pub fn new(window: &Window, access: Access, options: &VolumeOptions) -> Result<Self> {
        let (mut disk, boot_flaw) = boot::open(window, access, options.cache_size)?;
        Ok(Self { tables: Tables::load(&mut disk)?, disk, boot_flaw })
    }

    /// Runs the first scan of a check or a repair. Returns it with its report, and the clusters
    /// that cannot be read.
    pub fn first_scan(
        &self,
        request: &CheckRequest<'_>,
    ) -> Result<(Scan<'_>, CheckReport, RangeSet)> {
        let active = self.disk.geometry.active_fat;
        if let Some(copy) = request.preferred_fat.filter(|&copy| copy != active) {
            let (asked, active) = (u32::from(copy) + 1, active + 1);
            let message = format!("has no FAT in use for `-F {asked}`; give {active}");
            return Err(Error::new(ErrorKind::InvalidInput, message));
        }
        let unreadable = match request.reads_every_cluster {
            true => unreadable_clusters(&self.disk, &self.disk.geometry),
            false => RangeSet::default(),
        };
        let mut scan = self.scan(self.disk.was_dirty() || request.has_crashed, &unreadable)?;
        let mut findings = std::mem::take(&mut scan.findings);
        if request.boot_sector_only {
            findings = findings.of_the_boot_sector();
        } else if let Some(visit) = request.visit {
            scan.live_items().try_for_each(|id| scan.path(id).map(|path| visit(&path)))?;
        }
        let mut report = CheckReport::new(findings, scan.usage());
        report.obstacle = scan.refusal.clone().filter(|_| !report.is_clean());
        Ok((scan, report, unreadable))
    }

    pub fn scan(&self, may_have_crashed: bool, unreadable: &RangeSet) -> Result<Scan<'_>> {
        let mut scan = self.walk(may_have_crashed)?;
        scan.check_renames()?;
        scan.examine_from(ROOT, ROOT)?;
        scan.first_lost = scan.items.len();
        scan.check_bits()?;
        scan.find_lost_clusters()?;
        let mut lost_directories = scan.find_lost_directories()?;
        for top in lost_directories.tops() {
            let (item, directory) = (scan.items.len(), scan.directories.len());
            scan.walk_lost_tree(top, &mut lost_directories, &self.tables)?;
            scan.examine_from(item, directory)?;
        }
        scan.find_lost_chains()?;
        if !scan.lost.is_empty() {
            scan.plan(Stage::Found);
        }
        scan.check_unreadable(unreadable)?;
        // Renaming comes last and goes upwards, so that each finding has the path as it is now.
        (0..scan.directories.len()).rev().try_for_each(|id| scan.check_names(id))?;
        scan.plan_changed_sets();
        scan.check_reserved_entries()?;
        scan.check_length()?;
        scan.check_dirty_flag();
        if self.disk.geometry.is_texfat() {
            let why = "it is TexFAT, with two FATs, and only Windows CE can repair that";
            scan.refusal = Some(why.to_owned());
        }
        Ok(scan)
    }

    /// Reads the live directories. A directory that grew as it was moved has two sets with two
    /// lengths. If the walk came through the shorter, it starts again with the longer.
    fn walk(&self, may_have_crashed: bool) -> Result<Scan<'_>> {
        let (mut longer, mut walks) = (HashMap::new(), 0);
        loop {
            let mut scan = Scan::new(&self.disk, may_have_crashed)?;
            scan.longer_allocations = longer.clone();
            scan.check_boot_regions(self.boot_flaw.as_ref())?;
            scan.check_tables(&self.tables);
            scan.walk_live_tree(&self.tables)?;
            for &(directory, id) in &scan.second_names {
                let (entered, other) =
                    (&scan.items[scan.directories[directory].item], &scan.items[id]);
                if other.trust != Trust::Doubtful
                    && other.allocation.length > entered.allocation.length
                {
                    longer.insert(other.allocation.first, other.allocation);
                }
            }
            walks += 1;
            if longer == scan.longer_allocations || walks == MAX_WALKS {
                return Ok(scan);
            }
        }
    }
}

impl Scan<'_> {
    /// Examines the clusters of all that has been walked since this item and this directory.
    fn examine_from(&mut self, item: ItemId, directory: DirectoryId) -> Result<()> {
        self.claim_files(item..self.items.len())?;
        self.claim_extra_clusters(item..self.items.len())?;
        (directory..self.directories.len()).try_for_each(|id| self.check_behind_end(id))?;
        self.mend_chains()
    }

    pub fn usage(&self) -> Usage {
        Usage {
            entries: self.live_items().count() as u64,
            used_clusters: self.claims.in_use.count().into(),
            all_clusters: self.disk.geometry.cluster_count.into(),
            ..Usage::default()
        }
    }
}
