//! What is around a volume: its partition, and the image file or device.

use std::ops::Range;

use crate::device::{BlockDevice, Image, KernelDevice, SECTOR_SIZE, Selector, Window};
use crate::error::{Error, ErrorKind, Result};
use crate::formats::{self, Choice, Content, DiskLayout};
use crate::jobs::resize::Goal;
use crate::partition::Region;
use crate::partition::edit::{Editor, Obstacle, Writes};
use crate::text::shell_path;

/// No host makes a longer file, and sums with it do not overflow.
const LONGEST_FILE: u64 = 1 << 62;
/// What follows a volume starts at its end, or at the next multiple of a power of two up to this one.
/// Further on lies the first partition of a card, whose old volume a small image leaves in place.
const WIDEST_ALIGNMENT: u64 = 1 << 20;

/// Places are bytes of the disk.
pub(super) struct Container {
    start: u64,
    /// This leaves out the footer of a virtual disk.
    disk_size: u64,
    /// The volume's entry in a table.
    pub editor: Option<Editor>,
    neighbour: Option<Obstacle>,
    /// Whether the disk is a file that ends with the volume.
    follows: bool,
    /// The clause for the end of the disk as an obstacle.
    end_of_disk: String,
}

/// How a container follows its volume.
pub(super) struct Change {
    pub partition: Option<Range<u64>>,
    /// The length of an image file that follows.
    pub length: Option<u64>,
    table: Writes,
}

impl Container {
    /// That of the volume that was chosen, which `window` is on.
    pub fn of(window: &Window, choice: &Choice) -> Result<Self> {
        let (start, layout) = (choice.range.start, DiskLayout::of(window.disk())?);
        let disk = Region::whole(window.disk()).part(0..layout.size);
        let listed = layout.table.as_ref().and_then(|table| {
            let mut partitions = table.partitions.iter().filter(|it| !it.is_extended());
            // An entry in the volume's own boot sector follows when that is written.
            Some((table, partitions.find(|it| start > 0 && it.range.start == start)?))
        });
        let editor =
            listed.map(|(table, it)| Editor::new(disk, table, it.range.clone())).transpose()?;
        let neighbour = match (&editor, &layout.content) {
            (Some(editor), Content::Table(_)) => editor.neighbour.clone(),
            (Some(editor), content) => Some(Obstacle {
                at: choice.range.end.min(editor.range.end),
                cause: format!("the disk around it holds {content}"),
            }),
            (None, _) => neighbour_of_unlisted(disk, &layout, choice)?,
        };
        let is_file = window.image().is_some_and(|it| !it.is_block_device());
        let follows = is_file && neighbour.is_none() && layout.size == window.disk().size();
        let end_of_disk = match (whole_name(window), is_file) {
            (Some(name), _) => format!("the partition ends, which grows too if you name it {name}"),
            (None, true) if layout.size < window.disk().size() => {
                "the virtual disk ends, which `qemu-img resize` changes".to_owned()
            }
            (None, true) => "the image ends".to_owned(),
            (None, false) => "the device ends".to_owned(),
        };
        Ok(Self { start, disk_size: layout.size, editor, neighbour, follows, end_of_disk })
    }

    /// The most bytes that the volume can have, and the cause. The most of a file is what it has now.
    pub fn room(&self, goal: Goal) -> (u64, String) {
        let end_of_disk = match &self.editor {
            _ if self.follows && goal != Goal::Most => LONGEST_FILE,
            Some(editor) => editor.usable_end(self.disk_size),
            None => self.disk_size,
        };
        let others = [self.neighbour.clone(), self.editor.as_ref().and_then(Editor::reach)];
        let nearest = others.into_iter().flatten().min_by_key(|it| it.at);
        let Obstacle { at, cause } = nearest
            .filter(|it| it.at <= end_of_disk)
            .unwrap_or(Obstacle { at: end_of_disk, cause: self.end_of_disk.clone() });
        (at.saturating_sub(self.start), cause)
    }

