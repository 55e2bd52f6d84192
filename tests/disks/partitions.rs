//! Finding and choosing volumes in MBR and GPT disks.

use userfat::{ErrorKind, VolumeOptions};

use crate::build::*;
use crate::support::*;

/// Two 1 MiB volumes, at 1 MiB and at 2 MiB.
fn two_volumes(scheme: &str) -> Image {
    let image = partitioned(4, &format!("label: {scheme};2048,2048;4096,2048"));
    put_volume(&image, MIB, 1024, "", "FIRST");
    put_volume(&image, 2 * MIB, 1024, "", "SECOND");
    image
}

/// A GPT disk of 4 MiB whose one volume is at 1 MiB.
fn gpt_disk() -> Image {
    let image = partitioned(4, "label: gpt;2048,2048,U");
    put_volume(&image, MIB, 1024, "", "ESP");
    image
}

/// Changes a field of the primary GPT header, and makes its checksum right.
fn patch_gpt_header(image: &Image, field: u64, bytes: &[u8]) {
    patch(image, 512 + field, bytes);
    patch(image, 512 + 16, &[0; 4]);
    patch(image, 512 + 16, &crc32fast::hash(&image.bytes()[512..604]).to_le_bytes());
}

#[test]
fn partitions_are_numbered_as_sfdisk_numbers_them() {
    for script in [
        "disk.img2: start=2048,size=2048;disk.img4: start=4096,size=20480,type=f;,2048;,2048;,2048",
        "2048,8192,85;12288,2048;4096,2048",
        "label: gpt;disk.img3: start=4096,size=2048;disk.img128: start=2048,size=2048",
    ] {
        let image = partitioned(16, script);
        assert_eq!(listed(&image), listed_by_sfdisk(&image), "{script}");
    }
}

#[test]
fn logical_partitions_count_from_their_ebr_and_links_from_the_extended_partition() {
    let image = partitioned(40 << 10, "label: dos");
    put_entry(&image, 0, 0, 0x05, 32_976_720, 45_163_440);
    put_entry(&image, 32_976_720, 0, 0x06, 63, 24_569_937);
    put_entry(&image, 32_976_720, 1, 0x05, 24_570_000, 20_593_440);
    put_entry(&image, 57_546_720, 0, 0x0B, 63, 20_593_377);
    assert_eq!(listed(&image)[1..], [[5, 32_976_783, 24_569_937], [6, 57_546_783, 20_593_377]]);
}

#[test]
fn an_ebr_may_hold_several_partitions_or_none_and_junk_in_its_last_entries() {
    let image = partitioned(8, "label: dos");
    put_entry(&image, 0, 0, 0x05, 100, 10_000);
    put_entry(&image, 100, 0, 0x01, 1, 99);
    put_entry(&image, 100, 1, 0x01, 100, 100);
    put_entry(&image, 100, 2, 0x05, 1000, 10);
    put_entry(&image, 100, 3, 0x01, 9000, 5000);
    put_entry(&image, 1100, 0, 0x05, 2000, 4000);
    put_entry(&image, 2100, 2, 0x83, 1, 2048);
    put_volume(&image, 2101 * 512, 1024, "", "LAST");
    assert_eq!(listed(&image)[1..], [[5, 101, 99], [6, 200, 100], [7, 2101, 2048]]);
    assert_eq!(label(&image, "--partition 7"), "LAST");
}

#[test]
fn the_only_volume_is_found_by_content_and_not_by_type() {
    for script in ["2048,4096,c;6144,2048,83", "label: gpt;2048,4096,U;6144,2048,L"] {
        let image = partitioned(8, script);
        put_volume(&image, 3 * MIB, 1024, "", "REAL");
        assert_eq!(label(&image, ""), "REAL");
        image.sh("mkfs.ext4 -qF -L LINUX -E offset=1048576 disk.img 2M");
        assert_contains(&refusal(&image, ""), "has 2 volumes");
        assert_eq!(label(&image, "--partition 1"), "LINUX");
    }
}

