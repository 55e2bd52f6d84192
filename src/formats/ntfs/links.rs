//! Where a link leads, as a path for Linux.
//!
//! Windows writes an absolute target with a drive letter, and a volume does not know its own letter.
//! So a target is taken to be on this volume if it exists there. It then becomes the shortest
//! relative path, which is right in a mount and in a copy of any directory that has both ends.
//! Names are spelled as they are listed, since case counts in a copy.

use std::sync::Arc;

use super::file::File;
use super::layout::name;
use super::layout::reference::RecordNumber;
use super::role::Role;
use super::volume::Volume;
use crate::driver::NodeKind;
use crate::error::{Error, ErrorKind, Result, damaged};

/// How the paths of Windows' kernel start.
const NT_PREFIX: &[u8] = b"/??/";
/// How many other links are followed on the way to one target.
const MAX_LINKS: u32 = 8;

pub(super) fn target(volume: &Volume, link: &File, role: Role) -> Result<Vec<u8>> {
    Resolver { volume, links_left: MAX_LINKS }.target(link, role)
}

struct Resolver<'a> {
    volume: &'a Volume,
    links_left: u32,
}

/// How far a path could be followed.
struct Followed {
    /// All of its names, those that were found as they are listed.
    names: Vec<Vec<u8>>,
    /// The last directory that it has led to, and how many of the names that took.
    directory: RecordNumber,
    taken: usize,
    /// Whether the name after those is there. What follows a link that leads nowhere cannot be known.
    is_found: bool,
}

impl Resolver<'_> {
    fn target(&mut self, link: &File, role: Role) -> Result<Vec<u8>> {
        let target = match role {
            Role::UnixLink(path) if path.starts_with(b"/") => path,
            Role::UnixLink(path) => self.respelled(link, &path),
            Role::WindowsLink { target, is_relative } => {
                let mut path = name::encode(target.into_iter());
                path.iter_mut().filter(|byte| **byte == b'\\').for_each(|byte| *byte = b'/');
                self.for_linux(link, &path, is_relative)?
            }
            _ => return Err(Error::new(ErrorKind::InvalidInput, "not a symbolic link")),
        };
        if target.is_empty() || target.contains(&0) {
            return Err(damaged("its link has no usable target").about(link.number));
        }
        Ok(target)
    }

    fn for_linux(&mut self, link: &File, path: &[u8], is_relative: bool) -> Result<Vec<u8>> {
        let path = path.strip_prefix(NT_PREFIX).unwrap_or(path);
        let from_root = match path {
            // This starts at the root of whichever volume the link is on.
            [b'/', ..] if is_relative => Some(self.follow(link, RecordNumber::ROOT, path)),
            _ if is_relative => return Ok(self.respelled(link, path)),
            [_, b':', rest @ ..] => {
                Some(self.follow(link, RecordNumber::ROOT, rest)).filter(|it| it.is_found)
            }
            _ => None,
        };
        let Some(Followed { names, directory, taken, .. }) = from_root else {
            // A path such as `\Device\HarddiskVolume2` must not lead into the host's own tree.
            return Ok(path[path.iter().take_while(|&&byte| byte == b'/').count()..].to_vec());
        };
        let (from, to) = (self.volume.ancestry(parent_of(link))?, self.volume.ancestry(directory)?);
        let is_shared = |(one, other): &(&Arc<File>, &Arc<File>)| one.number == other.number;
        let shared = from.iter().rev().zip(to.iter().rev()).take_while(is_shared).count();
        let up = std::iter::repeat_n(b"..".to_vec(), from.len() - shared);
        let down = to.iter().rev().skip(shared).filter_map(|it| it.first_name());
        let rest = names.into_iter().skip(taken).filter(|name| !name.is_empty());
        let steps = Vec::from_iter(up.chain(down.map(|it| name::to_bytes(&it.name))).chain(rest));
        Ok(if steps.is_empty() { b".".to_vec() } else { steps.join(&b'/') })
    }

    fn respelled(&mut self, link: &File, path: &[u8]) -> Vec<u8> {
        self.follow(link, parent_of(link), path).names.join(&b'/')
    }

    fn follow(&mut self, link: &File, directory: RecordNumber, path: &[u8]) -> Followed {
        let names = Vec::from_iter(path.split(|&byte| byte == b'/').map(<[u8]>::to_vec));
        let mut way = Followed { names, directory, taken: 0, is_found: true };
        while let Some(name) = way.names.get_mut(way.taken) {
            // A link to its own path is one to another drive, as when `C:\Users` has moved to `D:`.
            let file = self.step(way.directory, name).filter(|file| file.number != link.number);
            let role = file.as_ref().and_then(|file| self.volume.role(file).ok());
            let is_last = way.names[way.taken + 1..].iter().all(Vec::is_empty);
            way.is_found = role.is_some();
            let next = file.zip(role).and_then(|(file, role)| match role.kind() {
                NodeKind::Directory => Some(file.number),
                NodeKind::Symlink if !is_last => self.directory_behind(&file, role),
                _ => {
                    way.is_found = is_last;
                    None
                }
            });
            let Some(next) = next else { break };
            (way.directory, way.taken) = (next, way.taken + 1);
        }
        way
    }

    /// What one `name` leads to. It is changed to the spelling that is listed.
    fn step(&self, directory: RecordNumber, name: &mut Vec<u8>) -> Option<Arc<File>> {
        match &name[..] {
            b"" | b"." => self.volume.file(directory).ok(),
            b".." => self.volume.file(parent_of(&*self.volume.file(directory).ok()?)).ok(),
            _ => {
                let entry = self.volume.find(directory, &name::from_bytes(name)?).ok()??;
                *name = self.volume.listed_name(&entry);
                self.volume.follow(entry.file).ok()
            }
        }
    }

    fn directory_behind(&mut self, link: &File, role: Role) -> Option<RecordNumber> {
        self.links_left = self.links_left.checked_sub(1)?;
        let path = self.target(link, role).ok().filter(|path| !path.starts_with(b"/"))?;
        // With a name after it, a link at the end is followed too.
        let way = self.follow(link, parent_of(link), &[&path[..], b"/."].concat());
        (way.taken == way.names.len()).then_some(way.directory)
    }
}

fn parent_of(file: &File) -> RecordNumber {
    file.first_name().map_or(RecordNumber::ROOT, |name| name.parent.number())
}
