//! Repairing: scan, write the first stage that has work, and again, until no stage has any.
//!
//! Every stage starts from what is on the disk and keeps the order of an ordinary commit. So an
//! interrupted repair needs no record of how far it got: it is only another damaged volume.

use std::sync::Arc;
use std::time::SystemTime;

use super::boot::ChosenBoot;
use super::free_space::FreeSpace;
use super::report::{first_scan, open, refusal, too_long};
use super::scan::Scan;
use super::stages::Stage;
use crate::cluster::{Cluster, FatEntry, RangeSet, Stamp};
use crate::device::{Access, Window};
use crate::driver::{CheckReport, CheckRequest, Findings, Usage, VolumeOptions};
use crate::error::Result;
use crate::formats::fat::engine::commit::Committer;
use crate::formats::fat::engine::disk::Disk;
use crate::formats::fat::engine::plan::{Plan, Step};
use crate::formats::fat::engine::table::TableReader;

/// This is far more than a repair needs. A device that drops writes would be scanned for ever.
const MAX_SCANS: u32 = 64;

struct Repair<'a> {
    window: &'a Window,
    options: &'a VolumeOptions,
    now: Stamp,
    /// This is decided before the repair sets the dirty flag itself.
    may_have_crashed: bool,
    was_dirty: bool,
    /// Whether a crash explains all that was found. Then no lost cluster is the rest of a file.
    only_crashed: bool,
    unreadable: RangeSet,
    has_written: bool,
    /// The stages that cannot be carried out, and why.
    blocked: Vec<(Stage, String)>,
}

pub(crate) fn repair(
    window: &Window,
    options: &VolumeOptions,
    request: &CheckRequest<'_>,
) -> Result<CheckReport> {
    let chosen = open(request, window, Access::Write, options)?;
    let now = options.fixed_time.unwrap_or_else(SystemTime::now);
    let now = Stamp::from_system_time(now, &options.zone()?);
    let (scan, mut report, unreadable) = first_scan(request, &chosen, options)?;
    report.obstacle = refusal(&scan);
    if report.is_clean() || report.obstacle.is_some() {
        return Ok(report);
    }
    let mut repair = Repair {
        window,
        options,
        now,
        may_have_crashed: chosen.may_have_crashed() || request.has_crashed,
        was_dirty: chosen.disk.was_dirty(),
        only_crashed: chosen.disk.was_dirty() && report.could_follow_a_crash(),
        unreadable,
        has_written: false,
        blocked: Vec::new(),
    };
    let mut has_more = repair.write_next_stage(scan)?;
    for _ in 0..MAX_SCANS {
        if has_more {
            let chosen = open(request, window, Access::Write, options)?;
            has_more = repair.write_next_stage(repair.scan(&chosen)?)?;
        }
    }
    let (left, usage) = repair.finish()?;
    (report.after_repair, report.usage) = (repair.has_written.then_some(left), usage);
    if !report.is_clean() {
        report.obstacle =
            repair.blocked.pop().map(|(_, why)| why).or_else(|| too_long(&chosen.disk));
    }
    Ok(report)
}