#[test]
fn several_volumes_are_listed_with_the_words_to_type() {
    for scheme in ["dos", "gpt"] {
        let image = two_volumes(scheme);
        let message = refusal(&image, "");
        assert_contains(&message, "has 2 volumes; name the one that you mean");
        assert_contains(&message, "`disk.img@2` is 1 MiB at byte 2097152, and holds FAT12");
        assert_eq!(label(&image, "--partition 1"), "FIRST");
        assert_eq!(label(&image, "--partition 2"), "SECOND");
        assert_eq!(label(&image, "--offset 2M"), "SECOND");
    }
}

#[test]
fn a_choice_that_leads_to_no_volume_says_why() {
    let image = partitioned(8, "2048,2048;4096,8192,5;6144,2048");
    for (flags, cause) in [
        ("", "has no FAT or exFAT partition in its MBR"),
        ("--partition 0", "has no partition 0"),
        ("--partition 3", "has no partition 3"),
        ("--partition 2", "partition 2 is an extended partition"),
        ("--partition 5", "disk.img@5: is blank"),
        ("--offset 0", "holds an MBR partition table, not a volume"),
        ("--offset 5000", "offset 5000: is blank"),
        ("--offset 8M", "past the end of the image"),
        ("--offset 18446744073709551615", "past the end of the image"),
    ] {
        assert_contains(&refusal(&image, flags), cause);
    }
    assert_contains(&refusal(&partitioned(8, "label: gpt"), ""), "has an empty GPT");
    assert_contains(&refusal(&partitioned(8, "label: dos"), ""), "has an empty MBR");
    assert_contains(&refusal(&Image::sparse("", 1440), "--partition 1"), "no partition table");
}

#[test]
fn nothing_outside_the_partition_is_written_whatever_the_bpb_claims() {
    for options in [VolumeOptions::new().partition(1), VolumeOptions::new().offset(MIB)] {
        let image = partitioned(4, "2048,2048;4096,2048");
        put_volume(&image, MIB, 3072, "", "GREEDY");
        assert_contains(&label(&image, ""), "partition 1 is shorter than its volume");
        assert_writes_stay_in(&image, options, MIB..2 * MIB);
    }
}

#[test]
fn a_volume_between_partitions_stops_at_the_next_one() {
    let image = partitioned(4, "4096,2048");
    put_volume(&image, MIB, 3072, "", "GREEDY");
    assert_writes_stay_in(&image, VolumeOptions::new().offset(MIB), MIB..2 * MIB);
}

#[test]
fn volumes_with_no_table_are_open_at_once_and_each_only_once() {
    let image = Image::sparse("", 1024);
    put_volume(&image, MIB + 3, 1024, "", "UNALIGNED");
    image.sh("truncate -s 3M disk.img");
    let open = |offset| VolumeOptions::new().offset(offset).open(image.path());
    let (first, second) = (open(0).unwrap(), open(MIB + 3).unwrap());
    first.write("one", "1").and(second.write("two", "2")).unwrap();
    assert_eq!(open(MIB + 3).unwrap_err().kind(), ErrorKind::ResourceBusy);
    assert_eq!(image.sh("mtype -i disk.img ::one; mtype -i disk.img@@1048579 ::two"), "12");
}

