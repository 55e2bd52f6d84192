//! The chains that do not end where their files do, and the clusters that the bitmap has forgotten.

use super::items::{Content, Item, ItemId, LostChain, ROOT, SharedFile, Trust};
use super::links::{Reach, plan_chain};
use super::owners::{ChainPart, Stop};
use super::state::{Stage, Survey, SurveyFormat};
use crate::cluster::chain::ChainEnd;
use crate::cluster::commit::ClusterDisk;
use crate::cluster::extents::Extents;
use crate::cluster::plan::Step;
use crate::cluster::range_set::RangeSet;
use crate::cluster::run::{Cluster, Run};
use crate::device::counted;
use crate::error::Result;
use crate::jobs::{Finding, FindingKind, Severity};

impl<F: SurveyFormat> Survey<F> {
    /// Reports and mends them, once all files have claimed their clusters.
    pub(super) fn mend_chains(&mut self, taken: &RangeSet) -> Result<()> {
        let mismatched = std::mem::take(&mut self.mismatched);
        let mut salvaged = Vec::new();
        for (id, part) in &mismatched {
            let run = self.run_to_salvage(*id, part, taken).filter(|_| self.is_short(*id, part));
            let run = run.filter(|_| !self.items[*id].is_directory && !self.is_lost(*id));
            self.owners.claim(run, None);
            salvaged.push(run);
        }
        for ((id, part), salvaged) in mismatched.into_iter().zip(salvaged) {
            let Item { content, is_directory, is_removed, .. } = self.items[id];
            let is_out_of_reach =
                matches!(part.stop, Stop::OutOfRange(it) if F::is_out_of_reach(&self.disk, it));
            self.led_to.extend(part.stop.next().map(|it| Run::single(it).numbers()));
            if is_directory && !is_removed {
                self.settle_directory(id, &part)?;
            }
            if is_removed || is_out_of_reach || self.fits(content, &part) {
                continue;
            } else if part.extents.is_empty()
                && content.size != Some(0)
                && (self.may_be_stale(id) || content.size.is_none())
            {
                self.reject(id, part.stop)?;
            } else if !self.is_short(id, &part) {
                self.end_chain(id, &part)?;
            } else if !self.share(id, &part)? {
                self.cut(id, &part, salvaged)?;
            }
        }
        Ok(())
    }

    fn is_short(&self, id: ItemId, part: &ChainPart) -> bool {
        let content = self.items[id].content;
        content.size.is_some() && part.extents.len() < self.needed(content)
    }

    /// Plans the links that a directory has from another FAT, or by a guess.
    fn settle_directory(&mut self, id: ItemId, part: &ChainPart) -> Result<()> {
        self.intact += u64::from(!self.is_lost(id) && self.fits(self.items[id].content, part));
        self.find_detached(id, part)?;
        let is_guessed = |cluster: &Cluster| self.hindsight.successors.contains_key(cluster);
        match part.extents.runs().flat_map(Run::clusters).find(is_guessed) {
            Some(gap) => self.keep_guess(id, &part.extents, gap, "keep its later entries"),
            None => self.settle_dispute(id, &part.extents, None),
        }
    }

    /// Deals with a directory that has no cluster, or a stale record in a lost one.
    fn reject(&mut self, id: ItemId, stop: Stop) -> Result<()> {
        if id != ROOT {
            let finding = self.finding_for(id, stop, "its entry")?;
            self.remove(id);
            return self.report(id, finding.mended_by("remove the entry"));
        }
        let first = self.items[id].content.first.map_or(0, |first| first.0);
        self.refusal = Some(format!(
            "the root directory is not at cluster {first}, where the boot sector puts it"
        ));
        let finding = self.finding_for(id, stop, "the boot sector's link to the root")?;
        self.report(id, finding)
    }

