//! The deletions that make a copy a mirror.
//!
//! They come after all sources have been gone through, and only if nothing has failed. They start in
//! the directories that the copy has entered, and follow no link and enter no mount.

use std::collections::HashSet;
use std::ffi::{OsStr, OsString};
use std::path::Path;

use rustix::fs::{AtFlags, CWD, StatxAttributes, StatxFlags, statx};

use super::copier::Copier;
use super::folder::Folder;
use super::item::{Children, FileId, Item};
use super::ledger::{Directory, Scope};
use super::options::Change;
use super::walk::{Visit, Walk};
use crate::driver::name_text;
use crate::error::{Error, ErrorKind, Result};

/// A directory that entries are being deleted from.
struct Emptied {
    folder: Folder,
    name: OsString,
    /// Whether something in it stays.
    is_needed: bool,
}

impl Copier<'_> {
    /// Deletes what no source has claimed, and gives the rest the spelling of its source.
    pub(super) fn delete_unclaimed(&mut self, target: &Path) {
        let mut directories = std::mem::take(&mut self.ledger).directories;
        directories.retain(|it| it.scope.is_some() && it.id.is_some());
        let is_source = |it: &&Directory| it.id.is_some_and(|id| self.sources.contains_key(&id));
        let obstacle = match directories.iter().find(is_source) {
            Some(it) => Some(format!("{} is a source too", it.shown.display())),
            None => {
                self.has_failed.then(|| "not all of the sources could be read and copied".into())
            }
        };
        if let Some(obstacle) = obstacle {
            let error = Error::new(
                ErrorKind::InvalidInput,
                format!("nothing is deleted, since {obstacle}"),
            );
            return self.note(Err(error.about(target.display())));
        }
        for directory in &directories {
            let mirrored = self.mirror(directory);
            self.note(mirrored.map_err(|error| error.about(directory.shown.display())));
            if self.must_stop(&directory.folder) {
                return;
            }
        }
    }

    fn mirror(&mut self, directory: &Directory) -> Result<()> {
        let Directory { folder, id: Some(id), shown, scope: Some(scope), .. } = directory else {
            return Ok(());
        };
        (self.options.check_interrupt)()?;
        let itself = folder.itself()?;
        if itself.file_id() != *id {
            return Err(Error::new(
                ErrorKind::AlreadyExists,
                "has become another directory meanwhile",
            ));
        }
        let (unclaimed, misspelled) = sort_out(directory)?;
        if unclaimed.is_empty() && misspelled.is_empty() {
            return Ok(());
        }
        let mut walk = Walk::new(shown);
        let top = Emptied { folder: folder.clone(), name: OsString::new(), is_needed: true };
        walk.enter(*id, unclaimed, top);
        self.delete_all(&mut walk, scope);
        let is_dry_run = self.options.flags.is_dry_run;
        for (listed, name, is_dir) in misspelled {
            if let (Folder::Volume(node), false) = (folder, is_dry_run) {
                node.rename(name_text(&listed)?, node, name_text(name)?)?;
            }
            self.tell(Change::Rename, &shown.join(name), is_dir);
        }
        match itself.modified().filter(|_| !is_dry_run) {
            // The copy has given the directory the time of its source.
            Some(time) => folder.restore_time(time),
            None => Ok(()),
        }
    }

    fn delete_all(&mut self, walk: &mut Walk<Emptied>, scope: &Scope) {
        while let Some(visit) = walk.advance() {
            let stays = match visit {
                Visit::Entry(name, item) => item.and_then(|it| self.visit(walk, scope, name, it)),
                Visit::Left(Emptied { is_needed: true, .. }) => Ok(true),
                Visit::Left(Emptied { name, .. }) => self.delete(walk, &name, true),
            };
            let (is_needed, has_failed) = (!matches!(stays, Ok(false)), stays.is_err());
            self.note(stays.map(drop).map_err(|error| error.about(walk.path().display())));
            let Some(parent) = walk.state() else { return };
            parent.is_needed |= is_needed;
            if has_failed && self.must_stop(&parent.folder) {
                return;
            }
        }
    }

    /// Deletes a file, or enters a directory. Returns whether it is known to stay.
    fn visit(
        &mut self,
        walk: &mut Walk<Emptied>,
        scope: &Scope,
        name: OsString,
        item: Item,
    ) -> Result<bool> {
        (self.options.check_interrupt)()?;
        let Some(parent) = walk.state().map(|it| it.folder.clone()) else { return Ok(true) };
        let (id, on_host) = (item.file_id(), parent.host_path(&name));
        let kept = |what| {
            Err(Error::new(ErrorKind::ResourceBusy, format!("is {what}, and is not deleted")))
        };
        if self.excludes(scope, walk.relative_path(), item.is_dir()) {
            return Ok(true);
        } else if self.options.images.contains(&id) {
            return kept("the image itself");
        } else if self.sources.contains_key(&id) {
            return kept("a source");
        } else if on_host.as_deref().is_some_and(is_mount_point) {
            return kept("a mount point");
        } else if !item.is_dir() {
            return self.delete(walk, &name, false);
        }
        let (listing, folder) = match (item.node(), on_host) {
            (Some(node), _) => (walk.list(&item, false)?, Folder::Volume(node.clone())),
            (None, path) => {
                let folder = Folder::Host(path.ok_or(ErrorKind::NotFound)?);
                (folder.list()?, folder)
            }
        };
        walk.enter(id, listing, Emptied { folder, name, is_needed: false });
        Ok(false)
    }

    /// Deletes the file or the empty directory that `walk` stands at.
    fn delete(&mut self, walk: &mut Walk<Emptied>, name: &OsStr, is_dir: bool) -> Result<bool> {
        match walk.state().filter(|_| !self.options.flags.is_dry_run) {
            Some(parent) if is_dir => parent.folder.remove_directory(name)?,
            Some(parent) => parent.folder.remove_file(name)?,
            None => {}
        }
        self.tell(Change::Delete, walk.path(), is_dir);
        Ok(false)
    }

    /// Whether a failure was one after which nothing more can be done in `folder`.
    pub(super) fn must_stop(&self, folder: &Folder) -> bool {
        let is_read_only = matches!(folder, Folder::Volume(it) if it.volume().is_read_only());
        (is_read_only && !self.options.flags.is_dry_run)
            || (self.options.check_interrupt)().is_err()
    }
}

