//! One file or directory under two names.
//!
//! A rename writes the new name before it removes the old, so a crash can leave a file
//! *half-renamed*: it has two entries with one first cluster and one time of creation. After an
//! exchange or a change of case, one of the two also has a name that is in its directory twice. The
//! repair removes one entry, and the volume is then as before the rename or as after it.

use std::collections::{HashMap, HashSet};
use std::ops::Range;

use super::items::{DirectoryId, ItemId, ROOT};
use super::scan::Scan;
use crate::cluster::Run;
use crate::driver::{FindingKind, Severity};
use crate::formats::fat::layout::entry::ShortName;

impl Scan<'_> {
    /// Half-renamed files come first, since removing an entry may also remove a duplicate name.
    pub fn check_renames_and_names(&mut self, directories: Range<DirectoryId>) {
        let duplicates: Vec<_> = directories.clone().flat_map(|id| self.duplicates(id)).collect();
        if directories.start == ROOT {
            let repeated: HashSet<_> = duplicates.iter().flatten().copied().collect();
            self.check_half_renamed_files(&repeated);
            for (directory, other) in std::mem::take(&mut self.second_names) {
                self.check_second_name(directory, other, &repeated);
            }
            self.check_half_renamed_empty_files(&duplicates);
        }
        let with_duplicates: HashSet<_> =
            duplicates.iter().map(|&[id, _]| self.items[id].parent).collect();
        directories.for_each(|id| self.check_names(id, with_duplicates.contains(&id)));
    }

    fn check_half_renamed_files(&mut self, repeated: &HashSet<ItemId>) {
        let is_file = |&id: &ItemId| !self.items[id].entry.is_directory();
        let files = (0..self.items.len()).filter(is_file);
        let mut files: Vec<_> =
            files.filter_map(|id| Some((self.first_cluster(id)?, id))).collect();
        files.sort_unstable();
        let groups = || files.chunk_by(|one, other| one.0 == other.0);
        // A first cluster that was overwritten leaves the file's own chain lost.
        let needed = |id: ItemId| self.disk.geometry.clusters_for(self.items[id].entry.size.get());
        let accounted = (groups().map(|group| needed(group[0].1)))
            .chain(self.directories.iter().map(|directory| directory.extents.len()));
        let nothing_is_lost = accounted.map(u64::from).sum::<u64>() >= self.table.in_use().into();
        for group in groups() {
            // A power cut can leave a new file under every name that it has had.
            let mut kept = group[0].1;
            for &(_, other) in &group[1..] {
                if !self.look_half_renamed(kept, other) || group.len() > 2 && !self.may_have_crashed
                {
                    continue;
                }
                let is_repeated = repeated.contains(&kept) && repeated.contains(&other);
                if self.may_have_crashed
                    || self.are_alike(kept, other) && (nothing_is_lost || is_repeated)
                {
                    let rank =
                        |id| (self.rank_to_keep(id, repeated), self.items[id].entry.size.get());
                    let dropped;
                    (kept, dropped) =
                        if rank(other) > rank(kept) { (other, kept) } else { (kept, other) };
                    self.remove_second_name(dropped, Some(kept));
                } else {
                    self.dirty_flag_would_mislead = true;
                }
            }
        }
    }

    fn look_half_renamed(&self, one: ItemId, other: ItemId) -> bool {
        let created = self.items[one].entry.created();
        // DOS records no time of creation, so there all else has to agree.
        created == self.items[other].entry.created()
            && (created.date != 0 || self.are_alike(one, other))
    }

    fn are_alike(&self, one: ItemId, other: ItemId) -> bool {
        let nameless = |id: ItemId| {
            let mut entry = self.items[id].entry.renamed(ShortName::BLANK, 0);
            entry.set_accessed(Default::default());
            entry
        };
        nameless(one) == nameless(other)
    }

    /// Of a file's two entries, the one with the greater result stays. A rename that replaces a
    /// file first clears the date of access in the entry that is leaving, so that the target's name
    /// is kept.
    fn rank_to_keep(&self, id: ItemId, repeated: &HashSet<ItemId>) -> (bool, bool) {
        (!repeated.contains(&id), self.items[id].entry.accessed().date != 0)
    }

    /// A directory cannot be copied as a file is, so it keeps one name even if no rename explains
    /// the two.
    fn check_second_name(&mut self, id: DirectoryId, other: ItemId, repeated: &HashSet<ItemId>) {
        let (directory, fat_type) = (&self.directories[id], self.disk.geometry.fat_type);
        let one = directory.kept_item;
        let is_half_renamed = self.look_half_renamed(one, other)
            && (self.may_have_crashed || self.are_alike(one, other));
        let rank = |item: ItemId| {
            let parent = self.dot_dot_cluster(self.items[item].parent);
            let is_known = directory.dots[1].is_some_and(|it| it.first_cluster(fat_type) == parent);
            let born = self.items[item].entry.created();
            let has_same_birth = directory.dots[0].is_some_and(|dot| dot.created() == born);
            (is_half_renamed.then(|| self.rank_to_keep(item, repeated)), is_known, has_same_birth)
        };
        let (kept, dropped) = if rank(other) > rank(one) { (other, one) } else { (one, other) };
        let first = directory.extents.first().map(Run::single);
        self.directories[id].kept_item = kept;
        if is_half_renamed {
            self.mend_dot(id, 1, self.dot_dot_cluster(self.items[kept].parent));
            self.remove_second_name(dropped, Some(kept));
        } else {
            let text = format!("it is the same directory as {}", self.path(kept));
            let finding = Severity::Damage.finding(FindingKind::CrossLink, text).over(first);
            self.report(dropped, finding.mended_by("remove this name"));
            self.remove(dropped);
        }
    }

    /// Empty files have no cluster in common, so only a duplicate name shows a half-renamed one.
    fn check_half_renamed_empty_files(&mut self, duplicates: &[[ItemId; 2]]) {
        if duplicates.is_empty() {
            return;
        }
        let birth = |scan: &Self, id: ItemId| {
            let item = &scan.items[id];
            let created = item.entry.created();
            let is_empty = !item.entry.is_directory() && scan.first_cluster(id).is_none();
            is_empty.then_some((created.date, created.time, created.hundredths))
        };
        let mut births = HashMap::<_, u32>::new();
        for born in (0..self.items.len()).filter_map(|id| birth(self, id)) {
            *births.entry(born).or_default() += 1;
        }
        for &[one, other] in duplicates {
            let has_other_entry =
                |&id: &ItemId| birth(self, id).is_some_and(|born| births[&born] > 1);
            // A repair that moves an entry out of a dot's slot can leave two entries as well.
            let was_moving = self.items[one].parent != ROOT && self.items[one].slots.start < 2;
            if (self.may_have_crashed || was_moving && self.are_alike(one, other))
                && !(self.items[one].is_removed || self.items[other].is_removed)
                && let Some(second) = [other, one].into_iter().find(has_other_entry)
            {
                births
                    .entry(birth(self, second).unwrap_or_default())
                    .and_modify(|count| *count -= 1);
                self.remove_second_name(second, None);
            }
        }
    }

    fn remove_second_name(&mut self, dropped: ItemId, kept: Option<ItemId>) {
        let other = kept.map_or("an empty file".to_owned(), |kept| self.path(kept));
        let text = format!("it is a second name of {other}, such as a half-done rename leaves");
        // Deleting either name would free the clusters of the other.
        let finding = Severity::Damage.finding(FindingKind::HalfDoneRename, text);
        let finding = finding.over(self.first_cluster(dropped).map(Run::single));
        self.report(dropped, finding.mended_by("remove this name"));
        self.remove(dropped);
    }
}