    /// Notes that a file gets a copy of the clusters that it shares, if it does. Nobody can tell whose
    /// data they hold, so every file reads the same before and after.
    fn share(&mut self, id: ItemId, part: &ChainPart) -> Result<bool> {
        let Item { content, trust, is_directory, .. } = self.items[id];
        let Stop::Owned(junction) = part.stop else { return Ok(false) };
        if is_directory
            || trust == Trust::Doubtful
            || (self.is_lost(id) && self.hindsight.lacks_room)
            || (self.may_be_stale(id) && self.steps_left == 0)
        {
            return Ok(false);
        }
        let missing = self.needed(content) - part.extents.len();
        let rest = Content { first: Some(junction), ..content };
        // Once the room is used up, nothing is written, and the rest need not be followed.
        let limit = if self.to_copy > self.heap.cluster_count.into() { 0 } else { missing };
        let ChainPart { extents: shared, stop } =
            self.follow_for(rest, limit, self.best_view(), Reach::Any)?;
        // A record in a lost directory is stale unless its chain fits.
        if self.may_be_stale(id) && (content.is_run || stop != Stop::End || shared.len() < missing)
        {
            self.steps_left = self.steps_left.saturating_sub(shared.len().into());
            return Ok(false);
        }
        if shared.len() < limit && self.hindsight.lacks_room {
            // No driver could read this file, so it is the first to do without.
            return Ok(false);
        }
        let mut repair = "give it its own copy of the shared clusters".to_owned();
        if shared.len() < limit {
            let kept = self.heap.bytes_in(part.extents.len() + shared.len());
            repair += &format!(", and cut it from {} to {kept} bytes", content.size.unwrap_or(0));
        }
        self.to_copy += u64::from(shared.len());
        self.led_to.extend(shared.runs().map(Run::numbers));
        self.shared_files.push(SharedFile { id, own: part.extents.clone(), shared });
        let finding = self.finding_for(id, part.stop, "it")?;
        self.report(id, finding.mended_by(repair)).map(|()| true)
    }

    /// Plans to make a file as long as the clusters that it really has.
    fn cut(&mut self, id: ItemId, part: &ChainPart, salvaged: Option<Run>) -> Result<()> {
        let (content, count) = (self.items[id].content, part.extents.len());
        let (size, kept) = (content.size.unwrap_or(0), self.heap.bytes_in(count));
        self.note_patched(&part.extents, size);
        let finding = match part.stop {
            Stop::End => {
                let needed = counted(self.needed(content).into(), "cluster");
                let text = format!("its size, {size}, calls for {needed}, but it has {count}");
                Severity::Damage.finding(FindingKind::WrongSize, text).over(part.extents.runs())
            }
            stop => {
                self.finding_for(id, stop, if content.is_run { "its run" } else { "its chain" })?
            }
        };
        let mut repair = format!("cut it from {size} to {kept} bytes");
        // Those clusters may hold the file's data or someone else's, so they are kept apart. That comes
        // first: once the file is cut, nothing would tell a second repair of them.
        if let Some(run) = salvaged {
            repair += ", and save the unclaimed clusters that follow in FOUND.000";
            let extents = Extents::from_iter([run]);
            plan_chain::<F>(self.plan(Stage::Tables), &extents);
            self.lost.push(LostChain::of_file(extents));
        }
        part.extents
            .last()
            .filter(|_| !content.is_run)
            .into_iter()
            .for_each(|last| self.plan_end(last));
        self.report(id, finding.mended_by(repair))?;
        self.set_content(id, Content { first: part.extents.first(), size: Some(kept), ..content })
    }

    /// Deals with a chain that has all the clusters that it needs, but no proper end after them.
    fn end_chain(&mut self, id: ItemId, part: &ChainPart) -> Result<()> {
        let content = self.items[id].content;
        let past = content
            .size
            .map(|size| format!("its chain goes on past its {}", counted(size, "byte")));
        let subject = past.as_ref().map_or("its chain".to_owned(), |past| format!("{past}, and"));
        let too_long =
            |text, at| Severity::Leftover.finding(FindingKind::ChainTooLong, text).at(at);
        let own = self.directory_of(id).map(|it| &self.directories[it]);
        let is_whole = past.is_some()
            || own.is_some_and(|it| it.end < self.disk.slots_of_directory(&it.extents));
        let finding = match (part.stop, part.extents.last(), past) {
            // Nothing can come to lie there, so nothing can be harmed through the link.
            (Stop::OutOfRange(Cluster(value)), Some(last), _) if is_whole => {
                too_long(format!("its last cluster, {last}, has {value:#X} for an end mark"), last)
            }
            (Stop::OutOfRange(first), None, Some(_)) => {
                too_long(format!("it is empty, but gives {first} as its first cluster"), first)
            }
            (Stop::More(next), _, Some(past)) if self.is_unclaimed(next) => {
                match self.disputed_gap(next)? {
                    Some(gap) => self.finding_for(id, Stop::MarkedFree(gap), &subject)?,
                    None => too_long(past, next),
                }
            }
            (Stop::More(next), ..) if self.owners.has(next) => {
                self.finding_for(id, Stop::Owned(next), &subject)?
            }
            (Stop::More(next), _, Some(_)) => {
                self.finding_for(id, Stop::MarkedFree(next), &subject)?
            }
            (Stop::NoLink(_), ..) => self.finding_for(id, part.stop, "its chain")?,
            (stop, ..) => self.finding_for(id, stop, &subject)?,
        };
        let Some(last) = part.extents.last() else {
            self.report(id, finding.mended_by("take the cluster out of its entry"))?;
            return self.set_content(id, Content { first: None, ..content });
        };
        if self.is_lost(id) && part.stop == Stop::NoLink(last) {
            // Once the other chains are mended, a second run would not look at these free clusters.
            plan_chain::<F>(self.plan(Stage::Use), &part.extents);
        }
        self.plan_end(last);
        self.report(id, finding.mended_by(format!("end the chain at cluster {last}")))
    }

