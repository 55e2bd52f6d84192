//! Defragmenting under every kill and many power cuts, judged by the crash tests' own reader.

#[path = "../../tests/crash/exfat_reader.rs"]
mod exfat_reader;
#[path = "../../tests/crash/fat_reader.rs"]
mod fat_reader;
#[path = "../../tests/crash/reader.rs"]
mod reader;
#[path = "../../tests/crash/reading.rs"]
mod reading;
#[path = "../../tests/crash/recorder.rs"]
#[expect(dead_code, reason = "the crash tests use the rest")]
mod recorder;
#[path = "../../tests/crash/repair.rs"]
#[expect(dead_code, reason = "the crash tests use the rest")]
mod repair;
#[path = "../../tests/crash/shape.rs"]
mod shape;

use std::collections::{BTreeMap, BTreeSet};
use std::ops::ControlFlow;
use std::sync::Arc;

use self::reading::{Content, Entry, Leftover};
use self::recorder::{Event, Medium, Recorder};
use super::defrag::defragment;
use crate::driver::{Attributes, VolumeOptions};
use crate::jobs::defrag::Report;
use crate::vfs::{File, Volume};

/// Each path's bytes, or `None` for a directory.
type Tree = BTreeMap<String, Option<Vec<u8>>>;

fn options() -> VolumeOptions {
    VolumeOptions::new().time_zone("UTC").clone()
}

/// Grows files and directories side by side until the volume is full, and then frees some room.
fn scatter(volume: &Volume, random: &mut fastrand::Rng, spare_bytes: u64) {
    let (mut directories, mut files) = (vec![String::new()], Vec::<String>::new());
    for number in 0..400 {
        let stem =
            ["", "Track ", "a name that is long enough to take five slots "][random.usize(..3)];
        let parent = &directories[random.usize(..directories.len()).min(random.usize(..4))];
        let path = format!("{parent}/{stem}{}", number * 37 % 401);
        let mut bytes = vec![0; random.usize(..4) * 350];
        random.fill(&mut bytes);
        match (random.u32(..20), random.choice(0..files.len())) {
            (0..2, _) => directories.extend(volume.create_dir(&path).map(|()| path)),
            (2..5, Some(index)) => volume.remove_file(files.swap_remove(index)).unwrap(),
            (5..13, Some(index)) => {
                let file = File::options().append(true).open(volume, &files[index]).unwrap();
                file.write_all_at(&bytes, file.metadata().unwrap().len()).ok();
            }
            _ => files.extend(volume.write(&path, bytes).map(|()| path)),
        }
    }
    while volume.space().unwrap().free < spare_bytes && files.len() > 8 {
        volume.remove_file(files.swap_remove(random.usize(..files.len()))).unwrap();
    }
    for path in [random.choice(&files), directories.get(random.usize(1..12))].into_iter().flatten()
    {
        volume.set_attributes(path, Attributes::SYSTEM).unwrap();
    }
}

fn scattered(blank: &Medium, seed: u64) -> Medium {
    let recorder = Recorder::new(blank);
    let volume = options().open_device(recorder.clone()).unwrap();
    let spare_bytes = [1, 3000, 20_000, 40_000][seed as usize / 2 % 4];
    scatter(&volume, &mut fastrand::Rng::with_seed(seed), spare_bytes);
    volume.close().unwrap();
    recorder.medium()
}

fn run(
    medium: &Medium,
    options: &VolumeOptions,
    sorts: bool,
    stop: usize,
) -> (Report, Arc<Recorder>) {
    let (recorder, mut looks) = (Recorder::new(medium), 0..stop);
    let mut progress =
        |_, _| looks.next().map_or(ControlFlow::Break(()), |_| ControlFlow::Continue(()));
    let located = options.locate_on_device(recorder.clone()).unwrap();
    (defragment(located, options, sorts, &mut progress).unwrap(), recorder)
}

fn tree(root: &[Entry]) -> Tree {
    let mut tree = Tree::new();
    for (path, entry) in reading::flatten(root) {
        let bytes = if let Content::File(bytes) = &entry.content { Some(bytes) } else { None };
        assert_eq!(tree.entry(path).or_insert(bytes.cloned()).as_ref(), bytes);
    }
    tree
}

fn clean_root(medium: &Medium) -> Vec<Entry> {
    let reading = reader::read(&medium.0).unwrap().remove(0);
    assert_eq!(reading.leftovers, BTreeSet::new());
    reading.root
}

