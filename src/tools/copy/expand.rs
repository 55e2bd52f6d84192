//! Expanding the wildcards in a path on a volume, as a shell does on the host.

use std::convert::identity;
use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use super::location::Location;
use crate::driver::upcase::upper;
use crate::error::{Error, ErrorKind, Result};
use crate::tools::wildcard::{Fold, Wildcard};
use crate::vfs::{Node, Volume};

/// A path that matches the pattern so far, and what is there. That may be a link.
type Match = (OsString, Node);

/// The last 256 code points are for private use. Each stands in for a byte that is not UTF-8.
const FIRST_STAND_IN: u32 = 0x10_FF00;

/// Whose rules a pattern follows.
#[derive(Clone, Copy, PartialEq)]
enum Rules {
    Shell,
    Dos,
}

impl Location {
    /// The paths that this one matches in order of their names, after an error for each directory
    /// that could not be searched. If there is neither, it stands for itself.
    pub fn expand(self) -> Vec<Result<Self>> {
        self.expand_by(Rules::Shell)
    }

    /// The same, but a wildcard also matches a leading dot, and names come in their stored order.
    pub fn expand_like_dos(self) -> Vec<Result<Self>> {
        self.expand_by(Rules::Dos)
    }

    fn expand_by(self, rules: Rules) -> Vec<Result<Self>> {
        let pattern = self.path().as_os_str();
        let Some(volume) = self.volume().filter(|_| is_pattern(pattern)) else {
            return vec![Ok(self)];
        };
        let root = match volume.node(Path::new("/")) {
            Ok(root) => root,
            Err(error) => return vec![Err(error.about(self.shown.display()))],
        };
        let (mut matches, mut found) = (vec![(OsString::new(), root)], Vec::new());
        for name in pattern.as_bytes().split(|&byte| byte == b'/').skip(1).map(OsStr::from_bytes) {
            for (path, node) in std::mem::take(&mut matches) {
                let mut fail = |error: Error| {
                    found.push(Err(error.about(self.with_path(path.as_ref()).shown.display())));
                };
                match directory_at(volume, &path, node) {
                    Ok(Some(directory)) => {
                        matches.extend(step(&path, &directory, (name, rules), &mut fail));
                    }
                    Ok(None) => {}
                    Err(error) => fail(error),
                }
            }
            if name == ".." {
                // Otherwise each `*/..` would multiply the matches.
                matches.dedup_by(|one, other| one.1 == other.1);
            }
        }
        found.extend(matches.iter().map(|(path, _)| Ok(self.with_path(path.as_ref()))));
        if found.is_empty() { vec![Ok(self)] } else { found }
    }
}

/// The directory that the `node` at `path` is or leads to, if any.
fn directory_at(volume: &Volume, path: &OsStr, mut node: Node) -> Result<Option<Node>> {
    use ErrorKind::{FilesystemLoop, NotADirectory, NotFound};
    if node.metadata()?.is_symlink() {
        node = match volume.node(path.as_ref()) {
            Err(it) if matches!(it.kind(), NotFound | NotADirectory | FilesystemLoop) => {
                return Ok(None);
            }
            target => target?,
        };
    }
    Ok(node.metadata()?.is_dir().then_some(node))
}

/// What one name of a pattern matches in the `directory` at `path`.
fn step(
    path: &OsStr,
    directory: &Node,
    (name, rules): (&OsStr, Rules),
    fail: &mut dyn FnMut(Error),
) -> Vec<Match> {
    let below = |name: &OsStr| [path, name].join(OsStr::new("/"));
    // A name may hold a `[`, and in some formats any wildcard, so one that exists is no pattern.
    let as_typed = match name.as_bytes() {
        b"" | b"." | b".." => directory.follow(name).map(Some),
        _ => directory.child(name).map(|child| child.map(|(_, node)| node)),
    };
    if matches!(as_typed, Ok(Some(_))) || !is_pattern(name) {
        let node = as_typed.map_err(fail).ok().flatten();
        return Vec::from_iter(node.map(|node| (below(name), node)));
    }
    let case_counts = directory.volume().filesystem().properties().is_case_sensitive;
    let fold: Fold = if case_counts { identity } else { upper };
    let wildcard = Wildcard::new(&text_of(name), fold);
    let has_dot = |name: &OsStr| name.as_bytes().starts_with(b".");
    let mut children: Vec<_> = (directory.children())
        .filter_map(|child| child.map_err(&mut *fail).ok())
        .filter(|(child, _)| {
            (rules == Rules::Dos || has_dot(name) || !has_dot(child))
                && wildcard.matches(&text_of(child))
        })
        .collect();
    if rules == Rules::Shell {
        children.sort_by(|one, other| one.0.cmp(&other.0));
    }
    children.into_iter().map(|(name, child)| (below(&name), child)).collect()
}

fn is_pattern(text: &OsStr) -> bool {
    text.as_bytes().iter().any(|byte| b"*?[".contains(byte))
}

/// As in the shell, a byte that is not UTF-8 is one character, which equals no other.
fn text_of(name: &OsStr) -> String {
    let mut text = String::new();
    for chunk in name.as_bytes().utf8_chunks() {
        let stand_in = |&byte: &u8| char::from_u32(FIRST_STAND_IN + u32::from(byte));
        text.push_str(chunk.valid());
        text.extend(chunk.invalid().iter().filter_map(stand_in));
    }
    text
}