impl Repair<'_> {
    fn scan<'a>(&self, chosen: &'a ChosenBoot) -> Result<Scan<'a>> {
        let mut scan = chosen.scan(self.options, self.may_have_crashed)?;
        scan.check_unreadable(&self.unreadable);
        Ok(scan)
    }

    /// Returns whether the volume has changed, and so needs another scan.
    fn write_next_stage(&mut self, mut scan: Scan<'_>) -> Result<bool> {
        for (stage, has_work) in [
            (Stage::Copies, !scan.shared_files.is_empty()),
            (Stage::Moves, !scan.in_dot_slots.is_empty()),
            (Stage::Found, !scan.lost.is_empty()),
        ] {
            if has_work {
                scan.plan(stage);
            }
        }
        for (stage, plan) in std::mem::take(&mut scan.plans) {
            // Each stage relies on those before it, but the summary only describes what there is.
            if stage != Stage::Summary && self.blocked.iter().any(|&(it, _)| it <= stage) {
                continue;
            }
            let plan = self.complete(stage, plan, &scan)?;
            if plan.is_empty() && stage != Stage::Tables {
                continue;
            }
            // A ruined boot sector has no flag to set.
            let sets_flag = !scan.dirty_flag_would_mislead && stage != Stage::BootSector;
            let (disk, mut committer) = self.writer(scan.disk)?;
            if sets_flag && !scan.disk.dirty_flags.in_boot_sector {
                disk.write_dirty_flag(true)?;
            }
            if stage == Stage::Tables {
                scan.write_table(&mut committer)?;
            }
            committer.write(&plan)?;
            disk.flush()?;
            return Ok(true);
        }
        Ok(false)
    }

    /// The plan of a stage. Those that need free clusters or slots are made only now.
    fn complete(&mut self, stage: Stage, plan: Plan, scan: &Scan<'_>) -> Result<Plan> {
        if !matches!(stage, Stage::Copies | Stage::Moves | Stage::Found) {
            return Ok(plan);
        }
        let mut space = FreeSpace::new(scan)?;
        let lack = match stage {
            Stage::Copies => scan.plan_copies(&mut space)?.map(|(file, bytes)| {
                format!("a copy of what {} shares needs {bytes} free bytes", scan.path(file))
            }),
            Stage::Moves => (!scan.plan_moves(&mut space)?)
                .then(|| "a directory needs a free cluster to make room for `.` and `..`".into()),
            _ => {
                scan.plan_found(&mut space, self.now)?;
                // No slot is vacant, so no file has lost its entry. A crash left these clusters.
                if space.plan.is_empty() && self.only_crashed {
                    log::warn!("no directory has room for a name, so the lost clusters are freed");
                    scan.lost_clusters.ranges_from(0).for_each(|run| space.plan.free(run.into()));
                }
                Some("no directory has room for a name for the lost clusters".into())
            }
        };
        if let Some(lack) = lack.filter(|_| space.plan.is_empty()) {
            let advice = "delete other files and repair again, or copy all files to a new volume";
            self.blocked.push((stage, format!("{lack}; {advice}")));
        }
        Ok(space.plan)
    }

    /// Opens a writer that flushes between steps, and does not touch the dirty flag.
    fn writer(&mut self, like: &Disk) -> Result<(Arc<Disk>, Committer)> {
        self.has_written = true;
        let (window, cache) = (self.window.clone(), self.options.cache_size);
        let mut disk =
            Disk::with_boot_sector(window, like.boot, like.geometry, Access::Write, cache)?;
        disk.dirty_flags.in_boot_sector = true;
        let disk = Arc::new(disk);
        Ok((disk.clone(), Committer::new(disk, crate::cluster::Order::Barriers)))
    }

    /// Clears the dirty flags, unless they warn of damage that is still there, and looks again.
    fn finish(&mut self) -> Result<(Findings, Usage)> {
        let chosen = ChosenBoot::open(self.window, Access::Read, self.options)?;
        let left = self.scan(&chosen)?;
        let usage = left.usage();
        if !chosen.disk.was_dirty() || left.findings.damages > 0 && self.was_dirty {
            return Ok((left.findings, usage));
        }
        let (window, options) = (self.window, self.options);
        let (disk, mut committer) = self.writer(&chosen.disk)?;
        if let Some(clean) = disk.geometry.fat_type.clean_bit() {
            let value = TableReader::new(&disk).value(Cluster(1))? | clean;
            let mut plan = Plan::default();
            plan.set_entry(Step::Entries, Cluster(1), FatEntry::Next(Cluster(value)));
            committer.write(&plan)?;
            disk.flush()?;
        }
        disk.write_dirty_flag(false)?;
        disk.flush()?;
        let chosen = ChosenBoot::open(window, Access::Read, options)?;
        Ok((self.scan(&chosen)?.findings, usage))
    }
}
