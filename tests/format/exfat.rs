//! `--type exfat`, judged by exfatprogs, `blkid`, `sfdisk`, exfat-fuse and Linux.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use userfat::{BlockDevice, FatType, FormatOptions};

use crate::support::*;
use crate::{formatted, probe};

/// The number that `dump.exfat` prints after `field`.
#[track_caller]
fn dumped(image: &Image, field: &str) -> u64 {
    let dump = image.sh("dump.exfat disk.img");
    let line = dump.lines().find(|line| line.starts_with(field)).expect(&dump);
    line.split_whitespace().last().unwrap().parse().unwrap()
}

fn read(image: &Image, offset: u64, length: usize) -> Vec<u8> {
    let mut bytes = vec![0; length];
    File::open(image.path()).unwrap().read_exact_at(&mut bytes, offset).unwrap();
    bytes
}

/// A folder whose `tree` has names of every length, in directories of several clusters.
fn with_tree() -> Image {
    let image = Image::blank();
    image.sh("mkdir -p tree/{Empty,zoo/inner}; cd tree; seq 299999 >big.bin; : >nothing
              for n in {1..60}; do
                  seq $((n * 9)) | tee \"zoo/$(printf %0$((n * 97 % 255 + 2))d $n)\" >ROOT$n.TXT
              done
              echo é >'zoo/inner/Ünïcödé 😀.txt'; touch -d '2001-02-03 04:05:07.25' big.bin zoo");
    image
}

#[track_caller]
fn assert_holds_tree(image: &Image) {
    image.assert_clean();
    image.under_exfat_fuse("diff -r . ../tree");
}

#[test]
fn each_size_gets_the_clusters_of_mkfs_exfat() {
    for size in ["4M", "256M", "257M", "32G", "33G"] {
        let ours =
            formatted(&format!("--type exfat --size {size} --label Фото --serial 1234-ABCD"));
        ours.assert_clean();
        assert_eq!(
            ["TYPE", "LABEL", "UUID"].map(|it| probe(&ours, it)),
            ["exfat", "Фото", "1234-ABCD"]
        );
        let theirs = Image::sparse_exfat("", size);
        for field in ["Cluster size", "Volume Length", "Upcase table size"] {
            assert_eq!(dumped(&ours, field), dumped(&theirs, field), "{field} of {size}");
        }
        assert_eq!(read(&ours, 0, 12 * 512), read(&ours, 12 * 512, 12 * 512));
    }
}

#[test]
fn others_fill_volumes_of_any_sector_and_cluster_size_that_were_made_over_junk() {
    let cases = [(1, "512", "512"), (4, "1K", "4K"), (4, "2K", "2K --no-align"), (8, "4K", "1M")];
    let images = cases.map(|(mib, sector, cluster)| {
        let image = Image::blank();
        std::fs::write(image.path(), vec![JUNK; mib << 20]).unwrap();
        image.sh(&format!(
            "userfat format disk.img --force --type exfat --sector-size {sector} --cluster-size {cluster}"
        ));
        image
    });
    let largest = formatted("--type exfat --size 256M --cluster-size 32M");
    let [a, b, c, d] = &images;
    let images = [a, b, c, d, &largest];
    for image in images {
        image.assert_clean();
        assert_eq!(image.under_exfat_fuse("ls -A; echo fuse >one"), "");
    }
    let script = "mkdir sub; seq 9999 >sub/two; cat ONE";
    let outputs = under_linux_exfat(images.map(|image| LinuxJob { image, options: "rw", script }));
    assert_eq!(outputs, ["fuse\n"; 5]);
    for image in images {
        image.assert_clean();
        image.sh("userfat cat disk.img::/sub/two | cmp - <(seq 9999)");
    }
}

#[test]
fn a_tree_is_stored_sorted_and_contiguous_with_its_times() {
    let image = with_tree();
    image.sh(
        "userfat format disk.img --type exfat --size 8M --from tree --label L --exclude 'ROOT6*'
              rm tree/ROOT6*",
    );
    image.assert_clean();
    assert!(image.entry_set("big.bin").no_fat_chain);
    assert!(names_in(&image.open(), "/").is_sorted_by_key(|it| it.to_uppercase()));
    let script = &format!("diff -r . {:?}; stat -c %y big.bin zoo", image.folder().join("tree"));
    let [times] = under_linux_exfat([LinuxJob { image: &image, options: "ro", script }]);
    assert_eq!(times, "2001-02-03 04:05:07.250000000 +0000\n".repeat(2));
}

#[test]
fn fit_leaves_no_cluster_free_and_one_sector_less_is_refused() {
    let image = with_tree();
    for arguments in
        ["", "--label L --cluster-size 512", "--cluster-size 32K", "--sector-size 4K --no-align"]
    {
        let format = format!("userfat format --type exfat --from tree {arguments}");
        image.sh(&format!("rm -f disk.img; {format} disk.img --size fit"));
        assert_holds_tree(&image);
        assert_eq!(dumped(&image, "Free Clusters"), 0, "{arguments}");
        let size = image.path().metadata().unwrap().len();
        let refusal = image.sh_fails(&format!("{format} small.img --size {}", size - 512));
        assert_contains(&refusal, "which --size fit makes");
    }
}

#[test]
fn fit_is_exact_for_any_mix_of_name_lengths() {
    let mut random = fastrand::Rng::with_seed(13);
    for _ in 0..20 {
        let image = Image::blank();
        let (tree, longest) = (image.folder().join("tree"), random.usize(4..=255));
        for directory in [tree.clone(), tree.join("sub")] {
            std::fs::create_dir(&directory).unwrap();
            for number in 0..random.usize(..80) {
                let length = random.usize(1..=longest);
                std::fs::write(directory.join(format!("{number:x<length$}")), "").unwrap();
            }
        }
        std::fs::write(tree.join("big"), vec![1; 1 << 20]).unwrap();
        let mut options = FormatOptions::new();
        options.fat_type(FatType::ExFat).cluster_size(512).source(&tree);
        let made = options.format(image.path()).unwrap();
        assert_eq!(
            (made.fat_type, made.clusters),
            (FatType::ExFat, dumped(&image, "Cluster Count"))
        );
        assert_eq!(dumped(&image, "Free Clusters"), 0);
        image.assert_clean();
    }
}

#[test]
fn spare_space_stays_free() {
    let image = with_tree();
    let format =
        "userfat format disk.img --force --type exfat --size fit --cluster-size 4K --from tree";
    image.sh(&format!("{format} --spare 2M"));
    assert_eq!(dumped(&image, "Free Clusters"), 512);
    image.sh(&format!("{format} --spare 50%"));
    assert_eq!(dumped(&image, "Free Clusters") * 2, dumped(&image, "Cluster Count"));
}

#[test]
fn a_table_lists_the_volume_as_windows_expects() {
    let image = with_tree();
    for (table, kind) in [("mbr", "type=7"), ("gpt", "type=EBD0A0A2-B9E5-4433-87C0-68B6B72699C7")] {
        let listing = image.sh(&format!(
            "userfat format whole.img --force --type exfat --size fit --table {table} --from tree
             tail -c +$((1024 * 1024 + 1)) whole.img >disk.img; sfdisk -d whole.img"
        ));
        assert_contains(&listing, kind);
        assert_eq!(read(&image, 64, 8), 2048_u64.to_le_bytes());
        assert_holds_tree(&image);
    }
}

#[test]
fn a_source_date_gives_the_same_bytes_whatever_was_there() {
    let image = with_tree();
    image.sh("export SOURCE_DATE_EPOCH=1700000000; format='userfat format --type exfat --table gpt --from tree'
              $format one.img --size 8M; touch tree/nothing
              head -c 8M /dev/urandom >two.img; ln two.img link; TZ=Asia/Tokyo $format two.img --force
              cmp one.img two.img");
}

#[test]
fn quick_keeps_the_boot_regions_and_the_label_of_another_formatter() {
    let image = with_tree();
    std::fs::write(image.path(), vec![JUNK; 8 << 20]).unwrap();
    image.sh("mkfs.exfat -c 512 -L Camera disk.img");
    let (free, before) = (dumped(&image, "Free Clusters"), read(&image, 0, 24 * 512));
    image.under_exfat_fuse("cp -r ../tree/. .");
    assert_contains(&image.sh("userfat format disk.img --quick --force --type exfat"), "exFAT");
    image.assert_clean();
    assert_eq!((dumped(&image, "Free Clusters"), &*probe(&image, "LABEL")), (free, "Camera"));
    assert_eq!(read(&image, 0, 24 * 512), before);
    assert_eq!(image.under_exfat_fuse("ls -A"), "");

    image.sh("userfat format disk.img --quick --force --type exfat --label New --from tree");
    assert_holds_tree(&image);
    assert_eq!(probe(&image, "LABEL"), "New");
}

#[test]
fn quick_refuses_what_it_cannot_keep_and_writes_nothing() {
    let image = formatted("--type exfat --size 2M");
    image.sh("mkdir tree; truncate -s 2M tree/big
              userfat format fat.img --size 8M --table mbr; cp disk.img broken.img
              printf x | dd of=broken.img bs=1 seek=600 conv=notrunc status=none; cksum *.img >sums");
    for (arguments, reason) in [
        ("disk.img", "--force"),
        ("disk.img --force --cluster-size 8K", "it has 4096 bytes a cluster, not 8192"),
        ("disk.img --force --from tree", "too little room"),
        ("broken.img --force", "main boot region is damaged"),
        ("fat.img --force", "finds FAT12, not exFAT, in its partition"),
    ] {
        let command = format!("userfat format --quick --type exfat {arguments}");
        assert_contains(&image.sh_fails(&command), reason);
    }
    image.sh("cksum *.img | cmp - sums");
}

#[test]
fn quick_keeps_exfat_without_being_told() {
    for table in ["", "--table mbr"] {
        let image =
            formatted(&format!("--type exfat --size 8M --label Kamera --cluster-size 16K {table}"));
        let before = image.sh("userfat info disk.img");
        image.sh("userfat mkdir disk.img::/old; userfat format disk.img --quick --force");
        assert_eq!(image.sh("userfat info disk.img"), before);
    }
}

#[test]
fn one_format_leaves_no_trace_of_the_other() {
    let image = formatted("--type exfat --size 40M");
    assert_contains(&image.sh_fails("userfat format disk.img --type exfat"), "holds exFAT");
    for (arguments, name) in
        [("", "vfat"), ("--type exfat --quick", "exfat"), ("--type fat16 --quick", "vfat")]
    {
        image.sh(&format!("userfat format disk.img --force {arguments}"));
        assert_eq!(probe(&image, "TYPE"), name);
        image.assert_clean();
    }
}

#[test]
fn the_oem_parameters_of_a_card_are_kept() {
    let image = formatted("--type exfat --size 4M");
    let mut region = read(&image, 0, 12 * 512);
    region[9 * 512..][..48].fill(7);
    let summed =
        region[..11 * 512].iter().enumerate().filter(|(at, _)| ![106, 107, 112].contains(at));
    let sum = summed.fold(0_u32, |sum, (_, &byte)| sum.rotate_right(1).wrapping_add(byte.into()));
    region[11 * 512..].as_chunks_mut().0.fill(sum.to_le_bytes());
    File::options().write(true).open(image.path()).unwrap().write_all_at(&region, 0).unwrap();
    image.sh("userfat format disk.img --force --type exfat --cluster-size 16K");
    image.assert_clean();
    assert_eq!(read(&image, 9 * 512, 512), region[9 * 512..][..512]);
}

#[test]
fn what_exfat_cannot_have_is_refused_by_name() {
    let image = Image::blank();
    image.sh("mkdir tree; touch code tree/{a,A,dot.,'a:b'}");
    for (arguments, reason) in [
        ("--fats 2", "--fats (-f) is not for exFAT"),
        ("--root-entries 512", "--root-entries (-r) is not for exFAT"),
        ("--reserved-sectors 32", "--reserved-sectors (-R) is not for exFAT"),
        ("--boot-code code", "--boot-code is not for exFAT"),
        ("--codepage 850", "--codepage is not for exFAT"),
        ("--label 'twelve chars'", "11 is the most"),
        ("--size 1023K", "none is smaller than 1 MiB"),
        ("--size 1G --cluster-size 64M", "the nearest that works is 33554432"),
        ("--size 64M --cluster-size 32M", "clusters of 16 MiB, or a volume of 128 MiB"),
        (
            "--size 3T --cluster-size 512",
            "more than 4294967285 clusters; the nearest that works: clusters of 1 KiB",
        ),
        ("--from tree", "differs only in case"),
        ("--from tree", "cannot end with a dot"),
        ("--from tree", "cannot hold ':'"),
    ] {
        let refusal = image.sh_fails(&format!("userfat format disk.img --type exfat {arguments}"));
        assert_contains(&refusal, reason);
    }
    assert!(!image.path().exists());
}

#[test]
fn a_file_of_4_gib_is_refused_on_fat_with_the_advice_to_use_exfat() {
    let image = Image::blank();
    image.sh("mkdir tree; truncate -s 4G tree/film");
    assert_contains(&image.sh_fails("userfat format disk.img --from tree"), "--type exfat");
    let refusal = image.sh_fails("userfat format disk.img --from tree --type exfat --size 4G");
    assert_contains(&refusal, "it fits a volume of");
}

/// A new, empty image that stays sparse, since it drops each large write of nothing but zeros.
struct Sparse(File);

impl BlockDevice for Sparse {
    fn size(&self) -> u64 {
        self.0.metadata().unwrap().len()
    }

    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        self.0.read_exact_at(buffer, offset)
    }

    fn write_all_at(&self, data: &[u8], offset: u64) -> io::Result<()> {
        let is_hole = data.chunks(1 << 16).all(|it| it == [0; 1 << 16]);
        if is_hole { Ok(()) } else { self.0.write_all_at(data, offset) }
    }

    fn flush(&self) -> io::Result<()> {
        Ok(())
    }
}

#[test]
fn a_file_past_4_gib_is_copied_in() {
    // Reading a hole on tmpfs fills no cache, so it is quick.
    let (image, tree) = (Image::blank(), tempfile::tempdir_in("/dev/shm").unwrap());
    let film = tree.path().join("film");
    image.sh(&format!(
        "truncate -s 5G disk.img; echo start >{film:?}
         seq 99999 | dd of={film:?} bs=1M seek=4294967000 oflag=seek_bytes status=none"
    ));
    let device = Sparse(File::options().read(true).write(true).open(image.path()).unwrap());
    let mut options = FormatOptions::new();
    options.fat_type(FatType::ExFat).source(tree.path());
    options.format_device(Arc::new(device)).unwrap();
    image.assert_clean();
    let compare = format!("cmp -n 4096 film {film:?}; cmp -i 4095M film {film:?}");
    image.under_exfat_fuse(&compare);
    image.mount("ro").sh(&compare);
}

#[test]
fn mkfs_userfat_makes_exfat_with_bad_clusters_which_a_quick_format_keeps() {
    let image = Image::blank();
    image.sh("ln -s \"$(command -v userfat)\" mkfs.userfat; printf '%s\n' 1000 1001 3000 >bad
              ./mkfs.userfat -F exfat -s 8 -n Card -i 0badcafe -l bad -C disk.img 4096");
    assert_eq!([probe(&image, "LABEL"), probe(&image, "UUID")], ["Card", "0BAD-CAFE"]);
    for next in ["userfat format disk.img --quick --force --type exfat", "true"] {
        image.assert_clean();
        // The bitmap, the up-case table and the root take four.
        assert_eq!(dumped(&image, "Cluster Count") - dumped(&image, "Free Clusters"), 4 + 2);
        image.sh(next);
    }
    assert_contains(
        &image.sh_fails("./mkfs.userfat -I -F exfat -M 0xF0 disk.img"),
        "-M is not for",
    );
}

#[test]
fn the_stand_in_never_makes_exfat() {
    let image = Image::blank();
    image.sh(
        "ln -s \"$(command -v userfat)\" mkfs.vfat; userfat format disk.img --type exfat --size 8M",
    );
    assert_contains(&image.sh_fails("./mkfs.vfat -F exfat disk.img"), "-F takes 12, 16 or 32");
    image.sh("./mkfs.vfat disk.img");
    assert_eq!(probe(&image, "TYPE"), "vfat");
    image.assert_clean();
}
