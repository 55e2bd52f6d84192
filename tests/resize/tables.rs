//! Partitions that follow their volumes.

use crate::disk::*;
use crate::support::*;

/// The table as text, without the sizes.
fn fields(disk: &Disk) -> String {
    disk.image.sh("sfdisk -d disk.img | sed -E 's/size= *[0-9]+//; /last-lba/d'")
}

#[test]
fn the_last_partition_and_its_file_follow_and_nothing_else_changes() {
    for (table, number, trailer) in [
        ("2048,1M,83|,4M,e,*", 2, 0),
        ("2048,1M,83|4096,,5|6144,1M,83|10240,4M,e", 6, 0),
        ("label: gpt|2048,1M,L|size=4M,type=U,name=boot,attrs=RequiredPartition", 2, 33 * 512),
        ("label: gpt|table-length: 56|first-lba: 40|40,1M,L|,4M", 2, 15 * 512),
    ] {
        for mkfs in [FAT16, EXFAT] {
            let disk = Disk::new("12M", table, number, mkfs);
            let (before, [start, _]) = (fields(&disk), disk.partition(number));
            for size in [20 * MIB, 3 * MIB + 512, 3 * MIB + 1024] {
                let report = disk.resize(&size.to_string());
                disk.assert_sound(size);
                assert_eq!(
                    (fields(&disk), disk.length()),
                    (before.clone(), start + size + trailer)
                );
                assert_eq!(report["image"]["after_bytes"], disk.length());
                assert_eq!(report["partition"]["after_bytes"], size);
            }
        }
    }
}

/// `sfdisk` makes the same table from scratch, so the CHS fields and the links are right too.
#[test]
fn an_mbr_gets_the_bytes_that_sfdisk_gives_it() {
    for (table, number, mkfs) in
        [("2048,SIZE,7", 1, EXFAT), ("2048,REST,5|4096,2048,83|8192,SIZE,7", 6, EXFAT)]
    {
        let table = |sectors: u64| {
            format!("label-id: 1|{table}")
                .replace("SIZE", &sectors.to_string())
                .replace("REST", &(sectors + 6144).to_string())
        };
        let disk = Disk::new("1G", &table(1 << 20), number, &mkfs.replace("4096 -b", "1M -b"));
        for sectors in [3 << 20, 20 << 20, 1 << 19] {
            disk.resize(&(sectors * 512).to_string());
            disk.image.sh(&format!(
                "rm -f new.img; truncate -r disk.img new.img; tr '|' '\\n' <<<'{}' | sfdisk -q new.img
                 cmp -n {} disk.img new.img",
                table(sectors), disk.partition(number)[0]
            ));
        }
    }
}

#[test]
fn a_partition_stops_at_its_neighbour_which_stays_as_it_is() {
    for (table, number, room, cause) in [
        ("20480,1M,83|2048,4M,e", 2, 9 * MIB, "partition 1 follows it"),
        ("2048,4M,e|20480,,5|22528,,83", 1, 9 * MIB, "partition 2 follows it"),
        ("2048,,5|4096,4M,e|20480,,83", 5, 7 * MIB, "a logical partition's EBR follows it"),
        ("2048,5M,5|20480,,83|4096,4M,e", 5, 8 * MIB, "partition 2 follows it"),
        ("label: gpt|2048,4M|20480,1M", 1, 9 * MIB, "partition 2 follows it"),
    ] {
        let disk = Disk::new("12M", table, number, FAT16);
        disk.image.poke(10 * MIB + 512, &random_bytes(1, 4096));
        let (before, behind) = (fields(&disk), disk.read(10 * MIB, MIB as usize));
        let refusal = disk.refusal(&format!("{} --size {}", disk.name(), room + 512));
        assert_contains(
            &refusal,
            &format!("{cause}; the nearest size that works is {} MiB", room / MIB),
        );
        for (size, expected) in [("max", room), ("3M", 3 * MIB)] {
            disk.resize(size);
            disk.assert_sound(expected);
            assert_eq!((fields(&disk), disk.length()), (before.clone(), 12 * MIB));
            assert!(disk.read(10 * MIB, MIB as usize) == behind);
        }
    }
}

#[test]
fn the_backup_gpt_moves_to_the_end_of_a_disk_that_has_grown() {
    for (table, size) in
        [("label: gpt|2048,4M", 19 * MIB - 33 * 512), ("label: gpt|2048,4M|,1M", 4 * MIB)]
    {
        let disk = Disk::new("7M", table, 1, FAT16);
        disk.image.sh("truncate -s 20M disk.img");
        disk.resize("max");
        disk.assert_sound(size);
        assert_eq!((disk.length(), number(&disk.read(446 + 12, 4))), (20 * MIB, 20 * 2048 - 1));
        assert_eq!(disk.image.sh("grep -ao 'EFI PART' disk.img | wc -l"), "2\n");
    }
}

#[test]
fn a_gpt_whose_backup_was_cut_off_gets_one() {
    let disk = Disk::new("7M", "label: gpt|2048,4M", 1, FAT16);
    disk.image.sh("truncate -s 5M disk.img");
    disk.resize("6M");
    disk.assert_sound(6 * MIB);
}

#[test]
fn a_hybrid_mbr_follows_and_a_boot_loader_before_the_entries_stays() {
    let disk = Disk::new("7M", "label: gpt|2048,4M", 1, FAT16);
    disk.image.sh("sgdisk --move-main-table=1024 disk.img; sgdisk --hybrid=1 disk.img");
    let loader = random_bytes(1, 100_000);
    disk.image.poke(1024, &loader);
    let protective = disk.read(446, 16);
    disk.resize("9M");
    disk.assert_sound(9 * MIB);
    assert!(disk.read(1024, loader.len()) == loader && disk.read(446, 16) == protective);
    assert_eq!(number(&disk.read(462 + 12, 4)) * 512, 9 * MIB);
}

#[test]
fn a_partition_that_only_a_hybrid_mbr_has_is_a_neighbour() {
    let disk = Disk::new("12M", "label: gpt|2048,4M|16384,1M", 1, FAT16);
    disk.image.sh("sgdisk --hybrid=1:2 disk.img; head -c 512 disk.img >mbr
                   sgdisk --delete=2 disk.img; dd if=mbr of=disk.img conv=notrunc");
    let content = random_bytes(1, 4096);
    disk.image.poke(8 * MIB, &content);
    assert_contains(&disk.refusal("disk.img@1 --size 8M"), "a partition of the hybrid MBR follows");
    for (size, expected) in [("3M", 3 * MIB), ("max", 7 * MIB)] {
        assert_eq!([new_size(&disk.resize(size)), disk.length()], [expected, 12 * MIB]);
        assert!(disk.read(8 * MIB, content.len()) == content);
    }
}

#[test]
fn the_chs_fields_of_a_card_keep_its_shape() {
    let image = Image::blank();
    image.sh("userfat format disk.img --sd --size 100M; userfat resize disk.img --size 110M");
    assert_contains(&image.sh("userfat info disk.img"), "8 heads, 32 sectors a track");
}
