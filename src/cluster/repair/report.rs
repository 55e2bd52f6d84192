//! The check as a whole: surveying a volume as requested, and saying whether it can be repaired.

use crate::cluster::commit::ClusterDisk;
use crate::cluster::range_set::RangeSet;
use crate::cluster::survey::{Survey, SurveyFormat};
use crate::device::{Access, Window};
use crate::driver::VolumeOptions;
use crate::error::Result;
use crate::jobs::{CheckReport, CheckRequest, Finding, FindingKind, Severity};

pub(crate) fn check<F: SurveyFormat>(
    window: &Window,
    options: &VolumeOptions,
    request: &CheckRequest<'_>,
) -> Result<CheckReport> {
    let mut survey = Survey::of(F::open(window, Access::Read, options, request)?)?;
    Ok(report(&mut survey, request)?.0)
}

/// The report of the first survey of a check or a repair, and the clusters that cannot be read.
pub(super) fn report<F: SurveyFormat>(
    survey: &mut Survey<F>,
    request: &CheckRequest<'_>,
) -> Result<(CheckReport, RangeSet)> {
    let (usage, mut unreadable) = (survey.usage(), RangeSet::default());
    if request.reads_every_cluster && !survey.is_misdescribed {
        unreadable = survey.unreadable_clusters();
        survey.check_unreadable(&unreadable)?;
    }
    let mut findings = survey.findings.clone();
    dirty_flag(survey).into_iter().for_each(|finding| findings.push(finding));
    if request.boot_sector_only {
        findings = findings.of_the_boot_sector();
    } else if let Some(visit) = request.visit {
        survey.live_items().try_for_each(|id| survey.path(id).map(|path| visit(&path)))?;
    }
    let mut report = CheckReport::new(findings, usage);
    report.obstacle = survey.refusal.clone().filter(|_| !report.is_clean());
    Ok((report, unreadable))
}

/// The flag is cleared after all else, so its finding is no part of a survey.
pub(super) fn dirty_flag<F: SurveyFormat>(survey: &Survey<F>) -> Option<Finding> {
    let place = if survey.disk.was_flagged() { "boot sector" } else { "FAT" };
    let text = format!("the {place} says that the volume was not unmounted cleanly");
    let finding =
        Severity::Leftover.finding(FindingKind::Dirty, text).mended_by("clear the dirty flag");
    (survey.disk.was_marked_dirty() && !survey.is_misdescribed).then_some(finding)
}
