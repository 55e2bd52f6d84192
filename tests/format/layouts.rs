//! Sizes and parameters.

use std::os::unix::fs::MetadataExt;

use crate::support::*;
use crate::{formatted, probe};

const MKFS: &str = r#"ln -sf "$(command -v userfat)" mkfs.userfat; PATH=$PWD:$PATH"#;

/// Has mtools, with all its checks on, write a file that we read, and read one that we write.
#[track_caller]
fn assert_usable(image: &Image) {
    image.sh("unset MTOOLS_SKIP_CHECK; seq 3000 >numbers
              mcopy -i disk.img numbers ::theirs; userfat cp disk.img::/theirs disk.img::/ours
              mtype -i disk.img ::ours | cmp - numbers");
    image.assert_clean();
}

#[test]
fn each_size_gets_a_fitting_type_that_others_accept() {
    for (sizes, version) in [
        ("160K 161K 200000 1M 2069K 2070K 2071K 2072K 4M 8M 15M", "FAT12"),
        ("16383K 32M 33M 100M 128M 131350K 256M 511M", "FAT16"),
        ("512M 1G 8G 9G 33G", "FAT32"),
    ] {
        for size in sizes.split(' ') {
            let image = formatted(&format!("--size {size} --label 'MY DISK' --serial 1234-ABCD"));
            let found = ["VERSION", "LABEL", "LABEL_FATBOOT", "UUID"].map(|it| probe(&image, it));
            assert_eq!(found, [version, "MY DISK", "MY DISK", "1234-ABCD"], "{size}");
            let raw = image.raw();
            assert!(size == "160K" || raw.data_offset.is_multiple_of(raw.cluster_size.max(4096)));
            assert_usable(&image);
        }
    }
}

#[test]
fn the_largest_image_takes_room_only_for_its_fats() {
    let image = formatted("--size 2T");
    let metadata = image.path().metadata().unwrap();
    assert_eq!((metadata.len(), probe(&image, "VERSION")), (2 << 40, "FAT32".to_owned()));
    assert!(metadata.blocks() * 512 < 513 << 20, "{} blocks", metadata.blocks());
    assert_eq!(image.raw().number(32, 4), u64::from(u32::MAX));
}

#[test]
fn floppy_sizes_get_the_layouts_that_mformat_gives_them() {
    for kib in [160, 180, 320, 360, 720, 1200, 1440, 2880] {
        let image = formatted(&format!("--size {kib}K"));
        image
            .sh(&format!("mformat -C -f {kib} -i theirs.img; cmp -i 11 -n 25 disk.img theirs.img"));
        assert_usable(&image);
    }
}

#[test]
fn a_floppy_with_set_parameters_has_717_clusters() {
    let parameters = "--cluster-size 2K --reserved-sectors 1 --root-entries 32 --fats 2 --no-align";
    let image = formatted(&format!("--size 1440K {parameters}"));
    let raw = image.raw();
    assert_eq!((raw.bits, raw.fat_size, raw.cluster_count), (12, 3 * 512, 717));
    assert_usable(&image);
}

#[test]
fn parameters_are_obeyed_or_refused_with_a_size_that_works() {
    let mut rng = fastrand::Rng::with_seed(6);
    let (mut images, mut refusals) = (Vec::new(), 0);
    for _ in 0..48 {
        let (bits, sector) = ([12, 16, 32][rng.usize(..3)], 512 << rng.u64(..4));
        let (cluster, fats, reserved) = (sector << rng.u64(..5), rng.u64(1..=2), rng.u64(4..70));
        let arguments = format!(
            "--type fat{bits} --sector-size {sector} --cluster-size {cluster} --fats {fats} \
             --reserved-sectors {reserved}"
        );
        let (image, size) = (Image::blank(), cluster * (500 << rng.u64(..9)));
        let outcome = image.try_sh(&format!("userfat format disk.img --size {size} {arguments}"));
        if outcome.status != 0 {
            assert!(!image.path().exists());
            let nearest = outcome.stderr.rsplit_once("a volume of ").expect(&outcome.stderr).1;
            let nearest = nearest.trim().replace(' ', "");
            image.sh(&format!("userfat format disk.img --size {nearest} {arguments}"));
            refusals += 1;
        }
        let raw = image.raw();
        let found =
            (raw.bits, raw.number(11, 2), raw.cluster_size, raw.fat_count, raw.number(14, 2));
        assert_eq!(found, (bits, sector, cluster, fats, reserved));
        assert_eq!(probe(&image, "VERSION"), format!("FAT{bits}"));
        assert_usable(&image);
        images.push(image);
    }
    assert!((5..43).contains(&refusals), "{refusals}");
    images.truncate(13);
    images.extend(["160K", "1440K", "40G"].map(|size| formatted(&format!("--size {size}"))));
    let paths: Vec<_> = images.iter().map(Image::path).collect();
    let paths: Vec<_> = paths.iter().map(|it| it.as_path()).collect();
    if under_linux_each(&paths, "", "mkdir linux; seq 9000 >linux/numbers").is_some() {
        for image in images {
            image.sh("userfat cat disk.img::/linux/numbers | cmp - <(seq 9000)");
            image.assert_clean();
        }
    }
}

#[test]
fn impossible_sets_name_the_nearest_that_works() {
    let image = Image::blank();
    for (arguments, advice) in [
        ("--size 64M --type fat32 --cluster-size 4K", "clusters of 512 bytes, or FAT16"),
        ("--size 8G --type fat16", "works: FAT32"),
        ("--size 1M --type fat16", "works: FAT12"),
        ("--size 30K", "a volume of 34 KiB"),
        ("--size 30K", "none is made smaller than 34 KiB"),
        ("--size 1M --table mbr", "a size of 1060 KiB or more"),
        ("--size 0", "a volume of 34 KiB"),
        ("--size 3T", "sectors of 1024 bytes, or a volume of 2 TiB"),
        ("--size 16000000T", "a volume of 2 TiB"),
        ("--size 1G --type fat32 --root-entries 512", "no set count of root entries"),
        ("--size 8M --cluster-size 3000", "works is 2048"),
        ("--size 8M --sector-size 8K", "works is 4096"),
        ("--size 8M --root-entries 100", "works is 112"),
        ("--size 8M --fats 0", "works is 1"),
        ("--size 1G --type fat32 --reserved-sectors 1", "works is 4"),
        ("--size 8M --label 'TWELVE BYTES'", "FAT allows 11"),
        ("--size 8M --tz Nowhere", "unknown time zone"),
        ("--size fit", "--from"),
        ("", "--size 64M"),
    ] {
        assert_contains(&image.sh_fails(&format!("userfat format disk.img {arguments}")), advice);
    }
    assert_eq!(image.sh("ls -A"), "");
}

#[test]
fn the_names_of_floppies_give_their_sizes() {
    for (name, kib) in
        [("1.2M", 1200), ("1.44M", 1440), ("1.44MB", 1440), ("2.88m", 2880), ("1.5M", 1536)]
    {
        assert_eq!(formatted(&format!("--size {name}")).bytes().len(), kib << 10);
    }
}

#[test]
fn a_new_or_empty_file_fits_its_source_unless_it_gets_a_size() {
    Image::blank().sh("mkdir tree; seq 99999 >tree/file; touch empty.img; export SOURCE_DATE_EPOCH=1000000000
        userfat format fit.img --from tree --size fit
        for name in new empty; do userfat format $name.img --from tree; cmp $name.img fit.img; done");
}

#[test]
fn fat32_gets_fsinfo_and_a_backup_of_its_boot_sectors() {
    let raw = formatted("--size 64M --type fat32 --label BOOT").raw();
    assert_eq!((raw.number(48, 2), raw.number(50, 2)), (1, 6));
    assert_eq!(raw.read(0, 1024), raw.read(6 * 512, 1024));
    assert_eq!(raw.number(512 + 488, 4), u64::from(raw.cluster_count) - 1);
}

#[test]
fn mkfs_flags_mean_what_they_do_in_mkfs_fat() {
    for flags in [
        "-a -F 12 -s 4 -f 1 -r 224 -R 3 -C IMAGE 4096",
        "-a -F 16 -s 2 -S 2048 -r 1024 -R 1 -C IMAGE 65536",
        "-a -F 32 -s 1 -r 16 -R 16 -C IMAGE 65536",
        "-C IMAGE 1440",
    ] {
        let (image, flags) = (Image::blank(), format!("-n DATA -i deadbeef {flags}"));
        let (ours, theirs) = (flags.replace("IMAGE", "disk.img"), flags.replace("IMAGE", "theirs"));
        image.sh(&format!(
            "{MKFS}; mkfs -t userfat {ours}; mkfs.fat {theirs}
                           cmp -i 11 -n 11 disk.img theirs
                           diff <(blkid -p -o export disk.img | tail -n+2) \
                                <(blkid -p -o export theirs | tail -n+2)"
        ));
        assert_usable(&image);
    }
}

#[test]
fn mkfs_keeps_the_length_of_a_file_and_overwrites_only_when_forced() {
    let image = Image::blank();
    let refusal = |arguments| image.sh_fails(&format!("{MKFS}; mkfs.userfat {arguments}"));
    assert_contains(&refusal("disk.img"), "-C");
    image.sh("truncate -s 8M disk.img");
    assert_contains(&refusal("disk.img 9000"), "has room for 8 MiB");
    image.sh(&format!("{MKFS}; mkfs.userfat disk.img 4096"));
    assert_eq!((image.bytes().len(), image.raw().number(19, 2)), (8 << 20, 8192));
    assert_contains(&refusal("disk.img"), "--force");
    assert_contains(&refusal("-C disk.img 1440"), "--force");
    image.sh(&format!("{MKFS}; mkfs.userfat -I disk.img"));
    assert_eq!(image.raw().number(19, 2), 16384);
}
