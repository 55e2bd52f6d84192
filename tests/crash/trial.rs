//! One recorded workload, and the judging of the states that it can leave.

use std::collections::BTreeSet;
use std::sync::{Arc, LazyLock};

use userfat::{Durability, Volume, VolumeOptions};

use crate::history::{Call, Model, Window};
use crate::reading::{Content, Entry, Leftover, Reading, flatten};
use crate::recorder::{self, Crash, Event, Medium, Recorder, SECTOR};
use crate::shape::{Format, Shape, number, small_volume};
use crate::support::JUNK;
use crate::workload::{Tally, Workload};
use crate::{foreign, reader, recovery, spared};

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

/// A FAT volume starts empty, and an exFAT one with files that another system made. For odd seeds,
/// the root has junk behind its end mark.
pub fn starting_volume(format: Format, seed: u64) -> Medium {
    let Format::Fat(bits) = format else { return foreign::volume(seed) };
    static VOLUMES: LazyLock<[Medium; 3]> =
        LazyLock::new(|| [12, 16, 32].map(|bits| small_volume(bits, 8)));
    let mut medium = VOLUMES[bits / 16].clone();
    let root = root_bytes(&medium.0);
    if seed % 2 == 1 {
        Arc::make_mut(&mut medium.0)[root][1..].fill(JUNK);
    }
    medium
}

/// The fixed root, or the first cluster of any other.
pub fn root_bytes(image: &[u8]) -> std::ops::Range<usize> {
    let shape = Shape::of(image);
    match shape.format {
        Format::Exfat => shape.cluster(number(image, 96, 4)),
        Format::Fat(32) => shape.cluster(2),
        Format::Fat(_) => shape.fat(1).end..shape.data,
    }
}

pub fn options(durability: Durability) -> VolumeOptions {
    VolumeOptions::new().time_zone("UTC").durability(durability).clone()
}

impl Trial {
    pub fn random(format: Format, durability: Durability, seed: u64, calls: usize) -> Self {
        let open = |recorder| options(durability).open_device(recorder).ok();
        Self::record(format, durability, seed, open, |_, workload| workload.run(calls).unwrap())
    }

    pub fn on_names(format: Format, seed: u64, calls: usize) -> Self {
        let open = |recorder| options(Durability::Barrier).open_device(recorder).ok();
        let work = |_: &Volume, workload: &mut Workload<'_>| workload.run_on_names(calls).unwrap();
        Self::record(format, Durability::Barrier, seed, open, work)
    }

    /// Fills a volume, and then goes on for long stretches with no sync.
    pub fn seldom_synced(format: Format, seed: u64, calls: usize) -> Self {
        let open = |recorder| options(Durability::HandOver).open_device(recorder).ok();
        Self::record(format, Durability::HandOver, seed, open, |_, workload| {
            for _ in 0..3 {
                workload.run_unsynced(calls / 3).and_then(|()| workload.sync()).unwrap();
            }
        })
    }

