//! Where the bytes of a file are. The driver, a repair and a search each tell that in their own
//! terms; here all of it becomes bytes of the disk.

use std::ffi::OsString;
use std::iter::{from_fn, once};
use std::ops::Range;
use std::rc::Rc;
use std::sync::Arc;

use crate::device::{Origin, Overlay};
use crate::driver::{Driver, NodeId, Piece};
use crate::error::Result;
use crate::jobs::ItemId;
use crate::jobs::deleted::DeletedContent;

/// A driver reads what is compressed in order to map it, so it is asked for little at first.
const FIRST_STEP: u64 = 64 << 10;
const LARGEST_STEP: u64 = 16 << 20;
/// After this many clusters in a row that cannot be mapped, ever more are skipped.
const PATIENCE: u64 = 1024;

/// A stretch of a file.
#[derive(Clone, PartialEq, Eq)]
pub(super) enum Part {
    /// These bytes of the disk.
    Stored(Range<u64>),
    Zeros(u64),
    Bytes(Vec<u8>),
    /// Nothing tells where these bytes are.
    Missing(u64),
}

impl Part {
    pub fn len(&self) -> u64 {
        match self {
            Self::Stored(span) => span.end - span.start,
            Self::Zeros(count) | Self::Missing(count) => *count,
            Self::Bytes(bytes) => bytes.len() as u64,
        }
    }

    fn cut_to(self, most: u64) -> Self {
        let length = self.len().min(most);
        match self {
            Self::Stored(span) => Self::Stored(span.start..span.start + length),
            Self::Zeros(_) => Self::Zeros(length),
            Self::Missing(_) => Self::Missing(length),
            Self::Bytes(mut bytes) => {
                bytes.truncate(length as usize);
                Self::Bytes(bytes)
            }
        }
    }
}

/// An open volume, as it is or as a repair would leave it.
pub(super) struct View {
    pub driver: Arc<dyn Driver>,
    /// Where it lies on the disk.
    pub range: Range<u64>,
    pub overlay: Option<Arc<Overlay>>,
}

pub(super) enum Content {
    /// What these do not reach is missing.
    Parts(Box<[Part]>),
    /// An open file that is mapped when it is read, since its parts would take too much memory.
    Node(Rc<View>, NodeId),
    Found(Rc<dyn DeletedContent>, ItemId),
    /// The target of a symbolic link.
    Target(OsString),
}

impl Default for Content {
    fn default() -> Self {
        Self::Parts(Box::default())
    }
}

impl Content {
    /// Parts that are not empty, and that add up to `size`.
    pub fn parts(&self, size: u64) -> impl Iterator<Item = Part> {
        let mut parts: Box<dyn Iterator<Item = Part>> = match self {
            Self::Parts(parts) => Box::new(parts.iter().cloned()),
            Self::Node(view, node) => Box::new(view.locate(view.pieces(*node, size))),
            Self::Found(content, id) => {
                // A search need not mention the hole at the end of a file.
                let pieces = content.pieces(*id).chain(once(Ok(Piece::Zeros(u64::MAX))));
                Box::new(locate(pieces, content.storage().device().beneath().range(), None))
            }
            Self::Target(_) => Box::new(once(Part::Zeros(size))),
        };
        let mut left = size;
        from_fn(move || {
            let next = (left > 0).then(|| parts.find(|it| it.len() > 0))?;
            Some(next.unwrap_or(Part::Missing(left)).cut_to(left)).inspect(|it| left -= it.len())
        })
    }
}

impl View {
    pub fn locate<'a>(
        &'a self,
        pieces: impl Iterator<Item = Result<Piece>> + 'a,
    ) -> impl Iterator<Item = Part> + 'a {
        locate(pieces, self.range.clone(), self.overlay.as_deref())
    }

    /// The pieces of an open file. Each error is followed by zeros for the bytes that it has cost.
    pub fn pieces(&self, node: NodeId, size: u64) -> impl Iterator<Item = Result<Piece>> {
        let cluster = u64::from(self.driver.properties().cluster_size);
        let (mut at, mut data_end, mut step, mut failures) = (0, 0, FIRST_STEP, 0);
        let steps = from_fn(move || {
            let start = Some(at).filter(|&it| it < size)?;
            if start >= data_end {
                let data = self.driver.next_data(node, start).unwrap_or(Some(start..size));
                let data = data.filter(|it| it.start >= start && !it.is_empty());
                let data = data.unwrap_or(size..size);
                (at, data_end) = (data.start.min(size), data.end.min(size));
                return Some(vec![Ok(Piece::Zeros(at - start))]);
            }
            let end = data_end.min(start.saturating_add(step));
            Some(match self.driver.map(node, start..end) {
                Ok(pieces) => {
                    (at, step, failures) = (end, LARGEST_STEP.min(2 * step), 0);
                    pieces.into_iter().map(Ok).collect()
                }
                Err(_) if step > cluster => {
                    step = cluster;
                    Vec::new()
                }
                Err(error) => {
                    failures += 1;
                    let skipped = if failures > PATIENCE { start / 8 / cluster } else { 0 };
                    at = data_end.min(end.saturating_add(skipped * cluster));
                    vec![Err(error), Ok(Piece::Zeros(at - start))]
                }
            })
        });
        steps.flatten()
    }
}

/// Turns the pieces of a file in the `volume` at these bytes of the disk into parts.
fn locate<'a>(
    pieces: impl Iterator<Item = Result<Piece>> + 'a,
    volume: Range<u64>,
    overlay: Option<&'a Overlay>,
) -> impl Iterator<Item = Part> + 'a {
    let on_disk = move |start: u64, length: u64| {
        let first = volume.start.saturating_add(start).min(volume.end);
        let present = length.min(volume.end - first);
        [Part::Stored(first..first + present), Part::Missing(length - present)]
    };
    let mut has_failed = false;
    pieces.flat_map(move |piece| {
        let follows_error = std::mem::replace(&mut has_failed, piece.is_err());
        match (piece, overlay) {
            (Err(_), _) => Vec::new(),
            (Ok(Piece::Zeros(count)), _) if follows_error => vec![Part::Missing(count)],
            // Nothing says how much the error has cost, so the rest has no known place.
            _ if follows_error => vec![Part::Missing(u64::MAX)],
            (Ok(Piece::Zeros(count)), _) => vec![Part::Zeros(count)],
            (Ok(Piece::Bytes(bytes)), _) => vec![Part::Bytes(bytes)],
            (Ok(Piece::Stored(span)), None) => on_disk(span.start, span.end - span.start).into(),
            (Ok(Piece::Stored(span)), Some(overlay)) => {
                // A repair's copy leads back to its source, and what it writes is never content.
                let source = |(part, origin): (Range<u64>, Origin)| match origin {
                    Origin::Beneath(start) => on_disk(start, part.end - part.start),
                    _ => on_disk(part.start, part.end - part.start),
                };
                overlay.origins(span).into_iter().flat_map(source).collect()
            }
        }
    })
}
