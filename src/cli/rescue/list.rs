//! The table of files, and the same as JSON.

use std::io::{self, Write};
use std::path::PathBuf;

use serde_json::{Value, json};

use crate::cli::output::{JsonArray, escaped};
use crate::device::{counted, human_size};
use crate::driver::NodeKind;
use crate::jobs::ItemId;
use crate::jobs::deleted::{ClusterState, NameState};
use crate::tools::rescue::{Account, Rating};

const STATES: [ClusterState; 9] = [
    ClusterState::None,
    ClusterState::Resident,
    ClusterState::Allocated,
    ClusterState::Free,
    ClusterState::Shared,
    ClusterState::Fragmented,
    ClusterState::Guessed,
    ClusterState::PartlyReused,
    ClusterState::Reused,
];

/// Where a chosen item has been put, if it has.
pub(super) fn host_path(account: &Account, id: ItemId) -> Option<PathBuf> {
    let folder = account.folder.as_ref().filter(|_| account.catalog[id].rating < Rating::Lost)?;
    folder.saved_path(&account.catalog, id)
}

/// Lists the items under the paths that `path_of` gives them, and explains the words in the list.
pub(super) fn write_table(
    out: &mut dyn Write,
    account: &Account,
    ids: &[ItemId],
    path_of: impl Fn(ItemId) -> PathBuf,
) -> io::Result<()> {
    writeln!(out, "{:>10}  {:<19}  {:<13}  Content  Path", "Size", "Modified", "Clusters")?;
    ids.iter().try_for_each(|&id| write_row(out, account, id, path_of(id)))?;
    writeln!(out)?;
    for state in STATES {
        let (name, meaning) = describe(state, account);
        if ids.iter().any(|&id| account.catalog[id].condition.clusters == state) {
            writeln!(out, "{name:>13}: {meaning}")?;
        }
    }
    writeln!(out)
}

fn write_row(out: &mut dyn Write, account: &Account, id: ItemId, path: PathBuf) -> io::Result<()> {
    let item = &account.catalog[id];
    let (size, slash) = match item.is_directory() {
        true => ("-".to_owned(), "/"),
        false => (item.size.to_string(), ""),
    };
    let content = match item.rating {
        Rating::Whole => "whole",
        Rating::Likely => "likely",
        Rating::Guess => "guess",
        Rating::Partial => "partial",
        Rating::Lost => "lost",
    };
    let modified = item.modified.strftime("%F %T");
    let (clusters, name) = (describe(item.condition.clusters, account).0, escaped(&path));
    write!(out, "{size:>10}  {modified}  {clusters:<13}  {content:<7}  {name}{slash}")?;
    let name_note = match item.condition.name {
        NameState::Whole => None,
        NameState::FirstLetterLost => Some("first letter lost"),
        NameState::CutShort => Some("name cut short"),
        NameState::Lost => Some("name lost"),
    };
    let place_note = item.condition.is_directory_guessed.then_some("directory guessed");
    for note in [name_note, place_note, item.note.as_deref()].into_iter().flatten() {
        write!(out, "  ({})", escaped(note))?;
    }
    let place = path.strip_prefix("/").unwrap_or(&path);
    if let Some(host) = host_path(account, id).filter(|host| !host.ends_with(place)) {
        write!(out, " -> {}", escaped(&host))?;
    }
    writeln!(out)
}

pub(super) fn write_json(out: &mut dyn Write, account: &Account) -> io::Result<()> {
    let mut array = JsonArray::default();
    account.chosen.iter().try_for_each(|&id| array.push(out, &as_json(account, id)))?;
    array.end(out)
}

fn as_json(account: &Account, id: ItemId) -> Value {
    let item = &account.catalog[id];
    let modified = item.zone.to_zoned_datetime(item.modified).ok();
    json!({
        "path": account.catalog.path(id).to_string_lossy(),
        "type": if item.kind == NodeKind::Symlink { "symlink" } else { item.kind.noun() },
        "size": item.size,
        "modified": modified.map(|time| time.strftime("%FT%T%:z").to_string()),
        "name_state": item.condition.name,
        "is_directory_guessed": item.condition.is_directory_guessed,
        "clusters": item.condition.clusters,
        "content": item.rating,
        "entry_offset": item.entry_offset,
        "recovered_to": host_path(account, id).map(|it| it.display().to_string()),
        "origin": item.origin,
        "partition": item.partition,
        "note": item.note,
    })
}

/// What has to be said of the disk as a whole, a sentence each.
pub(super) fn remarks(account: &Account) -> Vec<String> {
    let earlier = account.earlier.iter().map(|(top, what)| match account.catalog.place(*top) {
        place if place.as_os_str().is_empty() => format!("An earlier volume was found: {what}."),
        place => format!("The volume in {} was {what}.", place.display()),
    });
    let size = |bytes| Some(bytes).filter(|&it| it > 0).map(human_size);
    let unreadable = size(account.unreadable_bytes).map(|it| format!("{it} could not be read."));
    let unnamed = size(account.unnamed_bytes).map(|it| {
        format!("About {it} of content has no entry; `photorec` may find nameless files in it.")
    });
    let nameless = Some(account.nameless_files).filter(|&it| it > 0).map(|count| {
        let files = counted(count, "file");
        format!("The patterns pass over {files} without a name; give none to get all.")
    });
    let deleted = "On ext, no deleted files are sought; `photorec` may find them without names.";
    let deleted = account.omits_deleted.then(|| deleted.to_owned());
    earlier.chain(nameless).chain(unreadable).chain(unnamed).chain(deleted).collect()
}

fn describe(state: ClusterState, account: &Account) -> (&'static str, &'static str) {
    match state {
        ClusterState::None => ("none", "an empty file"),
        ClusterState::Resident => ("resident", "its own record holds all of it"),
        ClusterState::Allocated => ("allocated", "they are still in use for it"),
        ClusterState::Free => ("free", account.caveat),
        ClusterState::Shared => ("shared", "another file may have had some of its clusters"),
        ClusterState::Fragmented => {
            ("fragmented", "the next free clusters are taken to be the rest of it")
        }
        ClusterState::Guessed => {
            ("guessed", "where it lay is not certain, or a later file may have been there")
        }
        ClusterState::PartlyReused => {
            ("partly reused", "zeros stand in for the clusters that are in use again")
        }
        ClusterState::Reused => ("reused", "nothing of it can be found"),
    }
}
