//! The bytes that a format may write, and what the host knows about them.

use std::ops::Range;

use zerocopy::{FromZeros, IntoBytes};

use crate::device::{BlockDevice, Image, Selector, VolumeName, Window};
use crate::error::{Error, ErrorKind, Result};
use crate::formats::{self, Choice, Content, DiskLayout, LostVolume, Site};
use crate::partition::layout::mbr::Mbr;
use crate::partition::{self, Scheme};

/// The part of an existing disk that a format is meant for.
pub(super) struct Region {
    pub range: Range<u64>,
    pub content: Content,
    /// The way to it, unless it is simply the whole disk.
    pub choice: Option<Choice>,
    /// What somebody may want to keep there.
    occupant: Option<String>,
}

/// What the device dictates about the layout of a new volume.
#[derive(Clone, Copy)]
pub(super) struct DeviceLimits {
    /// The bytes that are available, or `None` for a file that can get any length.
    pub size: Option<u64>,
    /// The byte of the disk where the available ones start.
    pub start: u64,
    /// The device's logical sector size.
    pub sector_size: u32,
    /// The sector size of the disk, which in an image file is that of its table.
    pub usual_sector_size: u32,
    pub is_efi_system: bool,
    /// The identifier in the MBR that is there, if a new one is to keep it.
    pub disk_id: Option<u32>,
}

impl DeviceLimits {
    pub const NEW_FILE: Self = Self {
        size: None,
        start: 0,
        sector_size: 512,
        usual_sector_size: 512,
        is_efi_system: false,
        disk_id: None,
    };

    pub fn of(window: &Window) -> Self {
        let lead = window.image().and_then(Image::kernel_device).map_or(0, |it| it.span().start);
        let site = Site::of(window);
        Self {
            size: Some(window.size()),
            start: lead + window.range().start,
            sector_size: window.sector_size(),
            usual_sector_size: site.sector_size,
            is_efi_system: site.is_efi_system(),
            disk_id: None,
        }
    }

    /// Other systems remember a disk by this identifier, which Linux shows in each `PARTUUID`.
    pub fn keeping_id_of(self, device: &dyn BlockDevice) -> Self {
        let mut mbr = Mbr::new_zeroed();
        let is_read = device.read_exact_at(mbr.as_mut_bytes(), 0).is_ok();
        let has_id = is_read && mbr.is_valid() && mbr.disk_id.get() != 0;
        Self { disk_id: has_id.then_some(mbr.disk_id.get()), ..self }
    }
}

impl Region {
    /// Without a selector it is the whole disk, but a quick format looks for the volume on it.
    pub fn find(disk: &dyn BlockDevice, name: &VolumeName, is_quick: bool) -> Result<Self> {
        let layout = DiskLayout::of(disk);
        let has_table = matches!(layout, Ok(DiskLayout { content: Content::Table(_), .. }));
        let has_volume = layout.as_ref().is_ok_and(|it| it.content.superblock().is_some());
        if name.selector == Selector::Automatic && !(is_quick && (has_table || has_volume)) {
            return Ok(layout.map_or_else(
                |error| Self {
                    range: 0..disk.size(),
                    content: Content::Table(Scheme::Gpt),
                    choice: None,
                    occupant: Some(format!("may hold a partition table ({error})")),
                },
                |DiskLayout { content, size, .. }| Self::holding(0..size, content, "holds"),
            ));
        }
        let choice = formats::choose(disk, name)?;
        let (range, content) = (choice.range.clone(), choice.content.clone());
        let start = range.start;
        let around = layout.ok().map(|it| it.content).filter(|around| {
            !content.is_recognized() && around.superblock().is_none_or(|it| it.volume_size > start)
        });
        let region = match around.filter(|_| choice.name.partition().is_none()) {
            Some(around) => {
                let verb = format!("offset {start} lies in what is used by");
                Self { content, ..Self::holding(range, around, &verb) }
            }
            None => Self::holding(range, content, "holds"),
        };
        Ok(Self { choice: Some(choice), ..region })
    }

    pub fn partition(&self) -> Option<u32> {
        self.choice.as_ref()?.name.partition()
    }

    /// Whether all of it is the old volume's. After an offset, other things may follow.
    pub fn is_bounded(&self) -> bool {
        self.range.start == 0 || self.partition().is_some() || self.content.superblock().is_some()
    }

    /// Moves the end to where `mkfs.fat` has it: after `size` bytes, or else at the end of the disk.
    /// The length of an old volume does not count, but a partition that starts there does.
    pub fn end_like_dosfstools(&mut self, disk: &dyn BlockDevice, size: Option<u64>) {
        let start = self.range.start;
        match size {
            Some(size) => self.range.end = disk.size().min(start.saturating_add(size)),
            None if start > 0 && self.partition().is_none() => self.range.end = disk.size(),
            None => {}
        }
    }

    fn holding(range: Range<u64>, content: Content, verb: &str) -> Self {
        let occupant = content.is_recognized().then(|| format!("{verb} {content}"));
        Self { range, content, choice: None, occupant }
    }

    /// Refuses a region that holds something, or what is left of something. `window` is on it.
    /// Data of no known kind counts only in its first `size` bytes.
    pub fn check_vacant(&self, window: &Window, size: u64) -> Result<()> {
        let (occupant, part) = match (&self.occupant, &self.content) {
            (Some(it), Content::Table(_)) => (it.clone(), Some("--partition N".to_owned())),
            (Some(it), _) => (it.clone(), None),
            (None, _) => {
                let region = partition::Region::whole(window.disk()).part(self.range.clone());
                match LostVolume::find(region)? {
                    Some(it @ LostVolume::Whole { offset, .. }) => {
                        (format!("holds {it}"), Some(format!("--offset {offset}")))
                    }
                    Some(it) => (format!("holds {it}"), None),
                    None => match formats::find_data(region.part(0..size)) {
                        Ok(None) => return Ok(()),
                        Ok(Some(offset)) => (format!("holds unknown data at byte {offset}"), None),
                        Err(error) => (format!("may hold data ({error})"), None),
                    },
                }
            }
        };
        let mut message = format!("{occupant}; give --force to overwrite it");
        message.extend(part.map(|it| format!(", and {it} to format only that partition")));
        Err(Error::new(ErrorKind::AlreadyExists, message))
    }
}
