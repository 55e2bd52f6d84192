//! Telling directory entries from other data. FAT has no checksum or signature for a directory, so
//! the only test is whether some system could have written the fields.

use super::names::is_legal_short_name;
use crate::cluster::Cluster;
use crate::cluster::survey::Likeness;
use crate::formats::fat::layout::entry::{ShortEntry, ShortName};
use crate::formats::fat::layout::geometry::Geometry;
use crate::formats::fat::layout::records::{Kind, Records};

/// Counts the fields of an entry that no system would write. With one, the entry is damaged. With
/// more, the slot is taken for junk.
pub(super) fn implausible_fields(entry: &ShortEntry, geometry: &Geometry) -> usize {
    let is_dots = matches!(entry.name, ShortName::DOT | ShortName::DOT_DOT);
    let first = entry.first_cluster(geometry.fat_type);
    let implausible_fields = [
        !is_dots && !is_legal_short_name(entry.name),
        entry.attributes().0 & 0xC0 != 0,
        entry.created().hundredths > 199,
        first.is_some_and(|first| first.0 > geometry.declared_clusters + 1),
        u64::from(entry.size.get()) > geometry.volume_size,
    ];
    implausible_fields.into_iter().filter(|&flaw| flaw).count()
}

pub(super) fn likeness(slots: &[u8], cluster: Cluster, geometry: &Geometry) -> Likeness {
    let (mut sound, mut damaged, mut junk, mut has_live) = (0, 0, 0, false);
    for record in Records::new(slots).filter(|record| record.kind != Kind::Orphans) {
        let entry = &record.entry;
        if record.slot.0 == 0
            && record.kind == Kind::Dot
            && entry.first_cluster(geometry.fat_type) == Some(cluster)
        {
            return Likeness::Start;
        }
        // Erased flash memory says nothing of what the cluster was.
        let is_erased = record.bytes.last() == Some(&[0xFF; size_of::<ShortEntry>()]);
        let has_content = entry.size.get() > 0 || entry.first_cluster(geometry.fat_type).is_some();
        match implausible_fields(entry, geometry) {
            // Text can pass for a label, which has no content.
            0 if record.kind == Kind::Label && has_content => damaged += 1,
            0 => (sound, has_live) = (sound + 1, has_live || record.kind != Kind::Deleted),
            _ if is_erased || record.kind == Kind::Deleted => {}
            1 => damaged += 1,
            _ => junk += 1,
        }
    }
    match sound {
        // A small file that was written over a directory leaves the later slots as they were.
        _ if junk > 0 && !has_live => Likeness::OtherData,
        1.. if sound >= 4 * (damaged + junk) => Likeness::Entries,
        _ if junk > 0 && damaged + junk > (4 * sound).max(1) => Likeness::OtherData,
        _ => Likeness::Unclear,
    }
}
