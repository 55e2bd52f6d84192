//! Finding the deleted files that lead to the same free clusters. Of two such files, one was
//! written over the other, or did not lie where it seems to have.

use std::collections::BTreeMap;
use std::ops::Range;

use crate::jobs::ItemId;

/// Each claim is a run, what identifies the file, and its item. Items with the same run and identity
/// are names that one file has had, and so cast no doubt on each other.
pub(super) fn overlapping<Identity: Ord>(
    claims: impl IntoIterator<Item = (Range<u32>, Identity, ItemId)>,
) -> Vec<ItemId> {
    let mut sorted = BTreeMap::<_, Vec<_>>::new();
    for (run, identity, id) in claims {
        sorted.entry((run.start, run.end, identity)).or_default().push(id);
    }
    let mut sorted = sorted.into_iter().peekable();
    let (mut found, mut reach) = (Vec::new(), 0);
    while let Some(((start, end, _), ids)) = sorted.next() {
        if start < reach || sorted.peek().is_some_and(|(next, _)| next.0 < end) {
            found.extend(ids);
        }
        reach = reach.max(end);
    }
    found
}