    pub fn record(
        format: Format,
        durability: Durability,
        seed: u64,
        open: impl FnOnce(Arc<Recorder>) -> Option<Volume>,
        work: impl FnOnce(&Volume, &mut Workload<'_>),
    ) -> Self {
        Self::record_on(starting_volume(format, seed), durability, seed, open, work)
    }

    pub fn record_on(
        start: Medium,
        durability: Durability,
        seed: u64,
        open: impl FnOnce(Arc<Recorder>) -> Option<Volume>,
        work: impl FnOnce(&Volume, &mut Workload<'_>),
    ) -> Self {
        let model = Model::of(&reader::read_what_is_sound(&start.0).unwrap()[0].root);
        let found = Call { model, ..Call::default() };
        let recorder = Recorder::new(&start);
        let (mut calls, mut tally) = (vec![found.clone()], Tally::new());
        if let Some(volume) = open(recorder.clone()) {
            let setup = (Shape::of(&start.0), durability);
            let mut workload = Workload::new(&volume, &recorder, setup, found, seed);
            work(&volume, &mut workload);
            (calls, tally) = (workload.calls, workload.tally);
        }
        let has_barriers = durability != Durability::HandOver;
        Self { start, log: recorder.log(), calls, has_barriers, seed, tally }
    }

    /// Judges every state, and then has the library recover from it.
    pub fn judge(&self, findings: &mut Findings) -> Result<(), String> {
        self.tally.iter().for_each(|(what, times)| _ = findings.count(what, *times));
        let mut earlier = reader::read(&self.start.0)?.remove(0);
        self.each_state(|state, crash| {
            if crash.is_power_cut && !self.has_barriers {
                findings.count("power cuts between hand-overs", 1);
                return spared::judge(state, &Window::of(&self.calls, crash), findings);
            }
            findings.count(if crash.is_power_cut { "power cuts" } else { "kills" }, 1);
            let mut readings = self.judge_state(state, crash)?;
            let is_hand_over = |call: &Call| call.hands_over && call.end == crash.position;
            findings.count("hand-overs", self.calls.iter().any(is_hand_over).into());
            findings.leftovers.extend(&readings[0].leftovers);
            if !crash.is_power_cut {
                self.count_changes(&earlier, &readings[0], findings);
            }
            recovery::judge(state, &readings, &Window::of(&self.calls, crash), findings)?;
            earlier = readings.remove(0);
            Ok(())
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
        let random = &mut fastrand::Rng::with_seed(self.seed);
        match self.has_barriers {
            true => recorder::power_cuts(&self.start, &self.log, random, &mut visit),
            false => recorder::power_cuts_at_any_moment(&self.start, &self.log, random, &mut visit),
        }
    }

    pub fn judge_state(&self, state: &Medium, crash: Crash) -> Result<Vec<Reading>, String> {
        let window = Window::of(&self.calls, crash);
        if crash.is_power_cut && !self.has_barriers {
            return spared::judge_state(state, &window);
        }
        let readings = reader::read(&state.0)?;
        readings.iter().try_for_each(|reading| window.judge(reading))?;
        let leftovers = &readings[0].leftovers;
        let is_at_rest =
            matches!(window.0, [call] if call.hands_over && call.end == crash.position);
        if is_at_rest && !crash.is_power_cut && !leftovers.is_empty() {
            return Err(format!("the call returned, and left {leftovers:?}"));
        }
        Ok(readings)
    }

    /// Counts the rare things that one write did.
    fn count_changes(&self, earlier: &Reading, later: &Reading, findings: &mut Findings) {
        let (earlier, root) = (flatten(&earlier.root), root_bytes(&self.start.0));
        findings.count("two half-moved directories", (half_moved(&later.root) > 1).into());
        for (path, entry) in flatten(&later.root) {
            let mut note = |what, is_it: bool| _ = findings.count(what, is_it.into());
            let is_directory = matches!(entry.content, Content::Directory(_));
            let is_same = |it: &&(String, &Entry)| it.0 == path && it.1.slots == entry.slots;
            let Some((_, old)) = earlier.iter().find(is_same) else {
                let first = entry.slots[0];
                let crosses = entry.slots.iter().any(|slot| slot / SECTOR != first / SECTOR);
                let was_junk = [JUNK, crate::exfat_reader::JUNK].contains(&self.start.0[first]);
                note("a long name across sectors", crosses);
                note("a set of more than 16 slots", entry.slots.len() > 16);
                note("an entry where junk was", root.contains(&first) && was_junk);
                continue;
            };
            let grew = entry.chain.len() > old.chain.len() && entry.chain.starts_with(&old.chain);
            let is_chained_now = grew && old.no_fat_chain && !entry.no_fat_chain;
            note("a directory that grew", is_directory && grew);
            note("a directory that lost NoFatChain", is_directory && is_chained_now);
            note("a file that lost NoFatChain", !is_directory && is_chained_now);
            note("a file that grew unwritten", grew && entry.has_unwritten_bytes);
            note("unwritten bytes written", old.has_unwritten_bytes && !entry.has_unwritten_bytes);
        }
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

impl Format {
    pub const FATS: [Self; 3] = [Self::Fat(12), Self::Fat(16), Self::Fat(32)];
}

impl Shape {
    /// The bytes that say which clusters are in use, and in which order. `mkfs.exfat` puts the
    /// allocation bitmap first in the heap.
    pub fn tables(&self) -> std::ops::Range<usize> {
        match self.format {
            Format::Fat(_) => self.fat(0).start..self.fat(1).end,
            Format::Exfat => self.fat(0).start..self.data + (self.end - 2).div_ceil(8),
        }
    }
}

/// How many directories have two entries.
pub fn half_moved(root: &[Entry]) -> usize {
    let directories = flatten(root).into_iter().map(|(_, entry)| entry);
    let directories = directories.filter(|it| matches!(it.content, Content::Directory(_)));
    let entries: BTreeSet<_> =
        directories.filter_map(|it| Some((it.chain.first()?, &it.slots))).collect();
    entries.len() - BTreeSet::from_iter(entries.iter().map(|(first, _)| first)).len()
}
