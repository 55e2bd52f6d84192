//! Files that are in use, but that no path leads to.

use crate::build::*;
use crate::support::*;
use crate::whole_tree::rescue;

const TREE: &str = "mkdir -p home/me/photos/trip; cd home/me; seq 9000 >loose; echo 1 >photos/small
    seq 20000 >photos/trip/large; echo end | dd of=photos/sparse bs=1M seek=1";

fn number_of(image: &Image, path: &str) -> u64 {
    number_after(&debugfs(image, &format!("stat {path}")), "Inode:")
}

#[test]
fn a_sound_volume_is_copied_whole_and_has_nothing_more() {
    for flags in
        ["-t ext2", "-t ext4 -O quota,project,inline_data", "-t ext4 -O ^metadata_csum,uninit_bg"]
    {
        let image = volume_over_junk(flags, &format!("{TREE}; ln -s loose link; ln loose again"));
        assert_eq!(rescue(&image).0, 0, "{flags}");
        image.sh("diff -r -x lost+found tree out/live");
    }
}

#[test]
fn what_lies_below_a_ruined_directory_keeps_all_names_that_are_left() {
    for flags in ["-t ext2", "-t ext4", "-t ext4 -O inline_data"] {
        let image = volume(&format!("-b 1024 {flags}"), TREE);
        let [photos, loose] = ["home/me/photos", "home/me/loose"].map(|it| number_of(&image, it));
        image.poke(inode_offset(&image, "home/me"), &[0; 256]);
        let (status, rows) = rescue(&image);
        assert_eq!((status, &*rows[&format!("/inode-{loose}")]), (1, "live whole"));
        image.sh(&format!(
            "diff -r tree/home/me/photos out/live/home/me/inode-{photos}
             cmp tree/home/me/loose out/live/inode-{loose}"
        ));
    }
}

#[test]
fn a_volume_without_its_superblock_descriptors_and_root_gives_the_rest() {
    let image = volume("-t ext4 -b 1024", TREE);
    let home = number_of(&image, "home");
    image.poke(inode_offset(&image, "/"), &[0; 256]);
    image.poke(0, &[0; 4096]);
    assert_contains(
        &image.sh_fails("userfat ls disk.img"),
        "only `userfat rescue` can reach the files below it",
    );
    assert_eq!(rescue(&image).0, 1);
    image.sh(&format!("diff -r tree/home out/live/inode-{home}"));
}

#[test]
fn a_file_with_a_blank_block_of_pointers_is_partial_whether_a_path_leads_to_it_or_not() {
    for is_unlinked in [false, true] {
        let image = volume("-t ext2 -b 1024", "seq 99999 >file; : >other");
        let path = if is_unlinked {
            format!("/inode-{}", number_of(&image, "file"))
        } else {
            "/file".into()
        };
        let pointers = number_after(&debugfs(&image, "stat file"), "(IND):");
        image.poke(pointers * 1024, &[0; 512]);
        debugfs(&image, if is_unlinked { "unlink file" } else { "ls" });
        let (status, rows) = rescue(&image);
        assert_eq!((status, &*rows[&path]), (1, "live partial"));
        image.sh(&format!(
            "cmp -n 12K tree/file out/live{path}; cmp -i 140K tree/file out/live{path}"
        ));
    }
}

#[test]
fn what_cannot_be_found_or_saved_is_counted() {
    let image = volume("-t ext4 -b 1024", "mkdir d; ln -s target d/link; echo 1 >d/file");
    let offsets = ["d", "d/file"].map(|path| inode_offset(&image, path));
    offsets.into_iter().for_each(|offset| image.poke(offset, &[0; 256]));
    let complaints = image.sh_fails("userfat rescue disk.img --to out");
    assert_contains(&complaints, "are left out: 1");
    assert_contains(&complaints, "1 i-node in use cannot be found");
}

#[test]
fn lost_directories_that_hold_each_other_come_back_once() {
    let image = volume("-t ext2", "mkdir -p a/b; echo 1 >a/b/file; : >other");
    debugfs(&image, "ln a a/b/back\nunlink a");
    rescue(&image);
    assert_eq!(image.sh("find out/live -name file -exec cat {} +"), "1\n");
}
