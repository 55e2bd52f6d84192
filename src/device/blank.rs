//! Telling bytes that hold nothing from content.

/// Whether all bytes are the same, as a test of the medium leaves them too.
pub(crate) fn is_uniform(bytes: &[u8]) -> bool {
    bytes.is_empty() || bytes[1..] == bytes[..bytes.len() - 1]
}

/// Whether a sector is all zeros, or all ones as erased flash memory is.
pub(crate) fn is_blank(sector: &[u8]) -> bool {
    matches!(sector[0], 0 | 0xFF) && is_uniform(sector)
}
