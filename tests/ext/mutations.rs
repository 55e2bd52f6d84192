//! The fuzz target and the commands, on seeded mutations of the fuzzer's first inputs.

use crate::ext_volume::{self, PADDED_SIZE};
use crate::support::*;

fn seeds() -> Vec<(String, Vec<u8>)> {
    let scratch = Image::blank();
    scratch.sh(concat!("'", env!("CARGO_MANIFEST_DIR"), "/tests/fuzz/seed' . ext"));
    let read = |path: &str| (path.to_owned(), std::fs::read(scratch.folder().join(path)).unwrap());
    scratch.sh("ls ext/*").lines().map(read).collect()
}

/// Changes a few bytes, each near one that is part of a structure.
fn mutate(input: &[u8], seed: u64) -> Vec<u8> {
    let (mut random, mut input) = (fastrand::Rng::with_seed(seed), input.to_vec());
    let is_structure = |byte: u8| ![0, 0xFF, b'\n'].contains(&byte) && !byte.is_ascii_digit();
    for _ in 0..random.usize(1..16) {
        let places = std::iter::repeat_with(|| random.usize(1..input.len()));
        let near = places.take(1000).find(|&at| is_structure(input[at])).unwrap_or(1);
        let at = (near + random.usize(..4)).min(input.len() - 1);
        let choices = [0, 0xFF, random.u8(..20), random.u8(..), input[at] ^ 1 << random.u8(..8)];
        input[at] = choices[random.usize(..choices.len())];
    }
    input
}

/// Some mutants must fare worse than their seed and some as well, or the mutations would be missing
/// their mark.
#[test]
fn mutated_volumes_cause_no_panic() {
    let rounds = 300;
    for (name, input) in seeds() {
        let whole = ext_volume::read(&input);
        assert_eq!(whole, 20, "{name}");
        let run = |seed| {
            let outcome = std::panic::catch_unwind(|| ext_volume::read(&mutate(&input, seed)));
            outcome.unwrap_or_else(|_| panic!("{name}, mutation {seed}"))
        };
        let harmed = (0..rounds).filter(|&seed| run(seed) < whole).count() as u64;
        assert!(rounds / 20 < harmed && harmed < rounds, "{name}: {harmed} harmed");
    }
}

#[test]
fn the_commands_explain_or_refuse_any_mutated_volume() {
    let image = Image::blank();
    for (number, (_, input)) in seeds().iter().enumerate() {
        for seed in 0..8 {
            let path = image.folder().join(format!("{number}-{seed}.img"));
            std::fs::write(path, &mutate(input, seed)[1..]).unwrap();
        }
    }
    image.sh(&format!(
        "truncate -s {PADDED_SIZE} *.img
         {RUN_OR_EXPLAIN}
         for image in *.img; do
             for command in info map 'inspect --all' 'ls -laR'; do run $command $image; done
             run cp -a $image:: $image.out
             for name in striped tiny large; do run inspect $image::/$name; done
         done >/dev/null"
    ));
}
