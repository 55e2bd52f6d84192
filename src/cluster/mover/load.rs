//! The map of a volume, from its survey. Nothing is moved on a volume that fails the check.

use super::format::{MoveFormat, Pointer};
use super::map::{ClusterMap, Item, Kind};
use crate::cluster::commit::ClusterDisk;
use crate::cluster::range_set::RangeSet;
use crate::cluster::run::Run;
use crate::cluster::survey::{Reach, Survey};
use crate::error::{Error, ErrorKind, Result, damaged};
use crate::jobs::{CheckReport, ItemId};

/// An error recommends the command `repair`.
pub(super) fn map_of<F: MoveFormat>(mut survey: Survey<F>, repair: &str) -> Result<ClusterMap> {
    let fails =
        |fault| damaged(format!("fails the check ({fault}), so nothing was moved; run `{repair}`"));
    let check = CheckReport::new(survey.findings.clone(), survey.usage());
    if !check.is_clean() {
        return Err(fails(
            check.remaining().next().map_or("too much to list".into(), ToString::to_string),
        ));
    } else if survey.disk.was_marked_dirty() {
        return Err(fails("it was not unmounted cleanly".to_owned()));
    } else if let Some(reason) = &survey.refusal {
        return Err(Error::new(ErrorKind::Unsupported, format!("nothing was moved: {reason}")));
    }
    let mut map = ClusterMap::new(survey.heap, F::HAS_SETS);
    let root =
        Pointer { kind: Kind::Directory, slots: 0..0, index: 0, content: survey.items[0].content };
    add(&mut survey, &mut map, (ItemId::ROOT, &[]), root)?;
    // Each item of the map that is a directory of the survey. The list grows as it is gone through.
    let (mut directories, mut done) = (vec![(ItemId::ROOT, 0)], 0);
    while let Some(&(parent, directory)) = directories.get(done) {
        let slots = survey.disk.read_slots(&map.extents(parent))?;
        for id in Vec::from_iter(survey.items_of(directory)) {
            let item = &survey.items[id];
            let kind = if item.is_directory { Kind::Directory } else { Kind::File };
            let index = F::pointer_slot(item.slots.end - item.slots.start);
            let pointer = Pointer { kind, slots: item.slots.clone(), index, content: item.content };
            directories.extend(survey.directory_of(id).map(|it| (ItemId(map.items.len()), it)));
            add(&mut survey, &mut map, (parent, &slots), pointer)?;
        }
        for pointer in F::other_pointers(&slots) {
            add(&mut survey, &mut map, (parent, &slots), pointer)?;
        }
        done += 1;
    }
    // What is missing from the map would be taken for free space.
    let owned = map.owners_of(map.heap.clusters()).map(|(_, _, run)| run.numbers());
    if RangeSet::from_iter(owned) != survey.owners.clusters {
        return Err(fails("some clusters belong to entries that cannot be followed".to_owned()));
    }
    map.free = survey.free();
    map.bad = survey.in_use.without(&survey.owners.clusters);
    map.straddling =
        F::straddling(&survey.disk).into_iter().map(|it| Run::single(it).numbers()).collect();
    Ok(map)
}

pub(crate) fn has_changed() -> Error {
    damaged("it has changed since it was checked")
}

fn add<F: MoveFormat>(
    survey: &mut Survey<F>,
    map: &mut ClusterMap,
    (parent, directory): (ItemId, &[u8]),
    Pointer { kind, slots, index, content }: Pointer,
) -> Result<()> {
    let mut item = Item {
        kind,
        name: String::new(),
        parent,
        slots,
        pointer: index,
        is_system: false,
        is_grub: false,
        is_sealed: false,
        is_run: content.is_run,
        length: 0,
        run_count: 0,
    };
    let record = directory.get(item.record()).ok_or_else(has_changed)?;
    if !record.is_empty() {
        item.name = survey.format.name(record);
        (item.is_system, item.is_sealed) = (F::is_system(record), F::is_sealed(record));
        item.is_grub = item.name.eq_ignore_ascii_case("core.img")
            && map.item(parent).name.eq_ignore_ascii_case("i386-pc");
    }
    map.add(item, &survey.follow(content, 0, Reach::Any)?.extents);
    Ok(())
}
