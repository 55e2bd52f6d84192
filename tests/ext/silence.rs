//! A reader gives all that a directory or a file has, or says that it cannot.

use std::ops::Range;

use crate::build::*;
use crate::support::*;
use crate::whole_tree::{WholeTree, rescue};

const TREE: &str = "mkdir -p d/sub small; echo 1 >d/.profile; echo 2 >small/a; ln -s a small/link
    for n in {10..69}; do echo $n >d/$(printf %050d $n); done";

/// How many files of `d` a copy has, and its complaints.
#[track_caller]
fn copy(image: &Image) -> (usize, String) {
    let complaints = image.sh_fails("rm -rf out; userfat cp -r disk.img::/d out");
    (image.sh("find out -type f").lines().count(), complaints)
}

#[test]
fn a_directory_whose_size_and_map_disagree_gives_all_that_either_has() {
    for kind in ["ext2", "ext4"] {
        for size in [0, 1024, 9216, 1_u32 << 31] {
            let image = volume(&format!("-t {kind} -b 1024"), TREE);
            debugfs(&image, &format!("sif d size {size}"));
            let (count, complaints) = copy(&image);
            assert_contains(
                &complaints,
                &format!("its size is {size} bytes, but it leads to 4 blocks"),
            );
            assert_eq!(count, 61);
        }
    }
}

#[test]
fn a_stray_pointer_past_the_size_brings_in_no_names() {
    let image = volume("-t ext2 -b 1024", TREE);
    debugfs(&image, &format!("sif d block[4] {}", block_of(&image, "small", 0)));
    let (count, complaints) = copy(&image);
    assert_contains(&complaints, "past its size");
    assert_eq!(count, 61);
}

#[test]
fn a_hole_or_a_broken_entry_costs_no_more_than_in_linux_and_is_named() {
    let harms: [(fn(&Image), _); 2] = [
        (|it| drop(debugfs(it, "punch d 1 1")), "block 1 of its entries is missing"),
        (|it| it.poke(block_of(it, "d", 2) * 1024 + 512, &[0; 512]), "i-node 12: "),
    ];
    for (harm, cause) in harms {
        let image = volume("-t ext2 -b 1024", TREE);
        harm(&image);
        let linux = mount_with_linux(&image, "disk.img", "ro,errors=continue");
        let theirs = sh(linux.path(), "ls -A d | grep -x '[0-9]\\{50\\}'");
        linux.unmount();
        let ours = image.try_sh("userfat ls -a disk.img::/d");
        assert_contains(&ours.stderr, cause);
        assert!(ours.status == 1 && (30..60).contains(&theirs.lines().count()), "{theirs}");
        theirs.lines().for_each(|name| assert_contains(&ours.stdout, name));
    }
}

/// The byte of the image where a name of `d` is stored.
fn name_offset(image: &Image, name: &str) -> u64 {
    let find = |index| {
        let start = block_of(image, "d", index) * 1024;
        let bytes = peek(image, start, 1024);
        Some(start + bytes.windows(name.len()).position(|it| it == name.as_bytes())? as u64)
    };
    (0..4).find_map(find).unwrap()
}

#[test]
fn an_entry_that_damage_hides_is_missed() {
    let twin = format!("{:050}", 11);
    for (name, at, bytes, cause) in [
        (".profile", -2, &[1][..], "no file can be named \".\""),
        ("sub", -8, &[0; 4], "its link count promises 1 subdirectory, and it lists 0"),
        (&twin, 49, b"2", "twice"),
    ] {
        let image = volume("-t ext2 -b 1024", TREE);
        image.poke(name_offset(&image, name).strict_add_signed(at), bytes);
        assert_contains(&copy(&image).1, cause);
    }
}

#[test]
fn an_empty_root_on_a_volume_in_use_is_an_error() {
    for flags in ["-t ext2", "-t ext4 -O orphan_file,quota,project"] {
        volume(flags, "").sh("userfat ls disk.img");
        let image = volume(flags, "echo 1 >a; echo 2 >b");
        debugfs(&image, "unlink a\nunlink b");
        assert_contains(&image.sh_fails("userfat ls disk.img"), "the volume counts 2 files");
    }
}

#[test]
fn a_name_that_the_index_leads_past_still_opens() {
    let image = volume("-t ext4 -b 1024", TREE);
    image.sh("e2fsck -fyD disk.img || [ $? = 1 ]");
    let sound = WholeTree::of(&image.path());
    debugfs(&image, "ssv hash_seed random");
    assert!(WholeTree::of(&image.path()) == sound && sound.errors.is_empty());
}

#[test]
fn a_blank_block_of_pointers_is_not_taken_for_a_hole() {
    let image = volume("-t ext3 -b 1024", "seq 20000 >file; echo end | dd of=sparse bs=1M seek=1");
    let pointers = number_after(&debugfs(&image, "stat file"), "(IND):");
    image.poke(pointers * 1024, &[0; 512]);
    assert_contains(&image.sh_fails("userfat cp disk.img::/file out"), "i_blocks counts more");
    image.sh("userfat cat disk.img::/sparse | cmp - tree/sparse");
}

