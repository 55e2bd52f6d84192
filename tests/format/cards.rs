//! `--sd` and `--grow-to`.

use crate::formatted;
use crate::support::*;

/// The numbers that `fields`, each an offset and a length, have in the sector at byte `start`.
fn numbers<const N: usize>(image: &Image, start: u64, fields: [(u64, usize); N]) -> [u64; N] {
    let file = std::fs::File::open(image.path()).unwrap();
    fields.map(|(offset, length)| {
        let mut bytes = [0; 8];
        std::os::unix::fs::FileExt::read_exact_at(&file, &mut bytes[..length], start + offset)
            .unwrap();
        u64::from_le_bytes(bytes)
    })
}

/// Formats a card of so many sectors, has others judge it, and returns its partition's type and start.
fn card(sectors: u64) -> (Image, u64, u64) {
    let image = formatted(&format!("--sd --size {} 2>said; [ ! -s said ]", sectors * 512));
    let verdict = image.sh("sfdisk --verify disk.img 2>&1");
    assert!(verdict.starts_with("disk.img:\nNo errors detected"), "{verdict}");
    let [code, start, length] = numbers(&image, 446, [(4, 1), (8, 4), (12, 4)]);
    assert_eq!(start + length, sectors);
    let device = LoopDevice::new(&image.path(), &format!("--offset {}", start * 512));
    if code == 7 {
        assert_fsck_exfat_clean(&device.0)
    } else {
        assert_fsck_clean(&device.0)
    }
    (image, code, start)
}

#[test]
fn a_card_of_up_to_32_gib_gets_the_fat_layout_of_its_capacity() {
    // The partition's type and start; the sectors of a cluster, reserved ones and a FAT; the heads.
    for (sectors, expected) in [
        (13_184, [0x01, 25, 16, 1, 3, 2]),
        (121_856, [0x01, 39, 32, 1, 12, 8]),
        (131_072, [0x06, 63, 32, 1, 16, 8]),
        (498_176, [0x06, 101, 32, 1, 61, 16]),
        (1_984_000, [0x06, 249, 32, 1, 243, 32]),
        (3_862_528, [0x06, 135, 64, 1, 236, 64]),
        (4_194_304, [0x06, 223, 64, 1, 256, 128]),
        (4_194_305, [0x0B, 8192, 32, 6150, 1021, 128]),
        (7_744_512, [0x0B, 8192, 64, 6304, 944, 128]),
        (31_116_288, [0x0C, 8192, 64, 598, 3797, 255]),
        (62_333_952, [0x0C, 8192, 64, 1170, 7607, 255]),
    ] {
        let (image, code, start) = card(sectors);
        let fields = [(13, 1), (14, 2), (22, 2), (36, 4), (26, 2), (28, 4)];
        let [cluster, reserved, fat16, fat32, heads, hidden] = numbers(&image, start * 512, fields);
        let fat = if fat16 > 0 { fat16 } else { fat32 };
        assert_eq!([code, start, cluster, reserved, fat, heads], expected, "{sectors}");
        assert_eq!(hidden, start);
    }
}

#[test]
fn a_larger_card_gets_exfat_on_its_boundary_units() {
    for (sectors, unit, cluster_shift) in
        [((32 << 21) + 1, 32_768, 8), (499_744_768, 65_536, 9), (1 << 32, 131_072, 10)]
    {
        let (image, code, start) = card(sectors);
        assert_eq!([code, start], [7, unit]);
        let fields = [(64, 8), (80, 4), (84, 4), (88, 4), (109, 1), (9 * 512 + 16, 4)];
        let expected = [unit, unit / 2, unit / 2, unit, cluster_shift, unit / 2 * 512];
        assert_eq!(numbers(&image, start * 512, fields), expected);
    }
}

#[test]
fn a_card_is_laid_out_by_the_size_that_it_has_and_can_be_filled() {
    let image = Image::blank();
    make_tree(&image);
    image.sh("truncate -s 100M disk.img");
    let device = LoopDevice::new(&image.path(), "--partscan");
    let device = device.0.display();
    image.sh(&format!("userfat format {device} --sd --from tree --label CARD --bootable"));
    assert_contains(&image.sh("sfdisk -d disk.img"), "109, size=      204691, type=6, bootable");
    image.sh("mkdir out; userfat cp -r disk.img::/ out; diff -r tree out");
    let script = format!("partx --update {device}; userfat format {device}p1 --sd --force");
    assert_contains(&image.sh_fails(&script), &format!("a whole card; name {device}"));
}

#[test]
fn what_contradicts_a_card_or_a_later_size_is_refused() {
    let image = Image::blank();
    for (arguments, message) in [
        ("--sd", "--size 32G"),
        ("--sd --size 3T", "up to 2 TiB"),
        ("--sd --size 30K", "leave out --sd"),
        ("--sd --size 64G --type fat32", "exFAT with clusters of 128 KiB; leave out --type or"),
        ("--sd --size 1G --cluster-size 4K", "leave out --cluster-size"),
        ("--sd --size 1G --table gpt", "leave out --table"),
        ("--sd --size 1G --partition 1", "a whole card"),
        ("--size 64M --grow-to 32M", "less than the 64 MiB"),
        ("--size 64M --grow-to 8G --type fat16", "--grow-to: 8 GiB cannot hold a FAT16 volume"),
        ("--size 64M --grow-to 3T --type exfat --table mbr", "use a GPT"),
        ("--size 8M --grow-to 64G --type exfat", "the nearest that works: "),
        ("--size 64M --grow-to 1G --quick", "--quick keeps"),
    ] {
        assert_contains(&image.sh_fails(&format!("userfat format disk.img {arguments}")), message);
    }
    assert_eq!(image.sh("ls -A"), "");
}

/// The type goes by the count of clusters, so a small volume cannot have the clusters of any size.
#[test]
fn the_sizes_that_a_refusal_of_growth_names_work() {
    let image = Image::blank();
    let refusal = image.sh_fails("userfat format disk.img --size 64M --grow-to 8G");
    let named = |words: &str| refusal.rsplit(words).next().unwrap().split(',').next().unwrap();
    let (size, growth) = (named("a volume of "), named("growth to "));
    for sizes in
        [format!("--size '{size}' --grow-to 8G"), format!("--size 64M --grow-to '{growth}'")]
    {
        formatted(&sizes).assert_clean();
    }
}

#[test]
fn exfat_keeps_to_the_recommended_count_of_clusters() {
    for (size, cluster_size) in [("2T", 128 << 10), ("2049G", 256 << 10), ("5T", 512 << 10)] {
        let image = formatted(&format!("--size {size} --type exfat"));
        let [count, shift] = numbers(&image, 0, [(92, 4), (109, 1)]);
        assert!(count <= (1 << 24) - 2 && 512 << shift == cluster_size, "{size}: {count}");
    }
}
