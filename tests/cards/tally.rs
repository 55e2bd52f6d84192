//! The sum of many verdicts.

use std::collections::BTreeMap;
use std::fmt;

use crate::judge::{Counts, Fault, Verdict};

/// How many cards are named for each kind of fault.
const EXAMPLES: usize = 40;

#[derive(Default)]
pub struct Tally {
    pub cards: usize,
    pub ours: Counts,
    peers: Counts,
    pub promises_tested: usize,
    pub peer_deaths: usize,
    /// For each kind, what went wrong by seed.
    pub faults: BTreeMap<Fault, BTreeMap<u64, String>>,
    /// Why each card was refused or left unfinished.
    pub refusals: BTreeMap<u64, String>,
}

impl Tally {
    pub fn add(&mut self, seed: u64, card: &str, verdict: Verdict) {
        self.cards += 1;
        self.promises_tested += verdict.promises_tested;
        for (sum, more) in [(&mut self.ours, verdict.ours), (&mut self.peers, verdict.peers)] {
            sum.whole_before += more.whole_before;
            sum.kept += more.kept;
            sum.kept_in_place += more.kept_in_place;
            sum.cards_with_loss += more.cards_with_loss;
            sum.cards_overwritten += more.cards_overwritten;
            sum.refusals += more.refusals;
        }
        for (fault, detail) in verdict.faults {
            self.faults.entry(fault).or_default().insert(seed, format!("{detail}\n      {card}"));
        }
    }
}

impl fmt::Display for Tally {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let faults = self.faults.iter().map(|(fault, cards)| (format!("{fault:?}"), cards));
        for (kind, cards) in faults.chain([("Refused or unfinished".to_owned(), &self.refusals)]) {
            writeln!(out, "  {kind}: {} cards", cards.len())?;
            for (seed, detail) in cards.iter().take(EXAMPLES) {
                writeln!(out, "    seed {seed}: {detail}")?;
            }
        }
        writeln!(out, "  {} promises of findings were tested.", self.promises_tested)?;
        writeln!(out, "  {} runs of the peer crashed or ran out of time.", self.peer_deaths)?;
        writeln!(
            out,
            "| Repair | Cards | Files whole before | Kept after | Under their own path \
             | Cards that lost a readable file | Cards with content overwritten | Not clean after |"
        )?;
        for (name, it) in [("userfat", self.ours), ("peer", self.peers)] {
            let Counts { whole_before, kept, kept_in_place, cards_with_loss, .. } = it;
            write!(out, "| {name} | {} | {whole_before} | {kept} | {kept_in_place} ", self.cards)?;
            writeln!(out, "| {cards_with_loss} | {} | {} |", it.cards_overwritten, it.refusals)?;
        }
        Ok(())
    }
}
