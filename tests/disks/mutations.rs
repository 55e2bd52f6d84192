//! The fuzz targets, on seeded mutations of their first inputs.

use crate::exercises;
use crate::support::*;

fn seeds(target: &str) -> Vec<Vec<u8>> {
    let scratch = Image::blank();
    scratch.sh(concat!("'", env!("CARGO_MANIFEST_DIR"), "/tests/fuzz/seed' ."));
    let paths = scratch.sh(&format!("ls {target}/*"));
    paths.lines().map(|path| std::fs::read(scratch.folder().join(path)).unwrap()).collect()
}

/// Changes a few bytes, each near one that is in use, and sometimes cuts the end off.
fn mutate(input: &[u8], seed: u64) -> Vec<u8> {
    let (mut random, mut input) = (fastrand::Rng::with_seed(seed), input.to_vec());
    let is_structure = |byte: u8| byte != 0 && byte != b'\n' && !byte.is_ascii_digit();
    for _ in 0..random.usize(1..12) {
        let places = std::iter::repeat_with(|| random.usize(..input.len()));
        let near = places.take(1000).find(|&at| is_structure(input[at])).unwrap_or(0);
        let at = (near + random.usize(..8)).min(input.len() - 1);
        let choices = [0, 0xFF, random.u8(..20), random.u8(..), input[at] ^ 1 << random.u8(..8)];
        input[at] = choices[random.usize(..choices.len())];
    }
    if random.u8(..10) == 0 {
        input.truncate(random.usize(1..input.len()));
    }
    input
}

/// `exercise` counts what it could open. Some mutants must fare worse than their seed and some as
/// well, or the mutations would be missing their mark.
fn survives_mutations(target: &str, rounds: u64, exercise: fn(&[u8]) -> usize) {
    for (number, input) in seeds(target).iter().enumerate() {
        let whole = exercise(input);
        let run = |seed| {
            let outcome = std::panic::catch_unwind(|| exercise(&mutate(input, seed)));
            outcome.unwrap_or_else(|_| panic!("{target} input {number}, mutation {seed}"))
        };
        let harmed = (0..rounds).filter(|&seed| run(seed) < whole).count() as u64;
        assert!(0 < harmed && harmed < rounds, "{target} input {number}: {harmed} harmed");
    }
}

#[test]
fn mutated_partition_tables_cause_no_panic() {
    survives_mutations("partitions", 500, exercises::partitions);
}

#[test]
fn mutated_volumes_cause_no_panic() {
    survives_mutations("volume", 300, exercises::volume);
}

/// An input of the `exfat` target: a byte of settings, and one to six changes.
fn exfat_changes(seed: u64) -> Vec<u8> {
    let mut random = fastrand::Rng::with_seed(seed);
    let mut input = vec![random.u8(..)];
    for _ in 0..random.usize(1..7) {
        let values = [0, 0xFF, random.u8(..40), random.u8(..)];
        input.extend([random.u8(..), random.u8(..), values[random.usize(..values.len())]]);
    }
    input
}

#[test]
fn mutated_exfat_volumes_cause_no_panic() {
    let (whole, rounds) = (exercises::exfat(&[0]), 500);
    assert_eq!(whole, 7);
    let run = |seed| {
        let outcome = std::panic::catch_unwind(|| exercises::exfat(&exfat_changes(seed)));
        outcome.unwrap_or_else(|_| panic!("mutation {seed}"))
    };
    let harmed = (0..rounds).filter(|&seed| run(seed) < whole).count() as u64;
    assert!(rounds / 10 < harmed && harmed < rounds, "{harmed} harmed");
}

#[test]
fn info_explains_or_refuses_any_mutated_disk() {
    let image = Image::blank();
    for (number, input) in [seeds("partitions"), seeds("volume")].concat().iter().enumerate() {
        for seed in 0..20 {
            let path = image.folder().join(format!("{number}-{seed}.img"));
            let mut disk = mutate(input, seed).split_off(1);
            // Few of those changes cost a disk all its volumes, but a ruined first sector does.
            disk.iter_mut()
                .take(if seed < 4 { 512 } else { 0 })
                .for_each(|byte| *byte ^= 1 << seed);
            std::fs::write(path, disk).unwrap();
        }
    }
    for seed in 0..60 {
        let path = image.folder().join(format!("exfat-{seed}.img"));
        std::fs::write(path, exercises::changed_exfat(&exfat_changes(seed))).unwrap();
    }
    let (mut explained, mut refused) = (0, 0);
    for name in image.sh("ls *.img").lines() {
        let [text, json] =
            ["", "--json"].map(|it| image.try_sh(&format!("userfat info {it} {name}")));
        assert_eq!((text.status, &text.stderr), (json.status, &json.stderr), "{name}");
        if text.status == 1 {
            let cause =
                text.stderr.lines().find_map(|it| it.strip_prefix(&format!("userfat: {name}: ")));
            assert!(cause.is_some_and(|it| it.contains("; ")), "no cause and next step: {text:?}");
            assert_eq!(text.stdout + &json.stdout, "", "{name}");
            refused += 1;
            continue;
        }
        assert_eq!(text.status, 0, "{name}: {text:?}");
        let report: serde_json::Value = serde_json::from_str(&json.stdout).unwrap();
        let volumes = report["volumes"].as_array().unwrap();
        assert!(report["table"].is_object() || !volumes.is_empty(), "{name}: {report}");
        for volume in volumes {
            let problems = volume["problems"].as_array().unwrap();
            assert!(volume["space"].is_object() || !problems.is_empty(), "{name}: {volume}");
            assert_contains(&text.stdout, &format!("at byte {}\n", volume["offset"]));
            assert!(text.stdout.matches("  Problem ").count() >= problems.len(), "{name}");
        }
        explained += 1;
    }
    assert!(explained > 0 && refused > 0, "{explained} explained, {refused} refused");
}
