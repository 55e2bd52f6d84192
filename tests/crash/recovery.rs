//! What the library makes of a crashed volume: it reads it as it is, and repairs it without loss.

use std::path::Path;

use userfat::{Durability, Volume};

use crate::history::Window;
use crate::reader::{Content, Entry, Leftover, Reading};
use crate::recorder::{Medium, Recorder};
use crate::repair::repaired;
use crate::shape::Shape;
use crate::support::Image;
use crate::trial::{Findings, options, root_bytes};

pub fn judge(
    state: &mut Medium,
    readings: &[Reading],
    window: &Window<'_>,
    findings: &mut Findings,
) -> Result<(), String> {
    read_as_it_is(state, &readings[0])?;
    let is_sampled = findings.count("repairs", 1) % 250 == 100;
    let confirm = |image: &[u8]| {
        // `fsck.fat` reads on past an end mark, and so takes junk there for files.
        if is_sampled && !has_junk_in_root(image) {
            let copy = Image::blank();
            std::fs::write(copy.path(), image).unwrap();
            copy.assert_clean();
            findings.count("repairs confirmed by fsck.fat", 1);
        }
    };
    let root = repaired(state, confirm)?;
    window.judge_tree(&root).map_err(|problem| format!("after a repair, {problem}"))
}

fn has_junk_in_root(image: &[u8]) -> bool {
    image[root_bytes(&Shape::of(image))]
        .iter()
        .step_by(32)
        .skip_while(|&&it| it != 0)
        .any(|&it| it != 0)
}

/// Opens the volume for writing, which only a half-done rename or a torn link may forbid.
fn read_as_it_is(state: &Medium, reading: &Reading) -> Result<(), String> {
    let opened = options(Durability::HandOver).open_device(Recorder::new(state));
    let volume = opened.map_err(|error| format!("the library cannot open it: {error}"))?;
    if reading.leftovers.last() < Some(&Leftover::Twins) && volume.is_read_only() {
        return Err(format!("the library refuses to write: {:?}", volume.create_dir("new")));
    }
    match agrees(&volume, Path::new("/"), &reading.root) {
        Ok(true) => Ok(()),
        Ok(false) => Err("the library reads something else".to_owned()),
        Err(_) if reading.leftovers.contains(&Leftover::TornLink) => Ok(()),
        Err(error) => Err(format!("the library cannot read it: {error}")),
    }
}

/// Whether the library finds `entries` in a directory. Of two with one name, it finds the first.
fn agrees(volume: &Volume, directory: &Path, entries: &[Entry]) -> userfat::Result<bool> {
    let listed: Vec<_> = volume.read_dir(directory)?.collect::<Result<_, _>>()?;
    for (index, (listed, entry)) in listed.iter().zip(entries).enumerate() {
        let path = directory.join(listed.file_name());
        if entries[..index].iter().any(|it| it.name == entry.name) {
            continue;
        }
        let has_content = match &entry.content {
            Content::File(bytes) => volume.read(&path)? == *bytes,
            Content::Directory(entries) => agrees(volume, &path, entries)?,
        };
        if !has_content || listed.file_name() != entry.name {
            return Ok(false);
        }
    }
    Ok(listed.len() == entries.len())
}
