//! What the entries of a directory stand for. Each name is stored twice, in the index and in the
//! file's own record, and an entry is believed only if the two agree.

use super::layout::index::IndexEntry;
use super::layout::name;
use super::layout::reference::RecordNumber;
use super::listing::Position;
use super::node::Node;
use super::role::Role;
use super::volume::Volume;
use crate::error::{Error, ErrorKind, Result, damaged};

/// How many records are searched for a file of a root that lists none.
const RECORDS_SEARCHED: u64 = 16 << 10;

impl Volume {
    /// What an `entry` of a `directory` leads to.
    pub fn node_of(&self, directory: RecordNumber, entry: &IndexEntry) -> Node {
        let Ok(file) = self.follow(entry.file) else { return Node::Broken(entry.file) };
        // A directory has one parent, or else a walk could go in a circle.
        let is_here = file.first_name().is_some_and(|name| name.parent.number() == directory);
        let is_named = file.names.iter().any(|it| it.is(directory, &entry.key.name));
        match is_named && (is_here || !file.is_directory) && file.number != RecordNumber::ROOT {
            true => Node::File(file.number),
            false => Node::Misplaced(file.number),
        }
    }

    /// Whether an entry only stands for a name that is listed, or for the root itself.
    pub fn is_duplicate(&self, directory: RecordNumber, entry: &IndexEntry) -> bool {
        let is_alias = || {
            let Ok(file) = self.follow(entry.file) else { return true };
            let is_link = file.links().any(|it| it.is(directory, &entry.key.name));
            !is_link && file.long_name_in(directory).is_some()
        };
        is_root_itself(directory, entry) || entry.key.is_alias() && is_alias()
    }

    /// Whether an entry is that of one of NTFS's own files, and has not just gone astray to one.
    pub fn is_system_file(&self, directory: RecordNumber, entry: &IndexEntry) -> bool {
        directory == RecordNumber::ROOT
            && entry.file.number().is_system()
            && entry.key.name[0] == u16::from(b'$')
            && !matches!(self.node_of(directory, entry), Node::Misplaced(_))
    }

    /// Fails if a directory has more names than its index shows, although that is sound.
    pub fn check_has_all_names(&self, directory: RecordNumber) -> Result<()> {
        if let Role::HollowDirectory(cause) = self.role(&*self.file(directory)?)? {
            return Err(Error::new(ErrorKind::Unsupported, cause));
        }
        if directory == RecordNumber::ROOT { self.check_empty_root() } else { Ok(()) }
    }

    fn check_empty_root(&self) -> Result<()> {
        let is_ordinary = |entry: &IndexEntry| !entry.file.number().is_system();
        if self.directory(RecordNumber::ROOT)?.next(Position::default(), is_ordinary)?.is_some() {
            return Ok(());
        }
        let numbers = (0..self.mft.record_count().min(RECORDS_SEARCHED)).map(RecordNumber);
        let files = numbers.filter(|it| !it.is_system()).filter_map(|it| self.mft.file(it).ok());
        let lost =
            files.flat_map(|it| it.names).find(|it| it.parent.number() == RecordNumber::ROOT);
        lost.map_or(Ok(()), |lost| {
            let name = name::to_text(&lost.name);
            let flaw = format!("the root lists no files, although the MFT puts {name:?} there");
            Err(damaged(flaw).with_advice("only `userfat rescue` can reach them"))
        })
    }
}

/// The root has an entry `.` for itself. No other directory has one.
pub(super) fn is_root_itself(directory: RecordNumber, entry: &IndexEntry) -> bool {
    [directory, entry.file.number()] == [RecordNumber::ROOT; 2]
        && entry.key.name == [u16::from(b'.')]
}
