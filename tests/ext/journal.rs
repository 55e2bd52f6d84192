//! A volume that needs recovery shows what Linux shows after recovering a copy of it.

use userfat::ErrorKind;

use crate::build::*;
use crate::support::*;
use crate::survey::assert_same_as_linux;

/// How each block of the journal's own starts, so that a copy which does has to be escaped.
const MAGIC: [u8; 4] = [0xC0, 0x3B, 0x39, 0x98];

#[test]
fn a_disk_taken_from_a_running_kernel_has_its_newest_files() {
    for (flags, options) in [
        ("-t ext4 -b 4096", "data=ordered"),
        ("-t ext4 -b 1024", "data=journal"),
        ("-t ext4 -b 1024 -O ^metadata_csum,^64bit", "data=journal,journal_async_commit"),
        ("-t ext3 -b 1024", "data=ordered"),
    ] {
        let image = volume(flags, "seq 3000 >old");
        let size = if flags.contains("4096") { 4096 } else { 1024 };
        let root = block_of(&image, "/", 0) * size;
        let old_root = peek(&image, root, size as usize);
        let linux = mount_with_linux(&image, "disk.img", options);
        // The blocks of `gone` are revoked, and may then hold the data of `new`.
        image.sh(r"cd linux; mkdir gone; touch gone/name-{1..200}; sync gone
                   rm -r gone; mv old moved; sync moved
                   mkdir d; seq 20000 >d/new; printf '\xC0\x3B\x39\x98 escaped' >magic; sync d/new magic
                   cp ../disk.img ../taken.img");
        linux.unmount();
        image.sh("mv taken.img disk.img");
        // Whether Linux had written this in place yet is a matter of chance.
        image.poke(root, &old_root);
        assert!(!image.sh("debugfs -R ls disk.img").contains("moved"));

        let log = assert_same_as_linux(&image);
        assert!(log.contains("replayed in memory") && log.lines().count() == 1, "{log}");
        assert_eq!(image.open().read("magic").unwrap(), b"\xC0\x3B\x39\x98 escaped");
    }
}

/// A volume whose `file` has six blocks of `0`, and whose journal has four transactions about them.
fn with_transactions(flags: &str, journal_flags: &str) -> Image {
    let image = volume(&format!("-t ext4 -b 1024 {flags}"), "printf %06144d 0 >file");
    let [a, b, c, d, e, _] = [0, 1, 2, 3, 4, 5].map(|block| block_of(&image, "file", block));
    let escaped = [&MAGIC[..], &[b'2'; 1020]].concat();
    for (name, bytes) in [("1", vec![b'1'; 4096]), ("2", escaped), ("3", vec![b'3'; 1024])] {
        std::fs::write(image.folder().join(name), bytes).unwrap();
    }
    // `debugfs` would put a transaction with revokes a block too far from the next, so each one has
    // a run of its own.
    for transaction in [
        format!("-b {a},{b},{c},{d} 1"),
        format!("-b {a} -r {b},{c} 2"),
        format!("-b {c} 3"),
        format!("-b {e} -r {d} -c 3"),
    ] {
        debugfs(
            &image,
            &format!("journal_open {journal_flags}\njournal_write {transaction}\njournal_close"),
        );
    }
    image
}

/// The last byte of each block of `file`.
fn versions(image: &Image) -> String {
    image.open().read("file").unwrap().chunks(1024).map(|block| char::from(block[1023])).collect()
}

/// Where the block of the journal lies that `logdump` gives after `caption`.
fn logged_at(image: &Image, caption: &str) -> u64 {
    block_of(image, "<8>", number_after(&debugfs(image, "logdump -a"), caption)) * 1024
}

#[test]
fn revokes_escapes_and_an_uncommitted_end_are_honoured_with_each_form_of_tag() {
    for (flags, journal_flags) in [
        ("-O ^metadata_csum,^64bit", ""),
        ("-O ^metadata_csum", ""),
        ("-O ^64bit", "-c -v 2"),
        ("", "-c -v 2"),
        ("-O ^64bit", "-c -v 3"),
        ("", "-c -v 3"),
    ] {
        let image = with_transactions(flags, journal_flags);
        assert_eq!(versions(&image), "203100", "{flags} {journal_flags}");
        assert_eq!(image.open().read("file").unwrap()[..4], MAGIC);
        assert_contains(&assert_same_as_linux(&image), "3 transactions; nothing is written");
    }
}

#[test]
fn noload_shows_what_linux_shows_without_the_journal() {
    let image = with_transactions("", "-c -v 3");
    let linux = mount_with_linux(&image, "disk.img", "ro,noload");
    let theirs = std::fs::read(linux.path().join("file")).unwrap();
    linux.unmount();
    assert_ne!(theirs, image.open().read("file").unwrap());
    for options in ["ro,noload", "ro,norecovery"] {
        let mount = image.mount(options);
        assert_eq!(std::fs::read(mount.path("file")).unwrap(), theirs);
        assert_contains(&mount.log(), "noload leaves its journal out");
        mount.unmount();
    }
}

#[test]
fn the_journal_is_a_ring() {
    let image = with_transactions("-O ^metadata_csum", "");
    let (start, length) = (block_of(&image, "<8>", 0) * 1024, 4096);
    assert_eq!(block_of(&image, "<8>", length - 1) * 1024, start + (length - 1) * 1024);
    let mut ring = peek(&image, start + 1024, (length as usize - 1) * 1024);
    ring.rotate_left(3 * 1024);
    image.poke(start + 1024, &ring);
    image.poke(start + 0x1C, &(length as u32 - 3).to_be_bytes());
    assert_eq!(versions(&image), "203100");
    assert_same_as_linux(&image);
}

#[test]
fn the_superblock_is_read_again_after_the_replay() {
    let image = volume("-t ext4 -b 1024 -L new", "");
    std::fs::write(image.folder().join("superblock"), peek(&image, 1024, 1024)).unwrap();
    debugfs(&image, "ssv volume_name old");
    debugfs(&image, "journal_open\njournal_write -b 1 superblock\njournal_close");
    assert_eq!(image.sh("userfat label disk.img"), "new\n");
    let info = &report(&image, "info disk.img")["volumes"][0];
    assert!(info["label"] == "new" && info["needs_recovery"] == true, "{info}");
}

#[test]
fn a_mark_of_errors_outlasts_the_replay() {
    for is_in_journal in [false, true] {
        let image = volume("-t ext4 -b 1024 -O ^metadata_csum", "");
        std::fs::write(image.folder().join("superblock"), peek(&image, 1024, 1024)).unwrap();
        debugfs(&image, "journal_open\njournal_write -b 1 superblock\njournal_close");
        assert_eq!(report(&image, "info disk.img")["volumes"][0]["has_errors"], false);
        match is_in_journal {
            true => image.poke(block_of(&image, "<8>", 0) * 1024 + 0x20, &(-5_i32).to_be_bytes()),
            false => _ = debugfs(&image, "ssv state 3"),
        }
        assert_eq!(report(&image, "info disk.img")["volumes"][0]["has_errors"], true);
        assert_contains(&assert_same_as_linux(&image), "is marked as having errors");
        assert_contains(&image.sh("dumpe2fs -h copy.img"), "with errors");
    }
}

#[test]
fn a_journal_counts_only_if_the_volume_needs_recovery() {
    let image = with_transactions("", "-c");
    debugfs(&image, "feature -needs_recovery");
    assert_eq!(versions(&image), "000000");
    assert_eq!(assert_same_as_linux(&image), "");
}

#[test]
fn a_damaged_transaction_ends_the_replay() {
    for kind in ["type 2 (commit block)", "type 1 (descriptor block)"] {
        let image = with_transactions("", "-c");
        flip(&image, logged_at(&image, &format!("sequence 3, {kind} at block")) + 40);
        assert_eq!(versions(&image), "200100");
        let warning = image.sh_fails("userfat ls disk.img");
        assert_contains(&warning, "2 transactions, but not the rest (transaction 3 is damaged)");
    }
}

#[test]
fn a_damaged_copy_costs_only_its_block() {
    let image = with_transactions("", "-c");
    flip(&image, logged_at(&image, "sequence 3, type 1 (descriptor block) at block") + 1024 + 9);
    let volume = image.open();
    let (file, mut block) = (userfat::File::open(&volume, "file").unwrap(), [0; 1024]);
    let error = file.read_at(&mut block, 2048).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Damaged);
    assert_contains(&error.to_string(), "the journal's copy of block");
    assert_eq!((file.read_at(&mut block, 3072).unwrap(), block), (1024, [b'1'; 1024]));
}

