//! Filling a directory whose names are all known beforehand, as a copy of a tree does.

use std::collections::HashSet;

use super::directory::Entry;
use super::names::{NameRules, fold};
use super::node::Unwritten;
use super::{Child, Engine, NodeId, NodeKind, alias};
use crate::error::{ErrorKind, Result};
use crate::layout::long_name;
use crate::layout::table::Run;

/// Names that a directory is going to get, and that no alias may take first.
#[derive(Default)]
pub(crate) struct Siblings(HashSet<String>);

impl Siblings {
    pub fn new<'a>(names: impl IntoIterator<Item = &'a str>) -> Self {
        // An alias that is not its own name in upper case has a `~`, or a twin in the code page.
        let could_be_alias = |name: &&str| name.contains('~') || !name.is_ascii();
        Self(names.into_iter().filter(could_be_alias).map(fold).collect())
    }
}

/// The slots that a legal name takes, if no alias has taken it first.
pub(crate) fn slots_for(name: &str, rules: &NameRules) -> u32 {
    let has_long_name = alias::choose(name, rules, |_| false).needs_long_name;
    1 + if has_long_name { long_name::slot_count(name) as u32 } else { 0 }
}

impl Engine {
    /// Grows a directory to `slots` slots at once, so that no file gets between its clusters.
    pub fn reserve_slots(&mut self, id: NodeId, slots: u32) -> Result<()> {
        self.prepare_directory(id)?;
        let Some(tail) = self.nodes.chain(id)?.extents.last() else { return Ok(()) };
        let per_cluster = self.disk.geometry.slots_per_cluster();
        let missing = slots.saturating_sub(self.nodes.directory(id)?.capacity);
        for cluster in self.take_untearable(Some(tail), missing.div_ceil(per_cluster))? {
            self.pending.plan.fill_cluster(cluster, Vec::new());
            self.nodes.directory_mut(id)?.grow(per_cluster);
            self.append(id, Run::single(cluster))?;
        }
        self.changed(id, Unwritten::Nothing)
    }

    /// Like [`create`](Self::create), with an alias that leaves the names of `siblings` free.
    pub fn create_among(
        &mut self,
        parent: NodeId,
        name: &str,
        kind: NodeKind,
        siblings: &Siblings,
    ) -> Result<Child> {
        let child = self.create(parent, name, kind)?;
        if siblings.0.is_empty() {
            return Ok(child);
        }
        let (rules, slot) = (self.settings.names, self.nodes.place(child.id)?.slot);
        let is_awaited = |alias| {
            let folded = fold(&rules.alias_text(alias));
            siblings.0.contains(&folded) && folded != fold(name)
        };
        if is_awaited(self.nodes.short_entry(child.id)?.name) {
            // The entry is in no plan yet, and gets its slots back: they are the first that fit.
            let directory = self.nodes.directory_mut(parent)?;
            let entry = directory.remove(slot, false).ok_or(ErrorKind::NotFound)?;
            let alias = alias::choose(&entry.name, &rules, |alias| {
                is_awaited(alias)
                    || directory.has_alias(alias, None)
                    || directory.is_retired(&entry.name, alias)
            });
            directory.take_slots(entry.slots.len() as u32);
            directory.insert(Entry { short: entry.short.renamed(alias.name, 0), ..entry });
        }
        Ok(child)
    }
}
