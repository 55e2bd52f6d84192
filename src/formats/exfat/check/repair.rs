//! Repairing: scan, write the first stage that has work, and again, until no stage has any.
//!
//! Every stage starts from what is on the disk, and writes nothing before what it depends on. So an
//! interrupted repair needs no record of how far it got: it is only another damaged volume.

use std::time::SystemTime;

use super::free_space::FreeSpace;
use super::phases::Opened;
use super::plan::{Change, Plan, Stage, Step};
use super::scan::Scan;
use super::tables::Tables;
use crate::cluster::{RangeSet, Run};
use crate::device::{Access, Window};
use crate::driver::{CheckReport, CheckRequest, VolumeOptions};
use crate::error::Result;
use crate::formats::exfat::layout::time::Time;

/// This is far more than a repair needs. A device that drops writes would be scanned for ever.
const MAX_SCANS: u32 = 64;

struct Repair<'a> {
    window: &'a Window,
    options: &'a VolumeOptions,
    now: Time,
    /// This is read before the repair sets the dirty flag itself.
    was_dirty: bool,
    /// Whether a crash explains all that was found. Then no lost cluster is the rest of a file.
    only_crashed: bool,
    unreadable: RangeSet,
    has_written: bool,
    /// The first stage that cannot be carried out, and why.
    blocked: Option<(Stage, String)>,
}

pub(crate) fn repair(
    window: &Window,
    options: &VolumeOptions,
    request: &CheckRequest<'_>,
) -> Result<CheckReport> {
    let opened = Opened::new(window, Access::Write, options)?;
    let now = options.fixed_time.unwrap_or_else(SystemTime::now);
    let now = Time::from_system_time(now, &options.zone()?);
    let (scan, mut report, unreadable) = opened.first_scan(request)?;
    if report.is_clean() || report.obstacle.is_some() {
        return Ok(report);
    }
    let was_dirty = opened.disk.was_dirty() || request.has_crashed;
    let only_crashed = was_dirty && report.unlisted() == 0 && report.could_follow_a_crash();
    let mut repair = Repair {
        window,
        options,
        now,
        was_dirty,
        only_crashed,
        unreadable,
        has_written: false,
        blocked: None,
    };
    let mut has_more = repair.write_next_stage(scan, &opened.tables)?;
    for _ in 0..MAX_SCANS {
        if has_more {
            let opened = Opened::new(window, Access::Write, options)?;
            has_more = repair.write_next_stage(repair.scan(&opened)?, &opened.tables)?;
        }
    }
    repair.finish(&mut report)?;
    Ok(report)
}

impl Repair<'_> {
    fn scan<'a>(&self, opened: &'a Opened) -> Result<Scan<'a>> {
        opened.scan(self.was_dirty, &self.unreadable)
    }

    /// Returns whether the volume has changed, and so needs another scan.
    fn write_next_stage(&mut self, mut scan: Scan<'_>, tables: &Tables) -> Result<bool> {
        if let Some(why) = scan.refusal.take() {
            self.blocked = Some((Stage::Boot, why));
        }
        for (stage, plan) in std::mem::take(&mut scan.plans) {
            // Each stage relies on those before it.
            if self.blocked.as_ref().is_some_and(|&(first, _)| first <= stage) {
                break;
            }
            let plan = self.complete(stage, plan, &scan, tables)?;
            if plan.is_empty() {
                continue;
            }
            // With the flag set, a repair that follows an interrupted one might take damage for a
            // crash. On a full volume it would then free what the first repair cut off.
            let is_full = scan.claims.in_use.count() >= scan.disk.usable_clusters().len() as u32;
            let sets_flag = (Stage::EndMarks..Stage::Summary).contains(&stage)
                && !scan.dirty_flag_would_mislead
                && !is_full;
            self.has_written = true;
            if sets_flag && !scan.disk.was_dirty() {
                scan.disk.write_dirty_flag(true, None)?;
                scan.disk.flush()?;
            }
            plan.write(scan.disk)?;
            return Ok(true);
        }
        Ok(false)
    }

    /// The plan of a stage. Those that need free clusters or slots are made only now.
    fn complete(
        &mut self,
        stage: Stage,
        plan: Plan,
        scan: &Scan<'_>,
        tables: &Tables,
    ) -> Result<Plan> {
        if !plan.is_empty() {
            return Ok(plan);
        }
        let mut space = FreeSpace::new(scan);
        let lack = match stage {
            Stage::Bitmap if !scan.plan_bitmap(tables, &mut space)? => {
                "the root directory has no room for the bitmap's entry".to_owned()
            }
            Stage::Upcase if !scan.plan_upcase(tables, &mut space)? => {
                "there is no room for a new up-case table".to_owned()
            }
            Stage::Copies => match scan.plan_copies(&mut space)? {
                Some((file, bytes)) => {
                    format!("a copy of what {} shares needs {bytes} free bytes", scan.path(file)?)
                }
                None => return Ok(space.plan),
            },
            Stage::Found if !self.plan_lost(scan, &mut space)? => {
                "no directory has room for a name for the lost clusters".to_owned()
            }
            _ => return Ok(space.plan),
        };
        let advice = "delete other files and repair again, or copy all files to a new volume";
        self.blocked = Some((stage, format!("{lack}; {advice}")));
        Ok(Plan::default())
    }

    /// Returns false if the lost clusters can be neither saved nor freed.
    fn plan_lost(&self, scan: &Scan<'_>, space: &mut FreeSpace<'_>) -> Result<bool> {
        scan.plan_found(space, self.now)?;
        if space.plan.is_empty() && self.only_crashed {
            log::warn!("no directory has room for a name, so the lost clusters are freed");
            for run in scan.lost_clusters.ranges_from(0).map(Run::from) {
                space.plan.add(Step::Prepare, Change::Bits { run, in_use: false });
            }
        }
        Ok(!space.plan.is_empty())
    }

    /// Clears the dirty flag, unless it warns of damage that is still there, and reports what is
    /// left.
    fn finish(mut self, report: &mut CheckReport) -> Result<()> {
        let mut opened = Opened::new(self.window, Access::Write, self.options)?;
        let left = self.scan(&opened)?;
        let is_refused = matches!(self.blocked, Some((Stage::Boot, _)));
        let stays_dirty = left.findings.damages > 0 && self.was_dirty || is_refused;
        if !stays_dirty && (self.has_written || opened.disk.was_dirty()) {
            let percent = opened.disk.geometry.percent_in_use(left.claims.in_use.count());
            opened.disk.write_dirty_flag(false, Some(percent))?;
            opened.disk.flush()?;
            self.has_written = true;
        }
        drop(left);
        opened = Opened::new(self.window, Access::Read, self.options)?;
        let left = self.scan(&opened)?;
        report.usage = left.usage();
        report.after_repair = self.has_written.then_some(left.findings);
        report.obstacle = self.blocked.filter(|_| !report.is_clean()).map(|(_, why)| why);
        Ok(())
    }
}
