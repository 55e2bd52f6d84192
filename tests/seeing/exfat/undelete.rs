use serde_json::json;

use super::*;
use crate::column;

/// Deletes as Windows and Linux do, which leave a chain in the FAT. exfat-fuse erases it.
fn delete_keeping_chains(image: &Image, paths: &str) {
    let fat = regions(image)[0];
    let before = read(image, fat, 8192);
    image.under_exfat_fuse(&format!("rm -r {paths}"));
    write(image, fat, &before);
}

fn recover(image: &Image, flags: &str) -> Value {
    crate::listed(image, &format!("undelete disk.img --to out {flags}"))
}

/// A volume with a copy of the host's `Tree`, whose directory `Many` is in several runs.
fn volume_with_a_tree() -> Image {
    let image = new_volume();
    image.sh("mkdir -p Tree/{Many,Sub/Deeper,Empty}; touch Tree/Nothing
              for n in $(seq 100); do seq $n 300 > Tree/Many/File$n; done
              seq 9000 > 'Tree/Sub/Deeper/Довге ім’я, which takes three entries.txt'
              find Tree -type f -exec touch -d '2021-03-04 05:06:08' {} +");
    image.under_exfat_fuse("cp -r --preserve=timestamps ../Tree .");
    assert_eq!(inspect(&image, "/Tree/Many")["runs"].as_array().unwrap().len(), 3);
    image
}

#[test]
fn a_deleted_tree_comes_back_with_its_names_and_times_whether_or_not_its_chains_were_erased() {
    for keeps_chains in [true, false] {
        let image = volume_with_a_tree();
        match keeps_chains {
            true => delete_keeping_chains(&image, "Tree"),
            false => drop(image.under_exfat_fuse("rm -r Tree")),
        }
        let before = image.bytes();
        let found = recover(&image, "");
        assert_eq!(column(&found, "content"), json!(vec!["likely"; 107]));
        image.sh("diff -r Tree out/Tree");
        let times = image.sh("find out -type f -printf '%TF %TT\\n' | sort -u");
        assert_eq!(times, "2021-03-04 05:06:08.0000000000\n");
        assert!(image.bytes() == before);
    }
}

#[test]
fn what_our_own_driver_deleted_comes_back_and_what_it_renamed_is_not_listed() {
    let image = volume_with_a_tree();
    image.sh("userfat cp -r Tree disk.img::/Ours; userfat mv disk.img::/Tree/Sub disk.img::/Moved
              userfat rm -r disk.img::/Ours disk.img::/Tree/Many");
    assert_eq!(recover(&image, "").as_array().unwrap().len(), 107 + 101);
    image.sh("diff -r Tree out/Ours; diff -r Tree/Many out/Tree/Many");
}

#[test]
fn files_come_back_from_clusters_that_their_live_directory_has_given_up() {
    let image = volume_with_a_tree();
    image.under_exfat_fuse("rm Tree/Many/*");
    assert_eq!(inspect(&image, "/Tree/Many")["size"], CLUSTER);
    recover(&image, "");
    image.sh("diff -r Tree/Many out/Tree/Many");
}

#[test]
fn a_chain_that_is_still_in_the_fat_is_followed_around_free_space() {
    let image = volume_with_a_split_file();
    delete_keeping_chains(&image, "Split.bin Whole.bin");
    assert_eq!(column(&recover(&image, ""), "clusters"), json!(["free", "free"]));
    image.sh("cmp Split.bin out/Split.bin; cmp Whole.bin out/Whole.bin");
}

#[test]
fn a_file_whose_chain_was_erased_is_a_guess_that_skips_other_files() {
    let image = volume_with_a_split_file();
    image.under_exfat_fuse("rm Split.bin");
    assert_eq!(column(&recover(&image, ""), "clusters"), json!(["fragmented"]));
    image.sh("cmp Split.bin out/Split.bin");
}

#[test]
fn clusters_that_are_in_use_again_come_back_as_zeros_or_not_at_all() {
    let image = volume_with_a_split_file();
    image.under_exfat_fuse("for name in 6 8 9 11; do echo new > $name; done");
    delete_keeping_chains(&image, "Split.bin Whole.bin");
    for cluster in [6u32, 8, 9, 11] {
        patch_set(&image, &format!("/{cluster}"), FIRST_CLUSTER, &cluster.to_le_bytes());
        patch_set(&image, &format!("/{cluster}"), CREATE_TIMESTAMP, &[0x21; 4]);
    }
    assert_eq!(column(&recover(&image, ""), "clusters"), json!(["partly_reused", "reused"]));
    image.sh(
        "for n in 0 3; do dd if=/dev/zero of=Split.bin bs=4K seek=$n count=1 conv=notrunc; done
              cmp Split.bin out/Split.bin; test ! -e out/Whole.bin",
    );
}

#[test]
fn deleted_files_that_lead_to_the_same_clusters_are_both_guesses() {
    let image = volume_with_a_split_file();
    patch_set(&image, "/Whole.bin", FIRST_CLUSTER, &11u32.to_le_bytes());
    delete_keeping_chains(&image, "Split.bin Whole.bin");
    assert_eq!(column(&recover(&image, ""), "clusters"), json!(["shared", "shared"]));
}

#[test]
fn bytes_past_the_valid_length_come_back_as_zeros() {
    let image = volume_with_a_split_file();
    patch_set(&image, "/Whole.bin", VALID_DATA_LENGTH, &5000u64.to_le_bytes());
    let set = mark_deleted(&image, "/Whole.bin");
    assert_eq!(column(&recover(&image, ""), "entry_offset"), json!([set]));
    image.sh("cmp out/Whole.bin <(head -c 5000 Whole.bin; head -c 3192 /dev/zero)");
}

#[test]
fn a_time_keeps_its_instant_and_is_shown_in_the_readers_zone() {
    let image = volume_with_a_split_file();
    image.under_exfat_fuse("touch -d '2021-07-01 12:00:00' Whole.bin");
    patch_set(&image, "/Whole.bin", MODIFIED_UTC_OFFSET, &[0x80 | 22]);
    mark_deleted(&image, "/Whole.bin");
    [8, 9].into_iter().for_each(|cluster| set_in_use(&image, cluster, false));
    let listed = image.sh("TZ=Etc/GMT-2 userfat undelete disk.img --to out --json");
    crate::support::assert_contains(&listed, "2021-07-01T08:30:00+02:00");
    assert_eq!(image.sh("date -r out/Whole.bin +%T"), "06:30:00\n");
}

#[test]
fn the_old_set_of_a_renamed_file_or_directory_is_not_listed() {
    let image = volume_with_a_tree();
    image.under_exfat_fuse("mv Tree/Many/File1 Tree/Sub Tree/Nothing .; rm Tree/Many/File2");
    let found = report(&image, "undelete disk.img");
    assert_eq!(column(&found, "path"), json!(["/Tree/Many/File2"]));
}

#[test]
fn a_directory_whose_cluster_holds_other_data_is_not_read() {
    let image = volume_with_a_tree();
    let cluster = number(&inspect(&image, "/Tree/Sub")["runs"][0]["offset"]);
    image.under_exfat_fuse("rm -r Tree/Sub");
    write(&image, cluster, &[b'A'; CLUSTER]);
    let found = report(&image, "undelete disk.img");
    assert_eq!(column(&found, "clusters"), json!(["reused"]));
    let found = recover(&image, "--scan");
    assert_eq!(column(&found, "name_state"), json!(["whole", "lost", "whole"]));
    image.sh("diff -r Tree/Sub/Deeper out/cluster-*");
}

#[test]
fn a_scan_finds_the_tree_after_a_format() {
    let image = volume_with_a_tree();
    image.sh("mkfs.exfat -c 4K -b 4096 disk.img");
    write(&image, regions(&image)[0] + 6 * 4, &[0; 4096]);
    assert_eq!(report(&image, "undelete disk.img"), json!([]));
    recover(&image, "--scan");
    assert_eq!(image.sh("ls out"), "cluster-6\n");
    image.sh("diff -r Tree out/cluster-6");
}
