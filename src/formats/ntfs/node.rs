//! The inode numbers. A file's is the number of its base record, so hard links share one, and any
//! file can be found again without a table. What is no file has a number above all of those.

use super::layout::reference::{RecordNumber, Reference};
use crate::driver::NodeId;

const NUMBER_BITS: u32 = 44;
const SORT_SHIFT: u32 = NUMBER_BITS + u16::BITS;

#[derive(Clone, Copy)]
pub(super) enum Node {
    File(RecordNumber),
    /// A named stream, by its place among the streams of its file.
    Stream(RecordNumber, u16),
    /// An entry whose file could not be read, or is gone. Its name is still listed, and each use
    /// tries again, and so tells what is wrong.
    Broken(Reference),
    /// An entry whose file does not have that name there. To follow it could give another file's
    /// content, or lead in a circle.
    Misplaced(RecordNumber),
}

/// The records that do not have their own number: the root must be 1, and 0 is no inode.
const RENUMBERED: [(RecordNumber, u64); 3] = [
    (RecordNumber::ROOT, NodeId::ROOT.0),
    (RecordNumber::MFT_MIRROR, RecordNumber::ROOT.0),
    (RecordNumber::MFT, RecordNumber::LIMIT),
];

impl From<Node> for NodeId {
    fn from(node: Node) -> Self {
        let (sort, detail, number) = match node {
            Node::File(number) => {
                let other = RENUMBERED.iter().find(|(record, _)| *record == number);
                return Self(other.map_or(number.0, |(_, id)| *id));
            }
            Node::Stream(number, place) => (1, place, number),
            Node::Broken(reference) => (2, reference.sequence(), reference.number()),
            Node::Misplaced(number) => (3, 0, number),
        };
        let number = number.0.min((1 << NUMBER_BITS) - 1);
        Self(sort << SORT_SHIFT | u64::from(detail) << NUMBER_BITS | number)
    }
}

impl From<NodeId> for Node {
    fn from(NodeId(id): NodeId) -> Self {
        let (detail, number) = ((id >> NUMBER_BITS) as u16, RecordNumber(id % (1 << NUMBER_BITS)));
        match id >> SORT_SHIFT {
            0 => Self::File(RENUMBERED.iter().find(|it| it.1 == id).map_or(number, |it| it.0)),
            1 => Self::Stream(number, detail),
            2 => Self::Broken(Reference::new(number, detail)),
            _ => Self::Misplaced(number),
        }
    }
}
