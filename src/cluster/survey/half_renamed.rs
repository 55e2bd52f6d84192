//! One file or directory under two names.
//!
//! A rename writes the new record before it removes the old, so a crash can leave a file
//! *half-renamed*: it has two records with one first cluster and one time of creation. After an
//! exchange or a change of case, a name is also in its directory twice. The repair removes one record,
//! and the volume is then as before the rename or as after it.
//!
//! A stale record on a reused cluster looks the same if the writer had no clock. So where nothing else
//! shows a rename, the two count as a cross-link, and each keeps its name and its bytes.

use foldhash::{HashMap, HashSet};

use super::items::{DirectoryId, Item, ItemId, Trust};
use super::state::{Survey, SurveyFormat};
use crate::cluster::run::Run;
use crate::error::{Result, damaged};
use crate::jobs::{FindingKind, Severity};

/// The items whose name is in their directory twice.
type Repeated = HashSet<ItemId>;

impl<F: SurveyFormat> Survey<F> {
    pub(super) fn check_renames(&mut self) -> Result<()> {
        let mut duplicates = Vec::new();
        for directory in 0..self.directories.len() {
            duplicates.extend(self.duplicates(directory)?);
        }
        let repeated = duplicates.iter().flatten().copied().collect();
        self.check_files_with_one_cluster(&repeated)?;
        for (directory, other) in std::mem::take(&mut self.second_names) {
            self.check_second_name(directory, other, &repeated)?;
        }
        // A directory's chain goes with the record that stays.
        for (id, part) in &mut self.mismatched {
            let directory = part.extents.first().and_then(|first| self.directory_at.get(&first));
            *id = directory.map_or(*id, |&it| self.directories[it].item);
        }
        self.check_empty_files(&duplicates)
    }

    fn check_files_with_one_cluster(&mut self, repeated: &Repeated) -> Result<()> {
        let mut files = Vec::new();
        for (id, item) in self.items.iter().enumerate() {
            let first = item.content.first.filter(|_| !item.is_directory);
            // The clusters of a vendor's entry show a second record even if one of the two is empty.
            let extra = item.extra.filter(|_| !item.is_directory || item.content.first.is_none());
            files.extend(first.into_iter().chain(extra).map(|cluster| (cluster, id)));
        }
        files.sort_unstable();
        let mut births = None;
        for group in files.chunk_by(|one, other| one.0 == other.0).filter(|it| it.len() > 1) {
            let births = births.get_or_insert_with(|| self.births(|_| true));
            let mut kept = group[0].1;
            for &(_, other) in &group[1..] {
                if self.items[kept].is_removed {
                    kept = other;
                }
                if kept == other
                    || self.items[other].is_removed
                    || !self.is_born_together(kept, other)
                {
                    continue;
                }
                let created = self.items[other].created;
                let has_own_birth = created != 0 && births[&created] as usize <= group.len().min(3);
                if self.is_half_renamed([kept, other], has_own_birth, repeated)? {
                    let dropped;
                    (kept, dropped) = self.choose(None, [kept, other], repeated)?;
                    self.remove_second_name(dropped, Some(kept))?;
                }
            }
        }
        Ok(())
    }

    /// How many of the items that pass `test` have each time of creation.
    fn births(&self, test: impl Fn(&Item) -> bool) -> HashMap<u64, u32> {
        let mut births = HashMap::default();
        for item in self.items.iter().filter(|item| !item.is_removed && test(item)) {
            *births.entry(item.created).or_default() += 1;
        }
        births
    }

    /// A torn record may have the content of the file that was replacing it, and its own birth.
    fn is_born_together(&self, one: ItemId, other: ItemId) -> bool {
        let [one, other] = [one, other].map(|id| &self.items[id]);
        one.created == other.created || [one.trust, other.trust].contains(&Trust::Torn)
    }

    /// Whether two records that were born together are certain to be one file's.
    fn is_half_renamed(
        &self,
        ids: [ItemId; 2],
        has_own_birth: bool,
        repeated: &Repeated,
    ) -> Result<bool> {
        let ([one, other], records) =
            (ids.map(|id| &self.items[id]), [self.record(ids[0])?, self.record(ids[1])?]);
        let is_repeated = ids.iter().any(|id| repeated.contains(id));
        let is_marked = is_repeated || F::is_leaving(&records[0]) != F::is_leaving(&records[1]);
        let is_torn = [one.trust, other.trust].contains(&Trust::Torn);
        let is_shown = has_own_birth
            || (is_marked && is_torn)
            || ((is_marked || is_torn) && one.content == other.content)
            || self.hindsight.lacks_room
            || one.extra.is_some_and(|it| other.extra == Some(it));
        Ok((is_repeated && records[0] == records[1]) || (self.may_have_crashed && is_shown))
    }

