//! Repairing: survey, write the first stage that has work, and again, until no stage has any.
//!
//! Every stage starts from what is on the disk and keeps the order of an ordinary commit. So an
//! interrupted repair needs no record of how far it got: it is only another damaged volume.

use std::sync::Arc;
use std::time::SystemTime;

use super::boot::Chosen;
use super::report::{CheckReport, Findings};
use super::room::Room;
use super::survey::{ROOT, Stage, Survey};
use crate::device::{Access, BlockDevice, Window};
use crate::error::Result;
use crate::fat::commit::Committer;
use crate::fat::disk::Disk;
use crate::fat::plan::{Plan, Step};
use crate::fat::table::TableReader;
use crate::layout::geometry::Root;
use crate::layout::table::{Cluster, FatEntry};
use crate::layout::timestamp::Stamp;
use crate::vfs::VolumeOptions;

/// Far more surveys than a repair takes. A device that drops writes would be surveyed for ever.
const MAX_ROUNDS: u32 = 64;

struct Repair<'a> {
    window: &'a Window,
    options: &'a VolumeOptions,
    now: Stamp,
    /// As it was before the repair set the dirty flag.
    may_have_crashed: bool,
    was_dirty: bool,
    has_written: bool,
    /// The stages that cannot be carried out, and why.
    blocked: Vec<(Stage, String)>,
}

pub(super) fn repair(window: &Window, options: &VolumeOptions) -> Result<CheckReport> {
    let chosen = Chosen::open(window, Access::Write, options)?;
    let now = options.fixed_time.unwrap_or_else(SystemTime::now);
    let mut repair = Repair {
        window,
        options,
        now: Stamp::from_system_time(now, &options.zone()?),
        may_have_crashed: chosen.may_have_crashed(),
        was_dirty: chosen.disk.was_dirty(),
        has_written: false,
        blocked: Vec::new(),
    };
    let survey = chosen.survey(options, repair.may_have_crashed)?;
    let mut report = CheckReport::new(survey.findings.clone());
    report.obstacle = refusal(&survey);
    if report.is_clean() || report.obstacle.is_some() {
        return Ok(report);
    }
    let mut has_more = repair.write_next_stage(survey)?;
    for _ in 0..MAX_ROUNDS {
        if has_more {
            let chosen = Chosen::open(window, Access::Write, options)?;
            has_more = repair.write_next_stage(chosen.survey(options, repair.may_have_crashed)?)?;
        }
    }
    let left = repair.finish()?;
    report.after_repair = repair.has_written.then_some(left);
    if !report.is_clean() {
        report.obstacle =
            repair.blocked.pop().map(|(_, why)| why).or_else(|| too_long(&chosen.disk));
    }
    Ok(report)
}

/// Why the volume must not be written at all. With a part out of reach, all that this part leads
/// to would seem lost.
fn refusal(survey: &Survey<'_>) -> Option<String> {
    let geometry = &survey.disk.geometry;
    match geometry.root {
        _ if survey.is_misdescribed => Some(
            "a repair by this boot sector would destroy data, and it has no sound backup; \
             correct its numbers, which `userfat info` shows, and check again"
                .to_owned(),
        ),
        _ if survey.lacks_data => too_long(survey.disk),
        Root::Chain(first) if survey.directories[ROOT].extents.is_empty() => Some(format!(
            "the boot sector puts the root directory at cluster {first}, which the volume lacks, \
             and has no sound backup; recover the files with a tool that scans for them"
        )),
        _ => None,
    }
}

fn too_long(disk: &Disk) -> Option<String> {
    let size = disk.geometry.volume_size;
    (disk.device().size() < size).then(|| {
        format!(
            "the volume is cut off; copy it again, or extend its image or partition to {size} bytes"
        )
    })
}

