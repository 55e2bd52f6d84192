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

enum Outcome {
    NothingToDo,
    Written,
    /// With the reason.
    Blocked(String),
}

pub(crate) fn repair<F: RepairFormat>(
    window: &Window,
    options: &VolumeOptions,
    request: &CheckRequest<'_>,
) -> Result<CheckReport> {
    let open = || Survey::of(F::open(window, Access::Write, options, request)?);
    let now = (options.clock.now(), options.zone()?);
    let mut survey = open()?;
    let (mut report, unreadable) = report(&mut survey, request)?;
    let round = |survey: &Survey<F>| Round {
        committer: Committer::for_repair(survey.disk.clone()),
        now: &now,
        has_written: false,
    };
    // A refused repair never leaves its overlay. There it shows what is lost or guessed, as far as it can.
    if report.obstacle.is_some() && survey.is_worth_showing() && window.is_overlaid() {
        survey.shared_files.clear();
        if let Err(error) = round(&survey).write_stages(&mut survey) {
            log::debug!("{error}");
        }
    }
    if report.is_clean() || report.obstacle.is_some() {
        return Ok(report);
    }
    let mut has_written = false;
    for number in 1.. {
        match round(&survey).write(&mut survey)? {
            Outcome::NothingToDo => break,
            Outcome::Blocked(reason) => report.obstacle = Some(reason),
            Outcome::Written if number == MAX_ROUNDS => {
                report.obstacle =
                    Some(format!("{MAX_ROUNDS} rounds of repair did not make it clean"));
            }
            Outcome::Written => {}
        }
        has_written = true;
        drop(survey);
        survey = open()?;
        survey.check_unreadable(&unreadable)?;
        if report.obstacle.is_some() {
            break;
        }
    }
    if report.obstacle.is_none() && !survey.lost.is_empty() {
        log::warn!(
            "no directory has room for a name, so the lost clusters stay as they are; \
             remove or move off a file, and repair again"
        );
    }
    let mut flag = dirty_flag(&survey);
    // The flag stays if it warns of damage that is still there.
    if report.obstacle.is_none()
        && (has_written || flag.is_some())
        && (flag.is_none() || survey.findings.damages == 0)
    {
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

struct Round<'a, F: RepairFormat> {
    committer: Committer<F::Disk>,
    now: &'a Now,
    has_written: bool,
}

impl<F: RepairFormat> Round<'_, F> {
    fn write(mut self, survey: &mut Survey<F>) -> Result<Outcome> {
        let blocked = match survey.refusal.take() {
            Some(reason) => Some(reason),
            None => self.write_stages(survey)?,
        };
        survey.disk.flush()?;
        let outcome = if self.has_written { Outcome::Written } else { Outcome::NothingToDo };
        Ok(blocked.map_or(outcome, Outcome::Blocked))
    }

    /// It ends early after a stage that leaves the survey out of date, and returns why one cannot be
    /// written.
    fn write_stages(&mut self, survey: &mut Survey<F>) -> Result<Option<String>> {
        let mut plans = std::mem::take(&mut survey.plans);
        let mut plan_of = |stage| plans.remove(&stage).unwrap_or_default();
        if self.commit(&plan_of(Stage::Boot))? {
            return Ok(None);
        }
        if survey.disputed.count() > 0 {
            // No copy of the FAT is overwritten while it is the only one to have some link.
            self.committer.write_to_first_table(&plan_of(Stage::Tables))?;
            F::mirror(survey, &mut self.committer)?;
            self.has_written = true;
        } else {
            self.commit(&plan_of(Stage::Tables))?;
        }
        let mut room = Room::new(survey, self.now);
        // The copies are made while every chain is still as it was.
        if !room.plan_copies()? {
            return Ok(Some("there is no room for copies of the cross-linked files".to_owned()));
        }
        self.commit(&std::mem::take(&mut room.plan))?;
        self.commit(&plan_of(Stage::Entries))?;
        if let Some(reason) = F::plan_with_room(&mut room)? {
            return Ok(Some(reason.to_owned()));
        } else if self.commit(&room.plan)? {
            return Ok(None);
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
        self.committer.write(plan)?;
        self.has_written |= !plan.is_empty();
        Ok(!plan.is_empty())
    }
}
