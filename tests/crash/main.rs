//! The kill and power-cut promises, tried on every state that recorded workloads can leave.

#[path = "../support/mod.rs"]
pub mod support;

mod defragmenting;
mod exfat_reader;
mod fat_reader;
mod faults;
mod flushes;
mod foreign;
mod groupings;
mod history;
mod marks;
mod moves;
mod programs;
mod reader;
mod reading;
mod real;
mod recorder;
mod recovery;
mod repair;
mod resizing;
mod scattered;
mod shape;
mod spared;
mod teeth;
mod trial;
mod workload;

use userfat::Durability;

use crate::reading::Leftover::{self, *};
use crate::shape::Format;
use crate::trial::{Findings, Trial};

pub const MODES: [Durability; 3] = [Durability::HandOver, Durability::Barrier, Durability::Sync];

/// What the workloads must meet on every format.
const CASES: [&str; 15] = [
    "power cuts",
    "power cuts between hand-overs",
    "a spoiled file on a volume marked clean",
    "further writes",
    "hand-overs",
    "repairs confirmed by fsck",
    "a full volume",
    "a replaced file",
    "a moved directory",
    "two half-moved directories",
    "a name made again",
    "an exchange",
    "a long name across sectors",
    "a directory that grew",
    "an entry where junk was",
];

fn setting(name: &str, usual: usize) -> usize {
    std::env::var(name).map_or(usual, |text| text.parse().expect(name))
}

/// Tries at least `USERFAT_CRASH_STATES` states of exFAT, or a third as many of one width of FAT,
/// starting with the seed `USERFAT_CRASH_SEED`.
fn promises_hold(format: Format, more_cases: &[&'static str], more_leftovers: &[Leftover]) {
    let cases = [&CASES, more_cases].concat();
    let leftovers = [&[LostClusters, LongChain, OrphanedSlots, Twins], more_leftovers].concat();
    let unmet_leftover =
        |findings: &Findings| leftovers.iter().find(|it| !findings.leftovers.contains(it));
    let wanted = match format {
        Format::Fat(_) => setting("USERFAT_CRASH_STATES", 15_000).div_ceil(3),
        Format::Exfat => setting("USERFAT_CRASH_STATES", 8_000),
    };
    let mut findings = Findings::default();
    for seed in setting("USERFAT_CRASH_SEED", 0) as u64.. {
        // Groups have the most ways to go wrong and the fewest states to a call.
        let (durability, calls) = match seed % 9 {
            0 | 3 | 6 => (Durability::HandOver, 150),
            1 => (Durability::Sync, 80),
            _ => (Durability::Barrier, 200),
        };
        // The sets that another system made are soon moved or gone, so exFAT starts afresh sooner.
        let calls = if format == Format::Exfat { calls / 2 } else { calls };
        let trial = match seed % 9 {
            3 | 6 => Trial::seldom_synced(format, seed, calls),
            2 | 5 => Trial::on_names(format, seed, calls),
            _ => Trial::random(format, durability, seed, calls),
        };
        if let Err(problem) = trial.judge(&mut findings) {
            panic!("{format}, {durability:?}, seed {seed}: {problem}");
        }
        let states = findings.tally["repairs"];
        let has_met_all = findings.unmet(&cases).is_none() && unmet_leftover(&findings).is_none();
        if states >= wanted && (has_met_all || states >= 100_000) {
            break;
        }
    }
    println!("{format}: {:#?}\nleftovers: {:?}", findings.tally, findings.leftovers);
    assert_eq!(findings.unmet(&cases), None, "the workloads missed a case");
    assert_eq!(unmet_leftover(&findings), None, "no state had this leftover");
}

#[test]
fn crashes_on_fat12_leave_only_what_is_allowed() {
    let cases = ["a cut at a straddling entry", "an append at a straddling entry"];
    promises_hold(Format::Fat(12), &cases, &[FatsDiffer]);
}

#[test]
fn crashes_on_fat16_leave_only_what_is_allowed() {
    promises_hold(Format::Fat(16), &[], &[FatsDiffer]);
}

#[test]
fn crashes_on_fat32_leave_only_what_is_allowed() {
    promises_hold(Format::Fat(32), &[], &[FatsDiffer, StaleFsInfo]);
}

#[test]
fn crashes_on_exfat_leave_only_what_is_allowed() {
    let cases = [
        "a set of more than 16 slots",
        "a file that lost NoFatChain",
        "a directory that lost NoFatChain",
        "a file that grew unwritten",
        "unwritten bytes written",
    ];
    promises_hold(Format::Exfat, &cases, &[MovedSet, TornSet]);
}

#[test]
fn groups_are_committed_with_no_further_call() {
    let open = |recorder| trial::options(Durability::Barrier).open_device(recorder).ok();
    for format in [Format::Fat(32), Format::Exfat] {
        let trial = Trial::record(format, Durability::Barrier, 0, open, |volume, workload| {
            workload.run(60).unwrap();
            volume.set_label("UNSYNCED").unwrap();
            workload.idle();
            workload.run(60).unwrap();
        });
        trial.judge(&mut Findings::default()).unwrap();
    }
}