    /// The finding for the chain of item `id`, which stops where it should not.
    fn finding_for(&mut self, id: ItemId, stop: Stop, subject: &str) -> Result<Finding> {
        use FindingKind as Kind;
        let is_reported = !self.is_lost(id);
        let (kind, cluster, problem) = match stop {
            Stop::End => {
                return Ok(Severity::Damage.finding(Kind::WrongSize, format!("{subject} ends")));
            }
            Stop::More(at) => (Kind::ChainTooLong, at, ChainEnd::Limit(at).to_string()),
            Stop::NoLink(at) => {
                (Kind::LinkToFreeCluster, at, format!("has zeros in the FAT at cluster {at}"))
            }
            Stop::MarkedFree(at) => (Kind::LinkToFreeCluster, at, ChainEnd::Free(at).to_string()),
            Stop::Loop(at) => (Kind::ChainLoop, at, ChainEnd::Loop(at).to_string()),
            Stop::OutOfRange(at) => {
                (Kind::LinkOutOfRange, at, ChainEnd::OutOfRange(at).to_string())
            }
            Stop::Bad(at) => (Kind::LinkToBadCluster, at, ChainEnd::Bad(at).to_string()),
            Stop::OtherData(at) => {
                (Kind::BadDirectory, at, format!("leads to cluster {at}, which holds other data"))
            }
            Stop::Owned(at) => match is_reported.then(|| self.owners.owner(at)).flatten() {
                Some(owner) if owner == id => (Kind::ChainLoop, at, ChainEnd::Loop(at).to_string()),
                Some(owner) => (
                    Kind::CrossLink,
                    at,
                    format!("shares cluster {at} with {}", self.path_if_listed(owner)?),
                ),
                None => {
                    (Kind::CrossLink, at, format!("shares cluster {at} with the volume's tables"))
                }
            },
        };
        Ok(Severity::Damage.finding(kind, format!("{subject} {problem}")).at(cluster))
    }

    /// Reports the clusters that have an owner, although the bitmap has them as free. A drive that is
    /// unplugged before its bitmap is written has these, and its files are whole.
    pub(super) fn check_bits(&mut self) -> Result<()> {
        let unmarked = self.owners.clusters.clone().without(&self.in_use);
        if F::FAT_TELLS_USE || unmarked.count() == 0 || self.refusal.is_some() {
            return Ok(());
        }
        for patch in unmarked.ranges_from(0).filter_map(|it| F::use_patch(it.into())) {
            self.plan(Stage::Tables).change_table(Step::NewRuns, patch);
        }
        for (owner, clusters) in self.owners.by_owner(&unmarked) {
            let whose = if owner.is_some() { "of it" } else { "that are needed" };
            let text = format!(
                "the bitmap has {} {whose} as free",
                counted(clusters.count().into(), "cluster")
            );
            let finding = Severity::Damage.finding(FindingKind::MarkedFree, text);
            let finding = finding
                .over(clusters.ranges_from(0).map(Run::from))
                .mended_by("mark each as in use");
            match owner {
                Some(owner) => self.report(owner, finding)?,
                None => self.findings.push(finding),
            }
        }
        Ok(())
    }
}