    /// What follows a volume of `size` bytes. Nothing shrinks on the way to the most.
    pub fn change_for(&self, size: u64, goal: Goal) -> Result<Change> {
        let (end, follows) = (self.start + size, self.follows && goal != Goal::Most);
        let Some(editor) = &self.editor else {
            let length = follows.then_some(end);
            return Ok(Change { partition: None, length, table: Writes::default() });
        };
        let kept = if goal == Goal::Most { editor.range.end } else { 0 };
        let end = editor.end_for(end).max(kept.min(self.start + self.room(goal).0));
        let length = follows.then(|| editor.disk_size_for(end));
        let table = editor.writes(end, length.unwrap_or(self.disk_size))?;
        Ok(Change { partition: Some(self.start..end), length, table })
    }
}

impl Change {
    /// The table never reaches past the end of the file.
    pub fn make(&self, window: &Window) -> Result<()> {
        let file = window.image().zip(self.length);
        if let Some((file, length)) = file.filter(|&(file, length)| length > file.size()) {
            file.set_size(length)?;
        }
        self.table.make(window.disk())?;
        match file.filter(|&(file, length)| length < file.size()) {
            Some((file, length)) => file.set_size(length),
            None => Ok(()),
        }
    }

    /// A loop device would go on with the old length and partitions of its file.
    pub fn check_no_loop(&self, image: &Image) -> Result<()> {
        let is_noticed =
            self.partition.is_some() || self.length.is_some_and(|it| it != image.size());
        let loops = KernelDevice::loops_on(image.path());
        let Some(device) = loops.first().filter(|_| is_noticed) else { return Ok(()) };
        let node = shell_path(device.node().unwrap_or("LOOP-DEVICE".into()));
        let message = format!(
            "is attached to {node}, which would keep the old sizes; first run `losetup -d {node}`"
        );
        Err(Error::new(ErrorKind::ResourceBusy, message))
    }
}

/// If `window` is on a partition's own device, the name under which the table follows too.
pub(super) fn whole_name(window: &Window) -> Option<String> {
    let device = window.image()?.kernel_device()?;
    Some(format!("{}@{}", shell_path(device.disk().node()?), device.partition_number()?))
}

/// What lies behind a volume that no table gives an end. Behind a volume that starts its disk, data
/// of no known kind is what the card held before.
fn neighbour_of_unlisted(
    disk: Region,
    layout: &DiskLayout,
    choice: &Choice,
) -> Result<Option<Obstacle>> {
    let (start, has_table) = (choice.range.start, matches!(layout.content, Content::Table(_)));
    let end = choice
        .content
        .superblock()
        .map_or(choice.range.end, |it| start.saturating_add(it.volume_size));
    let at_end = |cause: String| Ok(Some(Obstacle { at: end.min(choice.range.end), cause }));
    if has_table {
        return at_end("no partition of the table says where its room ends".to_owned());
    }
    let content_at = |at| {
        let next = formats::choose(&disk, &choice.name.with(Selector::Offset(at)));
        next.ok().map(|it| it.content).filter(Content::is_recognized)
    };
    if let Some(next) = content_at(end) {
        return at_end(format!("{next} follows it"));
    } else if start > 0 && formats::find_data(disk.part(end..disk.size))?.is_some() {
        return at_end("unknown data follows it".to_owned());
    }
    let powers = SECTOR_SIZE.ilog2()..=WIDEST_ALIGNMENT.ilog2();
    let mut places = Vec::from_iter(powers.filter_map(|it| end.checked_next_multiple_of(1 << it)));
    places.dedup();
    // An archive further on is more likely a file that the card once held.
    let aligned = places.into_iter().find_map(|at| {
        let next = content_at(at).filter(|it| !it.is_wrapper())?;
        Some(Obstacle { at, cause: format!("{next} follows it") })
    });
    let partitions = layout.table.iter().flat_map(|table| &table.partitions);
    let behind = partitions.filter(|it| it.range.start > start && it.content.is_recognized());
    let listed = behind.map(|it| Obstacle {
        at: it.range.start,
        cause: format!("partition {} follows it", it.number),
    });
    Ok(listed.chain(aligned).min_by_key(|it| it.at))
}