    /// Returns the record that stays and the one that goes.
    fn choose(
        &self,
        directory: Option<DirectoryId>,
        [one, other]: [ItemId; 2],
        repeated: &Repeated,
    ) -> Result<(ItemId, ItemId)> {
        let rank = |id: ItemId| -> Result<_> {
            let as_renamed = (!repeated.contains(&id), !F::is_leaving(&self.record(id)?));
            Ok((
                self.items[id].trust != Trust::Doubtful,
                !self.items[id].was_hidden,
                self.is_born_together(one, other).then_some(as_renamed),
                directory.map(|directory| F::affinity(self, directory, id)),
                self.stored_size(id)?,
            ))
        };
        Ok(if rank(other)? > rank(one)? { (other, one) } else { (one, other) })
    }

    /// The size in an item's own record, which a directory's longer one may have replaced.
    fn stored_size(&self, id: ItemId) -> Result<Option<u64>> {
        let listed = F::listed(&self.disk, &self.record(id)?).pop();
        Ok(listed.map_or(self.items[id].content, |it| it.content).size)
    }

    /// A directory is not copied as a file is, so it keeps one name even if no rename explains two.
    fn check_second_name(
        &mut self,
        id: DirectoryId,
        other: ItemId,
        repeated: &Repeated,
    ) -> Result<()> {
        let one = self.directories[id].item;
        let (entered, first) = (self.items[one].content, self.directories[id].extents.first());
        if self.is_within(other, one)? {
            let text = format!("it leads back to {}, which it is in", self.path_if_listed(one)?);
            let finding = Severity::Damage.finding(FindingKind::DirectoryCycle, text);
            self.remove(other);
            return self
                .report(other, finding.over(first.map(Run::single)).mended_by("remove the entry"));
        }
        // A directory that grew as it was moved has two sizes, and the walk needs the longer.
        let Item { content, trust, .. } = self.items[other];
        if let Some(first) =
            first.filter(|_| trust != Trust::Doubtful && content.size > entered.size)
        {
            self.hindsight.longer.insert(first, content);
        }
        let (kept, dropped) = self.choose(Some(id), [one, other], repeated)?;
        self.directories[id].item = kept;
        if self.items[kept].content != entered || self.stored_size(kept)? != entered.size {
            self.set_content(kept, entered)?;
        }
        if self.is_born_together(one, other) {
            return self.remove_second_name(dropped, Some(kept));
        }
        let text = format!("it is the same directory as {}", self.path_if_listed(kept)?);
        let finding = Severity::Damage.finding(FindingKind::CrossLink, text);
        self.remove(dropped);
        self.report(dropped, finding.over(first.map(Run::single)).mended_by("remove this name"))
    }

    fn is_within(&mut self, id: ItemId, directory: ItemId) -> Result<bool> {
        let steps = self.ancestry(id).take_while(|&above| above != directory).count();
        let too_many =
            || damaged("it cannot be checked, as too many entries lead into one deep tree");
        self.steps_left = self.steps_left.checked_sub(steps as u64).ok_or_else(too_many)?;
        Ok(self.items[directory].slots.is_empty() || self.ancestry(id).nth(steps).is_some())
    }

    /// An empty file has no cluster to be known by, so only a duplicate name gives it away.
    fn check_empty_files(&mut self, duplicates: &[[ItemId; 2]]) -> Result<()> {
        if duplicates.is_empty() || !self.may_have_crashed {
            return Ok(());
        }
        let mut births = self.births(|item| item.content.first.is_none());
        for &[one, other] in duplicates {
            let [earlier, later] = [one, other].map(|id| &self.items[id]);
            let is_one_file =
                (earlier.created, earlier.is_directory) == (later.created, later.is_directory);
            let has_other_record = |&id: &ItemId| {
                let Item { content, created, .. } = self.items[id];
                content.first.is_none() && (is_one_file || births.get(&created) > Some(&1))
            };
            if !(earlier.is_removed || later.is_removed)
                && let Some(second) = [other, one].into_iter().find(has_other_record)
            {
                births.entry(self.items[second].created).and_modify(|count| *count -= 1);
                self.remove_second_name(second, None)?;
            }
        }
        Ok(())
    }

    fn remove_second_name(&mut self, dropped: ItemId, kept: Option<ItemId>) -> Result<()> {
        let other = kept.map_or(Ok("an empty file".to_owned()), |it| self.path_if_listed(it))?;
        let text = format!("it is a second name of {other}, such as a half-done rename leaves");
        // This is damage, since deleting either name would free the clusters of the other.
        let finding = Severity::Damage.finding(FindingKind::HalfDoneRename, text);
        let finding = finding.over(self.items[dropped].content.first.map(Run::single));
        self.remove(dropped);
        self.report(dropped, finding.mended_by("remove this name"))
    }
}
