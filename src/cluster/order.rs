//! Which steps of a plan wait until all earlier writes are on the medium.
//!
//! A killed process cannot reorder writes, but a power cut can. A flush before each step makes that
//! harmless, and is too slow for a volume that is handed over after each call. Such a volume flushes
//! only where a plan has a [`Hazard`] for a record that was there at the last sync. A record that is
//! newer than that is *fresh*: a power cut may take it or spoil it, as with any driver.

use foldhash::HashSet;

use super::plan::{Hazard, Plan, Step};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Order {
    /// Each step waits for those before it.
    Barriers,
    /// A step waits only if it could hurt what is not fresh.
    Hazards,
    /// No step waits, since the volume is being built and holds nothing of anyone's yet.
    None,
}

impl Hazard {
    fn steps(self) -> &'static [Step] {
        use Step::*;
        match self {
            Self::UnzeroedCluster => &[NewRuns],
            Self::Growth => &[Links],
            Self::NewFields => &[Entries],
            Self::Cut => &[EndMarks, Frees],
            Self::Replacement => &[Entries, Removals],
            Self::Move => &Step::ALL[Links as usize..],
        }
    }
}

/// The fresh records, by the offsets of their main slots. All that is in a fresh directory is fresh.
#[derive(Default)]
pub(super) struct FreshRecords(HashSet<u64>);

impl FreshRecords {
    /// The steps that have to wait in `plan`, which is about to be written.
    pub fn waiting_steps<P>(&mut self, plan: &Plan<P>) -> Vec<Step> {
        let endangered = |fresh: &Self| {
            let is_fresh = |record: &Option<u64>| record.is_some_and(|it| fresh.0.contains(&it));
            Vec::from_iter(plan.hazards.iter().filter(|it| !is_fresh(&it.1)).map(|it| it.0))
        };
        // What is moved may now lie in a fresh record, or below one.
        let moves =
            endangered(self).iter().any(|it| matches!(it, Hazard::Move | Hazard::Replacement));
        if moves {
            self.end();
        }
        let steps = endangered(self).into_iter().flat_map(Hazard::steps).copied().collect();
        if !moves {
            self.0.extend(&plan.new_records);
        }
        steps
    }

    /// Every record so far counts as being on the medium.
    pub fn end(&mut self) {
        self.0 = HashSet::default();
    }
}
