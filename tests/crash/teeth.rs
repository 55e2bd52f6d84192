//! The judge can fail. Each test spoils a sound log as a faulty commit would have written it.

use std::collections::BTreeSet;

use userfat::Durability;

use crate::recorder::Event;
use crate::shape::{Format, Shape};
use crate::trial::Trial;

/// Spoils the logs of some workloads, and expects each of `complaints` about some state of FAT, and
/// about some state of exFAT.
#[track_caller]
fn assert_caught(durability: Durability, spoil: impl Fn(&mut Trial), complaints: &[&str]) {
    assert_caught_on(&Format::FATS, durability, &spoil, complaints);
    assert_caught_on(&[Format::Exfat], durability, &spoil, complaints);
}

#[track_caller]
fn assert_caught_on(
    formats: &[Format],
    durability: Durability,
    spoil: impl Fn(&mut Trial),
    complaints: &[&str],
) {
    let mut unheard: BTreeSet<_> = complaints.iter().collect();
    for seed in 0..60 {
        let mut trial = Trial::random(formats[seed % formats.len()], durability, seed as u64, 120);
        spoil(&mut trial);
        let judged = trial.each_state(|state, crash| {
            if let Err(problem) = trial.judge_state(state, crash) {
                unheard.retain(|complaint| !problem.contains(**complaint));
            }
            if unheard.is_empty() { Err(String::new()) } else { Ok(()) }
        });
        if judged.is_err() {
            return;
        }
    }
    panic!("no state of {formats:?} drew the complaints {unheard:?}");
}

/// Takes out the flushes whose neighbours `is_chosen`, given their offsets.
fn drop_flushes(trial: &mut Trial, is_chosen: impl Fn(&Shape, usize, usize) -> bool) {
    let shape = Shape::of(&trial.start.0);
    for index in 1..trial.log.len() - 1 {
        if let [Event::Write(before), Event::Flush, Event::Write(after)] =
            &trial.log[index - 1..][..3]
            && let Some((before, after)) = before.first().zip(after.first())
            && is_chosen(&shape, before.0, after.0)
        {
            trial.log[index] = Event::Write(Vec::new());
        }
    }
}

#[test]
fn commits_written_backwards_are_caught() {
    let reverse = |trial: &mut Trial| {
        trial.calls.iter().for_each(|call| trial.log[call.start..call.end].reverse());
    };
    let complaints = ["a free cluster", "under no name", "too short", "marked clean"];
    assert_caught(Durability::HandOver, reverse, &complaints);
}

#[test]
fn power_cuts_without_barriers_are_caught() {
    let complaints = ["a free cluster", "not the file's own", "broken long name"];
    assert_caught(Durability::Sync, |trial| drop_flushes(trial, |_, _, _| true), &complaints);
}

#[test]
fn hand_overs_with_no_order_are_caught() {
    let unorder = |trial: &mut Trial| {
        let unsynced = trial.calls.iter().filter(|call| !call.survives_power_cut);
        for index in Vec::from_iter(unsynced.flat_map(|call| call.start..call.end)) {
            if let Event::Flush = trial.log[index] {
                trial.log[index] = Event::Write(Vec::new());
            }
        }
    };
    assert_caught(Durability::HandOver, unorder, &["whole under no name", "nothing whole"]);
}

#[test]
fn a_missing_flush_between_the_fat_and_the_entries_is_caught() {
    let spoil = |trial: &mut Trial| {
        drop_flushes(trial, |shape, before, after| {
            shape.tables().contains(&before) && after >= shape.tables().end
        });
    };
    assert_caught(Durability::Barrier, spoil, &["a free cluster"]);
}

#[test]
fn a_missing_flush_before_clusters_are_freed_is_caught() {
    let spoil = |trial: &mut Trial| {
        drop_flushes(trial, |shape, before, after| {
            before >= shape.tables().end && shape.tables().contains(&after)
        });
    };
    assert_caught(Durability::Barrier, spoil, &["a free cluster"]);
}

#[test]
fn a_missing_flush_between_a_new_name_and_the_old_is_caught() {
    let spoil = |trial: &mut Trial| {
        drop_flushes(trial, |shape, before, after| before.min(after) >= shape.tables().end);
    };
    assert_caught(Durability::Barrier, spoil, &["under no name"]);
}

#[test]
fn a_sync_that_returns_before_its_writes_is_caught() {
    let hasten = |trial: &mut Trial| trial.calls.iter_mut().for_each(|call| call.end = call.start);
    assert_caught(Durability::Barrier, hasten, &["is missing", "should be here"]);
}
