//! Reading a device that may be failing. Each failed read wears it and can take seconds, so a page
//! that has failed is never asked for again, and nothing is once the device has died.

use std::io;
use std::num::NonZeroU64;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::sync::{Arc, Mutex};

use rangemap::RangeSet;
use rustix::fs::{Advice, fadvise};

use super::block_device::BlockDevice;
use super::crash_mark::CrashMark;
use super::image::Image;
use super::mutex::acquire;
use super::storage::PAGE_SIZE;
use super::window::Window;

/// After each so many failures in a row, the device has to show that it can still read anything.
const FAILURES_BETWEEN_PROBES: u64 = 8;
/// The most that the kernel caches, and so drops, as one unit.
const LARGEST_FOLIO: u64 = 2 << 20;

/// An image that is only read.
pub(crate) struct FailingDevice {
    disk: Window,
    health: Mutex<Health>,
}

#[derive(Clone, Default)]
pub(crate) struct Health {
    /// What has failed, or was known beforehand to hold no data.
    pub bad: RangeSet<u64>,
    /// The read during which the device stopped answering, and the cause.
    pub death: Option<(Range<u64>, String)>,
    /// The pages that have failed since the last read that did not. If the device is dead, they are
    /// not to blame.
    streak: Vec<Range<u64>>,
    /// The read that those began in.
    streak_began: Range<u64>,
    last_good: Option<u64>,
}

impl FailingDevice {
    /// The `unread` bytes fail without being tried.
    pub fn new(image: Image, unread: RangeSet<u64>) -> Self {
        let disk = Window::on_image(image, 0..u64::MAX);
        Self { disk, health: Mutex::new(Health { bad: unread, ..Health::default() }) }
    }

    pub fn image(&self) -> &Image {
        self.disk.image().expect("the window was made on an image")
    }

    /// That of the volume in `range`.
    pub fn crash_mark(&self, range: Range<u64>) -> CrashMark {
        self.disk.part(range).crash_mark()
    }

    pub fn health(&self) -> Health {
        acquire(&self.health).clone()
    }

    pub fn is_dead(&self) -> bool {
        acquire(&self.health).death.is_some()
    }

    /// The parts of `span` that are not known to be bad or past the end.
    pub fn good_parts(&self, span: Range<u64>) -> Vec<Range<u64>> {
        let span = span.start..span.end.min(self.size());
        if span.is_empty() { Vec::new() } else { acquire(&self.health).bad.gaps(&span).collect() }
    }

    /// Reads what it can, and returns where that lies. The rest of `buffer` may hold anything.
    pub fn read_around(&self, buffer: &mut [u8], offset: u64) -> Vec<Range<u64>> {
        let mut read: Vec<Range<u64>> = Vec::new();
        for part in self.good_parts(offset..offset.saturating_add(buffer.len() as u64)) {
            let (mut at, mut is_wary) = (part.start, false);
            let health = &mut *acquire(&self.health);
            while at < part.end && health.death.is_none() {
                let page = at - at % PAGE_SIZE..(at - at % PAGE_SIZE + PAGE_SIZE).min(self.size());
                let end = if is_wary { page.end.min(part.end) } else { part.end };
                let room = &mut buffer[(at - offset) as usize..(end - offset) as usize];
                match self.read_once(room, at) {
                    Ok(count) => {
                        match read.last_mut() {
                            Some(last) if last.end == at => last.end += count,
                            _ => read.push(at..at + count),
                        }
                        health.streak.clear();
                        health.last_good = Some(at);
                        at += count;
                    }
                    // It is not known yet which page is at fault.
                    Err(cause) if end > page.end && !means_death(&cause) => self.stop_read_ahead(),
                    Err(cause) => {
                        at = page.end;
                        self.note_failure(health, page, &part, &cause);
                    }
                }
                is_wary = true;
            }
        }
        read
    }

    /// The kernel returns the bytes before a bad page, which tells where that is.
    fn read_once(&self, buffer: &mut [u8], offset: u64) -> io::Result<u64> {
        loop {
            match self.image().descriptor().read_at(buffer, offset) {
                Ok(0) => return Err(io::Error::new(io::ErrorKind::UnexpectedEof, "it has shrunk")),
                Err(cause) if cause.kind() == io::ErrorKind::Interrupted => {}
                read => return read.map(|count| count as u64),
            }
        }
    }

