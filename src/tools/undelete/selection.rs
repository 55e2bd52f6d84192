//! Finding the deleted files of an image, and choosing those that the user's patterns match.

use std::collections::HashMap;
use std::path::Path;

use crate::driver::VolumeOptions;
use crate::driver::upcase::upper;
use crate::error::{Error, ErrorKind, Result};
use crate::jobs::deleted::{Condition, DeletedFiles, FoundItem, NameState, ScanProgress};
use crate::jobs::{ItemId, Tree};
use crate::tools::inspect::locate_for_reading;
use crate::tools::wildcard::{PathPattern, Wildcard};

/// With `scan`, all free space is searched for directories too.
pub(crate) fn find(
    image: &Path,
    mut options: VolumeOptions,
    scan: Option<ScanProgress<'_>>,
) -> Result<DeletedFiles> {
    let volume = locate_for_reading(image, &mut options)?;
    volume.format.deleted_files(volume.window, &options, scan)
}

/// The deleted items that match a pattern or lie in a directory that does, in order of their paths.
/// No pattern means all, and one that chooses nothing is an error.
pub(crate) fn choose(items: &[FoundItem], patterns: &[String]) -> Result<Vec<(ItemId, Condition)>> {
    let mut is_chosen = vec![patterns.is_empty(); items.len()];
    let has_deleted = |matching: &Vec<bool>| {
        items.iter().zip(matching).any(|(item, &matches)| matches && item.condition.is_some())
    };
    for text in patterns {
        let matching = matching(items, text);
        if !has_deleted(&matching) {
            let advice = match text.contains('[') {
                true => r"write \[ for a [ in a name, or leave it out to list all",
                false => "leave it out to list all",
            };
            let message = format!("nothing deleted matches {text:?}; {advice}");
            return Err(Error::new(ErrorKind::NotFound, message));
        }
        is_chosen.iter_mut().zip(matching).for_each(|(chosen, matches)| *chosen |= matches);
    }
    let chosen = in_path_order(items).into_iter().filter(|id| is_chosen[id.0]);
    Ok(chosen.filter_map(|id| Some((id, items[id.0].condition?))).collect())
}

/// Says for each item whether it or a directory above it matches.
fn matching(items: &[FoundItem], pattern: &str) -> Vec<bool> {
    // Windows ignores dots at the end of a name.
    let names = pattern.split('/').filter(|name| *name != ".");
    let names: Vec<_> = names.map(|name| name.trim_end_matches('.')).collect();
    let pattern = PathPattern::new(&names.join("/"), upper);
    let is_match = |wildcard: &Wildcard, id: ItemId| {
        let name = items[id.0].name.trim_end_matches('.');
        match items[id.0].condition.map(|condition| condition.name) {
            Some(NameState::FirstLetterLost) => wildcard.matches_without_first(name),
            _ => wildcard.matches(name),
        }
    };
    let mut matching = Vec::with_capacity(items.len());
    for (id, item) in items.with_ids() {
        let is_inherited = id != ItemId::ROOT && matching[item.parent.0];
        matching.push(is_inherited || pattern.matches(items.ancestry(id), is_match));
    }
    matching
}

fn in_path_order(items: &[FoundItem]) -> Vec<ItemId> {
    let mut children: HashMap<ItemId, Vec<ItemId>> = HashMap::new();
    for (id, item) in items.with_ids().skip(1) {
        children.entry(item.parent).or_default().push(id);
    }
    let (mut order, mut waiting) = (Vec::new(), vec![ItemId::ROOT]);
    while let Some(id) = waiting.pop() {
        order.push(id);
        let mut inside = children.remove(&id).unwrap_or_default();
        inside.sort_by_key(|id| &items[id.0].name);
        waiting.extend(inside.into_iter().rev());
    }
    order
}
