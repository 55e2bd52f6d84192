//! `userfat check`

use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use clap::Args;
use indicatif::ProgressBar;
use serde_json::{Value, json};

use super::arguments::VolumeArguments;
use super::output::{escaped, print, print_json, report};
use crate::device::{VolumeName, counted};
use crate::driver::{UndoPlace, VolumeOptions};
use crate::error::Result;
use crate::jobs::{CheckReport, CheckRequest, Finding, Severity};
use crate::tools::check::{check_as_requested, repair_as_requested, undo_advice};

/// The exit codes of fsck(8).
const CLEAN: u8 = 0;
const REPAIRED: u8 = 1;
pub(super) const FAULTS_LEFT: u8 = 4;
pub(super) const COULD_NOT_RUN: u8 = 8;

/// How many runs of clusters a finding shows. JSON has them all.
const RUNS_SHOWN: usize = 8;

/// Check a FAT or exFAT volume, and repair it
#[derive(Args)]
#[command(after_help = "Exit codes: 0 clean, 1 repaired, 4 faults left, 8 could not run.

Examples:
  userfat check card.img
  userfat check --repair /dev/sdb1
  userfat check --repair --undo card.undo card.img
  userfat check --json disk.img@2")]
pub(super) struct Check {
    /// An image file or a block device
    pub image: PathBuf,
    /// Mend what is found; without this, nothing is written
    #[arg(long)]
    pub repair: bool,
    /// First save what the repair overwrites in this new file, for `userfat undo` [default: a file in ~/.local/state/userfat/undo]
    #[arg(long, value_name = "FILE", requires = "repair")]
    pub undo: Option<PathBuf>,
    /// Make no undo file
    #[arg(long, requires = "repair", conflicts_with = "undo")]
    pub no_undo: bool,
    /// Print the report as JSON
    #[arg(long)]
    pub json: bool,
    #[command(flatten)]
    pub volume: VolumeArguments,
}

impl Check {
    pub fn run(self) -> Result<ExitCode> {
        let outcome = self.perform(&CheckRequest::default());
        Ok(exit_code(outcome.and_then(|outcome| self.print(&outcome))))
    }

    pub fn name(&self) -> VolumeName {
        self.volume.options().name_of(&self.image)
    }

    /// Prints a report, and returns the exit code that goes with it.
    pub fn print(&self, outcome: &CheckReport) -> Result<u8> {
        if self.json {
            print_json(&report_json(outcome))?;
        } else {
            print(|out| {
                write_findings(out, outcome)?;
                self.write_verdict(out, outcome)
            })?;
        }
        Ok(match (outcome.is_clean(), outcome.was_repaired()) {
            (true, false) => CLEAN,
            (true, true) => REPAIRED,
            (false, _) => FAULTS_LEFT,
        })
    }

    pub fn perform(&self, request: &CheckRequest<'_>) -> Result<CheckReport> {
        // It draws on a terminal only, and vanishes when dropped. It would garble a list of paths.
        let action = if self.repair { "repairing" } else { "checking" };
        let spinner = ProgressBar::new_spinner().with_message(action);
        if !spinner.is_hidden() && request.visit.is_none() {
            spinner.enable_steady_tick(Duration::from_millis(200));
        }
        let perform = if self.repair { repair_as_requested } else { check_as_requested };
        let undo = match &self.undo {
            Some(file) => UndoPlace::File(file.clone()),
            None if self.no_undo => UndoPlace::Nowhere,
            None => UndoPlace::StateFolder,
        };
        perform(&self.image, &VolumeOptions { undo, ..self.volume.options() }, request)
    }

    pub fn write_verification(&self, out: &mut dyn Write, again: &CheckReport) -> io::Result<()> {
        let found = counted(again.fault_counts().1, "fault");
        writeln!(out, "{}", escaped(&format!("{}: a second check finds {found}", self.name())))
    }

