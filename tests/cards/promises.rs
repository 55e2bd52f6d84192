//! Whether a repair does what its findings say. This goes by their words, so it must follow them.

use crate::damage::dirty_flag;
use crate::reader::{Entry, Tree};
use crate::repair::Statement;
use crate::shape::Shape;

pub struct Change<'a> {
    pub shape: Shape,
    pub before: &'a Tree,
    pub after: &'a Tree,
    pub image_after: &'a [u8],
}

impl Change<'_> {
    /// `None` if the reader cannot tell, as when a path is not the name of just one entry.
    pub fn keeps(&self, statement: &Statement) -> Option<bool> {
        let says = |words: &str| statement.repair.contains(words);
        let clusters =
            statement.clusters.iter().flat_map(|run| run.start as usize..run.end as usize);
        let mut clusters = clusters.filter(|it| (2..self.shape.end).contains(it)).peekable();
        if says("clear the dirty flag") {
            let (at, bit) = dirty_flag(self.shape.format);
            return Some(self.image_after[at] & bit == 0);
        }
        if says("mark each as in use") {
            return Some(clusters.all(|it| !self.after.is_free(self.image_after, self.shape, it)));
        }
        if says("save it in FOUND.") {
            let first = *clusters.peek()?;
            let mut saved = self.after.entries.iter().filter(|it| it.path.contains(".CHK"));
            let size = figure(&statement.description, "a chain of ");
            let size = size.map(|it| it + figure(&statement.repair, "a copy of the ").unwrap_or(0));
            let has_size = |entry: &Entry| size.is_none_or(|size| size == entry.size);
            return Some(saved.any(|entry| entry.clusters.contains(&first) && has_size(entry)));
        }
        let path = statement.path.as_deref()?;
        let parent = path.rsplit_once('/')?.0;
        if let Some(name) = statement.repair.strip_prefix("rename it to ") {
            only(self.after, parent).map(drop).or(parent.is_empty().then_some(()))?;
            let path = format!("{parent}/{name}");
            return Some(self.after.entries.iter().any(|it| it.path.eq_ignore_ascii_case(&path)));
        }
        let (old, first) = (only(self.before, path)?, clusters.peek().copied());
        if says("remove this name") || says("remove the entry") {
            // The reader does not see a set with a wrong checksum, which may have the same name.
            let is_at = |entry: &Entry| entry.clusters.first() == first.as_ref();
            (is_at(old) || !self.before.directories().any(is_at)).then_some(())?;
            return Some(self.after.named(path).all(|it| it.slots != old.slots));
        }
        let entry = only(self.after, path)?;
        if says("its own copy") {
            let mut others = self.after.entries.iter().filter(|it| it.path != path);
            let last = entry.clusters.last()?;
            return Some(!others.any(|other| other.clusters.contains(last)));
        }
        let size = figure(&statement.repair, " to ").or_else(|| figure(&statement.repair, " all "));
        let size = size.or(says("set the size to 0").then_some(0))?;
        (!entry.is_directory).then_some(entry.size == size)
    }

    /// A file that has another size afterwards, although no finding is about it.
    pub fn unannounced(&self, statements: &[Statement]) -> Option<&Entry> {
        let is_named = |path: &str| statements.iter().any(|it| it.path.as_deref() == Some(path));
        let sizes = self.after.files().map(|entry| ((entry.slots[0], &entry.path), entry.size));
        let sizes = std::collections::BTreeMap::from_iter(sizes);
        self.before.files().find(|old| {
            let new = sizes.get(&(old.slots[0], &old.path));
            // A directory with two names is reported under one of them.
            let has_one_path =
                || self.before.files().filter(|it| it.slots == old.slots).count() == 1;
            new.is_some_and(|&size| size != old.size) && !is_named(&old.path) && has_one_path()
        })
    }
}

fn only<'a>(tree: &'a Tree, path: &'a str) -> Option<&'a Entry> {
    let mut all = tree.named(path);
    all.next().filter(|_| all.next().is_none())
}

/// The number of bytes that follows `lead` in `text`.
fn figure(text: &str, lead: &str) -> Option<usize> {
    text.split(lead).skip(1).find_map(|rest| rest.split_once(" byte")?.0.parse().ok())
}
