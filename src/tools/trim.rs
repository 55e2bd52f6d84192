//! Giving free clusters back to the storage, and clearing what else is left of deleted files.
//!
//! Only bytes that nothing needs are changed, so a trim can be cut off at any moment.

use std::io;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use super::open::Located;
use crate::device::{Access, BlockDevice, Image, Window};
use crate::driver::VolumeOptions;
use crate::error::{Error, ErrorKind, Result};
use crate::jobs::formatting::{Progress, flush, write_zeros};
use crate::jobs::trim::Unused;
use crate::jobs::{CheckRequest, Job, Writability, WritableFormat};

/// The most that is cleared between two reports of progress.
const STEP: u64 = 64 << 20;
/// The most that is read at once to see whether it is all zeros.
const READ_AT_ONCE: u64 = 1 << 20;

/// What a [`trim`] does with free clusters.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum TrimMode {
    /// Makes holes of them in an image file, and discards them on a block device. What they read as
    /// afterwards is up to that device.
    #[default]
    Discard,
    /// Makes them read as zeros.
    Zero,
}

/// What a [`trim`] has done.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Trimmed {
    /// The bytes of the free clusters.
    pub free: u64,
}

/// Gives back the free clusters of the FAT or exFAT volume in an image file or on a block device.
/// It also zeroes deleted entries, and what lies behind the end of each file. Nothing can be
/// undeleted afterwards.
///
/// A volume that fails the [`check`](crate::check) is refused. With
/// [read-only](VolumeOptions::read_only) options nothing is written.
pub fn trim(image: impl AsRef<Path>, mode: TrimMode, options: &VolumeOptions) -> Result<Trimmed> {
    trim_with_progress(image.as_ref(), mode, options, &mut |_, _| Ok(()))
}

/// Like [`trim`] with [`TrimMode::Zero`], for the volume on `device`.
pub fn trim_device(device: impl BlockDevice + 'static, options: &VolumeOptions) -> Result<Trimmed> {
    let located = options.locate_on_device(Arc::new(device))?;
    trim_located(&located, TrimMode::Zero, options, &mut |_, _| Ok(()))
}

/// `progress` is first called before anything is written.
pub(crate) fn trim_with_progress(
    image: &Path,
    mode: TrimMode,
    options: &VolumeOptions,
    progress: Progress<'_>,
) -> Result<Trimmed> {
    let located = options.locate_in_image(image);
    let trimmed = located.and_then(|it| trim_located(&it, mode, options, progress));
    trimmed.map_err(|error| error.about(options.name_of(image)))
}

fn trim_located(
    Located { window, format, .. }: &Located,
    mode: TrimMode,
    options: &VolumeOptions,
    progress: Progress<'_>,
) -> Result<Trimmed> {
    let format = format.writable_for(Job::Change)?;
    require_sound(format, window, options)?;
    let Unused { mut free, slack } = format.unused(window.clone(), options)?;
    // An image may end before its volume does.
    free.iter_mut()
        .for_each(|span| *span = span.start.min(window.size())..span.end.min(window.size()));
    let (mut done, total) = (0, free.iter().map(|span| span.end - span.start).sum());
    if options.access == Access::Read {
        return Ok(Trimmed { free: total });
    }
    progress(done, total)?;
    // The removal that freed a cluster must not be lost once the cluster's content is.
    flush(window)?;
    for part in free.into_iter().flat_map(|span| parts(span, STEP)) {
        match mode {
            TrimMode::Discard => discard(window, part.clone())?,
            TrimMode::Zero => window.erase(part.clone()).map_err(|it| cannot("zero", &part, it))?,
        }
        done += part.end - part.start;
        progress(done, total)?;
    }
    for span in slack {
        clear(window, span)?;
        progress(done, total)?;
    }
    flush(window).map(|()| Trimmed { free: total })
}

/// The free clusters of a damaged volume may hold a file.
fn require_sound(
    format: &dyn WritableFormat,
    window: &Window,
    options: &VolumeOptions,
) -> Result<()> {
    let report = format.check(window, options, &CheckRequest::default().knowing_of(window))?;
    if !report.is_clean() {
        let fault =
            report.remaining().next().map_or("too much to list".into(), |it| it.to_string());
        let repair = window.name().command("check --repair");
        let message = format!("fails the check ({fault}), so nothing was trimmed; run `{repair}`");
        return Err(Error::new(ErrorKind::Damaged, message));
    }
    match format.writability(window)? {
        Writability::ReadOnly(reason) => {
            Err(Error::new(ErrorKind::ReadOnlyFilesystem, format!("may only be read: {reason}")))
        }
        Writability::Clean | Writability::Dirty => Ok(()),
    }
}

/// Storage discards only whole blocks, so the rest is zeroed.
fn discard(window: &Window, span: Range<u64>) -> Result<()> {
    window.discard(span.clone()).map_err(|cause| match cause.raw_os_error() {
        Some(libc::EOPNOTSUPP) => {
            let command = window.name().command("trim --zero");
            let message = format!("its storage cannot discard; run `{command}` to write zeros");
            Error::new(ErrorKind::Unsupported, message)
        }
        _ => cannot("discard", &span, cause),
    })?;
    let lead = window.range().start;
    let head_end = ((lead + span.start).next_multiple_of(Image::DISCARD_UNIT) - lead).min(span.end);
    let tail_start = span.end.saturating_sub((lead + span.end) % Image::DISCARD_UNIT).max(head_end);
    clear(window, span.start..head_end).and_then(|()| clear(window, tail_start..span.end))
}

/// Writes zeros only where there are none, which spares a card and keeps the holes of a file.
fn clear(window: &Window, span: Range<u64>) -> Result<()> {
    for part in parts(span, READ_AT_ONCE) {
        let mut bytes = vec![0; (part.end - part.start) as usize];
        window.read_exact_at(&mut bytes, part.start).map_err(|it| cannot("read", &part, it))?;
        if let Some(last) = bytes.iter().rposition(|&byte| byte != 0) {
            write_zeros(window, part.start..part.start + last as u64 + 1)?;
        }
    }
    Ok(())
}

/// `span`, cut at the multiples of `size`.
fn parts(span: Range<u64>, size: u64) -> impl Iterator<Item = Range<u64>> {
    let indexes = span.start / size..span.end.div_ceil(size);
    let part = move |index: u64| span.start.max(index * size)..span.end.min((index + 1) * size);
    indexes.map(part).filter(|part| !part.is_empty())
}

fn cannot(verb: &str, Range { start, end }: &Range<u64>, cause: io::Error) -> Error {
    Error::io(format_args!("cannot {verb} bytes {start} to {end}"), cause)
}
