//! What a volume needs of its storage.

use std::io;
use std::sync::Arc;

/// The unit that storage is assumed to write whole or not at all, whatever a volume's own sector
/// size. It is also the unit of the cache.
pub(crate) const SECTOR_SIZE: usize = 512;

/// Storage that a volume can live on. Offsets and lengths are in bytes and need not be aligned.
///
/// The crash promises assume that an aligned 512-byte sector is written whole or not at all, and
/// that [`flush`](Self::flush) does not return before earlier writes are safe.
///
/// ```
/// use std::{io, sync::Mutex};
///
/// struct Memory(Mutex<Vec<u8>>);
///
/// impl userfat::BlockDevice for Memory {
///     fn size(&self) -> u64 {
///         self.0.lock().unwrap().len() as u64
///     }
///     fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
///         buffer.copy_from_slice(&self.0.lock().unwrap()[offset as usize..][..buffer.len()]);
///         Ok(())
///     }
///     fn write_all_at(&self, data: &[u8], offset: u64) -> io::Result<()> {
///         self.0.lock().unwrap()[offset as usize..][..data.len()].copy_from_slice(data);
///         Ok(())
///     }
///     fn flush(&self) -> io::Result<()> {
///         Ok(())
///     }
/// }
/// ```
pub trait BlockDevice: Send + Sync {
    /// The length in bytes. No call reaches past it.
    fn size(&self) -> u64;

    /// Fills `buffer` from `offset`.
    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()>;

    /// Writes all of `data` at `offset`.
    fn write_all_at(&self, data: &[u8], offset: u64) -> io::Result<()>;

    /// Returns once every earlier write would survive a power cut.
    fn flush(&self) -> io::Result<()>;

    /// The least that the hardware can address: 512, 1024, 2048 or 4096 bytes. Its partition table
    /// counts in these sectors, and a new volume gets none smaller.
    fn sector_size(&self) -> u32 {
        SECTOR_SIZE as u32
    }

    /// Makes `length` bytes from `offset` read as zeros.
    fn write_zeros_at(&self, length: u64, offset: u64) -> io::Result<()> {
        static ZEROS: [u8; 256 << 10] = [0; _];
        (0..length).step_by(ZEROS.len()).try_for_each(|done| {
            let chunk = (length - done).min(ZEROS.len() as u64) as usize;
            self.write_all_at(&ZEROS[..chunk], offset + done)
        })
    }
}

impl<D: BlockDevice + ?Sized> BlockDevice for Arc<D> {
    fn size(&self) -> u64 {
        (**self).size()
    }

    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        (**self).read_exact_at(buffer, offset)
    }

    fn write_all_at(&self, data: &[u8], offset: u64) -> io::Result<()> {
        (**self).write_all_at(data, offset)
    }

    fn flush(&self) -> io::Result<()> {
        (**self).flush()
    }

    fn sector_size(&self) -> u32 {
        (**self).sector_size()
    }

    fn write_zeros_at(&self, length: u64, offset: u64) -> io::Result<()> {
        (**self).write_zeros_at(length, offset)
    }
}
