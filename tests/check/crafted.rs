//! Volumes built to make a checker loop, or take quadratic time or memory.

use userfat::FindingKind;

use crate::sample::*;
use crate::support::*;

fn entry(name: &str, attributes: u8, cluster: u32, size: u32) -> Vec<u8> {
    let mut slot = format!("{name:11}").into_bytes();
    slot.push(attributes);
    slot.resize(26, 0);
    [&slot[..], &cluster.to_le_bytes()[..2], &size.to_le_bytes()].concat()
}

fn set_chain(raw: &Raw, first: u32, count: u32) {
    (first..first + count - 1).for_each(|cluster| raw.set_fat(cluster, cluster + 1));
    raw.set_fat(first + count - 1, raw.end_mark());
}

/// Makes the root's only entry a directory at cluster 2.
fn set_directory(raw: &Raw, entries: impl Iterator<Item = Vec<u8>>) {
    let dots = [entry(".", 0x10, 2, 0), entry("..", 0x10, 0, 0)];
    let slots: Vec<_> = dots.into_iter().chain(entries).flatten().chain([0; 32]).collect();
    set_chain(raw, 2, slots.len().div_ceil(CLUSTER) as u32);
    raw.write(raw.data_offset, &slots);
    raw.write(raw.root_offset, &entry("TOP", 0x10, 2, 0));
}

/// Directories inside one another, each of which its parent has under all of `names`.
fn nested(depth: u32, names: &[&str]) -> Image {
    let image = Image::sparse("-F 16 -s 1", 4096);
    let raw = image.raw();
    let children = |cluster| names.iter().flat_map(move |name| entry(name, 0x10, cluster, 0));
    raw.write(raw.root_offset, &Vec::from_iter(children(2)));
    for cluster in 2..depth + 2 {
        let parent = if cluster == 2 { 0 } else { cluster - 1 };
        let mut slots = [entry(".", 0x10, cluster, 0), entry("..", 0x10, parent, 0)].concat();
        slots.extend(children(cluster + 1).filter(|_| cluster <= depth));
        raw.write(raw.cluster_offset(cluster), &slots);
        raw.set_fat(cluster, raw.end_mark());
    }
    image
}

#[test]
fn a_tree_with_2_to_the_100_paths_is_walked_once() {
    let image = nested(100, &["A", "B"]);
    assert_eq!(repair_fully(&image).len(), 100);
    assert_eq!(tree(&image).len(), 100);
}

#[test]
fn a_tree_is_checked_and_repaired_at_any_depth() {
    let image = nested(8000, &["A"]);
    assert!(check(&image).is_clean());
    set_dirty(&image.raw());
    assert!(repair(&image).was_repaired() && check(&image).is_clean());
}

#[test]
fn many_entries_into_one_long_chain_are_each_reported() {
    let image = Image::sparse("-F 16 -s 1", 32_000);
    let raw = image.raw();
    set_chain(&raw, 4000, 59_000);
    let file =
        |number: u32| entry(&format!("F{number}"), 0x20, 4000 + number, 512 * (59_000 - number));
    set_directory(&raw, (0..50_000).map(file));
    let report = repair(&image);
    assert_eq!(report.remaining().filter(|it| it.kind() == FindingKind::CrossLink).count(), 49_999);
    assert_contains(report.obstacle().unwrap(), "free bytes");
}

#[test]
fn a_directory_of_nothing_but_duplicates_gets_distinct_names() {
    let image = Image::sparse("-F 16 -s 1", 4096);
    set_directory(&image.raw(), (0..50_000).map(|_| entry("SAME", 0x20, 0, 0)));
    assert!(repair(&image).is_clean());
    let names = names_in(&image.open(), "TOP");
    assert_eq!(std::collections::HashSet::<_>::from_iter(names).len(), 50_000);
}

#[test]
fn the_list_of_findings_is_bounded_but_all_are_repaired() {
    let image = nested(4000, &["LONGNAMEDIR"]);
    let raw = image.raw();
    (2..4002).for_each(|cluster| raw.set_first_cluster(raw.cluster_offset(cluster) + 32, 1));
    let report = repair(&image);
    assert!(report.unlisted() > 0 && report.is_clean());
    assert_eq!(report.findings().len() as u64 + report.unlisted(), 4000);
}

#[test]
fn a_huge_empty_volume_is_checked_in_little_memory() {
    // Its FAT alone is twice the limit.
    let image = Image::sparse("-F 32 -s 128 -f 1", 2047 << 20);
    assert_contains(&image.sh("ulimit -d 65536; userfat check disk.img"), "clean");
}
