//! Choosing the items that the user's patterns match.

use foldhash::HashMap;

use super::catalog::Catalog;
use crate::driver::upcase::upper;
use crate::jobs::ItemId;
use crate::jobs::deleted::NameState;
use crate::tools::wildcard::{PathPattern, Wildcard};

/// The listed items that match a pattern or lie in a directory that does, in order of their paths,
/// and the patterns that choose nothing. No pattern means all.
pub(super) fn choose<'a>(catalog: &Catalog, patterns: &'a [String]) -> (Vec<ItemId>, Vec<&'a str>) {
    let ids = || catalog.ids_from(ItemId::ROOT);
    let (mut is_chosen, mut unmatched) = (vec![patterns.is_empty(); ids().count()], Vec::new());
    for text in patterns {
        let matching = matching(catalog, text);
        if !ids().any(|id| matching[id.0] && catalog[id].is_listed) {
            unmatched.push(&**text);
        }
        is_chosen.iter_mut().zip(matching).for_each(|(chosen, matches)| *chosen |= matches);
    }
    let mut chosen = in_path_order(catalog);
    chosen.retain(|&id| is_chosen[id.0] && catalog[id].is_listed);
    (chosen, unmatched)
}

/// Says for each item whether it or a directory above it matches.
fn matching(catalog: &Catalog, pattern: &str) -> Vec<bool> {
    // Windows ignores dots at the end of a name.
    let names = pattern.split('/').filter(|name| *name != ".");
    let names: Vec<_> = names.map(|name| name.trim_end_matches('.')).collect();
    let pattern = PathPattern::new(&names.join("/"), upper);
    let is_match = |wildcard: &Wildcard, id: ItemId| {
        let name = catalog[id].name.to_string_lossy();
        match catalog[id].condition.name {
            NameState::FirstLetterLost => {
                wildcard.matches_without_first(name.trim_end_matches('.'))
            }
            _ => wildcard.matches(name.trim_end_matches('.')),
        }
    };
    let mut matching = Vec::new();
    for id in catalog.ids_from(ItemId::ROOT) {
        let is_inherited = id != ItemId::ROOT && matching[catalog[id].parent.0];
        matching.push(is_inherited || pattern.matches(catalog.ancestry_in_volume(id), is_match));
    }
    matching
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
