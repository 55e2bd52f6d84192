//! What exFAT has and FAT has not.

use std::os::unix::fs::MetadataExt;

use crate::support::*;

const GIB: u64 = 1 << 30;

/// Runs a script on a mount of its own, and has the image checked afterwards.
#[track_caller]
fn on_mount(image: &Image, options: &str, script: &str) -> String {
    let mount = image.mount(options);
    let output = mount.sh(script);
    mount.unmount();
    image.assert_clean();
    output
}

#[test]
fn a_file_grows_past_4_gib_without_taking_room_on_the_host() {
    let image = Image::sparse_exfat("", "12G");
    on_mount(&image, "", "echo start >cut; truncate -s 5G cut; fallocate -l 5G set-aside");
    assert!(image.path().metadata().unwrap().blocks() * 512 < 16 << 20);
    let lengths = |name| {
        let set = image.entry_set(name);
        (set.valid_data_length, set.data_length)
    };
    assert_eq!([lengths("cut"), lengths("set-aside")], [(6, 5 * GIB), (0, 5 * GIB)]);
    let script = "stat -c %s cut; head -c 8 cut; tail -c 2 cut";
    assert_eq!(on_mount(&image, "", script), format!("{}\nstart\n\0\0\0\0", 5 * GIB));
}

#[test]
fn data_past_4_gib_lands_where_exfat_fuse_finds_it() {
    let image = Image::sparse_exfat("", "5G");
    on_mount(&image, "", "truncate -s 4100M file");
    // The sparse image holds zeros already, so raising ValidDataLength saves writing 4 GiB of them.
    image.edit_entry_set("file", |set| set[1].copy_within(24..32, 8));
    let across = "dd bs=1 status=none conv=notrunc";
    let write = format!("printf 0123456789 | {across} of=file seek=4294967291; echo end >>file");
    on_mount(&image, "", &write);
    let read = "head -c 3 file | tr '\\0' -; dd bs=1 status=none if=file skip=4294967291 count=10
                tail -c 4 file";
    assert_eq!(on_mount(&image, "ro", read), "---0123456789end\n");
    assert_eq!(image.under_exfat_fuse(read), "---0123456789end\n");
}

#[test]
fn old_bytes_never_show_in_a_grown_file() {
    let steps = [
        "echo start >$f; truncate -s 70000 $f",
        "echo middle | dd of=$f bs=1 seek=30001 conv=notrunc status=none",
        "truncate -s 30003 $f; truncate -s 50000 $f",
        "fallocate -l 90000 $f",
        "echo end >>$f",
        "truncate -s 2 $f; echo far | dd of=$f bs=1 seek=9000 conv=notrunc status=none",
    ];
    for options in ["", "barrier", "writeback"] {
        let image = Image::exfat(4096, 4 << 10);
        for step in steps {
            on_mount(&image, options, &format!("for f in file ../model; do {step}; done"));
            on_mount(&image, "ro", "cmp file ../model");
        }
    }
}

#[test]
fn a_file_needs_no_fat_chain_until_it_is_in_pieces() {
    let image = Image::exfat(4096, 2 << 10);
    image.sh("head -c 900000 /dev/urandom >data");
    on_mount(&image, "", "head -c 300000 ../data >gone; head -c 100000 ../data >file");
    on_mount(&image, "", "head -c 200000 ../data | tail -c 100000 >>file");
    assert!(image.entry_set("file").no_fat_chain);
    // Once the volume is full, the only room to grow is the gap that `gone` leaves.
    let script = "cat /dev/zero >filler || true; rm gone
                  head -c 450000 ../data | tail -c 250000 >>file";
    on_mount(&image, "", script);
    assert!(!image.entry_set("file").no_fat_chain);
    let compare = "head -c 450000 ../data | cmp - file";
    on_mount(&image, "ro", compare);
    image.under_exfat_fuse(compare);
}

#[test]
fn a_directory_that_grows_between_files_becomes_a_chain() {
    let image = Image::exfat(512, 4 << 10);
    on_mount(&image, "", "mkdir dir; for n in {1..300}; do echo $n >dir/file-$n; done");
    assert!(!image.entry_set("dir").no_fat_chain);
    assert_eq!(image.under_exfat_fuse("cat dir/* | sort -n"), image.sh("seq 300"));
}

