//! The commands that take files out of a volume, and describe it.

use crate::build::*;
use crate::support::*;

#[test]
fn a_long_listing_has_modes_owners_and_targets() {
    let image = volume(
        "-t ext4",
        "mkdir d; cd d; echo 1 >file; chown 7:70000 file; chmod 4750 file; ln -s file link",
    );
    let listing = image.sh("userfat ls -l disk.img::/d | tr -s ' ' | cut -d' ' -f1-5,8-");
    assert_eq!(listing, "-rwsr-x--- 1 7 70000 2 file\nlrwxrwxrwx 1 0 0 4 link -> file\n");
}

#[test]
fn links_are_resolved_inside_the_image() {
    let tree = "mkdir -p usr/etc; echo inside >usr/etc/passwd; ln -s /usr/etc etc; ln -s ../../etc up; ln -s loop loop";
    let image = volume("-t ext4", tree);
    assert_eq!(
        image.sh("userfat cat disk.img::/etc/passwd disk.img::/up/passwd"),
        "inside\ninside\n"
    );
    assert_eq!(report(&image, "inspect disk.img::/up/passwd")["path"], "/usr/etc/passwd");
    assert_eq!(report(&image, "inspect disk.img::/up")["type"], "symlink");
    for command in ["cat", "inspect"] {
        assert_contains(
            &image.sh_fails(&format!("userfat {command} disk.img::/loop/a")),
            "too many levels",
        );
    }
}

#[test]
fn a_copy_keeps_modes_links_and_holes_but_no_set_id_bit() {
    let image = volume(
        "-t ext4",
        "echo 1 >program; chmod 6755 program; echo 2 >private; chmod 600 private; ln -s /etc/passwd link
         echo 3 | dd of=sparse bs=1M seek=900 status=none; echo 4 >$'\\xff'",
    );
    image.sh(
        "userfat cp -r disk.img::/ out; diff -r --no-dereference -x lost+found -x sparse tree out",
    );
    assert_eq!(image.sh("cd out; stat -c %a program private; tail -c 2 sparse"), "755\n600\n3\n");
    assert!(number_after(&image.sh("stat -c %b out/sparse"), "") < 100);
}

#[test]
fn a_newline_in_a_name_does_not_split_an_error() {
    let image = volume("-t ext4", "mknod $'one\\ntwo' c 1 3");
    let said = image.sh_fails("userfat cp -r disk.img:: out");
    assert!(said.lines().count() == 1 && said.contains(r"::/one\ntwo: is the"), "{said}");
}

#[test]
fn no_link_leads_a_copy_out_of_its_target() {
    let image = volume(
        "-t ext2 -b 1024",
        "mkdir -p d/nameB; echo evil >d/nameB/file; ln -s ../outside d/nameA",
    );
    // The link comes first, and the directory then has the same name.
    let block = block_of(&image, "d", 0) * 1024;
    let at = peek(&image, block, 1024).windows(5).position(|name| name == b"nameB").unwrap();
    image.poke(block + at as u64, b"nameA");
    image.sh("mkdir outside");
    image.sh_fails("userfat cp -r disk.img::/d out");
    assert_eq!(image.sh("ls outside"), "");
}

#[test]
fn a_file_goes_from_the_ext4_partition_of_a_card_to_its_fat_one() {
    let image = Image::blank();
    image.sh("truncate -s 8M disk.img; printf '2048,4096,c\n6144,,83\n' | sfdisk --quiet disk.img
              mkfs.fat --offset 2048 -n BOOT disk.img 2048; mkdir tree; echo kernel >tree/vmlinuz
              mke2fs -q -t ext4 -L rootfs -d tree -E offset=3145728 disk.img 5M");
    assert_eq!(
        image.sh("userfat label disk.img@1; userfat label --partition 2 disk.img"),
        "BOOT\nrootfs\n"
    );
    assert_contains(&image.sh("userfat info disk.img"), "as disk.img@2");
    image.sh("userfat cp disk.img@2::/vmlinuz disk.img@1::/");
    assert_eq!(image.sh("mtype -i disk.img@@1M ::vmlinuz"), "kernel\n");

    let run = &report(&image, "inspect --partition 2 disk.img::/vmlinuz")["runs"][0];
    assert_eq!(peek(&image, run["offset"].as_u64().unwrap(), 7), b"kernel\n");
}

#[test]
fn a_partition_table_outranks_the_volume_that_it_was_written_over() {
    let image = volume("-t ext4", "");
    image.sh("echo 2048, | sfdisk --quiet --wipe never disk.img");
    assert_eq!(peek(&image, 1080, 2), [0x53, 0xEF]);
    assert_eq!(report(&image, "info disk.img")["content"], "MBR");
}

#[test]
fn info_agrees_with_blkid_and_dumpe2fs() {
    for flags in ["-t ext2", "-t ext3 -b 4096", "-t ext4 -O inline_data,quota,orphan_file"] {
        let image = volume(&format!("{flags} -L 'Sixteen bytes ü'"), "seq 9999 >file");
        let info = &report(&image, "info disk.img")["volumes"][0];
        for (key, tag) in [("type", "TYPE"), ("serial", "UUID"), ("label", "LABEL")] {
            assert_eq!(
                info[key],
                image.sh(&format!("blkid -p -d -o value -s {tag} disk.img")).trim()
            );
        }
        let judged = image.sh("dumpe2fs -h disk.img");
        assert_contains(
            &judged,
            &format!("features:      {}\n", info["features"].as_str().unwrap()),
        );
        assert_eq!(info["space"]["clusters"], number_after(&judged, "Block count:"));
        assert_eq!(info["space"]["free_clusters"], number_after(&judged, "Free blocks:"));
        assert_eq!(info["free_inodes"], number_after(&judged, "Free inodes:"));
        assert!(info["dirty"] == false && info["problems"] == serde_json::json!([]), "{info}");
    }
}