    /// The kernel would run into a bad sector again with each read that ends before it.
    fn stop_read_ahead(&self) {
        fadvise(self.image().descriptor(), 0, None, Advice::Random).ok();
    }

    fn note_failure(&self, it: &mut Health, page: Range<u64>, read: &Range<u64>, why: &io::Error) {
        self.stop_read_ahead();
        if it.streak.is_empty() {
            it.streak_began = read.clone();
        }
        it.bad.insert(page.clone());
        it.streak.push(page);
        let is_due = it.streak.len() as u64 == FAILURES_BETWEEN_PROBES;
        if means_death(why) || (is_due && !self.answers(it)) {
            it.streak.drain(..).for_each(|page| it.bad.remove(page));
            it.death = Some((it.streak_began.clone(), why.to_string()));
        } else if is_due {
            it.streak.clear();
        }
    }

    /// Whether a place that should be good can be read, from the device and not from the cache.
    fn answers(&self, health: &Health) -> bool {
        let elsewhere = [self.size() / 2, self.size() - 1];
        let mut places = health.last_good.into_iter().chain(elsewhere);
        places.any(|at| {
            let (start, length) = (at - at % LARGEST_FOLIO, NonZeroU64::new(LARGEST_FOLIO));
            fadvise(self.image().descriptor(), start, length, Advice::DontNeed).ok();
            !health.bad.contains(&at) && self.read_once(&mut [0], at).is_ok()
        })
    }

    /// The bytes of `range` as a device, which goes on past the image's end if that range does.
    /// With `fills`, what cannot be read comes as zeros, as in a copy that ddrescue has made.
    pub fn view(self: &Arc<Self>, range: Range<u64>, fills: bool) -> Window {
        let size = self.size().max(range.end);
        Window::new(Arc::new(View { device: self.clone(), size, fills }), range)
    }

    pub fn size(&self) -> u64 {
        self.disk.size()
    }
}

/// Linux gives a device that is pulled the size 0, and a FUSE daemon that has ended ENOTCONN.
fn means_death(cause: &io::Error) -> bool {
    let codes = [libc::ENODEV, libc::ENXIO, libc::ENOMEDIUM, libc::ENOTCONN, libc::ECONNABORTED];
    cause.kind() == io::ErrorKind::UnexpectedEof
        || cause.raw_os_error().is_some_and(|code| codes.contains(&code))
}

struct View {
    device: Arc<FailingDevice>,
    size: u64,
    fills: bool,
}

impl BlockDevice for View {
    fn size(&self) -> u64 {
        self.size
    }

    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        let (device, span) = (&self.device, offset..offset + buffer.len() as u64);
        let is_all = |parts: &[Range<u64>]| span.is_empty() || parts.first() == Some(&span);
        let is_worth_trying = self.fills || is_all(&device.good_parts(span.clone()));
        let read = if is_worth_trying { device.read_around(buffer, offset) } else { Vec::new() };
        if is_all(&read) {
            Ok(())
        } else if device.is_dead() {
            Err(io::Error::other("the device has stopped answering"))
        } else if self.fills {
            for gap in RangeSet::from_iter(read).gaps(&span) {
                buffer[(gap.start - offset) as usize..(gap.end - offset) as usize].fill(0);
            }
            Ok(())
        } else if span.end > device.size() {
            let message = format!("the image ends at byte {}", device.size());
            Err(io::Error::new(io::ErrorKind::UnexpectedEof, message))
        } else {
            Err(io::Error::from_raw_os_error(libc::EIO))
        }
    }

    fn write_all_at(&self, _: &[u8], _: u64) -> io::Result<()> {
        Err(io::ErrorKind::ReadOnlyFilesystem.into())
    }

    fn flush(&self) -> io::Result<()> {
        Ok(())
    }

    fn sector_size(&self) -> u32 {
        self.device.disk.sector_size()
    }
}
