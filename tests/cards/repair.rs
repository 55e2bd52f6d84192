//! What userfat's repair does to a card in memory.

use std::ops::Range;
use std::sync::Arc;

use fastrand::Rng;
use userfat::{CheckReport, Finding, FindingKind, VolumeOptions};

use crate::recorder::{Event, Medium, Recorder, Sector};

/// A finding, in a form that the tests of the judge can forge.
#[derive(Clone, Debug, PartialEq)]
pub struct Statement {
    pub kind: FindingKind,
    pub path: Option<String>,
    pub clusters: Vec<Range<u64>>,
    pub description: String,
    pub repair: String,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Ending {
    Clean,
    /// It says that it has written, and why faults remain.
    Unfinished(String),
    Refused(String),
}

#[derive(Clone)]
pub struct Repair {
    pub log: Vec<Event>,
    pub statements: Vec<Statement>,
    pub ending: Ending,
}

impl Repair {
    pub fn of(medium: &Medium) -> Self {
        let recorder = Recorder::new(medium);
        let report = userfat::repair_device(Arc::clone(&recorder), &options());
        let ending = match &report {
            Ok(report) if report.is_clean() => Ending::Clean,
            Ok(report) => {
                let remaining = report.remaining().next().map(ToString::to_string);
                let reason = report.obstacle().map(str::to_owned).or(remaining).unwrap_or_default();
                if report.was_repaired() {
                    Ending::Unfinished(reason)
                } else {
                    Ending::Refused(reason)
                }
            }
            Err(error) => Ending::Refused(error.to_string()),
        };
        Self { log: recorder.log(), statements: statements(report), ending }
    }

    pub fn writes(&self) -> impl Iterator<Item = &Sector> {
        self.log.iter().flat_map(Event::sectors)
    }

    /// What has reached the card if it is cut short at a random write. A power cut also drops some
    /// of what was not flushed.
    pub fn cut(&self, is_power_cut: bool, random: &mut Rng) -> Option<(usize, Vec<Sector>)> {
        let writes = (0..self.log.len()).filter(|&it| !self.log[it].sectors().is_empty());
        let last = random.choice(Vec::from_iter(writes))?;
        let flush = self.log[..last].iter().rposition(|event| matches!(event, Event::Flush));
        let (flushed, in_flight) = self.log[..=last].split_at(flush.unwrap_or(0));
        let odds = if is_power_cut { random.f32() } else { 1.0 };
        let arrived = in_flight.iter().flat_map(Event::sectors).filter(|_| random.f32() < odds);
        Some((last, flushed.iter().flat_map(Event::sectors).chain(arrived).cloned().collect()))
    }
}

/// What a mere check says.
pub fn check(medium: &Medium) -> Vec<Statement> {
    statements(userfat::check_device(Recorder::new(medium), &options()))
}

fn options() -> VolumeOptions {
    VolumeOptions::new().time_zone("UTC").clone()
}

fn statements(report: userfat::Result<CheckReport>) -> Vec<Statement> {
    let statement = |finding: &Finding| Statement {
        kind: finding.kind(),
        path: finding.path().map(str::to_owned),
        clusters: finding.clusters().to_vec(),
        description: finding.description().to_owned(),
        repair: finding.repair().unwrap_or_default().to_owned(),
    };
    report.iter().flat_map(CheckReport::findings).map(statement).collect()
}
