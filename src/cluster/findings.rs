//! Naming the clusters that a checker's finding is about.

use super::run::{Cluster, Run};
use crate::jobs::Finding;

impl Finding {
    /// Names one cluster. The number need not be one that the volume has.
    pub(crate) fn at(self, cluster: Cluster) -> Self {
        let number = u64::from(cluster.0);
        self.with_clusters(std::iter::once(number..number + 1))
    }

    pub(crate) fn over(self, runs: impl IntoIterator<Item = Run>) -> Self {
        let numbers = |run: Run| run.first.0.into()..run.numbers().end.into();
        self.with_clusters(runs.into_iter().map(numbers))
    }
}
