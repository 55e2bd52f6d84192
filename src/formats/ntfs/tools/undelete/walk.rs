//! What the indexes lead to, by the same rules as in the driver.

use foldhash::HashMap;
use rangemap::RangeSet;

use super::records::{Identity, identity_of};
use crate::formats::ntfs::layout::reference::RecordNumber;
use crate::formats::ntfs::layout::values::FileName;
use crate::formats::ntfs::listing::Position;
use crate::formats::ntfs::node::Node;
use crate::formats::ntfs::volume::Volume;

#[derive(Default)]
pub(super) struct Walk {
    reached: RangeSet<u64>,
    /// The names of the entries whose records cannot be read. One may be all that is left of a
    /// directory's name.
    pub broken: HashMap<Identity, FileName>,
}

impl Walk {
    /// Goes through `top` and all below it that has not been reached yet.
    pub fn add(&mut self, volume: &Volume, top: RecordNumber) {
        let mut waiting = Vec::from_iter(self.reach(top).then_some(top));
        while let Some(number) = waiting.pop() {
            let Ok(directory) = volume.directory(number) else { continue };
            let mut position = Position::default();
            while let Ok(Some((entry, next))) =
                directory.next(position, |it| !volume.is_duplicate(number, it))
            {
                position = next;
                match volume.node_of(number, &entry) {
                    Node::File(child) if self.reach(child) => {
                        waiting.extend(
                            volume.file(child).is_ok_and(|it| it.is_directory).then_some(child),
                        );
                    }
                    Node::Broken(reference) => {
                        drop(self.broken.insert(identity_of(reference), entry.key))
                    }
                    _ => {}
                }
            }
        }
    }

    pub fn has_reached(&self, number: RecordNumber) -> bool {
        self.reached.contains(&number.0)
    }

    pub fn reached(&self) -> impl Iterator<Item = RecordNumber> {
        self.reached.iter().flat_map(Clone::clone).map(RecordNumber)
    }

    /// Whether this is the first time.
    fn reach(&mut self, number: RecordNumber) -> bool {
        let is_new = !self.has_reached(number);
        self.reached.insert(number.0..number.0 + 1);
        is_new
    }
}