#[test]
fn a_volume_that_is_opened_by_a_backup_has_its_journal_replayed() {
    let image = with_transactions("", "");
    let replayed = versions(&image);
    image.poke(1024, &[0; 1024]);
    assert_eq!(versions(&image), replayed);
    assert_contains(&image.sh("userfat ls disk.img 2>&1"), "3 transactions; nothing is written");
}

#[test]
fn what_cannot_be_replayed_is_named_and_fails_a_copy() {
    let warning = |image: &Image| {
        image.sh_fails("rm -rf out; userfat cp -r disk.img::/ out");
        image.sh_fails("userfat cat disk.img::/$(ls tree | head -1)")
    };
    let image = with_transactions("-O ^metadata_csum", "");
    let start = block_of(&image, "<8>", 0) * 1024;
    // The feature, and the head of a fast commit at the start of the journal's last 256 blocks.
    image.poke(start + 0x2B, &[peek(&image, start + 0x2B, 1)[0] | 0x20]);
    assert_contains(&image.sh("userfat ls disk.img 2>&1"), "3 transactions; nothing is written");
    image.poke(start + (4096 - 255) * 1024, &[9, 0, 8, 0, 0, 0, 0, 0, 4, 0, 0, 0]);
    assert_contains(&warning(&image), "3 transactions, but not its fast commits");

    image.poke(start + 0x2A, &[1]);
    assert_contains(&warning(&image), "cannot be replayed (it has the unknown feature 0x100)");
    debugfs(&image, "ssv journal_inum 0");
    assert_contains(&warning(&image), "cannot be replayed (it is on another device)");
    assert_eq!(versions(&image), "000000");
}

#[test]
fn free_space_after_a_crash_is_counted_from_the_groups() {
    let image = volume("-t ext2", "seq 9999 >file");
    let free = image.open().space().unwrap().free;
    debugfs(&image, "ssv free_blocks_count 5\nssv state 0");
    assert_eq!(image.open().space().unwrap().free, free);
    assert_contains(&image.sh("userfat ls disk.img 2>&1"), "was not unmounted and has no journal");
}
