//! The repair as a whole. A *round* writes what one survey has planned.
//!
//! A repair never sets the dirty flag. With it, the one that follows an interrupted repair would take
//! damage for a crash's, and keep less.

use super::report::{dirty_flag, report};
use super::room::{Now, RepairFormat, Room};
use crate::cluster::commit::Committer;
use crate::cluster::survey::{RepairPlan, Stage, Survey};
use crate::device::{Access, Window};
use crate::driver::VolumeOptions;
use crate::error::Result;
use crate::jobs::{CheckReport, CheckRequest};

/// This is far more than a repair needs. A device that drops writes would be surveyed for ever.
const MAX_ROUNDS: u32 = 32;

/// One that ends with an obstacle may have written a part, so `window` must be an overlay.
pub(crate) fn repair<F: RepairFormat>(
    window: &Window,
    options: &VolumeOptions,
    request: &CheckRequest<'_>,
) -> Result<CheckReport> {
    let open = || Survey::of(F::open(window, Access::Write, options, request)?);
    let now = (options.clock.now(), options.zone()?);
    let mut survey = open()?;
    let (mut report, unreadable) = report(&mut survey, request)?;
    if report.obstacle.is_some() && survey.is_worth_showing() {
        // The overlay then shows what is lost or guessed, as far as it can.
        survey.shared_files.clear();
        if let Err(error) = write_round(&mut survey, &now) {
            log::debug!("{error}");
        }
    }
    if report.is_clean() || report.obstacle.is_some() {
        return Ok(report);
    }
    let mut rounds = 0;
    while write_round(&mut survey, &now)? {
        rounds += 1;
        if rounds == MAX_ROUNDS {
            survey.refusal = Some(format!("{MAX_ROUNDS} rounds of repair did not make it clean"));
        } else if survey.refusal.is_none() {
            drop(survey);
            survey = open()?;
            report.found.patched_files.append(&mut survey.findings.patched_files);
            survey.check_unreadable(&unreadable)?;
        }
        if survey.refusal.is_some() {
            break;
        }
    }
    if survey.refusal.is_some() {
        report.obstacle = survey.refusal;
        return Ok(report);
    }
    let (mut flag, mut has_written) = (dirty_flag(&survey), rounds > 0);
    // The flag stays if it warns of damage that is still there.
    let may_be_clean = if flag.is_some() { survey.findings.damages == 0 } else { has_written };
    if may_be_clean {
        let mut committer = Committer::for_repair(survey.disk.clone());
        F::mark_clean(&survey.disk, &mut committer, survey.in_use.count())?;
        survey.disk.flush()?;
        (flag, has_written) = (None, true);
    }
    report.usage = survey.usage();
    flag.into_iter().for_each(|finding| survey.findings.push(finding));
    report.after_repair = has_written.then_some(survey.findings);
    Ok(report)
}

/// Returns whether it has written anything. It ends early after a stage that leaves the survey out of
/// date, or that lacks room, which it notes as the survey's refusal.
fn write_round<F: RepairFormat>(survey: &mut Survey<F>, now: &Now) -> Result<bool> {
    let committer = Committer::for_repair(survey.disk.clone());
    let mut round = Round::<F> { committer, spares_other_fats: false, has_written: false };
    survey.refusal = round.write_stages(survey, now)?.map(str::to_owned);
    survey.disk.flush().map(|()| round.has_written)
}

struct Round<F: RepairFormat> {
    committer: Committer<F::Disk>,
    spares_other_fats: bool,
    has_written: bool,
}

impl<F: RepairFormat> Round<F> {
    fn write_stages(&mut self, survey: &mut Survey<F>, now: &Now) -> Result<Option<&'static str>> {
        let mut plans = std::mem::take(&mut survey.plans);
        let mut plan_of = |stage| plans.remove(&stage).unwrap_or_default();
        if self.commit(&plan_of(Stage::Boot))? {
            return Ok(None);
        }
        // No copy of the FAT is overwritten while it is the only one to have some link.
        self.spares_other_fats = survey.disputed.count() > 0;
        let mut room = Room::new(survey, now);
        self.commit(&plan_of(Stage::Use))?;
        room.plan_copies()?;
        self.commit(&std::mem::take(&mut room.plan))?;
        self.commit(&plan_of(Stage::Tables))?;
        if std::mem::take(&mut self.spares_other_fats) {
            F::mirror(survey, &mut self.committer)?;
            self.has_written = true;
        }
        self.commit(&plan_of(Stage::Entries))?;
        let lack = F::plan_with_room(&mut room)?;
        if lack.is_some() || self.commit(&room.plan)? {
            return Ok(lack);
        }
        if !survey.lost.is_empty() {
            room.plan_found()?;
        }
        self.commit(&room.plan)?;
        let mut summary = plan_of(Stage::Summary);
        if self.has_written {
            let missing = survey.heap.clusters().end - survey.present().end;
            summary.set_summary(survey.free().count() + missing - room.taken, None);
        }
        self.commit(&summary).map(|_| None)
    }

    /// Returns whether the plan has anything to write.
    fn commit(&mut self, plan: &RepairPlan<F>) -> Result<bool> {
        match self.spares_other_fats {
            true => self.committer.write_to_first_table(plan)?,
            false => self.committer.write(plan)?,
        }
        self.has_written |= !plan.is_empty();
        Ok(!plan.is_empty())
    }
}