#[test]
fn two_partitions_are_mounted_at_once() {
    let image = two_volumes("gpt");
    let first = image.mount("partition=1");
    let second = Mount::new(&image.path(), &image.folder().join("other"), "offset=2097152");
    image.sh("seq 9000 | tee mnt/file | tac > other/file");
    assert_contains(&refusal(&image, "--partition 2"), "is in use");
    first.unmount();
    let volumes = &info(&image, "")["volumes"];
    assert_eq!(volumes[0]["label"], "FIRST");
    assert_eq!(volumes[1]["problems"].to_string(), "[]");
    second.unmount();
    image.sh("cmp <(mtype -i disk.img@@1M ::file) <(seq 9000)
              cmp <(mtype -i disk.img@@2M ::file) <(seq 9000 -1 1)
              sfdisk --verify disk.img");
    for start in [1, 2] {
        image.sh(&format!("dd if=disk.img of=part.img bs=1M skip={start} count=1"));
        assert_fsck_clean(&image.folder().join("part.img"));
    }
}

#[test]
fn a_table_may_count_in_4096_byte_sectors_whatever_the_volume_does() {
    for (scheme, mkfs_flags) in [("gpt", "-S 4096"), ("gpt", ""), ("dos", "-S 4096"), ("dos", "")] {
        let image = Image::blank();
        // Read in 512-byte sectors, the second entry would lead to the first one's volume.
        image.sh("truncate -s 12M disk.img");
        let device = LoopDevice::new(&image.path(), "--sector-size 4096");
        let table = format!("label: {scheme}\n256,512\n2048,256");
        image.sh(&format!("sfdisk --quiet --no-tell-kernel {:?} <<<'{table}'", device.0));
        drop(device);
        put_volume(&image, MIB, 2048, mkfs_flags, "BIG");
        assert_eq!(info(&image, "")["table"]["sector_size"], 4096);
        assert_eq!(label(&image, "--partition 1"), "BIG");
    }
}

#[test]
fn a_volume_that_a_larger_sector_would_lead_to_is_not_taken_for_the_partition() {
    let image = partitioned(12, "2048,20480");
    put_volume(&image, 8 * MIB, 1024, "", "OLD");
    assert_contains(&refusal(&image, ""), "has no FAT or exFAT partition");
}

#[test]
fn either_copy_of_a_gpt_is_enough_and_the_damage_is_told() {
    let last = 4 * MIB - 512;
    for (offset, bytes, warning) in [
        (512, &[0; 512][..], "the primary GPT is damaged"),
        (512 + 40, &[0xFF], "the primary GPT is damaged"),
        (1024 + 33, &[0x09], "the primary GPT is damaged"),
        (last, &[0; 512], "the backup GPT is damaged"),
        (0, &[0; 512], "no protective MBR"),
    ] {
        let image = gpt_disk();
        patch(&image, offset, bytes);
        let output = label(&image, "");
        assert!(output.contains(warning) && output.ends_with("\nESP"), "{output}");
        assert_writes_stay_in(&image, &VolumeOptions::new(), MIB..2 * MIB);
    }
}

#[test]
fn the_backup_gpt_is_found_on_an_image_that_has_grown() {
    let image = gpt_disk();
    image.sh("truncate -s 9M disk.img");
    assert_eq!(label(&image, ""), "ESP");
    patch(&image, 1024, &[0xFF]);
    assert_eq!(image.open().label().unwrap().unwrap(), "ESP");
}

#[test]
fn a_gpt_with_both_copies_ruined_is_refused_and_an_offset_still_works() {
    let image = gpt_disk();
    [512, 4 * MIB - 512].into_iter().for_each(|header| patch(&image, header + 16, b"ruin"));
    assert_contains(&refusal(&image, ""), "both copies of the GPT are damaged");
    assert_eq!(label(&image, "--offset 1M"), "ESP");
}

#[test]
fn a_hybrid_mbr_yields_to_its_gpt_and_a_left_over_gpt_to_a_plain_mbr() {
    let image = two_volumes("gpt");
    put_entry(&image, 0, 0, 0x0C, 4096, 2048);
    put_entry(&image, 0, 1, 0xEE, 1, 2047);
    assert_eq!(label(&image, "--partition 1"), "FIRST");
    put_entry(&image, 0, 1, 0, 0, 0);
    assert_eq!(label(&image, "--partition 1"), "SECOND");
}

#[test]
fn partitions_past_the_end_of_the_image_do_not_hide_those_before() {
    for scheme in ["dos", "gpt"] {
        let image = two_volumes(scheme);
        image.sh("truncate -s 1536K disk.img");
        assert_contains(&label(&image, ""), "the image is shorter than its volume");
        assert_contains(&refusal(&image, "--partition 2"), "past the end of the image");
        assert_writes_stay_in(&image, &VolumeOptions::new(), MIB..MIB * 3 / 2);
    }
}

#[test]
fn a_broken_ebr_chain_is_told_once_and_keeps_the_partitions_before_the_break() {
    for (link, problem) in
        [(0, "loops back to sector 100"), (9, "finds no EBR"), (1 << 31, "past the end")]
    {
        let image = partitioned(4, "label: dos");
        put_entry(&image, 0, 0, 0x05, 100, 8000);
        put_entry(&image, 100, 0, 0x01, 1948, 2048);
        put_entry(&image, 100, 1, 0x05, link, 10);
        put_volume(&image, MIB, 1024, "", "LOGICAL");
        let output = label(&image, "");
        assert_eq!(output.matches(problem).count(), 1, "{output}");
        assert!(output.ends_with("\nLOGICAL"), "{output}");
        assert_eq!(listed(&image).len(), 2);
    }
}

#[test]
fn a_table_may_have_1024_partitions_and_no_more() {
    let image = partitioned(4, "label: dos");
    put_volume(&image, 2 * MIB, 1024, "", "BEYOND");
    put_entry(&image, 0, 0, 0x05, 2, 4000);
    let add = |index: u32| {
        put_entry(&image, (2 + 2 * index).into(), 0, 0x83, 1, 1);
        put_entry(&image, (2 + 2 * index).into(), 1, 0x05, 2 * index + 2, 2);
    };
    (0..1023).for_each(add);
    assert_eq!(listed(&image).len(), 1024);
    assert!(refusal(&image, "").lines().count() < 40);
    add(1023);
    assert_contains(&refusal(&image, ""), "more than 1024 partitions");
    assert_eq!(label(&image, "--offset 2M"), "BEYOND");
}

#[test]
fn a_gpt_may_have_many_entries_but_not_billions() {
    let image = partitioned(8, "label: gpt;table-length: 4096;disk.img4000: start=2048,size=2048");
    put_volume(&image, MIB, 1024, "", "FAR");
    assert_eq!(label(&image, "--partition 4000"), "FAR");
    patch_gpt_header(&image, 80, &u32::MAX.to_le_bytes());
    assert_contains(&refusal(&image, ""), "4294967295 entries");
}

#[test]
fn a_fixed_vhd_opens_and_keeps_its_footer() {
    let to_vhd =
        "qemu-img convert -O vpc -o subformat=fixed,force_size disk.img vhd; mv vhd disk.img";
    let image = gpt_disk();
    patch(&image, 512, &[0; 512]);
    image.sh(to_vhd);
    assert_writes_stay_in(&image, &VolumeOptions::new(), MIB..2 * MIB);

    let image = Image::sparse("-s 1", 2048);
    image.sh(&format!("truncate -s 1M disk.img; {to_vhd}"));
    assert_writes_stay_in(&image, &VolumeOptions::new(), 0..MIB);
}

#[test]
fn the_efi_partition_of_a_hybrid_iso_image_opens() {
    for placement in [
        "-append_partition 2 0xef efi.img",
        "-append_partition 2 0xef efi.img -appended_part_as_gpt",
        "-isohybrid-mbr code -b boot -no-emul-boot -boot-info-table -eltorito-alt-boot \
         -e efi.img -no-emul-boot -isohybrid-gpt-basdat",
    ] {
        let image = Image::blank();
        image.sh(&format!(
            r"mkdir tree; mkfs.fat -C -n EFI efi.img 1024; cp efi.img tree
              truncate -s 432 code; truncate -s 2K tree/boot
              printf '\xFB\xC0\x78\x70' | dd of=tree/boot bs=1 seek=64 conv=notrunc
              xorriso -as mkisofs -o disk.img {placement} tree"
        ));
        assert_eq!(label(&image, ""), "EFI", "{placement}");
    }
}
