//! Copying a scanned tree to an empty volume.
//!
//! Entries go in by name. Each directory gets all its clusters when it is made, and each file when
//! it is opened, so all of them lie in one run.

use std::path::{Path, PathBuf};
use std::time::SystemTime;

use crate::driver::{FileTimes, NodeKind, Siblings};
use crate::error::{Error, ErrorKind, Result};
use crate::jobs::formatting::{Entry, NewDirectory, Tree};
use crate::tools::copy::{CopyBuffer, ReadAhead, host_error};
use crate::vfs::{Node, Volume};

/// Copies `tree` to an empty volume whose label takes `label_slots` of its root. No time is set
/// later than `latest`.
pub(super) fn fill(
    volume: &Volume,
    tree: &Tree,
    label_slots: u32,
    latest: Option<SystemTime>,
    progress: &mut dyn FnMut(u64) -> Result<()>,
) -> Result<()> {
    let (mut directories, mut buffer) = (tree.directories.iter(), CopyBuffer::new());
    let mut enter = |node: Node, times: FileTimes| {
        let NewDirectory { slots, entries } = directories.next().ok_or(ErrorKind::NotFound)?;
        node.reserve_slots(slots + if node.is_root() { label_slots } else { 0 })?;
        let siblings = Siblings::new(entries.iter().map(|entry| &*entry.name));
        Ok::<_, Error>((node, times, siblings, entries.iter()))
    };
    let mut open = vec![enter(volume.node(Path::new("/"))?, FileTimes::new())?];
    let (mut path, mut read_ahead) = (tree.top.clone(), ReadAhead::of_files(files_of(tree)));
    while let Some((directory, times, siblings, rest)) = open.last_mut() {
        let Some(entry) = rest.next() else {
            directory.set_times(*times)?;
            open.pop();
            path.pop();
            continue;
        };
        path.push(&entry.name);
        let about = |error: Error| error.about(path.display());
        let kind = if entry.size.is_some() { NodeKind::File } else { NodeKind::Directory };
        let node = directory.create(&entry.name, kind, siblings).map_err(about)?;
        if let Some(size) = entry.size {
            copy_file((&path, read_ahead.content(&path)), size, &node, &mut buffer, progress)?;
            node.set_times(times_of(entry, latest))?;
            path.pop();
        } else {
            open.push(enter(node, times_of(entry, latest)).map_err(about)?);
        }
    }
    Ok(())
}

/// The path and the size of each file, in the order that they go in.
fn files_of(tree: &Tree) -> Vec<(PathBuf, u64)> {
    let mut directories = tree.directories.iter().map(|directory| directory.entries.iter());
    let mut open = Vec::from_iter(directories.next().map(|top| (tree.top.clone(), top)));
    let mut files = Vec::new();
    while let Some((directory, rest)) = open.last_mut() {
        match rest.next().map(|entry| (directory.join(&entry.name), entry.size)) {
            Some((path, Some(size))) => files.push((path, size)),
            Some((path, None)) => open.extend(directories.next().map(|entries| (path, entries))),
            None => drop(open.pop()),
        }
    }
    files
}

/// Copies the file at `path`, unless its `content` has been read already.
fn copy_file(
    (path, content): (&Path, Option<Vec<u8>>),
    size: u64,
    node: &Node,
    buffer: &mut CopyBuffer,
    progress: &mut dyn FnMut(u64) -> Result<()>,
) -> Result<()> {
    let about = |error: Error| error.about(path.display());
    let mut target = node.open_to_write().map_err(about)?;
    target.reserve(size).map_err(about)?;
    if let Some(content) = content {
        return target.write_all_at(&content, 0).and_then(|()| progress(size)).map_err(about);
    }
    let mut source = std::fs::File::open(path).map_err(host_error).map_err(about)?;
    match buffer.copy((&mut source, path), (&mut target, path), size, progress)? {
        copied if copied == size => Ok(()),
        copied => {
            let message = format!("has changed meanwhile, from {size} bytes to {copied}");
            Err(about(Error::new(ErrorKind::Io, message)))
        }
    }
}

fn times_of(entry: &Entry, latest: Option<SystemTime>) -> FileTimes {
    let modified = entry.modified.into_iter().chain(latest).min();
    modified.into_iter().fold(FileTimes::new(), FileTimes::set_modified)
}