impl Repair<'_> {
    /// Returns whether the volume has changed, and so needs another survey.
    fn write_next_stage(&mut self, mut survey: Survey<'_>) -> Result<bool> {
        for (stage, has_work) in [
            (Stage::Copies, !survey.shared_files.is_empty()),
            (Stage::Moves, !survey.in_dot_slots.is_empty()),
            (Stage::Found, !survey.lost.is_empty()),
        ] {
            if has_work {
                survey.plan(stage);
            }
        }
        for (stage, plan) in std::mem::take(&mut survey.plans) {
            // Each stage relies on those before it, but the summary only describes what there is.
            if stage != Stage::Summary && self.blocked.iter().any(|&(it, _)| it <= stage) {
                continue;
            }
            let plan = self.complete(stage, plan, &survey)?;
            if plan.is_empty() && stage != Stage::Tables {
                continue;
            }
            // A ruined boot sector has no flag to set.
            let sets_flag = !survey.has_lookalikes && stage != Stage::BootSector;
            let (disk, mut committer) = self.writer(survey.disk)?;
            if sets_flag && !survey.disk.dirty_flags.in_boot_sector {
                disk.write_dirty_flag(true)?;
            }
            if stage == Stage::Tables {
                survey.copy_table(&mut committer)?;
            }
            committer.write(&plan)?;
            disk.flush()?;
            return Ok(true);
        }
        Ok(false)
    }

    /// The plan of a stage. Those that need free room are made only now.
    fn complete(&mut self, stage: Stage, plan: Plan, survey: &Survey<'_>) -> Result<Plan> {
        if !matches!(stage, Stage::Copies | Stage::Moves | Stage::Found) {
            return Ok(plan);
        }
        let mut room = Room::new(survey)?;
        let lack = match stage {
            Stage::Copies => survey.plan_copies(&mut room)?.map(|(file, bytes)| {
                format!("a copy of what {} shares needs {bytes} free bytes", survey.path(file))
            }),
            Stage::Moves => (!survey.plan_moves(&mut room)?)
                .then(|| "a directory needs a free cluster to make room for `.` and `..`".into()),
            _ => {
                survey.plan_found(&mut room, self.now)?;
                // No slot is vacant, so none has lost its entry: these are a crash's remains.
                if room.plan.is_empty() && self.was_dirty {
                    log::warn!("no directory has room for a name, so the lost clusters are freed");
                    survey.lost_clusters.ranges_from(0).for_each(|run| room.plan.free(run.into()));
                }
                Some("no directory has room for a name for the lost clusters".into())
            }
        };
        if let Some(lack) = lack.filter(|_| room.plan.is_empty()) {
            let advice = "delete other files and repair again, or copy all files to a new volume";
            self.blocked.push((stage, format!("{lack}; {advice}")));
        }
        Ok(room.plan)
    }

    /// A committer with barriers that leaves the dirty flag to us.
    fn writer(&mut self, like: &Disk) -> Result<(Arc<Disk>, Committer)> {
        self.has_written = true;
        let (window, cache) = (self.window.clone(), self.options.cache_size);
        let mut disk =
            Disk::with_boot_sector(window, like.boot, like.geometry, Access::Write, cache)?;
        disk.dirty_flags.in_boot_sector = true;
        let disk = Arc::new(disk);
        Ok((disk.clone(), Committer::new(disk, true)))
    }

    /// Clears the dirty flags, unless they warn of damage that is still there, and looks again.
    fn finish(&mut self) -> Result<Findings> {
        let findings = |chosen: &Chosen, may_have_crashed| {
            chosen.survey(self.options, may_have_crashed).map(|survey| survey.findings)
        };
        let chosen = Chosen::open(self.window, Access::Read, self.options)?;
        let left = findings(&chosen, self.may_have_crashed)?;
        if !chosen.disk.was_dirty() || left.damages > 0 && self.was_dirty {
            return Ok(left);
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
        let chosen = Chosen::open(window, Access::Read, options)?;
        Ok(chosen.survey(options, self.may_have_crashed)?.findings)
    }
}