#[test]
fn times_keep_10_ms_and_mean_the_same_in_every_zone() {
    for zone in ["UTC", "Europe/Berlin", "-03:30", "Asia/Kathmandu", "+00:07"] {
        let image = Image::exfat(4096, 2 << 10);
        on_mount(&image, &format!("tz={zone}"), "touch -d '2021-07-15 12:00:01.239' file");
        // Bit 7 says that the offset is valid. The rest are signed quarter hours.
        let set = image.entry_set("file");
        assert_ne!(set.modified_utc_offset & 0x80, 0, "{zone}");
        let quarters = i32::from((set.modified_utc_offset << 1).cast_signed() >> 1);
        assert_eq!(i32::from(set.modified_hour), (12 * 4 + quarters) / 4, "{zone}");
        assert_eq!(
            on_mount(&image, "tz=Asia/Tokyo", "stat -c '%y, %x' file"),
            "2021-07-15 12:00:01.230000000 +0000, 2021-07-15 12:00:00.000000000 +0000\n",
            "{zone}"
        );
    }
}

#[test]
fn a_time_that_exfat_fuse_wrote_in_another_zone_is_read_by_its_offset() {
    let image = Image::exfat(4096, 2 << 10);
    let device = LoopDevice::new(&image.path(), "");
    let _guard = Unmounter(image.folder().join("peer"));
    image.sh(&format!(
        "mkdir peer; TZ=Asia/Kolkata mount.exfat-fuse {:?} peer
         touch -d '2021-07-15 12:00' peer/file; umount -i peer",
        device.0
    ));
    assert_eq!(image.entry_set("file").modified_utc_offset, 0x80 + 22);
    assert_eq!(on_mount(&image, "tz=America/Denver", "date -r file +%R"), "12:00\n");
}

#[test]
fn fstrim_and_discard_trim_only_free_clusters() {
    for (options, script, expected_mib) in
        [("", "rm gone", 0), ("discard", "rm gone", 4), ("", "rm gone; fstrim .", 12)]
    {
        let image = Image::exfat(4096, 16 << 10);
        image.sh("head -c 4194000 /dev/urandom >data");
        on_mount(&image, "", "cp ../data gone; cp ../data kept");
        let blocks = || image.path().metadata().unwrap().blocks();
        let before = blocks();
        let mount = image.mount(options);
        mount.sh(script);
        wait_until("it is unmounted", || image.try_sh("userfat unmount mnt").status == 0);
        image.assert_clean();
        assert_eq!((before.saturating_sub(blocks()) + 1024) >> 11, expected_mib, "{script}");
        image.under_exfat_fuse("cmp kept ../data");
    }
}

#[test]
fn a_volume_of_2_tib_stays_under_64_mib_resident() {
    let image = Image::sparse_exfat("", "2T");
    let mount = image.mount("");
    mount.sh("head -c 8M /dev/urandom >file; truncate -s 1500G huge; df .; tail -c 1 huge; sync .");
    let peak = image.sh(&format!("awk '/^VmHWM/ {{ print $2 }}' /proc/{}/status", mount.pid()));
    assert!(peak.trim().parse::<u64>().unwrap() < 64 << 10, "{peak} KiB");
    mount.unmount();
    image.assert_clean();
}

#[test]
fn the_options_of_linux_exfat_are_accepted() {
    let image = Image::exfat(4096, 2 << 10);
    let options = "keep_last_dots,sys_tz,zero_size_dir,namecase=0,utf8,debug,codepage=437";
    assert_eq!(on_mount(&image, options, "mkdir dir; touch dir/file; ls dir"), "file\n");
}

#[test]
fn a_read_only_mount_never_writes() {
    let image = Image::exfat(4096, 2 << 10);
    on_mount(&image, "", "echo text >file; touch -d 2001-01-01 file");
    let before = image.bytes();
    let mount = image.mount("ro");
    mount.sh("cat file; df .; sync file .");
    for change in ["touch new", "echo >>file", "rm file", "mkdir dir", "fatattr +h file"] {
        assert_contains(&mount.sh_fails(change), "Read-only file system");
    }
    mount.unmount();
    assert!(image.bytes() == before);
}
