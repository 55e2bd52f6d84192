//! A *surface scan* reads every cluster, to find those that the device has lost.

use super::state::{Stage, Survey, SurveyFormat};
use crate::cluster::chain::FatEntry;
use crate::cluster::plan::Step;
use crate::cluster::range_set::RangeSet;
use crate::cluster::run::Run;
use crate::device::counted;
use crate::error::Result;
use crate::jobs::{FindingKind, Severity};

const BYTES_AT_ONCE: u32 = 1 << 20;

impl<F: SurveyFormat> Survey<F> {
    pub fn unreadable_clusters(&self) -> RangeSet {
        let (heap, clusters) = (&self.heap, self.present());
        let at_once = (BYTES_AT_ONCE / heap.cluster_size).max(1);
        let mut buffer = vec![0; heap.bytes_in(at_once) as usize];
        let mut fails = |run: Run| {
            let part = &mut buffer[..heap.bytes_in(run.count) as usize];
            self.disk.read(part, heap.cluster_offset(run.first)).is_err()
        };
        let mut unreadable = RangeSet::default();
        for start in clusters.clone().step_by(at_once as usize) {
            let run = Run::from(start..clusters.end.min(start.saturating_add(at_once)));
            if fails(run) {
                let failing = run.clusters().map(Run::single).filter(|&one| fails(one));
                failing.for_each(|one| unreadable.insert(one.numbers()));
            }
        }
        unreadable
    }

    /// Plans to mark the free ones as bad. One that is in use stays where it is: a later read may
    /// succeed, and the rest of its file depends on its link.
    pub fn check_unreadable(&mut self, unreadable: &RangeSet) -> Result<()> {
        let finding = |clusters: &RangeSet, noun| {
            let text = format!("{} cannot be read", counted(clusters.count().into(), noun));
            let finding = Severity::Damage.finding(FindingKind::UnreadableCluster, text);
            finding.over(clusters.ranges_from(0).map(Run::from))
        };
        if unreadable.count() == 0 {
            return Ok(());
        }
        let free = unreadable.clone().without(&self.in_use).without(&self.owners.clusters);
        for run in free.ranges_from(0).map(Run::from) {
            self.in_use.insert(run.numbers());
            let plan = self.plan(Stage::Tables);
            for cluster in run.clusters() {
                plan.change_table(
                    Step::NewRuns,
                    F::link_patch(Run::single(cluster), FatEntry::Bad),
                );
            }
            F::use_patch(run).into_iter().for_each(|it| plan.change_table(Step::Links, it));
        }
        if free.count() > 0 {
            self.findings.push(finding(&free, "free cluster").mended_by("mark each as bad"));
        }
        for (owner, clusters) in self.owners.by_owner(unreadable) {
            match owner.filter(|&owner| !self.is_lost(owner)) {
                Some(owner) => self.report(owner, finding(&clusters, "cluster"))?,
                None => self.findings.push(finding(&clusters, "lost cluster")),
            }
        }
        Ok(())
    }
}
