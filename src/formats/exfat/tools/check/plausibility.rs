//! Telling a directory's clusters from other data. A checksum proves an entry, and a slot's type
//! can speak against one.

use crate::cluster::SLOT_SIZE;
use crate::cluster::survey::Likeness;
use crate::formats::exfat::layout::checksum::sum16;
use crate::formats::exfat::layout::entry::{EntryType, RawEntry};
use crate::formats::exfat::layout::records::{Kind, Record, Records};

const KNOWN_TYPES: [EntryType; 10] = [
    EntryType::FILE,
    EntryType::STREAM,
    EntryType::NAME,
    EntryType::BITMAP,
    EntryType::UPCASE,
    EntryType::LABEL,
    EntryType::GUID,
    EntryType::TEXFAT_PADDING,
    EntryType::VENDOR_EXTENSION,
    EntryType::VENDOR_ALLOCATION,
];

/// Erased flash memory says nothing of what the cluster was.
const ERASED: EntryType = EntryType(0xFF);

/// Whether a benign primary entry and its secondary entries are whole. The padding of TexFAT stands
/// alone, and has no checksum.
pub(super) fn is_sound_benign(entries: &[RawEntry]) -> bool {
    let bytes = entries.as_flattened();
    let checksum = [&bytes[..2], &bytes[4..]].into_iter().fold(0, sum16);
    bytes[..2] == [EntryType::TEXFAT_PADDING.0, 0] || checksum.to_le_bytes() == bytes[2..4]
}

pub(super) fn likeness(slots: &[u8]) -> Likeness {
    let is_proof = |record: Record<'_>| match record.kind {
        Kind::Set(_) => true,
        Kind::Deleted(set) => set.has_valid_checksum(),
        Kind::Benign(_) => {
            record.bytes[0][0] != EntryType::TEXFAT_PADDING.0 && is_sound_benign(record.bytes)
        }
        _ => false,
    };
    if Records::new(slots).any(is_proof) {
        return Likeness::Entries;
    }
    let types = slots.iter().step_by(SLOT_SIZE).map(|&byte| EntryType(byte));
    let types = Vec::from_iter(types.take_while(|&it| it != EntryType::END));
    let is_unknown =
        |it: &&EntryType| it.restored() != ERASED && !KNOWN_TYPES.contains(&it.restored());
    let mut unknown = Vec::from_iter(types.iter().filter(is_unknown).map(|it| it.0));
    let in_use = unknown.iter().filter(|&&it| EntryType(it).is_in_use()).count();
    // An unused slot may have any type, but is then empty.
    let has_body = |slot: &&[u8]| slot[1..].iter().any(|&byte| byte != 0);
    let filled = slots.chunks(SLOT_SIZE).take(types.len()).filter(has_body);
    let foreign = filled.filter(|slot| is_unknown(&&EntryType(slot[0]))).count();
    let is_mostly_unknown = foreign > (types.len() / 2).max(1);
    unknown.sort_unstable();
    unknown.dedup();
    let has_tables = [EntryType::BITMAP, EntryType::UPCASE]
        .iter()
        .all(|it| types.iter().take(4).any(|own| own == it));
    let is_known_throughout = types.iter().all(|it| KNOWN_TYPES.contains(&it.restored()));
    let has_end = types.len() < slots.len() / SLOT_SIZE;
    if has_tables || (is_known_throughout && has_end && types.iter().any(|it| it.is_in_use())) {
        Likeness::Entries
    } else if unknown.len() >= 3 || in_use >= 4 || is_mostly_unknown {
        Likeness::OtherData
    } else {
        Likeness::Unclear
    }
}
