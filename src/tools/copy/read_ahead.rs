//! Reading a tree of the host on a second thread, while the first one writes it to a volume.
//!
//! The thread goes through the tree in the order of the copy, and has something to hand over for
//! each path. So the copy finds what it asks for by dropping all that it has skipped.

use std::fs::File;
use std::io::Read;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::thread::{self, JoinHandle};

use super::item::{Children, Item};
use super::walk::{Visit, Walk};
use crate::error::Result;

/// A larger file is left to the copy, since opening it is a small part of its cost.
const LARGEST_FILE: u64 = 256 << 10;
/// Waking a thread costs as much as reading a small file, so files are handed over in batches.
const BATCH_BYTES: usize = 256 << 10;
const BATCHES_AHEAD: usize = 4;
/// What a path or an entry of a listing counts for in a batch.
const ENTRY_BYTES: usize = 1 << 10;

type Batch = Vec<(PathBuf, Found)>;

enum Found {
    Listing(Result<Children>),
    /// `None` leaves the file to the copy, which also reports what is wrong with it.
    Content(Option<Vec<u8>>),
}

/// The default has nothing to hand over.
#[derive(Default)]
pub(crate) struct ReadAhead {
    batch: <Batch as IntoIterator>::IntoIter,
    reader: Option<(Receiver<Batch>, JoinHandle<Option<()>>)>,
}

/// The thread's side. Its calls return `None` once the copy has ended.
struct Reader {
    batches: SyncSender<Batch>,
    batch: Batch,
    bytes: usize,
}

impl ReadAhead {
    /// Reads these files, each of which is expected to have the size that is given.
    pub fn of_files(files: Vec<(PathBuf, u64)>) -> Self {
        Self::start(|reader| files.into_iter().try_for_each(|(path, size)| reader.file(path, size)))
    }

    /// Lists and reads all of the host's `directory`, which is at `top`.
    pub(super) fn of_tree(top: &Path, directory: std::fs::Metadata, follow_links: bool) -> Self {
        let mut walk = Walk::new(top);
        Self::start(move |reader| {
            reader.directory(&mut walk, &Item::Host(directory), follow_links)?;
            while let Some(visit) = walk.advance() {
                match visit {
                    Visit::Entry(_, Ok(item)) if item.is_dir() => {
                        reader.directory(&mut walk, &item, follow_links)?;
                    }
                    Visit::Entry(_, Ok(item)) => reader.file(walk.path().into(), item.size())?,
                    _ => {}
                }
            }
            Some(())
        })
    }

    /// The listing of the directory at `path`, if it has been read ahead.
    pub(super) fn listing(&mut self, path: &Path) -> Option<Result<Children>> {
        let Found::Listing(listing) = self.take(path)? else { return None };
        Some(listing)
    }

    /// All bytes of the file at `path`, if it has been read ahead.
    pub fn content(&mut self, path: &Path) -> Option<Vec<u8>> {
        let Found::Content(content) = self.take(path)? else { return None };
        content
    }

    /// If no thread can be started, the copy reads everything itself.
    fn start(read: impl FnOnce(&mut Reader) -> Option<()> + Send + 'static) -> Self {
        let (batches, receiver) = sync_channel(BATCHES_AHEAD);
        let mut reader = Reader { batches, batch: Batch::new(), bytes: 0 };
        let thread =
            thread::Builder::new().spawn(move || read(&mut reader).and_then(|()| reader.send()));
        Self { batch: Default::default(), reader: thread.ok().map(|thread| (receiver, thread)) }
    }

    fn take(&mut self, path: &Path) -> Option<Found> {
        loop {
            if let Some((_, found)) = self.batch.find(|(it, _)| it.as_os_str() == path.as_os_str())
            {
                return Some(found);
            }
            self.batch = self.reader.as_ref()?.0.recv().ok()?.into_iter();
        }
    }
}

impl Drop for ReadAhead {
    fn drop(&mut self) {
        if let Some((receiver, thread)) = self.reader.take() {
            drop(receiver);
            thread.join().ok();
        }
    }
}

impl Reader {
    /// Hands over the listing of the directory that `walk` stands at, and enters a copy of it.
    fn directory(&mut self, walk: &mut Walk<()>, item: &Item, follow_links: bool) -> Option<()> {
        let listing = walk.list(item, follow_links);
        let entries = listing.iter().flatten().filter_map(|entry| match entry {
            (name, Ok(Item::Host(it))) => Some((name.clone(), Ok(Item::Host(it.clone())))),
            _ => None,
        });
        walk.enter(item.file_id(), entries.collect(), ());
        let bytes = listing.as_ref().map_or(0, |listing| listing.len() * ENTRY_BYTES);
        self.add(walk.path().into(), Found::Listing(listing), bytes)
    }

    fn file(&mut self, path: PathBuf, size: u64) -> Option<()> {
        // A file that says it is empty, as those of /proc do, may lose its content by being read.
        let content =
            (1..=LARGEST_FILE).contains(&size).then(|| read(&path, size as usize)).flatten();
        let bytes = content.as_ref().map_or(0, Vec::len);
        self.add(path, Found::Content(content), bytes)
    }

    fn add(&mut self, path: PathBuf, found: Found, bytes: usize) -> Option<()> {
        self.batch.push((path, found));
        self.bytes += ENTRY_BYTES + bytes;
        if self.bytes >= BATCH_BYTES { self.send() } else { Some(()) }
    }

    fn send(&mut self) -> Option<()> {
        self.bytes = 0;
        self.batches.send(std::mem::take(&mut self.batch)).ok()
    }
}

/// The content of a file that still has `size` bytes. Asking for one more shows that in one call.
fn read(path: &Path, size: usize) -> Option<Vec<u8>> {
    // The file may have been replaced by a FIFO, whose opening would block.
    let mut file = File::options().read(true).custom_flags(libc::O_NONBLOCK).open(path).ok()?;
    let mut content = vec![0; size + 1];
    let count = file.read(&mut content).ok()?;
    content.truncate(count);
    (count == size).then_some(content)
}
