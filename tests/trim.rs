//! `userfat trim`, on volumes that other tools have made.

#[path = "support/mod.rs"]
pub mod support;

use std::os::unix::fs::MetadataExt;

use support::*;
use userfat::{FatType, TrimMode, VolumeOptions};

const SECRET: &str = "TOPSECRET";

/// Volumes with junk in their free space, on which a secret has been deleted and partly overwritten.
fn used_volumes() -> impl Iterator<Item = Image> {
    let images = [
        Image::new(FatType::Fat12),
        Image::with("-F 16 -s 4", 9 << 10),
        Image::new(FatType::Fat32),
    ];
    images.into_iter().chain([Image::exfat(32 << 10, 9 << 10)]).inspect(|image| {
        make_tree(image);
        let volume = image.open();
        volume.write("TOPSECRET", SECRET.repeat(20_000)).unwrap();
        volume.remove_file("TOPSECRET").unwrap();
        volume.close().unwrap();
        image.sh("userfat cp -r tree/Sub*/deeper* disk.img::/kept; userfat mkdir disk.img::/kept/dir
                  echo gone >TOPSECRET; for to in / /kept/dir/; do userfat cp TOPSECRET disk.img::$to
                  userfat rm disk.img::${to}TOPSECRET; done; userfat rm -r disk.img::/kept/dir");
    })
}

#[track_caller]
fn assert_holds_only_its_files(image: &Image) {
    image.assert_clean();
    image.sh("userfat cp -r disk.img::/kept out; diff -r tree/Sub*/deeper* out; rm -r out");
    let found = image.try_sh(r"LC_ALL=C grep -caP 'TOPSEC|T\x00O\x00P\x00S|OPSEC|G{8}' heap");
    assert_eq!(found.stdout, "0\n");
    assert!(!image.sh("userfat undelete --scan disk.img 2>&1").contains("SEC"));
}

/// Copies all behind the tables to `heap`, since `mkfs` leaves junk between those.
fn cut_heap(image: &Image) {
    let bytes = image.bytes();
    let number = |at: usize| u32::from_le_bytes(bytes[at..at + 4].try_into().unwrap()) as usize;
    let (start, size) = match is_exfat(&image.path()) {
        // The bitmap and the up-case table come first.
        true => (512 * number(88) + (64 << 10), 32 << 10),
        false => (image.raw().data_offset as usize, image.raw().cluster_size as usize),
    };
    let heap = &bytes[start..];
    std::fs::write(image.folder().join("heap"), &heap[..heap.len() / size * size]).unwrap();
}

fn blocks(image: &Image) -> u64 {
    image.path().metadata().unwrap().blocks()
}

#[test]
fn a_trimmed_image_is_sparse_and_holds_nothing_of_deleted_files() {
    for image in used_volumes() {
        let (before, stored) = (image.bytes(), blocks(&image));
        let dry = image.sh("userfat trim --dry-run --json disk.img");
        assert!(image.bytes() == before);
        let outcome = image.try_sh("userfat trim --json disk.img");
        assert_contains(&outcome.stderr, "no deleted file can be undeleted");
        assert_eq!(outcome.stdout, dry.replace("true", "false"));
        let free = image.open().space().unwrap().free;
        assert_contains(&dry, &format!("\"free_bytes\": {free}\n"));
        assert!(blocks(&image) * 512 <= stored * 512 - free + (64 << 10));
        cut_heap(&image);
        assert_holds_only_its_files(&image);
    }
}

#[test]
fn zeros_give_the_same_bytes_and_no_holes() {
    for image in used_volumes() {
        let stored = blocks(&image);
        image.sh("cp disk.img holes.img; userfat trim holes.img");
        userfat::trim(image.path(), TrimMode::Zero, &VolumeOptions::new()).unwrap();
        image.sh("cmp disk.img holes.img");
        assert!(blocks(&image) >= stored);
    }
}

#[test]
fn a_device_is_told_of_the_free_clusters_of_one_partition_only() {
    let image = Image::blank();
    std::fs::write(image.path(), vec![JUNK; 8 << 20]).unwrap();
    image.sh("printf '63,8001,1\n8064,,83\n' | sfdisk -q disk.img
              mkfs.fat -a -s 1 --offset 63 disk.img 4000; seq 9999 >data; mcopy -i disk.img@@63s data ::");
    let (before, stored) = (image.bytes(), blocks(&image));
    let device = LoopDevice::new(&image.path(), "");
    image.sh(&format!("userfat trim {}@1", device.0.display()));
    let (after, start, end) = (image.bytes(), 63 * 512, 8064 * 512);
    assert!(before[..start] == after[..start] && before[end..] == after[end..]);
    assert!(
        !after[start + 512..end].windows(4).any(|it| it == [JUNK; 4])
            && blocks(&image) < stored - 7000
    );
    image.sh("mtype -i disk.img@@63s ::data | cmp - data");
}

#[test]
fn what_was_never_written_to_an_exfat_file_is_cleared() {
    let image = Image::exfat(4096, 2048);
    image.open().write("FILE", SECRET.repeat(2000)).unwrap();
    image.edit_entry_set("FILE", |set| set[1][8..16].copy_from_slice(&3_u64.to_le_bytes()));
    let content = image.open().read("FILE").unwrap();
    image.sh("userfat trim disk.img; ! grep -a SECRET disk.img");
    assert_eq!(image.open().read("FILE").unwrap(), content);
}

#[test]
fn a_damaged_mounted_or_foreign_volume_is_left_as_it_is() {
    let image = Image::new(FatType::Fat16);
    image.open().write("PHOTO", random_bytes(1, 20_000)).unwrap();
    let mount = image.mount("");
    assert_contains(&image.sh_fails("userfat trim disk.img"), "is in use");
    mount.unmount();
    let raw = image.raw();
    raw.set_fat(raw.first_cluster(raw.entry(b"PHOTO      ")) + 1, 0);
    let before = image.bytes();
    let outcome = image.try_sh("userfat trim disk.img");
    assert_contains(&outcome.stderr, "nothing was trimmed; run `userfat check --repair disk.img`");
    assert!(outcome.status == 1 && image.bytes() == before);
    let refusal = image.sh_fails("mke2fs -q ext.img 1M; userfat trim ext.img");
    assert_contains(&refusal, "is read-only here");
}

/// ramfs has no holes.
#[test]
fn storage_that_cannot_discard_leads_to_zeros() {
    let image = Image::new(FatType::Fat12);
    let script = "mkdir ram; unshare --mount bash -ec 'mount -t ramfs none ram; cp disk.img ram
        cd ram; userfat trim disk.img 2>&1 && exit 1; cmp disk.img ../disk.img
        userfat trim --zero disk.img; tail -c 1M disk.img | cmp -n 1M - /dev/zero'";
    assert_contains(&image.sh(script), "cannot discard; run `userfat trim --zero disk.img`");
}
