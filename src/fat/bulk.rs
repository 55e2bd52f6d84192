//! Filling a directory whose names are all known beforehand, as a copy of a tree does.

use std::collections::HashSet;

use super::names::{NameRules, fold};
use super::node::Unwritten;
use super::{Engine, NodeId, alias};
use crate::error::Result;
use crate::layout::entry::ShortName;
use crate::layout::long_name;

/// Names that a directory is going to get, and that no alias may take first.
#[derive(Default)]
pub(crate) struct Siblings(HashSet<String>);

impl Siblings {
    pub fn new<'a>(names: impl IntoIterator<Item = &'a str>) -> Self {
        // An alias that is not its own name in upper case has a `~`, or a twin in the code page.
        let could_be_alias = |name: &&str| name.contains('~') || !name.is_ascii();
        Self(names.into_iter().filter(could_be_alias).map(fold).collect())
    }

    /// Whether `alias`, if `name` took it, would stand in the way of another name.
    pub(super) fn await_alias(&self, alias: ShortName, name: &str, rules: &NameRules) -> bool {
        let is_awaited = |folded: String| self.0.contains(&folded) && folded != fold(name);
        !self.0.is_empty() && is_awaited(rules.folded_alias(alias))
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
        self.add_clusters(id, tail, missing.div_ceil(per_cluster))?;
        self.changed(id, Unwritten::Nothing)
    }
}
