//! Volumes with no room, volumes that are cut off, and what a repair must leave alone.

use userfat::FindingKind;

use super::raw::*;
use crate::sample::{CLUSTER, content};
use crate::support::*;

/// The sample with all of its free clusters lost.
fn full() -> Exfat {
    let mut volume = Exfat::sample();
    volume.clusters().for_each(|cluster| volume.mark(cluster, true));
    volume
}

/// Gives the last set of a directory a Vendor Allocation entry.
fn add_vendor_entry(volume: &mut Exfat, name: &str, first: u32, length: usize) {
    let set = volume.find(name);
    volume.write(set + 96, &[0xE1, 3]);
    volume.write(set + 116, &[first, length as u32].map(u32::to_le_bytes).concat());
    volume.change(set, 1, &[3]);
}

/// Fills each directory with empty files, until no other set fits.
fn fill_directories(volume: &mut Exfat) {
    for (first, count) in [(volume.root(), 4), (volume.first("dir"), 4), (volume.first("sub"), 1)] {
        while volume.end_of(first) + 96 <= volume.offset(first + count) - 32 {
            volume.add_file(first, &format!("{}", volume.end_of(first)), 0, 1);
        }
        let end = volume.end_of(first);
        // A padding entry takes one slot, and so leaves two.
        if end + 96 == volume.offset(first + count) {
            volume.write(end, &[0xA1]);
        }
    }
}

#[test]
fn a_sound_volume_with_a_vendors_clusters_is_clean_and_they_survive_a_repair() {
    let mut volume = Exfat::sample();
    assert_eq!(volume.check().findings().len(), 0);
    volume.add_file(volume.root(), "video", 100, 1);
    let first = volume.store(2 * CLUSTER, 1).0[0];
    add_vendor_entry(&mut volume, "video", first, 2 * CLUSTER);
    assert_eq!(volume.check().findings().len(), 0);
    let before = volume.0.clone();
    volume.set_dirty();
    assert!(volume.repair().was_repaired());
    assert!(volume.0[512..] == before[512..]);
}

#[test]
fn a_full_volume_keeps_every_lost_cluster() {
    let mut volume = full();
    // Each end mark makes a lost chain of its own, and there are more of those than vacant slots.
    volume.clusters().rev().take(200).for_each(|cluster| volume.set_fat(cluster, END));
    assert!(volume.repair().is_clean());
    assert!(volume.clusters().all(|cluster| volume.is_used(cluster)));
    assert!(volume.tree().contains_key("/FILE0000.CHK"));
    volume.image().assert_clean();
}

#[test]
fn with_no_slot_at_all_lost_clusters_stay() {
    let mut volume = full();
    fill_directories(&mut volume);
    let before = volume.0.clone();
    volume.set_dirty();
    let left = Vec::from_iter(volume.repair().remaining().map(|it| it.kind()));
    assert_eq!(left, [FindingKind::LostChain; 6]);
    assert!(volume.0[512..] == before[512..]);
}

#[test]
fn a_full_root_grows_and_found_000_is_used_again() {
    let mut volume = Exfat::sample();
    fill_directories(&mut volume);
    for name in ["/FOUND.000/FILE0000.CHK", "/FOUND.000/FILE0001.CHK"] {
        let data = volume.store(CLUSTER, 1).1;
        assert!(volume.repair().is_clean());
        assert_eq!(content(&volume.tree(), name), data);
    }
}

#[test]
fn a_cross_link_stays_until_there_is_room_for_its_copy() {
    let mut volume = full();
    volume.add_second_set("run.bin", volume.root(), "copy");
    let before = volume.0.clone();
    assert_contains(volume.repair().obstacle().unwrap(), "/copy shares needs 2560 free bytes");
    assert!(volume.0 == before);
}

#[test]
fn a_volume_that_is_cut_off_is_shortened_unless_data_is_missing() {
    let mut volume = Exfat::sample();
    volume.0.truncate(volume.offset(1000));
    assert_eq!(volume.repair().findings()[0].kind(), FindingKind::VolumeTooLong);
    assert!(volume.check().is_clean() && volume.tree() == Exfat::sample().tree());
    volume.image().assert_clean();

    volume.0.truncate(volume.offset(volume.first("sub")));
    let before = volume.0.clone();
    assert_contains(volume.repair().obstacle().unwrap(), "cut off");
    assert!(volume.0 == before);
}

#[test]
fn a_volume_whose_root_or_bitmap_cannot_be_found_is_not_written() {
    for (is_root, obstacle) in [(true, "the root directory is not"), (false, "without the bitmap")]
    {
        let mut volume = Exfat::sample();
        if is_root {
            volume.write(volume.offset(volume.root()), &[0x99; 4 * CLUSTER]);
        } else {
            volume.write(volume.offset(2), &[0; CLUSTER]);
            volume.set_fat(2, 0);
        }
        let before = volume.0.clone();
        assert_contains(volume.repair().obstacle().unwrap(), obstacle);
        assert!(volume.0 == before);
    }
}

#[test]
fn a_tree_is_checked_and_repaired_at_any_depth() {
    let mut volume = Exfat::sample();
    let deepest = (0..5000).fold(volume.root(), |parent, _| volume.add_directory(parent, "d", 1));
    volume.add_file(deepest, "a:b", 0, 1);
    assert!(volume.repair().was_repaired() && volume.check().is_clean());
}

#[test]
fn thousands_of_lost_chains_and_of_equal_names_are_mended_in_one_run() {
    let mut volume = Exfat::sample();
    let many = volume.add_directory(volume.root(), "many", 200);
    (0..1000).for_each(|_| volume.add_file(many, "same", 0, 1));
    volume.allocate(2000, 2);
    assert!(volume.repair().is_clean());
    let count = |start| volume.tree().keys().filter(|path| path.starts_with(start)).count();
    assert_eq!(["/many/same", "/FOUND.000/FILE"].map(count), [1000, 2000]);
    volume.image().assert_clean();
}

#[test]
fn texfat_is_checked_but_not_written() {
    let mut volume = Exfat(Image::sparse_exfat("-c 4096", "8M").bytes());
    for region in [0, 12 * 512] {
        // There is room for a second FAT before the heap.
        volume.0[region + 110] = 2;
    }
    let before = volume.0.clone();
    assert_contains(volume.repair().obstacle().unwrap(), "TexFAT");
    assert!(volume.0 == before);
}

#[test]
fn a_half_renamed_file_keeps_its_vendors_clusters_even_if_it_is_empty() {
    for lengths in [[100, 100], [0, 0], [0, 100]] {
        let mut volume = Exfat::sample();
        let (root, vendors) = (volume.root(), volume.allocate(1, 1)[0]);
        volume.add_file(root, "video", 100, 1);
        add_vendor_entry(&mut volume, "video", vendors, CLUSTER);
        volume.add_second_set("video", root, "renamed");
        add_vendor_entry(&mut volume, "renamed", vendors, CLUSTER);
        for (name, length) in ["video", "renamed"].into_iter().zip(lengths) {
            volume.set_length(volume.find(name), length);
        }
        volume.set_dirty();
        assert!(volume.repair().is_clean());
        let tree = volume.tree();
        let kept = if lengths == [0, 100] { "renamed" } else { "video" };
        assert!(tree.contains_key("/video") != tree.contains_key("/renamed"), "{lengths:?}");
        assert_eq!(content(&tree, &format!("/{kept}")).len(), lengths[1]);
        assert_eq!(number(&volume.0, volume.find(kept) + 116), vendors);
    }
}
