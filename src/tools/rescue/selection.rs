//! Choosing the items that the user's patterns match.

use foldhash::HashMap;

use super::catalog::{Catalog, Item, Origin, Rating};
use crate::driver::NodeKind;
use crate::driver::upcase::upper;
use crate::jobs::ItemId;
use crate::jobs::deleted::NameState;
use crate::tools::wildcard::{PathPattern, Wildcard};

pub(super) struct Chosen<'a> {
    /// In the order of their paths.
    pub items: Vec<ItemId>,
    /// The patterns that choose nothing.
    pub unmatched: Vec<&'a str>,
    /// How many files are passed over that have lost their names.
    pub nameless: u64,
}

/// The listed items that match a pattern or lie in a directory that does, and the damaged directories
/// that may have lost a match. No pattern means all.
pub(super) fn choose<'a>(catalog: &Catalog, patterns: &'a [String]) -> Chosen<'a> {
    let ids = || catalog.ids_from(ItemId::ROOT);
    let (mut is_chosen, mut unmatched) = (vec![patterns.is_empty(); ids().count()], Vec::new());
    for text in patterns {
        // Windows ignores dots at the end of a name.
        let names = text.split('/').map(|name| name.trim_end_matches('.'));
        let names = Vec::from_iter(names.filter(|name| !name.is_empty()));
        let start = if text.starts_with('/') { "/" } else { "" };
        let pattern = |count| PathPattern::new(&[start, &names[..count].join("/")].concat(), upper);
        let (whole, mut matching) = (pattern(names.len()), Vec::new());
        for id in ids() {
            let is_inherited = id != ItemId::ROOT && matching[catalog[id].parent.0];
            matching.push(is_inherited || matches(catalog, &whole, id));
        }
        if !ids().any(|id| matching[id.0] && catalog[id].is_listed) {
            unmatched.push(&**text);
        }
        let leads_to_matches = |id| {
            let depth = catalog.ancestry_in_volume(id).count();
            start.is_empty() || (depth < names.len() && matches(catalog, &pattern(depth), id))
        };
        for id in ids() {
            is_chosen[id.0] |=
                matching[id.0] || (may_lack_entries(&catalog[id]) && leads_to_matches(id));
        }
    }
    let is_nameless = |it: &Item| {
        it.is_listed
            && !it.is_directory()
            && it.condition.name == NameState::Lost
            && it.rating < Rating::Lost
    };
    let nameless = ids().filter(|&id| !is_chosen[id.0] && is_nameless(&catalog[id])).count() as u64;
    let mut items = in_path_order(catalog);
    items.retain(|&id| is_chosen[id.0] && catalog[id].is_listed);
    Chosen { items, unmatched, nameless }
}

/// What has a name and nothing else, not even a size, may have been a directory too.
fn may_lack_entries(item: &Item) -> bool {
    let is_unknown = item.kind == NodeKind::File && item.rating == Rating::Lost && item.size == 0;
    item.origin == Origin::Live
        && item.rating >= Rating::Partial
        && (item.is_directory() || is_unknown)
}

fn matches(catalog: &Catalog, pattern: &PathPattern, id: ItemId) -> bool {
    let is_match = |wildcard: &Wildcard, id: ItemId| {
        let name = catalog[id].name.to_string_lossy();
        match catalog[id].condition.name {
            NameState::FirstLetterLost => {
                wildcard.matches_without_first(name.trim_end_matches('.'))
            }
            _ => wildcard.matches(name.trim_end_matches('.')),
        }
    };
    pattern.matches(catalog.ancestry_in_volume(id), is_match)
}

/// The tops of the volumes stay in the order in which they were found.
fn in_path_order(catalog: &Catalog) -> Vec<ItemId> {
    let mut children = HashMap::<ItemId, Vec<ItemId>>::default();
    for id in catalog.ids_from(ItemId(1)) {
        children.entry(catalog[id].parent).or_default().push(id);
    }
    let (mut order, mut waiting) = (Vec::new(), vec![ItemId::ROOT]);
    while let Some(id) = waiting.pop() {
        order.push(id);
        let mut inside = children.remove(&id).unwrap_or_default();
        inside.sort_by_key(|&id| (!catalog[id].is_top).then_some(&catalog[id].name));
        waiting.extend(inside.into_iter().rev());
    }
    order
}