/// An entry's listed name, the name of its source, and whether it is a directory.
type Misspelled<'a> = (OsString, &'a OsStr, bool);

/// The entries that no source has claimed, and those that one has claimed in another case.
fn sort_out(
    Directory { folder, claims, .. }: &Directory,
) -> Result<(Children, Vec<Misspelled<'_>>)> {
    let (mut unclaimed, mut misspelled) = (Children::new(), Vec::new());
    let listing = folder.list()?;
    let listed: HashSet<&OsStr> = listing.iter().map(|(name, _)| &**name).collect();
    // The host may ignore case too, as a mounted card does. Only a lookup tells where a name leads.
    let mut reached = HashSet::<FileId>::new();
    for claim in claims.values().filter(|it| !it.is_obstructed && !listed.contains(&*it.name)) {
        match folder.entry(&claim.name)? {
            Some((_, item @ Item::Host(_))) => _ = reached.insert(item.file_id()),
            Some((name, item))
                if name != claim.name && folder.key(&name) == folder.key(&claim.name) =>
            {
                reached.insert(item.file_id());
                misspelled.push((name, &*claim.name, item.is_dir()));
            }
            _ => {}
        }
    }
    misspelled.sort();
    for (name, item) in listing {
        let is_claimed =
            claims.get(&folder.key(&name)).is_some_and(|it| it.name == name && !it.is_obstructed);
        if !is_claimed && !item.as_ref().is_ok_and(|it| reached.contains(&it.file_id())) {
            unclaimed.push((name, item));
        }
    }
    Ok((unclaimed, misspelled))
}

fn is_mount_point(path: &Path) -> bool {
    let status = statx(CWD, path, AtFlags::SYMLINK_NOFOLLOW, StatxFlags::empty());
    status.is_ok_and(|it| it.stx_attributes.contains(StatxAttributes::MOUNT_ROOT))
}
