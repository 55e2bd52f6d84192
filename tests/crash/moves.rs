//! Judging a job that moves clusters. Whatever a crash lets through, the tree is the one that the job
//! began with.

use std::collections::BTreeSet;

use crate::reading::Entry;
use crate::reading::Leftover::{self, *};
use crate::recorder::{self, Crash, Event, Medium};
use crate::scattered::{Tree, clean_root, sorted_tree, tree};
use crate::support::Image;
use crate::{reader, recovery, repair};

/// What any move can leave, under the dirty flag.
const USUAL: [Leftover; 7] =
    [DirtyFlag, LostClusters, StaleFsInfo, StalePercentInUse, FatsDiffer, StaleDotDot, StaleBackup];

pub struct Judge {
    /// A job with more states than about this many has a sample of them judged.
    states_per_job: usize,
    pub states: usize,
    pub met: BTreeSet<Leftover>,
    /// How many repairs `fsck` has confirmed.
    pub confirmed: usize,
}

/// What a job did to a volume.
pub struct Job<'a> {
    pub start: &'a Medium,
    pub log: &'a [Event],
    pub keeps_order: bool,
    /// What it may leave besides the usual.
    pub may_leave: &'a [Leftover],
}

impl Judge {
    pub fn new(states_per_job: usize) -> Self {
        Self { states_per_job, states: 0, met: BTreeSet::new(), confirmed: 0 }
    }

    /// Judges each state that a job can leave. `look` is shown each, and then each after its repair.
    pub fn crashes(
        &mut self,
        job: &Job<'_>,
        mut look: impl FnMut(&[u8], bool),
    ) -> Result<(), String> {
        let tree_of = if job.keeps_order { tree } else { sorted_tree };
        let expected = tree_of(&clean_root(job.start));
        let flushes = job.log.iter().filter(|it| matches!(it, Event::Flush)).count();
        let (all, mut random) = (job.log.len() + 3 * flushes, fastrand::Rng::with_seed(1));
        let mut judge = |state: &mut Medium, crash: Crash| {
            if random.usize(..=all) >= self.states_per_job {
                return Ok(());
            }
            let judged = self.read(state, job, (tree_of, &expected)).and_then(|()| {
                look(&state.0, false);
                self.states += 1;
                let repaired = repair::repaired(state, |image| {
                    if self.states % 250 == 100 && !recovery::misleads_fsck(image) {
                        assert_clean_to_fsck(image);
                        self.confirmed += 1;
                    }
                    look(image, true);
                })?;
                (tree_of(&repaired) == expected)
                    .then_some(())
                    .ok_or("a repair has changed the files".to_owned())
            });
            judged.map_err(|problem| {
                if let Some(path) = std::env::var_os("USERFAT_CRASH_IMAGE") {
                    std::fs::write(path, &*state.0).unwrap();
                }
                format!("{problem}, after {crash:?}")
            })
        };
        recorder::kills(job.start, job.log, &mut judge)?;
        recorder::power_cuts(job.start, job.log, &mut fastrand::Rng::with_seed(0), &mut judge)
    }

    fn read(
        &mut self,
        state: &mut Medium,
        job: &Job<'_>,
        (tree_of, expected): (fn(&[Entry]) -> Tree, &Tree),
    ) -> Result<(), String> {
        let readings = reader::read(&state.0)?;
        for reading in &readings {
            let leftovers = &reading.leftovers;
            let is_allowed = |it: &Leftover| USUAL.contains(it) || job.may_leave.contains(it);
            // A torn boot region may have lost the flag, but shows the crash by itself.
            let is_flagged =
                leftovers.first() <= Some(&DirtyFlag) || leftovers.contains(&TornBootRegion);
            if !leftovers.iter().all(is_allowed) || !is_flagged {
                return Err(format!("it has {leftovers:?}"));
            } else if tree_of(&reading.root) != *expected {
                return Err("the files have changed".to_owned());
            }
            self.met.extend(leftovers);
        }
        recovery::read_as_it_is(state, &readings[0])
    }

    #[track_caller]
    pub fn assert_met(&self, leftovers: &[Leftover]) {
        println!(
            "{} states, {} confirmed by fsck, with {:?}",
            self.states, self.confirmed, self.met
        );
        assert_eq!(
            leftovers.iter().find(|it| !self.met.contains(it)),
            None,
            "no state had this leftover"
        );
    }
}

pub fn image_of(bytes: &[u8]) -> Image {
    let image = Image::blank();
    std::fs::write(image.path(), bytes).unwrap();
    image
}

#[track_caller]
pub fn assert_clean_to_fsck(bytes: &[u8]) {
    image_of(bytes).assert_clean_to_fsck();
}
