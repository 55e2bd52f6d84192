//! Crashes during `userfat defrag`, from a log of its system calls.

use crate::exfat_reader::is_split;
use crate::moves::{Job, Judge, image_of};
use crate::programs::{TRACE, log_of};
use crate::reading::Leftover::{self, *};
use crate::reading::flatten;
use crate::recorder::{Event, Medium};
use crate::scattered::{clean_root, scattered};
use crate::{foreign, setting, shape};

/// The log of a run, and the volume after it.
fn defragment(start: &Medium, sorts: bool) -> (Vec<Event>, Medium) {
    let image = image_of(&start.0);
    image.sh(&format!("{TRACE} userfat defrag {} disk.img", if sorts { "--sort" } else { "" }));
    (log_of(&image, start), Medium(image.bytes().into()))
}

fn survives_on_fat(bits: usize, leftovers: &[Leftover]) {
    let states = setting("USERFAT_CRASH_STATES", 3000) / 3;
    let (blank, mut judge) = (shape::small_volume(bits, 14), Judge::new(states / 5));
    // Seeds with little room take many small steps, so they come last.
    for seed in (setting("USERFAT_CRASH_SEED", 0) as u64..).map(|seed| seed ^ 7) {
        let (start, sorts) = (&scattered(&blank, seed, true), seed % 2 == 1);
        let may_leave: &[_] = if sorts { &[OrphanedSlots, Twins, DuplicateName] } else { &[] };
        let job = Job { start, log: &defragment(start, sorts).0, keeps_order: !sorts, may_leave };
        judge
            .crashes(&job, |_, _| ())
            .unwrap_or_else(|it| panic!("FAT{bits}, seed {}: {it}", seed ^ 7));
        if judge.states >= states && seed % 8 == 2 {
            break;
        }
    }
    judge.assert_met(&[&[LostClusters, StaleDotDot], leftovers].concat());
}

#[test]
fn a_crash_on_fat12_changes_no_file() {
    survives_on_fat(12, &[Twins]);
}

#[test]
fn a_crash_on_fat16_changes_no_file() {
    survives_on_fat(16, &[Twins]);
}

#[test]
fn a_crash_on_fat32_changes_no_file() {
    survives_on_fat(32, &[StaleBackup]);
}

#[test]
fn a_crash_on_exfat_changes_no_file_and_tears_no_set() {
    let states = setting("USERFAT_CRASH_STATES", 1000);
    let (mut judge, mut moved_split_sets) = (Judge::new(states / 8), 0);
    for seed in setting("USERFAT_CRASH_SEED", 0) as u64.. {
        let (foreign, sorts) = (foreign::volume(2 * seed), seed % 3 == 1);
        let start =
            &if seed % 4 == 3 { scattered(&foreign, seed / 4 * 2 + 4, true) } else { foreign };
        let (log, end) = defragment(start, sorts);
        let job = Job { start, log: &log, keeps_order: !sorts, may_leave: &[] };
        judge.crashes(&job, |_, _| ()).unwrap_or_else(|it| panic!("seed {seed}: {it}"));

        let (before, after) = (clean_root(start), clean_root(&end));
        for ((_, old), (path, new)) in
            flatten(&before).into_iter().zip(flatten(&after)).filter(|_| !sorts)
        {
            let is_run = new.chain.windows(2).all(|pair| pair[0] + 1 == pair[1]);
            assert!(old.chain == new.chain || new.no_fat_chain == is_run, "seed {seed}: {path}");
            moved_split_sets +=
                usize::from(is_split(&old.slots) && old.chain.first() != new.chain.first());
        }
        if judge.states >= states && seed % 5 == 4 {
            break;
        }
    }
    judge.assert_met(&[LostClusters, StaleBackup]);
    assert!(moved_split_sets > 0);
}

#[test]
fn the_same_moves_without_flushes_are_caught() {
    for start in &[scattered(&shape::small_volume(16, 14), 6, true), foreign::volume(0)] {
        let mut log = defragment(start, false).0;
        log.retain(|event| !matches!(event, Event::Flush));
        let job = Job { start, log: &log, keeps_order: true, may_leave: &[] };
        assert!(Judge::new(usize::MAX).crashes(&job, |_, _| ()).is_err());
    }
}
