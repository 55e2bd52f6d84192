//! The order in which files claim their clusters. The better claim comes first, so that a wrong link
//! or a stale record takes nothing from a sound file.

use std::ops::Range;

use super::items::{Content, Item, ItemId, Trust};
use super::links::Reach;
use super::owners::{ChainPart, Stop};
use super::state::{Survey, SurveyFormat};
use crate::cluster::range_set::RangeSet;
use crate::cluster::run::Run;
use crate::error::Result;

impl<F: SurveyFormat> Survey<F> {
    /// Claims the chains that end exactly where their files do: first those on which all copies of the
    /// FAT agree, and then those that any one has. Returns the other files.
    pub(super) fn claim_exact_chains(&mut self, items: Range<ItemId>) -> Result<Vec<ItemId>> {
        let is_file = |&id: &ItemId| !self.items[id].is_directory && !self.items[id].is_removed;
        let mut files = Vec::from_iter(items.filter(is_file));
        files.sort_by_key(|&id| self.items[id].was_hidden);
        let views = if self.disputed.count() > 0 { self.format.views() } else { 0 };
        for view in [None].into_iter().chain((0..views).map(Some)) {
            for id in std::mem::take(&mut files) {
                let Item { content, trust, .. } = self.items[id];
                let part = self.try_follow(content, view.unwrap_or(0), self.reach_of(id))?;
                let is_disputed = |run: Run| self.disputed.first_in(run.numbers()).is_some();
                match part.filter(|part| trust != Trust::Doubtful && self.fits(content, part)) {
                    Some(part) if view.is_some() || !part.extents.runs().any(is_disputed) => {
                        self.claim(id, part)?;
                    }
                    _ => files.push(id),
                }
            }
        }
        Ok(files)
    }

    /// Lets the other `files` claim what they can get. Those that a driver could read come first, then
    /// those that can be guessed whole, and those with a doubtful record last.
    pub(super) fn claim_other_chains(
        &mut self,
        files: Vec<ItemId>,
        taken: &RangeSet,
    ) -> Result<()> {
        let (doubtful, sound): (Vec<_>, Vec<_>) =
            files.into_iter().partition(|&id| self.items[id].trust == Trust::Doubtful);
        let mut short = Vec::new();
        for id in sound {
            match self
                .longest_chain(id)?
                .filter(|it| it.extents.len() == self.needed(self.items[id].content))
            {
                Some(part) => self.claim(id, part)?,
                None => short.push(id),
            }
        }
        self.has_short_chains |= !short.is_empty();
        for id in std::mem::take(&mut short) {
            if self.is_lost(id) || !self.guess_file(id, taken)? {
                short.push(id);
            }
        }
        for id in short.into_iter().chain(doubtful) {
            let content = self.items[id].content;
            let part = match self.longest_chain(id)? {
                // A doubtful record is believed over the tables only if its run or its links bear it out.
                Some(part)
                    if self.items[id].trust != Trust::Doubtful
                        || self.is_borne_out(content, &part) =>
                {
                    part
                }
                _ if self.items[id].trust == Trust::Doubtful => {
                    self.follow(content, 0, Reach::Unclaimed)?
                }
                _ => self.follow(content, 0, self.reach_of(id))?,
            };
            if let Stop::Owned(cluster) = part.stop
                && self.unproven.contains(cluster.0)
                && self.items[id].trust != Trust::Doubtful
            {
                self.hindsight.not_directories.insert(Run::single(cluster).numbers());
            }
            self.claim(id, part)?;
        }
        Ok(())
    }

    fn is_borne_out(&self, content: Content, part: &ChainPart) -> bool {
        part.extents.len() == self.needed(content) || (!content.is_run && part.extents.len() > 1)
    }

    /// A record that may be stale is not believed over the tables.
    pub(super) fn reach_of(&self, id: ItemId) -> Reach {
        if self.may_be_stale(id) { Reach::Unclaimed } else { Reach::Unowned }
    }

    /// A file's chain by the view of the FAT in which it gets furthest.
    fn longest_chain(&mut self, id: ItemId) -> Result<Option<ChainPart>> {
        let (content, mut longest) = (self.items[id].content, None::<ChainPart>);
        for view in 0..self.format.views() {
            let Some(mut part) = self.try_follow(content, view, self.reach_of(id))? else { break };
            if let Stop::Bad(last) = part.stop
                && let Some(torn) = F::torn_end_mark(&self.disk, last)
                && part.extents.len() + 1 == self.needed(content)
            {
                part.extents.push(Run::single(last));
                part.stop = Stop::OutOfRange(torn);
            }
            // A link into free space is no progress.
            let reach = |it: &ChainPart| {
                2 * u64::from(it.extents.len()) + u64::from(!matches!(it.stop, Stop::NoLink(_)))
            };
            if longest.as_ref().is_none_or(|best| reach(best) < reach(&part)) {
                longest = Some(part);
            }
        }
        Ok(longest)
    }

    fn claim(&mut self, id: ItemId, part: ChainPart) -> Result<()> {
        let content = self.items[id].content;
        self.owners.claim(part.extents.runs(), Some(id));
        self.intact += u64::from(!self.is_lost(id) && part.extents.len() == self.needed(content));
        if self.disputed.count() > 0 {
            let shared = if let Stop::Owned(next) = part.stop { Some(next) } else { None };
            self.settle_dispute(id, &part.extents, shared)?;
        }
        if !self.fits(content, &part) {
            self.misfits.extend(part.extents.runs().map(Run::numbers));
            self.mismatched.push((id, part));
        }
        Ok(())
    }
}