/// Judges each state that `log` can leave, and returns how many there were.
fn judge_crashes(
    start: &Medium,
    log: &[Event],
    sorts: bool,
    met: &mut BTreeSet<Leftover>,
) -> std::result::Result<usize, String> {
    let (expected, mut states) = (tree(&clean_root(start)), 0);
    let mut judge = |state: &mut Medium, crash: recorder::Crash| {
        use Leftover::*;
        let kind = if crash.is_power_cut { "a power cut" } else { "a kill" };
        let about = |problem: String| format!("after {kind} at {}: {problem}", crash.position);
        for reading in reader::read(&state.0).map_err(about)? {
            let leftovers = &reading.leftovers;
            let is_allowed = |leftover: &Leftover| match leftover {
                DirtyFlag | LostClusters | StaleFsInfo | FatsDiffer | StaleDotDot | StaleBackup => {
                    true
                }
                OrphanedSlots | Twins | DuplicateName => sorts,
                LongChain | TornLink | StalePercentInUse | MovedSet | TornSet | Spoiled => false,
            };
            if !leftovers.iter().all(is_allowed) || leftovers.first() > Some(&DirtyFlag) {
                return Err(about(format!("it has {leftovers:?}")));
            } else if tree(&reading.root) != expected {
                return Err(about("the files have changed".to_owned()));
            }
            met.extend(leftovers);
        }
        let repaired = repair::repaired(state, |_| ()).map_err(about)?;
        if tree(&repaired) != expected {
            return Err(about("a repair has changed the files".to_owned()));
        }
        states += 1;
        Ok(())
    };
    recorder::kills(start, log, &mut judge)?;
    recorder::power_cuts(start, log, &mut fastrand::Rng::with_seed(0), &mut judge)?;
    Ok(states)
}

fn survives_crashes(bits: usize) -> BTreeSet<Leftover> {
    let wanted = std::env::var("USERFAT_CRASH_STATES").map_or(6000, |it| it.parse().unwrap());
    let (blank, mut met, mut states) = (shape::small_volume(bits, 14), BTreeSet::new(), 0);
    // Seeds with little room take many small steps, so they come last.
    for seed in (0..).map(|seed| seed ^ 7) {
        let (start, sorts) = (scattered(&blank, seed), seed % 2 == 1);
        let log = run(&start, &options(), sorts, usize::MAX).1.log();
        let judged = judge_crashes(&start, &log, sorts, &mut met);
        states += judged.unwrap_or_else(|problem| panic!("FAT{bits}, seed {seed}: {problem}"));
        if states >= wanted / 3 && seed % 8 == 2 {
            break;
        }
    }
    println!("FAT{bits}: {states} states, {met:?}");
    assert!(met.contains(&Leftover::LostClusters) && met.contains(&Leftover::StaleDotDot));
    met
}

#[test]
fn a_crash_on_fat12_changes_no_file() {
    assert!(survives_crashes(12).contains(&Leftover::Twins));
}

#[test]
fn a_crash_on_fat16_changes_no_file() {
    assert!(survives_crashes(16).contains(&Leftover::Twins));
}

#[test]
fn a_crash_on_fat32_changes_no_file() {
    assert!(survives_crashes(32).contains(&Leftover::StaleBackup));
}

#[test]
fn the_same_moves_without_flushes_are_caught() {
    let start = scattered(&shape::small_volume(16, 14), 6);
    let mut log = run(&start, &options(), false, usize::MAX).1.log();
    log.retain(|event| !matches!(event, Event::Flush));
    assert!(judge_crashes(&start, &log, false, &mut BTreeSet::new()).is_err());
}

#[test]
fn the_report_is_true_and_foretold_and_a_second_run_writes_nothing() {
    for bits in [12, 16, 32] {
        let blank = shape::small_volume(bits, 14);
        for seed in 0..32 {
            let (start, sorts) = (scattered(&blank, seed), seed % 2 == 1);
            let (report, recorder) = run(&start, &options(), sorts, usize::MAX);
            let (foretold, unused) = run(&start, options().read_only(true), sorts, usize::MAX);
            assert_eq!((format!("{foretold:?}"), unused.position()), (format!("{report:?}"), 0));
            let (before, after) = (clean_root(&start), clean_root(&recorder.medium()));
            assert!(tree(&before) == tree(&after), "FAT{bits}, seed {seed}");
            assert!(system_chains(&start, &before) == system_chains(&recorder.medium(), &after));

            let (second, recorder) = run(&recorder.medium(), &options(), sorts, usize::MAX);
            assert_eq!(second.before, report.after);
            assert!(
                recorder.log().iter().all(|it| it.sectors().is_empty()),
                "FAT{bits}, seed {seed}"
            );
        }
    }
}

fn system_chains(medium: &Medium, root: &[Entry]) -> BTreeMap<String, Vec<usize>> {
    let is_system = |(_, it): &(String, &Entry)| medium.0[it.slots.last().unwrap() + 11] & 4 != 0;
    reading::flatten(root)
        .into_iter()
        .filter(is_system)
        .map(|(path, it)| (path, it.chain.clone()))
        .collect()
}

#[test]
fn a_stop_at_any_point_leaves_a_clean_volume() {
    let start = scattered(&shape::small_volume(32, 14), 5);
    let expected = tree(&clean_root(&start));
    let is_interrupted = |&stop: &usize| {
        let (report, recorder) = run(&start, &options(), true, stop);
        assert!(tree(&clean_root(&recorder.medium())) == expected);
        report.interrupted
    };
    assert!((0..).take_while(is_interrupted).count() > 10);
}
