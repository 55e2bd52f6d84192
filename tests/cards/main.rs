//! The repair, on cards that other drivers have filled and that are then damaged at random.
//! docs/repair-proof.md has the method.
//!
//! `USERFAT_CARDS=N` tries N cards of each type. `USERFAT_CARD_SEED=N,M` tries just those, and with
//! `USERFAT_CARD_FILE=FILE` saves the last, damaged, as FILE, and sound as FILE.sound.

#[path = "../crash/recorder.rs"]
pub mod recorder;
#[path = "../crash/shape.rs"]
pub mod shape;
#[path = "../support/mod.rs"]
pub mod support;

mod content;

mod history;

mod reader;

mod card;

mod damage;

mod peer;

mod repair;

mod promises;

mod judge;

mod tally;

mod teeth;

mod commands;

mod rescue;

use std::collections::BTreeMap;
use std::io::Write;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::mpsc::{RecvTimeoutError, Sender, channel};
use std::time::Duration;

use card::Card;
use damage::Damage;
use judge::{Case, Fault, Verdict, save};
use peer::Peer;
use recorder::Medium;
use repair::{Ending, Repair};
use shape::Format;
use tally::Tally;

/// How many cards of each type an ordinary run tries.
const SAMPLE: u64 = 250;

/// The cards of the sample on which a rule is known not to hold. docs/repair-proof.md says why.
const SHORTFALLS: [(Format, u64, Fault); 1] = [(Format::Exfat, 166, Fault::KeepsLessAfterCut)];

/// Later seeds that are part of the sample, since each has once broken a rule.
fn hard_seeds(format: Format) -> &'static [u64] {
    match format {
        Format::Fat(12) => &[284, 464, 598, 763, 787, 814, 1544, 3075, 5100, 7057],
        Format::Fat(16) => &[320, 394, 539, 644, 788, 1422],
        Format::Fat(_) => &[1968, 2017],
        Format::Exfat => &[459, 551, 761, 2167, 2418, 3361, 4689, 9231],
    }
}

#[test]
fn fat12_cards_are_repaired_by_the_rules() {
    try_cards(Format::Fat(12));
}

#[test]
fn fat16_cards_are_repaired_by_the_rules() {
    try_cards(Format::Fat(16));
}

#[test]
fn fat32_cards_are_repaired_by_the_rules() {
    try_cards(Format::Fat(32));
}

#[test]
fn exfat_cards_are_repaired_by_the_rules() {
    try_cards(Format::Exfat);
}

fn try_cards(format: Format) {
    let numbers = |name| {
        let text = std::env::var(name).ok()?;
        Some(Vec::from_iter(text.split(',').map(|it| it.parse::<u64>().expect(name))))
    };
    let seeds = numbers("USERFAT_CARD_SEED")
        .or_else(|| Some((0..numbers("USERFAT_CARDS")?[0]).collect()))
        .unwrap_or_else(|| (0..SAMPLE).chain(hard_seeds(format).iter().copied()).collect());
    // Filling is costly, so each thousand seeds share eight filled cards.
    let mut pool = BTreeMap::<u64, Vec<u64>>::new();
    seeds.iter().for_each(|&seed| pool.entry(seed / 1000 * 8 + seed % 8).or_default().push(seed));
    let (mut tally, watchdog) = (Tally::default(), watchdog());
    for (number, seeds) in pool {
        watchdog.send(format!("filling {format} card {number}")).unwrap();
        let card = Card::fill(format, number);
        let (peer, mut medium) = (Peer::new(&card), Medium(card.image.clone().into()));
        for seed in seeds {
            watchdog.send(format!("{format} seed {seed}")).unwrap();
            try_card(&card, &peer, &mut medium, seed, &mut tally);
        }
        tally.peer_deaths += peer.deaths.get();
    }
    // Straight to the descriptor, which the test runner does not capture.
    std::io::stderr().write_all(format!("\n{format}:\n{tally}").as_bytes()).unwrap();
    let found = tally
        .faults
        .iter()
        .flat_map(|(&fault, cards)| cards.keys().map(move |&it| (format, it, fault)));
    let known = SHORTFALLS.into_iter().filter(|it| it.0 == format && seeds.contains(&it.1));
    assert_eq!(Vec::from_iter(found), Vec::from_iter(known));
    assert!(tally.ours.refusals <= tally.cards.div_ceil(20), "too many cards are refused");
    assert!(tally.promises_tested >= tally.cards / 2, "the findings have words that are not known");
}

fn try_card(card: &Card, peer: &Peer, medium: &mut Medium, seed: u64, tally: &mut Tally) {
    let (damage, mut random) = Damage::of_seed(card, seed);
    let description = format!("{}; {}", card.description, damage.description);
    let judge = |damaged: &mut Medium| {
        save("", &damaged.0);
        save(".sound", &card.image);
        let repair = Repair::of(damaged);
        if let Ending::Refused(reason) | Ending::Unfinished(reason) = &repair.ending {
            tally.refusals.insert(seed, format!("{reason}\n      {description}"));
        }
        Case::new(card, &damage.sectors, &damaged.0).judge(damaged, &repair, peer, &mut random)
    };
    let verdict = catch_unwind(AssertUnwindSafe(|| medium.with(&damage.sectors, judge)));
    let verdict = verdict.unwrap_or_else(|panic| {
        *medium = Medium(card.image.clone().into());
        let message = panic.downcast_ref::<String>().map(String::as_str);
        let message = message.or(panic.downcast_ref::<&str>().copied()).unwrap_or_default();
        Verdict { faults: vec![(Fault::Panics, message.to_owned())], ..Verdict::default() }
    });
    tally.add(seed, &description, verdict);
}

/// Ends the run if no new task is sent for far longer than any takes, and names the last one.
fn watchdog() -> Sender<String> {
    let (sender, tasks) = channel();
    std::thread::spawn(move || {
        let mut task = String::new();
        loop {
            match tasks.recv_timeout(Duration::from_secs(360)) {
                Ok(next) => task = next,
                Err(RecvTimeoutError::Disconnected) => return,
                Err(RecvTimeoutError::Timeout) => break,
            }
        }
        std::io::stderr().write_all(format!("{task} does not end\n").as_bytes()).unwrap();
        std::process::exit(1);
    });
    sender
}
