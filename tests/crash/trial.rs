//! One recorded workload, and the judging of the states that it can leave.

use std::collections::BTreeSet;
use std::sync::{Arc, LazyLock};

use userfat::{Durability, Volume, VolumeOptions};

use crate::history::{Call, Window};
use crate::reader::{self, Content, Leftover, Reading};
use crate::recorder::{self, Crash, Event, Medium, Recorder, SECTOR};
use crate::recovery;
use crate::shape::{Shape, small_volume};
use crate::support::JUNK;
use crate::workload::{Tally, Workload};

#[derive(Default)]
pub struct Findings {
    pub tally: Tally,
    pub leftovers: BTreeSet<Leftover>,
}

impl Findings {
    pub fn count(&mut self, what: &'static str, times: usize) -> usize {
        let count = self.tally.entry(what).or_default();
        *count += times;
        *count
    }

    pub fn unmet(&self, cases: &[&'static str]) -> Option<&'static str> {
        cases.iter().copied().find(|case| self.tally.get(case) <= Some(&0))
    }
}

#[derive(Clone)]
pub struct Trial {
    pub start: Medium,
    pub log: Vec<Event>,
    pub calls: Vec<Call>,
    pub has_barriers: bool,
    seed: u64,
    tally: Tally,
}

/// An empty volume. For odd seeds, its root has junk behind the end mark.
pub fn blank_volume(bits: usize, seed: u64) -> Medium {
    static VOLUMES: LazyLock<[Medium; 3]> =
        LazyLock::new(|| [12, 16, 32].map(|bits| small_volume(bits, 8)));
    let mut medium = VOLUMES[bits / 16].clone();
    let root = root_bytes(&Shape::of(&medium.0));
    if seed % 2 == 1 {
        Arc::make_mut(&mut medium.0)[root][1..].fill(JUNK);
    }
    medium
}

pub fn root_bytes(shape: &Shape) -> std::ops::Range<usize> {
    if shape.bits == 32 { shape.cluster(2) } else { shape.fat(1).end..shape.data }
}

pub fn options(durability: Durability) -> VolumeOptions {
    VolumeOptions::new().time_zone("UTC").durability(durability).clone()
}

impl Trial {
    pub fn random(bits: usize, durability: Durability, seed: u64, calls: usize) -> Self {
        let open = |recorder| options(durability).open_device(recorder).ok();
        Self::record(bits, durability, seed, open, |_, workload| workload.run(calls).unwrap())
    }

    pub fn record(
        bits: usize,
        durability: Durability,
        seed: u64,
        open: impl FnOnce(Arc<Recorder>) -> Option<Volume>,
        work: impl FnOnce(&Volume, &mut Workload<'_>),
    ) -> Self {
        let start = blank_volume(bits, seed);
        let recorder = Recorder::new(&start);
        let (mut calls, mut tally) = (vec![Call::default()], Tally::new());
        if let Some(volume) = open(recorder.clone()) {
            let setup = (Shape::of(&start.0), durability);
            let mut workload = Workload::new(&volume, &recorder, setup, seed);
            work(&volume, &mut workload);
            (calls, tally) = (workload.calls, workload.tally);
        }
        let has_barriers = durability != Durability::HandOver;
        Self { start, log: recorder.log(), calls, has_barriers, seed, tally }
    }

    /// Judges every state, and then has the library recover from it.
    pub fn judge(&self, findings: &mut Findings) -> Result<(), String> {
        self.tally.iter().for_each(|(what, times)| _ = findings.count(what, *times));
        self.each_state(|state, crash| {
            findings.count(if crash.is_power_cut { "power cuts" } else { "kills" }, 1);
            let readings = self.judge_state(state, crash)?;
            let is_hand_over = |call: &Call| call.hands_over && call.end == crash.position;
            findings.count("hand-overs", self.calls.iter().any(is_hand_over).into());
            self.take_note(&readings[0], findings);
            recovery::judge(state, &readings, &Window::of(&self.calls, crash), findings)
        })
    }

    pub fn each_state(
        &self,
        mut judge: impl FnMut(&mut Medium, Crash) -> Result<(), String>,
    ) -> Result<(), String> {
        let mut visit = |state: &mut Medium, crash| {
            judge(state, crash).map_err(|problem| self.explain(&problem, state, crash))
        };
        recorder::kills(&self.start, &self.log, &mut visit)?;
        if self.has_barriers {
            let random = &mut fastrand::Rng::with_seed(self.seed);
            recorder::power_cuts(&self.start, &self.log, random, &mut visit)?;
        }
        Ok(())
    }

    pub fn judge_state(&self, state: &Medium, crash: Crash) -> Result<Vec<Reading>, String> {
        let (readings, window) = (reader::read(&state.0)?, Window::of(&self.calls, crash));
        readings.iter().try_for_each(|reading| window.judge(reading))?;
        let leftovers = &readings[0].leftovers;
        let is_at_rest =
            matches!(window.0, [call] if call.hands_over && call.end == crash.position);
        if is_at_rest && !crash.is_power_cut && !leftovers.is_empty() {
            return Err(format!("the call returned, and left {leftovers:?}"));
        }
        Ok(readings)
    }

    fn take_note(&self, reading: &Reading, findings: &mut Findings) {
        findings.leftovers.extend(&reading.leftovers);
        let entries = reader::flatten(&reading.root);
        let root = root_bytes(&Shape::of(&self.start.0));
        let mut note = |what, is_it: &dyn Fn(&reader::Entry) -> bool| {
            findings.count(what, entries.iter().any(|(_, entry)| is_it(entry)).into());
        };
        note("a long name across sectors", &|it| {
            it.slots.iter().any(|slot| slot / SECTOR != it.slots[0] / SECTOR)
        });
        note("a directory that grew", &|it| {
            matches!(it.content, Content::Directory(_)) && it.chain.len() > 1
        });
        note("an entry where junk was", &|it| {
            root.contains(&it.slots[0]) && self.start.0[it.slots[0]] == JUNK
        });
    }

    fn explain(&self, problem: &str, state: &Medium, crash: Crash) -> String {
        if let Some(path) = std::env::var_os("USERFAT_CRASH_IMAGE") {
            std::fs::write(path, &*state.0).unwrap();
        }
        let line = |call: &Call| format!("  {}..{} {}\n", call.start, call.end, call.description);
        let calls: String = Window::of(&self.calls, crash).0.iter().map(line).collect();
        format!("{problem}\nafter {crash:?}, with these calls in doubt:\n{calls}")
    }
}