#[test]
fn a_short_link_may_have_its_target_in_a_block() {
    let prepare = "printf sh >short; printf ld-2.4.so >longer; ln -s sh fast";
    let image = volume("-t ext3 -b 1024 -I 128", prepare);
    debugfs(&image, "sif short mode 0120777\nsif longer mode 0120777\nea_set fast trusted.a b");
    image.sh("userfat cp -r disk.img::/ out");
    assert_eq!(image.sh("cd out; readlink short longer fast"), "sh\nld-2.4.so\nsh\n");
}

#[test]
fn directories_that_share_their_blocks_are_listed_only_a_few_times() {
    let prepare = "mkdir big d{1..100}; : >file; for n in {1..200}; do ln file big/name-$n; done";
    for keeps_first_block in [false, true] {
        let image = volume("-t ext2 -b 1024", prepare);
        let blocks = [1, 2, 3].map(|index| block_of(&image, "big", index));
        let share = |n| match keeps_first_block {
            false => format!("copy_inode big d{n}\n"),
            true => format!(
                "sif d{n} size 4096\nsif d{n} block[1] {}\nsif d{n} block[2] {}\nsif d{n} block[3] {}\n",
                blocks[0], blocks[1], blocks[2]
            ),
        };
        debugfs(&image, String::from_iter((1..=100).map(share)).trim_end());
        let listing = image.try_sh("userfat ls -R disk.img");
        assert!((200..=400).contains(&listing.stdout.matches("name-").count()));
        assert_eq!((listing.status, listing.stderr.lines().count()), (1, 100));
        assert_eq!(report(&image, "map disk.img")["damaged_chains"], 100);
        let (status, rows) = rescue(&image);
        let names = rows.keys().filter(|path| path.contains("name-")).count();
        assert!(status == 1 && (200..=400).contains(&names), "{names}");
    }
}

/// The bytes of the directories' blocks, and of their i-nodes from the size to the end of the map.
fn directory_structures(image: &Image) -> Vec<Range<u64>> {
    let mut spans = Vec::new();
    for path in ["/", "d", "d/sub", "small"] {
        let inode = inode_offset(image, path);
        spans.push(inode + 4..inode + 100);
        let blocks = debugfs(image, &format!("blocks {path}"));
        let starts = blocks.split_whitespace().map(|it| it.parse::<u64>().unwrap() * 1024);
        spans.extend(starts.map(|start| start..start + 1024));
    }
    spans
}

/// Without checksums, a changed name or number in an entry is as good as the old one. There the
/// rule holds for blank sectors, and else nothing may be missing that `debugfs` finds.
#[test]
fn no_damage_to_a_directory_leaves_anything_out_in_silence() {
    for (flags, has_checksums) in
        [("-t ext4", true), ("-t ext4 -O ^metadata_csum", false), ("-t ext2", false)]
    {
        let image = volume(&format!("-b 1024 {flags}"), TREE);
        image.sh("[[ $(blkid -p disk.img) = *ext2* ]] || e2fsck -fyD disk.img || [ $? = 1 ]");
        let (sound, spans) = (WholeTree::of(&image.path()), directory_structures(&image));
        assert!(sound.errors.is_empty() && sound.items.len() == 67);
        let mut noticed = 0;
        for seed in 0..250 {
            let mut random = fastrand::Rng::with_seed(seed);
            let span = &spans[random.usize(..spans.len())];
            let places = std::iter::repeat_with(|| random.u64(span.clone()));
            let near = places.take(99).find(|&at| ![0, b'0'].contains(&peek(&image, at, 1)[0]));
            let at = (near.unwrap_or(span.start) + random.u64(..2)).min(span.end - 1);
            let (sector, is_blanked) = (at - at % 512, seed % 8 == 0);
            let before = peek(&image, sector, 512);
            match is_blanked {
                true => image.poke(sector, &[0; 512]),
                false => image.poke(at, &[before[at as usize % 512] ^ 1 << random.u8(..8)]),
            }
            let (tree, case) = (WholeTree::of(&image.path()), format!("{flags}, seed {seed}"));
            if !tree.errors.is_empty() {
                noticed += 1;
            } else if has_checksums || is_blanked {
                assert!(tree == sound, "{case}");
            } else if tree != sound {
                let theirs = "rm -rf out; mkdir out; debugfs -R 'rdump / out' disk.img >&2
                              find out -mindepth 1 -printf x";
                assert!(tree.items.len() >= image.sh(theirs).len(), "{case}");
            }
            image.poke(sector, &before);
        }
        assert!(noticed > 50, "{flags}: {noticed}");
    }
}
