//! Anything that is `Read + Write + Seek`, as a device.

use std::io::{self, Read, Seek, SeekFrom, Write};
use std::sync::mpsc::{Sender, channel};
use std::sync::{Arc, Mutex, PoisonError};
use std::{fmt, panic, thread};

use super::block_device::BlockDevice;
use super::mutex::acquire;
use crate::error::{Error, Result};

/// A disk on a stream that it owns. Its clones share the stream, so give one away and keep one. For
/// a stream that is borrowed or not [`Send`], there is [`with_stream`].
///
/// The disk is all of the stream, and never changes its length. It is not locked, and is flushed by
/// [`Write::flush`], which for a [`std::fs::File`] does nothing. So give a file by its path if it
/// must survive a power cut.
///
/// ```
/// use std::io::Cursor;
/// use userfat::{FormatOptions, StreamDevice, VolumeOptions};
///
/// let disk = StreamDevice::new(Cursor::new(vec![0; 1 << 20]))?;
/// FormatOptions::new().format_device(disk.clone())?;
/// VolumeOptions::new().open_device(disk.clone())?.write("hello.txt", "Hello")?;
/// assert!(userfat::check_device(disk.clone(), &VolumeOptions::new())?.is_clean());
/// let cursor = disk.into_inner().expect("the volume is closed");
/// # assert_eq!(cursor.get_ref().len(), 1 << 20);
/// # Ok::<(), userfat::Error>(())
/// ```
pub struct StreamDevice<S> {
    stream: Arc<Mutex<S>>,
    size: u64,
}

impl<S: Read + Write + Seek> StreamDevice<S> {
    /// Fails if the stream cannot seek to its end.
    pub fn new(mut stream: S) -> Result<Self> {
        let size = stream.seek(SeekFrom::End(0));
        let size = size.map_err(|cause| Error::io("cannot find the end of the stream", cause))?;
        Ok(Self { stream: Arc::new(Mutex::new(stream)), size })
    }

    /// Gives the stream back, or the device itself while a clone or an open volume still uses it.
    pub fn into_inner(self) -> std::result::Result<S, Self> {
        match Arc::try_unwrap(self.stream) {
            Ok(stream) => Ok(stream.into_inner().unwrap_or_else(PoisonError::into_inner)),
            Err(stream) => Err(Self { stream, size: self.size }),
        }
    }

    fn at(&self, offset: u64, work: impl FnOnce(&mut S) -> io::Result<()>) -> io::Result<()> {
        let mut stream = acquire(&self.stream);
        stream.seek(SeekFrom::Start(offset))?;
        work(&mut stream)
    }
}

impl<S> Clone for StreamDevice<S> {
    fn clone(&self) -> Self {
        Self { stream: self.stream.clone(), size: self.size }
    }
}

impl<S> fmt::Debug for StreamDevice<S> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("StreamDevice").field("size", &self.size).finish_non_exhaustive()
    }
}

impl<S: Read + Write + Seek + Send> BlockDevice for StreamDevice<S> {
    fn size(&self) -> u64 {
        self.size
    }

    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        self.at(offset, |stream| stream.read_exact(buffer))
    }

    fn write_all_at(&self, data: &[u8], offset: u64) -> io::Result<()> {
        self.at(offset, |stream| stream.write_all(data))
    }

    fn flush(&self) -> io::Result<()> {
        acquire(&self.stream).flush()
    }
}

/// Lends `work` a disk on any stream, even one that is borrowed or not [`Send`]. All else is as with
/// a [`StreamDevice`], which is faster.
///
/// The stream stays on this thread, and `work` runs on another. Close each volume before `work`
/// returns: from then on the disk fails every call.
///
/// ```
/// use std::io::Cursor;
/// use userfat::{FormatOptions, VolumeOptions};
///
/// let mut bytes = vec![0; 1 << 20];
/// userfat::with_stream(Cursor::new(&mut bytes[..]), |disk| {
///     FormatOptions::new().format_device(disk.clone())?;
///     let volume = VolumeOptions::new().open_device(disk)?;
///     volume.write("hello.txt", "Hello")?;
///     volume.close()
/// })?;
/// assert_eq!(bytes[510..512], [0x55, 0xAA]);
/// # Ok::<(), userfat::Error>(())
/// ```
pub fn with_stream<T: Send, E: From<Error> + Send>(
    stream: impl Read + Write + Seek,
    work: impl FnOnce(Arc<dyn BlockDevice>) -> std::result::Result<T, E> + Send,
) -> std::result::Result<T, E> {
    let own = StreamDevice::new(stream)?;
    let (requests, queue) = channel();
    let (lent, end) = (Lent { requests: requests.clone(), size: own.size }, EndOfLoan(requests));
    thread::scope(|scope| {
        let worker = thread::Builder::new().spawn_scoped(scope, move || {
            let _end = end;
            work(Arc::new(lent))
        });
        let worker = worker.map_err(|cause| Error::io("cannot start a thread", cause))?;
        // The loop owns the queue, so that even a panic of the stream leaves no request waiting.
        for Request { action, mut bytes, reply } in queue.into_iter().map_while(|request| request) {
            let outcome = match action {
                Action::ReadAt(offset) => own.at(offset, |stream| stream.read_exact(&mut bytes)),
                Action::WriteAt(offset) => own.at(offset, |stream| stream.write_all(&bytes)),
                Action::Flush => acquire(&own.stream).flush(),
            };
            reply.send(outcome.map(|()| bytes)).ok();
        }
        worker.join().unwrap_or_else(|cause| panic::resume_unwind(cause))
    })
}

/// A device whose calls are made by the thread that has the stream.
struct Lent {
    /// `None` ends the loan.
    requests: Sender<Option<Request>>,
    size: u64,
}

struct Request {
    action: Action,
    bytes: Vec<u8>,
    reply: Sender<io::Result<Vec<u8>>>,
}

enum Action {
    ReadAt(u64),
    WriteAt(u64),
    Flush,
}

/// Ends the loan when the work returns or panics, whoever still has the device.
struct EndOfLoan(Sender<Option<Request>>);

impl Drop for EndOfLoan {
    fn drop(&mut self) {
        self.0.send(None).ok();
    }
}

impl Lent {
    fn ask(&self, action: Action, bytes: Vec<u8>) -> io::Result<Vec<u8>> {
        let (reply, answer) = channel();
        self.requests.send(Some(Request { action, bytes, reply })).ok();
        answer.recv().map_err(|_| io::Error::other("`with_stream` has taken the stream back"))?
    }
}

impl BlockDevice for Lent {
    fn size(&self) -> u64 {
        self.size
    }

    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        let bytes = self.ask(Action::ReadAt(offset), vec![0; buffer.len()])?;
        buffer.copy_from_slice(&bytes);
        Ok(())
    }

    fn write_all_at(&self, data: &[u8], offset: u64) -> io::Result<()> {
        self.ask(Action::WriteAt(offset), data.to_vec()).map(drop)
    }

    fn flush(&self) -> io::Result<()> {
        self.ask(Action::Flush, Vec::new()).map(drop)
    }
}
