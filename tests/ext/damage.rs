//! Damage costs only the object that has it, and never gives a wrong byte.

use userfat::ErrorKind;

use crate::build::*;
use crate::support::*;

const TREE: &str = r#"
    echo sound >sound; echo victim >victim; mkdir d; touch d/$(printf %0250d 0){1..9}
    for block in {1..8}; do echo $block | dd of=striped bs=8K seek=$block status=none; done
    setfattr -n user.name -v $(printf %0500d 0) victim"#;

fn sample(flags: &str) -> Image {
    volume(&format!("-b 1024 {flags}"), TREE)
}

/// Through a mount, `script` meets EIO whose `cause` is logged, and another file still reads.
#[track_caller]
fn assert_costs_only(image: &Image, script: &str, cause: &str) {
    let mount = image.mount("ro");
    assert_contains(&mount.sh_fails(script), "Input/output error");
    assert_contains(&mount.log(), cause);
    assert_eq!(mount.sh("cat sound; ls | xargs"), "sound\nd lost+found sound striped victim\n");
    mount.unmount();
}

#[test]
fn a_bad_inode_is_still_listed() {
    // Its time, the high half of its checksum, and the room for its attributes.
    for offset in [16, 130, 250] {
        let image = sample("-t ext4");
        flip(&image, inode_offset(&image, "victim") + offset);
        assert_costs_only(&image, "stat victim", "its checksum is");
    }
}

#[test]
fn a_bad_block_of_a_directory_costs_only_its_own_names() {
    let image = sample("-t ext4");
    flip(&image, block_of(&image, "d", 1) * 1024 + 20);
    assert_costs_only(&image, "ls d", "its entries in block");
    assert_costs_only(&image, "stat d/missing", "its entries in block");
    let mount = image.mount("ro");
    assert_eq!(mount.sh("cd d; { ls || true; } | xargs stat -c %s | wc -l"), "6\n");
    mount.unmount();
    assert_eq!(image.try_sh("userfat cp -r disk.img::/d out").status, 1);
    assert_eq!(image.sh("ls out | wc -l"), "6\n");
}

#[test]
fn a_bad_node_of_an_extent_tree_costs_its_file() {
    let image = sample("-t ext4");
    let node = number_after(&debugfs(&image, "stat striped"), "(ETB0):");
    flip(&image, node * 1024 + 20);
    assert_costs_only(
        &image,
        "cat striped",
        &format!("block {node} of its extent tree: its checksum"),
    );
}

#[test]
fn a_bad_block_of_attributes_costs_only_those() {
    let image = sample("-t ext4");
    flip(&image, number_after(&debugfs(&image, "stat victim"), "File ACL:") * 1024 + 1000);
    assert_costs_only(&image, "getfattr -n user.name victim", "its attributes in block");
    assert_eq!(image.open().read("victim").unwrap(), b"victim\n");
}

#[test]
fn a_bad_value_in_an_inode_of_its_own_is_not_given_out() {
    let image = sample("-t ext4 -O ea_inode");
    let linux = mount_with_linux(&image, "disk.img", "rw");
    sh(linux.path(), "setfattr -n user.large -v $(printf %03000d 0 | tr 0 Z) victim");
    linux.unmount();
    let value = image.bytes().chunks(1024).position(|block| block == [b'Z'; 1024]).unwrap();
    flip(&image, value as u64 * 1024);
    assert_costs_only(&image, "getfattr -n user.large victim", "user.large: i-node");
}

#[test]
fn a_bad_descriptor_without_a_backup_costs_the_inodes_that_no_checksum_vouches_for() {
    for (features, is_vouched_for) in [("metadata_csum", true), ("^metadata_csum,uninit_bg", false)]
    {
        let image = volume(&format!("-t ext4 -b 1024 -N 64 -O {features}"), "touch {10..40}");
        flip(&image, 2048 + 64 + 12);
        let errors = || image.open().read_dir("/").unwrap().filter(Result::is_err).count();
        assert_eq!(errors(), 0);
        [8194, 24_578].into_iter().for_each(|backup| flip(&image, backup * 1024 + 64 + 12));
        assert_eq!(errors(), if is_vouched_for { 0 } else { 16 });
        assert_contains(
            &image.sh("userfat info disk.img"),
            "the descriptor of group 1: its checksum",
        );
    }
}

