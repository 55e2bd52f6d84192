//! Moving a file's bytes.

use std::io::{self, Read, Write};
use std::path::Path;

use super::item::host_error;
use crate::error::Result;

/// Large enough to make system calls rare, and small enough to stay in the processor's cache.
const BUFFER_SIZE: usize = 256 << 10;

pub(crate) struct Pump(Vec<u8>);

impl Pump {
    pub fn new() -> Self {
        Self(vec![0; BUFFER_SIZE])
    }

    /// Copies to the end of the source, which is likely to come after `expected` bytes, and returns
    /// the count. An error names the side that failed.
    pub fn run(
        &mut self,
        (source, from): (&mut dyn Read, &Path),
        (target, to): (&mut dyn Write, &Path),
        expected: u64,
        mut progress: impl FnMut(u64),
    ) -> Result<u64> {
        let mut total = 0;
        loop {
            let count = match source.read(&mut self.0) {
                Err(cause) if cause.kind() == io::ErrorKind::Interrupted => continue,
                read => read.map_err(|cause| host_error(cause).about(from.display()))?,
            };
            target.write_all(&self.0[..count]).map_err(|it| host_error(it).about(to.display()))?;
            total += count as u64;
            progress(count as u64);
            // A short read that stops just there spares each small file a second one.
            if count == 0 || (total == expected && count < BUFFER_SIZE) {
                return Ok(total);
            }
        }
    }
}
