//! First sectors that read in two ways, or in none.

use userfat::{ErrorKind, FatType, VolumeOptions};

use crate::build::*;
use crate::support::*;

const FAT32: &str = "-F 32 -s 1";

#[test]
fn a_partition_that_starts_at_sector_0_is_the_volume_itself() {
    let image = filled(Image::with("--mbr=y -n SELF", 4096));
    assert_eq!(listed(&image), [[1, 0, 8192]]);
    assert_eq!(label(&image, "--partition 1"), "SELF");
    let boot_sector = image.raw().read(0, 512);
    work_on(&image);
    assert_eq!(image.raw().read(0, 512), boot_sector);
    image.assert_clean();
}

#[test]
fn a_plausible_bpb_wins_over_a_table_in_the_same_sector() {
    for (type_code, start) in
        [(0x0C, 1), (0x0C, 63), (0x83, 2048), (0x05, 9), (0xEE, 1), (6, 1 << 30)]
    {
        let image = filled(Image::with("-n WHOLE", 4096));
        put_entry(&image, 0, 1, type_code, start, 2048);
        assert_eq!(label(&image, ""), "WHOLE");
        work_on(&image);
    }
}

#[test]
fn a_live_volume_that_the_winning_boot_sector_lists_is_one_of_two_and_left_alone() {
    let image = filled(Image::sparse("-n WHOLE", 4096));
    put_entry(&image, 0, 0, 0x01, 4096, 2048);
    put_volume(&image, 2 * MIB, 1024, "", "INNER");
    assert_contains(&refusal(&image, ""), "`--offset 0 disk.img` is 2 MiB at byte 0");
    assert_eq!(info(&image, "")["volumes"].as_array().unwrap().len(), 2);
    assert!(label(&image, "--offset 0").ends_with("\nWHOLE"));
    assert_eq!(label(&image, "--partition 1"), "INNER");
    assert_writes_stay_in(&image, VolumeOptions::new().offset(0), 0..2 * MIB);
}

#[test]
fn what_is_left_of_a_bpb_does_not_win_over_the_table_that_replaced_it() {
    let with_files = || filled(Image::sparse(FAT32, 34 << 10));
    let without_fats = with_files();
    patch(&without_fats, 512, &vec![0; MIB as usize]);
    for (image, sfdisk_flags, table) in [
        (with_files(), "--wipe always", "2048,2048"),
        (with_files(), "--wipe never", "label: gpt;2048,2048"),
        (without_fats, "--wipe never", "2048,2048"),
        (Image::sparse("", 8192), "--wipe never", "2048,2048"),
    ] {
        add_table(&image, sfdisk_flags, table);
        put_volume(&image, MIB, 1024, "", "NEW");
        assert_eq!(label(&image, ""), "NEW", "{sfdisk_flags} {table}");
    }
}

#[test]
fn a_volume_made_over_a_partitioned_disk_wins_over_what_is_left_of_it() {
    let image = partitioned(8, "label: gpt;2048,2048");
    put_volume(&image, MIB, 1024, "", "OLD");
    image.sh("mkfs.fat -I -n NEW disk.img");
    assert_eq!(label(&image, ""), "NEW");
}

#[test]
fn a_ruined_fat32_boot_sector_with_a_sound_backup_sends_the_user_to_check() {
    let ruins = [(0, vec![0; 512]), (0, random_bytes(1, 512)), (11, vec![0; 2]), (0, vec![0; 90])];
    for (offset, bytes) in ruins {
        let whole = Image::sparse(FAT32, 34 << 10);
        let disk = partitioned(36, "2048,");
        put_volume(&disk, MIB, 34 << 10, FAT32, "PART");
        for (image, start) in [(whole, 0), (disk, MIB)] {
            patch(&image, start + offset, &bytes);
            let said = image.sh_fails("userfat mkdir disk.img::/new");
            assert_contains(&said, "run `userfat check --repair disk.img");
            assert_eq!(
                image.open().write("new", "").unwrap_err().kind(),
                ErrorKind::ReadOnlyFilesystem
            );
            assert_eq!(info(&image, "")["volumes"][0]["type"], "FAT32");
            assert_eq!(image.try_sh("userfat check --repair disk.img").status, 1);
            image.open().write("mended", "").unwrap();
        }
    }
}

#[test]
fn a_stale_backup_boot_sector_outvotes_neither_a_table_nor_another_filesystem() {
    for (replace, named) in [
        ("echo 2048, | sfdisk --quiet disk.img", "has no FAT or exFAT partition"),
        ("echo label: dos | sfdisk --quiet disk.img", "has an empty MBR"),
        (
            "truncate -s 2M new; mkfs.ext2 -q new; dd if=new of=disk.img count=4 conv=notrunc",
            "the root directory: i-node 2",
        ),
        ("truncate -s 4M new; mkfs.exfat new; dd if=new of=disk.img count=1 conv=notrunc", "exFAT"),
    ] {
        let image = Image::sparse(FAT32, 34 << 10);
        patch(&image, 0, &[0; 512]);
        image.sh(replace);
        assert_eq!(image.bytes()[3072 + 82..][..5], *b"FAT32");
        assert_contains(&refusal(&image, ""), named);
    }
}

#[test]
fn a_bad_bpb_field_is_named_with_its_value() {
    for (offset, bytes, cause) in [
        (11, &[0, 3][..], "768 bytes a sector"),
        (13, &[3], "3 sectors a cluster"),
        (14, &[0, 0], "0 reserved sectors"),
        (16, &[0], "0 FATs"),
        (17, &[0, 0], "0 root directory entries"),
        (19, &[9, 0], "no room for a cluster"),
    ] {
        let image = Image::new(FatType::Fat12);
        patch(&image, offset, bytes);
        assert_contains(&refusal(&image, ""), cause);
    }
}

#[test]
fn another_format_s_mark_in_a_file_does_not_hide_the_volume() {
    let image = Image::sparse("-n MINE", 1440);
    patch(&image, 0x8001, b"CD001");
    patch(&image, 3, b"NTFS    ");
    assert_eq!(label(&image, ""), "MINE");
}
