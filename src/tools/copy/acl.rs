//! What a mode may allow in place of an access control list.

const VERSION_BYTES: usize = 4;
/// A tag, permissions and an id, as `getxattr` gives them.
const ENTRY_BYTES: usize = 8;

const USER: u8 = 0x02;
const GROUP_OBJ: u8 = 0x04;
const GROUP: u8 = 0x08;

/// The `mode` of a file with this `acl`, cut down so that it alone gives nobody more than both did.
///
/// The group's bits of such a mode are only the list's mask. And a list can deny a user or a group
/// what others may do, who without it would count as the group or as others.
pub(super) fn mode_without(acl: &[u8], mode: u32) -> u32 {
    let (mask, mut group, mut other) = (mode >> 3 & 7, 7, 7);
    for entry in acl.get(VERSION_BYTES..).unwrap_or_default().chunks_exact(ENTRY_BYTES) {
        let allowed = u32::from(entry[2]) & mask;
        if matches!(entry[0], USER | GROUP_OBJ) {
            group &= allowed;
        }
        if matches!(entry[0], USER | GROUP) {
            other &= allowed;
        }
    }
    mode & (!0o77 | group << 3 | other)
}