#[test]
fn nonsense_under_a_right_checksum_is_refused() {
    for (kind, change, cause) in [
        ("ext2", "block[0] 99999", "it leads to block 99999, which is outside 2 to 32767"),
        ("ext2", "block[0] 1", "it leads to block 1"),
        ("ext2", "links_count 0", "it has been deleted"),
        ("ext2", "mode 0170644", "no type of file"),
        ("ext2", "extra_isize 132", "i_extra_isize is 132"),
        ("ext4", "size 0x40000000001", "more than any file can have"),
        ("ext4", "block[0] 0x5F30A", "eh_entries is 5, and eh_max 4"),
        ("ext4", "block[1] 0x60004", "eh_depth is 6"),
        ("ext4", "block[4] 0", "the entry for file block 0 is empty"),
        ("ext4", "flags 0x10000000", "no attribute system.data"),
    ] {
        let image = volume(&format!("-b 1024 -t {kind}"), "echo victim >victim");
        debugfs(&image, &format!("sif victim {change}"));
        let error = image.open().read("victim").unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Damaged, "{change}");
        assert_contains(&error.to_string(), cause);
    }
}

#[test]
fn an_extent_tree_that_leads_back_to_itself_is_refused() {
    let image = sample("-t ext4 -O ^metadata_csum");
    let node = number_after(&debugfs(&image, "stat striped"), "(ETB0):");
    image.poke(
        node * 1024,
        &[0x1_F30A, 0x1_0054, 0, 8, node as u32, 0].map(u32::to_le_bytes).concat(),
    );
    assert_costs_only(&image, "cat striped", "eh_depth is 1, not 0");
}

#[test]
fn a_block_map_that_repeats_itself_has_an_end() {
    let image = Image::blank();
    image.sh("mkdir tree; seq 9999 >tree/file; mke2fs -q -t ext2 -b 4096 -d tree disk.img 256K");
    let block = block_of(&image, "file", 0);
    image.poke(block * 4096, &(block as u32).to_le_bytes().repeat(1024));
    debugfs(&image, &format!("sif file block[TIND] {block}\nsif file size 0x40000000000"));
    assert_eq!(report(&image, "map disk.img")["damaged_chains"], 1);
    assert_contains(&image.sh("userfat inspect disk.img::/file"), "is in its map twice");
}

#[test]
fn no_entry_leads_to_the_journal_or_back_to_the_root() {
    let image = volume("-t ext4", "mkdir d");
    debugfs(&image, "ln <8> d/journal\nln <2> d/root\nln d d/self");
    for path in ["d/journal", "d/root"] {
        assert_contains(&image.open().metadata(path).unwrap_err().to_string(), "own i-nodes");
    }
    assert_contains(&image.sh_fails("timeout 60 userfat ls -R disk.img"), "leads back");
}

#[test]
fn a_name_with_a_slash_is_never_listed() {
    let image = volume("-t ext2 -b 1024", "mkdir d; touch d/..Xescape d/other");
    let block = block_of(&image, "d", 0) * 1024;
    let at = peek(&image, block, 1024).iter().position(|&byte| byte == b'X').unwrap();
    image.poke(block + at as u64, b"/");
    assert_contains(
        &image.sh_fails("userfat cp -r disk.img::/d out"),
        "no file can be named \"../escape\"",
    );
    assert_eq!(image.sh("ls out; test ! -e escape"), "other\n");
}

#[test]
fn a_short_image_mounts_and_lacks_only_what_is_cut_off() {
    let image = volume("-t ext2 -b 1024", "echo early >a; seq 999999 >b");
    image.sh(&format!("truncate -s {}K disk.img", block_of(&image, "b", 2000)));
    let mount = image.mount("ro");
    assert_contains(&mount.log(), "the image is shorter than its volume");
    assert_eq!(mount.sh("cat a; cmp -n 1000000 b ../tree/b"), "early\n");
    assert_contains(&mount.sh_fails("cat b >/dev/null"), "Input/output error");
    mount.unmount();
}
