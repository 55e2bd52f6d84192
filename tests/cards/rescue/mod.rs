//! `userfat rescue` on the same cards, after all that happens to them. docs/rescue.md has the method.
//!
//! `USERFAT_RESCUES=N` tries N cards of each type. `USERFAT_CARD_SEED=N` tries just that one, and with
//! `USERFAT_CARD_FILE=FILE` saves it as FILE, and sound as FILE.sound.

mod files;
mod judge;
mod mishap;
mod race;

use std::collections::BTreeMap;
use std::io::Write;

use self::files::Files;
use self::judge::{Counts, judge};
use self::mishap::{Kind, Mishap};
use crate::card::Card;
use crate::shape::Format;

/// Each filled card meets every kind of mishap.
const KINDS: u64 = Kind::ALL.len() as u64;
const SAMPLE: u64 = 2 * KINDS;

#[test]
fn fat12_cards_are_rescued() {
    try_cards(Format::Fat(12));
}

#[test]
fn fat16_cards_are_rescued() {
    try_cards(Format::Fat(16));
}

#[test]
fn fat32_cards_are_rescued() {
    try_cards(Format::Fat(32));
}

#[test]
fn exfat_cards_are_rescued() {
    try_cards(Format::Exfat);
}

fn try_cards(format: Format) {
    let variable = |name| std::env::var(name).ok().map(|it| it.parse::<u64>().expect(name));
    let seeds = match variable("USERFAT_CARD_SEED") {
        Some(seed) => seed..seed + 1,
        None => 0..variable("USERFAT_RESCUES").unwrap_or(SAMPLE),
    };
    let (mut tally, mut faults) = (BTreeMap::<Kind, Counts>::new(), Vec::new());
    for seeds in Vec::from_iter(seeds).chunk_by(|one, other| one / KINDS == other / KINDS) {
        let card = Card::fill(format, seeds[0] / KINDS);
        let files = Files::of(&card);
        for &seed in seeds {
            let mishap = Mishap::of_seed(&card, &files, seed);
            if let Ok(file) = std::env::var("USERFAT_CARD_FILE") {
                std::fs::write(&file, &mishap.image).unwrap();
                std::fs::write(file + ".sound", &mishap.sound).unwrap();
            }
            println!("seed {seed}");
            let (counts, found) = judge(&card, &files, &mishap);
            tally.entry(mishap.kind).or_default().add(&counts);
            let case = format!("seed {seed} ({}; {})", card.description, mishap.description);
            faults.extend(found.into_iter().map(|fault| format!("{case}: {fault}")));
        }
    }
    let mut all = Counts::default();
    tally.values().for_each(|counts| all.add(counts));
    let rows =
        tally.iter().map(|(kind, counts)| format!("  {:<16} {counts}\n", format!("{kind:?}")));
    // Straight to the descriptor, which the test runner does not capture.
    let text = format!("\n{format}:\n{}  {:<16} {all}\n", String::from_iter(rows), "All");
    std::io::stderr().write_all(text.as_bytes()).unwrap();
    assert!(faults.is_empty(), "{}", faults.join("\n"));
    assert!(100 * all.unfragmented_rescued >= 98 * all.unfragmented, "too few files come back");
    // Where every FAT is gone, nothing records how the runs of several files were interleaved.
    assert!(100 * all.rescued >= 93 * all.survivors, "too few fragmented files come back");
}
