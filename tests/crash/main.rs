//! The kill and power-cut promises, tried on every state that recorded workloads can leave.

#[path = "../support/mod.rs"]
pub mod support;

mod faults;
mod history;
mod reader;
mod real;
mod recorder;
mod recovery;
mod repair;
mod shape;
mod teeth;
mod trial;
mod workload;

use userfat::Durability;

use crate::reader::Leftover;
use crate::trial::{Findings, Trial};

pub const MODES: [Durability; 3] = [Durability::HandOver, Durability::Barrier, Durability::Sync];

/// What the workloads must meet on every width.
const CASES: [&str; 10] = [
    "power cuts",
    "hand-overs",
    "repairs confirmed by fsck.fat",
    "a full volume",
    "a replaced file",
    "a moved directory",
    "an exchange",
    "a long name across sectors",
    "a directory that grew",
    "an entry where junk was",
];

fn setting(name: &str, usual: usize) -> usize {
    std::env::var(name).map_or(usual, |text| text.parse().expect(name))
}

/// Tries at least a third of `USERFAT_CRASH_STATES` states, starting with the seed `USERFAT_CRASH_SEED`.
fn promises_hold(bits: usize, more_cases: &[&'static str]) -> Findings {
    let cases = [&CASES, more_cases].concat();
    let wanted = setting("USERFAT_CRASH_STATES", 15_000).div_ceil(3);
    let mut findings = Findings::default();
    for seed in setting("USERFAT_CRASH_SEED", 0) as u64.. {
        // Groups have the most ways to go wrong and the fewest states to a call.
        let (durability, calls) = match seed % 7 {
            0 => (Durability::HandOver, 150),
            1 => (Durability::Sync, 80),
            _ => (Durability::Barrier, 200),
        };
        let trial = Trial::random(bits, durability, seed, calls);
        if let Err(problem) = trial.judge(&mut findings) {
            panic!("FAT{bits}, {durability:?}, seed {seed}: {problem}");
        }
        let states = findings.tally["repairs"];
        if states >= wanted && (findings.unmet(&cases).is_none() || states >= 100_000) {
            break;
        }
    }
    println!("FAT{bits}: {:#?}\nleftovers: {:?}", findings.tally, findings.leftovers);
    assert_eq!(findings.unmet(&cases), None, "the workloads missed a case");
    use Leftover::*;
    for leftover in [LostClusters, LongChain, FatsDiffer, OrphanedSlots, Twins] {
        assert!(findings.leftovers.contains(&leftover), "no state had {leftover:?}");
    }
    findings
}

#[test]
fn crashes_on_fat12_leave_only_what_is_allowed() {
    promises_hold(12, &["a cut at a straddling entry", "an append at a straddling entry"]);
}

#[test]
fn crashes_on_fat16_leave_only_what_is_allowed() {
    promises_hold(16, &[]);
}

#[test]
fn crashes_on_fat32_leave_only_what_is_allowed() {
    assert!(promises_hold(32, &[]).leftovers.contains(&Leftover::StaleFsInfo));
}

#[test]
fn groups_are_committed_with_no_further_call() {
    let open = |recorder| trial::options(Durability::Barrier).open_device(recorder).ok();
    let trial = Trial::record(32, Durability::Barrier, 0, open, |volume, workload| {
        workload.run(60).unwrap();
        volume.set_label("UNSYNCED").unwrap();
        workload.idle();
        workload.run(60).unwrap();
    });
    trial.judge(&mut Findings::default()).unwrap();
}
