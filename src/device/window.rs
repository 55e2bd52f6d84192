//! A byte range of a device, as a device. No access gets outside it, whatever a volume claims.

use std::io;
use std::ops::Range;
use std::sync::Arc;

use super::block_device::BlockDevice;
use super::image::Image;
use super::name::{Selector, VolumeName};
use super::overlay::{COPIED_AT_ONCE, Overlay, Step};

#[derive(Clone)]
pub(crate) struct Window {
    device: Arc<dyn BlockDevice>,
    /// The same device, if it is one of the host's.
    image: Option<Arc<Image>>,
    /// The same device, if its writes stay in memory, and the window that it lies on.
    overlay: Option<(Arc<Overlay>, Arc<Self>)>,
    range: Range<u64>,
    name: Arc<VolumeName>,
}

impl Window {
    /// The part of `range` that `device` really has.
    pub fn new(device: Arc<dyn BlockDevice>, range: Range<u64>) -> Self {
        let end = range.end.min(device.size());
        let name = Arc::new(VolumeName::without_image(Selector::Automatic));
        Self { device, image: None, overlay: None, range: range.start.min(end)..end, name }
    }

    pub fn on_image(image: Image, range: Range<u64>) -> Self {
        let image = Arc::new(image);
        Self { image: Some(image.clone()), ..Self::new(image, range) }
    }

    /// The same volume under the same name, but nothing that is done to it reaches the device.
    pub fn overlaid(&self) -> (Self, Arc<Overlay>) {
        let beneath = Arc::new(self.clone());
        let overlay = Arc::new(Overlay::new(beneath.clone()));
        let plain = Self::new(overlay.clone(), 0..self.size());
        (
            Self { overlay: Some((overlay.clone(), beneath)), name: self.name.clone(), ..plain },
            overlay,
        )
    }

    pub fn is_overlaid(&self) -> bool {
        self.overlay.is_some()
    }

    /// The window that an overlay lies on, or else this one.
    pub fn beneath(&self) -> &Self {
        self.overlay.as_ref().map_or(self, |(_, beneath)| beneath)
    }

    pub fn named(self, name: VolumeName) -> Self {
        Self { name: Arc::new(name), ..self }
    }

    /// What to call its volume in a message, or in a command that is advised.
    pub fn name(&self) -> &VolumeName {
        &self.name
    }

    /// All of the device that it is a part of.
    pub fn disk(&self) -> &dyn BlockDevice {
        &*self.device
    }

    /// Some of its bytes, under the same name.
    pub fn part(&self, range: Range<u64>) -> Self {
        let [start, end] =
            [range.start, range.end].map(|it| self.range.start + it.min(self.size()));
        Self { range: start..end, ..self.clone() }
    }

    /// Other bytes of its device, which may have got another size, under the same name.
    pub fn moved_to(&self, range: Range<u64>) -> Self {
        Self { range: Self::new(self.device.clone(), range).range, ..self.clone() }
    }

    pub fn image(&self) -> Option<&Image> {
        self.image.as_deref()
    }

    /// Tells the storage that it need not keep these bytes.
    pub fn discard(&self, span: Range<u64>) -> io::Result<()> {
        let (image, length) =
            (self.image().ok_or(io::ErrorKind::Unsupported)?, span.end - span.start);
        let start = self.translate(span.start, length)?;
        image.discard(start..start + length)
    }

    /// Makes free space read as zeros. In a sparse file it may stay a hole.
    pub fn erase(&self, span: Range<u64>) -> io::Result<()> {
        let length = span.end - span.start;
        let start = self.translate(span.start, length)?;
        match self.image() {
            Some(image) => image.erase(start..start + length),
            None => self.device.write_zeros_at(length, start),
        }
    }

    pub(super) fn bytes(&self, span: &Range<u64>) -> io::Result<Vec<u8>> {
        let mut bytes = vec![0; (span.end - span.start) as usize];
        self.read_exact_at(&mut bytes, span.start).map(|()| bytes)
    }

    /// Copies bytes to a place that does not overlap them.
    pub fn copy(&self, from: Range<u64>, to: u64) -> io::Result<()> {
        let length = from.end - from.start;
        let (source, target) = (self.translate(from.start, length)?, self.translate(to, length)?);
        if source.abs_diff(target) < length {
            return Err(io::Error::new(io::ErrorKind::InvalidInput, "a copy overlaps its source"));
        } else if let Some((overlay, _)) = &self.overlay {
            overlay.copy(source..source + length, target);
            return Ok(());
        }
        let mut buffer = vec![0; length.min(COPIED_AT_ONCE) as usize];
        (0..length).step_by(COPIED_AT_ONCE as usize).try_for_each(|done| {
            let part = &mut buffer[..(length - done).min(COPIED_AT_ONCE) as usize];
            self.device.read_exact_at(part, source + done)?;
            self.device.write_all_at(part, target + done)
        })
    }

    /// Makes the writes and flushes that `overlay` has kept. `written` hears of each write after it.
    pub fn replay(
        &self,
        overlay: &Overlay,
        mut written: impl FnMut(Range<u64>) -> io::Result<()>,
    ) -> io::Result<()> {
        overlay.for_each_step(|step, memory| match step {
            Step::Write { to, in_memory } => {
                self.write_all_at(&memory[in_memory..][..(to.end - to.start) as usize], to.start)?;
                written(to)
            }
            Step::Zeros(to) => {
                self.write_zeros_at(to.end - to.start, to.start)?;
                written(to)
            }
            Step::Copy { from, to } => {
                self.copy(from.clone(), to)?;
                written(to..to + (from.end - from.start))
            }
            Step::Flush => self.flush(),
        })
    }

    /// Where the window lies on its device.
    pub fn range(&self) -> Range<u64> {
        self.range.clone()
    }

    fn translate(&self, offset: u64, length: u64) -> io::Result<u64> {
        if offset.checked_add(length).is_none_or(|end| end > self.size()) {
            let message = format!("the image or partition ends at byte {}", self.size());
            return Err(io::Error::new(io::ErrorKind::UnexpectedEof, message));
        }
        Ok(self.range.start + offset)
    }
}

impl BlockDevice for Window {
    fn size(&self) -> u64 {
        self.range.end - self.range.start
    }

    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        self.device.read_exact_at(buffer, self.translate(offset, buffer.len() as u64)?)
    }

    fn write_all_at(&self, data: &[u8], offset: u64) -> io::Result<()> {
        self.device.write_all_at(data, self.translate(offset, data.len() as u64)?)
    }

    fn flush(&self) -> io::Result<()> {
        self.device.flush()
    }

    fn sector_size(&self) -> u32 {
        self.device.sector_size()
    }

    fn write_zeros_at(&self, length: u64, offset: u64) -> io::Result<()> {
        self.device.write_zeros_at(length, self.translate(offset, length)?)
    }
}
