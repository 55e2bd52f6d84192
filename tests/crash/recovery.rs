//! What the library makes of a crashed volume: it reads it as it is, and repairs it without loss.

use std::collections::VecDeque;
use std::path::Path;

use userfat::{Durability, Volume};

use crate::foreign::has_vendor_entries;
use crate::history::Window;
use crate::reading::{Content, Entry, Leftover, Reading};
use crate::recorder::{Medium, Recorder};
use crate::repair::repaired;
use crate::shape::{Format, Shape};
use crate::support::Image;
use crate::trial::{Findings, options, root_bytes};

pub fn judge(
    state: &mut Medium,
    readings: &[Reading],
    window: &Window<'_>,
    findings: &mut Findings,
) -> Result<(), String> {
    read_as_it_is(state, &readings[0])?;
    let root = repaired(state, confirmation(findings))?;
    window.judge_tree(&root).map_err(|problem| format!("after a repair, {problem}"))
}

/// Counts a repair, and has `fsck` look at a sample of the repaired images.
pub fn confirmation(findings: &mut Findings) -> impl FnOnce(&[u8]) {
    let is_sampled = findings.count("repairs", 1) % 250 == 100;
    move |image: &[u8]| {
        if is_sampled && !misleads_fsck(image) {
            let copy = Image::blank();
            std::fs::write(copy.path(), image).unwrap();
            copy.assert_clean();
            findings.count("repairs confirmed by fsck", 1);
        }
    }
}

pub fn misleads_fsck(image: &[u8]) -> bool {
    match Shape::of(image).format {
        // `fsck.fat` reads on past an end mark, and so takes junk there for files.
        Format::Fat(_) => has_junk_in_root(image),
        // `fsck.exfat` 1.2.0 takes a vendor's entry for damage.
        Format::Exfat => has_vendor_entries(image),
    }
}

fn has_junk_in_root(image: &[u8]) -> bool {
    image[root_bytes(image)].iter().step_by(32).skip_while(|&&it| it != 0).any(|&it| it != 0)
}

/// Opens the volume for writing, which only a half-done rename or a torn link may forbid.
pub fn read_as_it_is(state: &Medium, reading: &Reading) -> Result<(), String> {
    let opened = options(Durability::HandOver).open_device(Recorder::new(state));
    let volume = opened.map_err(|error| format!("the library cannot open it: {error}"))?;
    if reading.leftovers.last() < Some(&Leftover::Twins) && volume.is_read_only() {
        return Err(format!("the library refuses to write: {:?}", volume.create_dir("new")));
    }
    match agrees(&volume, Shape::of(&state.0).format, Path::new("/"), &reading.root) {
        Ok(true) => Ok(()),
        Ok(false) => Err("the library reads something else".to_owned()),
        Err(_) if reading.leftovers.contains(&Leftover::TornLink) => Ok(()),
        // A crash in the first commit looks like a root that has been wiped.
        Err(error) if reading.root.is_empty() && error.to_string().contains("it is empty") => {
            Ok(())
        }
        Err(error) => Err(format!("the library cannot read it: {error}")),
    }
}

/// Whether the library finds `entries` in a directory. Of two with one name, it finds the first.
fn agrees(
    volume: &Volume,
    format: Format,
    directory: &Path,
    entries: &[Entry],
) -> userfat::Result<bool> {
    let mut listed: VecDeque<_> = volume.read_dir(directory)?.collect::<Result<_, _>>()?;
    for (index, entry) in entries.iter().enumerate() {
        if let Some(earlier) = entries[..index].iter().find(|it| it.name == entry.name) {
            // The second is listed too, unless it is the exact copy of a moved exFAT set.
            let spelling = format!("{}~", entry.name);
            let is_second = |name: &str| format != Format::Exfat || name.starts_with(&spelling);
            if listed.front().is_some_and(|it| is_second(it.file_name())) {
                listed.pop_front();
            } else if format != Format::Exfat
                || (&earlier.chain, &earlier.content) != (&entry.chain, &entry.content)
            {
                return Ok(false);
            }
            continue;
        }
        let Some(listed) = listed.pop_front() else { return Ok(false) };
        let path = directory.join(listed.file_name());
        let has_content = match &entry.content {
            Content::File(bytes) => volume.read(&path)? == *bytes,
            Content::Directory(entries) => agrees(volume, format, &path, entries)?,
        };
        if !has_content || listed.file_name() != entry.name {
            return Ok(false);
        }
    }
    Ok(listed.is_empty())
}
