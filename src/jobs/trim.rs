//! What a trim may clear.

use std::ops::Range;

/// The bytes of a sound volume that nothing needs.
#[derive(Default)]
pub(crate) struct Unused {
    /// The free clusters.
    pub free: Vec<Range<u64>>,
    /// Where deleted files can linger outside those: behind the end of a file or a directory, and
    /// in deleted entries.
    pub slack: Vec<Range<u64>>,
}
