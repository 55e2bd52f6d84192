//! A disk in memory.

use std::sync::{Arc, Mutex, PoisonError};
use std::{fmt, io};

use super::block_device::BlockDevice;
use super::mutex::acquire;

/// A disk in memory. Its clones share the bytes, so give one away and keep one.
///
/// ```
/// use userfat::{FormatOptions, MemoryDevice, VolumeOptions};
///
/// let floppy = MemoryDevice::new(vec![0; 1440 << 10]);
/// FormatOptions::new().format_device(floppy.clone())?;
/// VolumeOptions::new().open_device(floppy.clone())?.write("hello.txt", "Hello")?;
/// assert_eq!(floppy.into_bytes()[510..512], [0x55, 0xAA]);
/// # Ok::<(), userfat::Error>(())
/// ```
#[derive(Clone)]
pub struct MemoryDevice(Arc<Mutex<Vec<u8>>>);

impl MemoryDevice {
    /// A disk that holds `bytes`, and never changes its length.
    pub fn new(bytes: Vec<u8>) -> Self {
        Self(Arc::new(Mutex::new(bytes)))
    }

    /// What the disk holds now. The bytes are copied only if a clone is still in use.
    pub fn into_bytes(self) -> Vec<u8> {
        match Arc::try_unwrap(self.0) {
            Ok(bytes) => bytes.into_inner().unwrap_or_else(PoisonError::into_inner),
            Err(shared) => acquire(&shared).clone(),
        }
    }

    fn with_part(
        &self,
        offset: u64,
        length: usize,
        work: impl FnOnce(&mut [u8]),
    ) -> io::Result<()> {
        let mut bytes = acquire(&self.0);
        let rest = usize::try_from(offset).ok().and_then(|start| bytes.get_mut(start..));
        let part = rest.and_then(|rest| rest.get_mut(..length));
        part.map(work).ok_or(io::ErrorKind::UnexpectedEof.into())
    }
}

impl fmt::Debug for MemoryDevice {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("MemoryDevice").field("size", &self.size()).finish()
    }
}

impl BlockDevice for MemoryDevice {
    fn size(&self) -> u64 {
        acquire(&self.0).len() as u64
    }

    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        self.with_part(offset, buffer.len(), |part| buffer.copy_from_slice(part))
    }

    fn write_all_at(&self, data: &[u8], offset: u64) -> io::Result<()> {
        self.with_part(offset, data.len(), |part| part.copy_from_slice(data))
    }

    fn flush(&self) -> io::Result<()> {
        Ok(())
    }

    /// Pages of zeros take no memory until they are written, so those are left alone.
    fn write_zeros_at(&self, length: u64, offset: u64) -> io::Result<()> {
        static ZEROS: [u8; 4096] = [0; _];
        self.with_part(offset, length.try_into().unwrap_or(usize::MAX), |part| {
            let used = part.chunks_mut(ZEROS.len()).filter(|page| **page != ZEROS[..page.len()]);
            used.for_each(|page| page.fill(0));
        })
    }
}