    pub fn write_verdict(&self, out: &mut dyn Write, outcome: &CheckReport) -> io::Result<()> {
        if outcome.was_repaired() {
            outcome.remaining().try_for_each(|finding| write_finding(out, "left", finding))?;
        }
        if let Some(file) = &outcome.undo_file {
            writeln!(out, "{}", escaped(&undo_advice(file, &self.name())))?;
        }
        let faults = |count| counted(count, "fault");
        let verdict = match (outcome.fault_counts(), outcome.obstacle()) {
            ((0, 0), _) => "clean".to_owned(),
            ((found, 0), _) => format!("repaired {}", faults(found)),
            ((_, left), Some(obstacle)) => format!("{} left: {obstacle}", faults(left)),
            ((_, left), None) if self.repair => format!("{} left", faults(left)),
            ((_, left), None) => {
                let command = self.name().command("check --repair");
                format!("{}; run `{command}`", faults(left))
            }
        };
        writeln!(out, "{}", escaped(&format!("{}: {verdict}", self.name())))
    }
}

/// The exit code of a check, whose error is reported here.
pub(super) fn exit_code(outcome: Result<u8>) -> ExitCode {
    outcome.inspect_err(|error| report(error)).unwrap_or(COULD_NOT_RUN).into()
}

pub(super) fn write_findings(out: &mut dyn Write, outcome: &CheckReport) -> io::Result<()> {
    for finding in outcome.findings() {
        write_finding(out, severity_name(finding.severity()), finding)?;
    }
    if outcome.unlisted() > 0 {
        writeln!(out, "and {}, not listed", counted(outcome.unlisted(), "more finding"))?;
    }
    Ok(())
}

fn write_finding(out: &mut dyn Write, heading: &str, finding: &Finding) -> io::Result<()> {
    writeln!(out, "{heading}: {}", escaped(&finding.to_string()))?;
    let runs = finding.clusters().iter().take(RUNS_SHOWN).map(|run| match run.end - run.start {
        1 => run.start.to_string(),
        _ => format!("{}-{}", run.start, run.end - 1),
    });
    let more = finding.clusters().len().checked_sub(RUNS_SHOWN).filter(|&count| count > 0);
    let runs: Vec<_> = runs
        .chain(more.map(|count| format!("and {}", counted(count as u64, "more run"))))
        .collect();
    if !runs.is_empty() {
        writeln!(out, "  clusters: {}", runs.join(", "))?;
    }
    writeln!(out, "  repair: {}", escaped(finding.repair().unwrap_or("none")))
}

fn severity_name(severity: Severity) -> &'static str {
    match severity {
        Severity::Note => "note",
        Severity::Leftover => "leftover",
        Severity::Damage => "damage",
    }
}

fn report_json(outcome: &CheckReport) -> Value {
    json!({
        "clean": outcome.is_clean(),
        "repaired": outcome.was_repaired(),
        "findings": Vec::from_iter(outcome.findings().iter().map(finding_json)),
        "unlisted": outcome.unlisted(),
        "remaining": Vec::from_iter(outcome.remaining().map(finding_json)),
        "obstacle": outcome.obstacle(),
        "undo": outcome.undo_file.as_ref().map(|it| it.to_string_lossy()),
    })
}

fn finding_json(finding: &Finding) -> Value {
    let runs = finding.clusters().iter();
    let runs = runs.map(|run| json!({ "first": run.start, "count": run.end - run.start }));
    json!({
        "kind": snake_case(&format!("{:?}", finding.kind())),
        "severity": severity_name(finding.severity()),
        "path": finding.path(),
        "clusters": Vec::from_iter(runs),
        "description": finding.description(),
        "repair": finding.repair(),
    })
}

fn snake_case(camel_case: &str) -> String {
    let mut text = String::new();
    for letter in camel_case.chars() {
        text.extend((letter.is_uppercase() && !text.is_empty()).then_some('_'));
        text.push(letter.to_ascii_lowercase());
    }
    text
}
