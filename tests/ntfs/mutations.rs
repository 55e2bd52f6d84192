//! The fuzz target, and the commands that it cannot reach, on seeded mutations of its first input.

use std::sync::LazyLock;

use crate::fuzz;
use crate::support::*;

static SEED: LazyLock<Vec<u8>> = LazyLock::new(|| {
    let scratch = Image::blank();
    scratch.sh(concat!("'", env!("CARGO_MANIFEST_DIR"), "/tests/fuzz/seed' . ntfs"));
    std::fs::read(scratch.folder().join("ntfs/tree")).unwrap()
});

/// Changes a few bytes, each near one that is in use.
fn mutant(seed: u64) -> Vec<u8> {
    let (mut random, mut input) = (fastrand::Rng::with_seed(seed), SEED.clone());
    for _ in 0..random.usize(1..40) {
        let places = std::iter::repeat_with(|| random.usize(..input.len()));
        let near = places.take(1000).find(|&at| input[at] != 0).unwrap_or(0);
        let at = (near + random.usize(..8)).min(input.len() - 1);
        let choices =
            [0, 0x7F, 0xFF, random.u8(..20), random.u8(..), input[at] ^ 1 << random.u8(..8)];
        input[at] = choices[random.usize(..choices.len())];
    }
    input
}

#[test]
fn mutated_volumes_cause_no_panic() {
    let (whole, rounds) = (fuzz::ntfs(&SEED), 600);
    assert_eq!(whole, 38);
    let run = |seed| {
        std::panic::catch_unwind(|| fuzz::ntfs(&mutant(seed)))
            .unwrap_or_else(|_| panic!("mutation {seed}"))
    };
    let harmed = (0..rounds).filter(|&seed| run(seed) < whole).count() as u64;
    assert!(rounds / 10 < harmed && harmed < rounds, "{harmed} harmed");
}

#[test]
fn the_commands_explain_or_refuse_any_mutated_volume() {
    let image = Image::blank();
    for seed in 0..20 {
        let file = std::fs::File::create(image.path()).unwrap();
        file.set_len(fuzz::SIZE).unwrap();
        fuzz::sectors(&mutant(seed)).for_each(|(offset, bytes)| image.poke(offset, bytes));
        println!("mutation {seed}");
        image.sh(&format!(
            "{RUN_OR_EXPLAIN}
             for command in 'info disk.img' 'map disk.img' 'undelete --scan --to out disk.img' \
                 'ls -lR disk.img::/' 'inspect --all disk.img::/'{{dir,linked,z/packed,junction}}; do
                 run $command >/dev/null
             done; rm -rf out"
        ));
    }
}
