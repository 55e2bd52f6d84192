//! Block devices, and what the kernel knows of them.

use crate::disk::*;
use crate::support::*;

/// Runs `script` with `$disk` for a loop device that has its partitions.
fn on_device(disk: &Disk, flags: &str, script: &str) -> String {
    let device = LoopDevice::new(&disk.image.path(), &format!("--partscan {flags}"));
    disk.image.sh(&format!("disk={:?}; partx --add $disk || true\n{script}", device.0))
}

#[test]
fn the_kernel_learns_the_new_size_and_keeps_the_other_partitions() {
    for (table, number, most) in [
        ("2048,1M,83|4096,5M,5|6144,4M,e", 5, 17 * MIB),
        ("label: gpt|2048,1M|,4M", 2, 18 * MIB - 33 * 512),
    ] {
        let disk = Disk::new("8M", table, number, FAT16);
        disk.image.sh("truncate -s 20M disk.img");
        let sizes = on_device(
            &disk,
            "",
            &format!(
                "for size in 3M max; do userfat resize $disk@{number} --size $size 2>&1 >/dev/null
             blockdev --getsize64 ${{disk}}p1 ${{disk}}p{number}; done"
            ),
        );
        assert_eq!(sizes, format!("{MIB}\n{}\n{MIB}\n{most}\n", 3 * MIB));
        disk.assert_sound(most);
        assert_eq!(disk.length(), 20 * MIB);
    }
}

#[test]
fn a_volume_fills_the_partition_that_is_its_device_and_no_more() {
    let disk = Disk::new("20M", "2048,4M,e", 1, FAT16);
    let said = on_device(
        &disk,
        "",
        "exec 2>&1; userfat resize ${disk}p1 --size 3M
        userfat resize ${disk}p1 --size 5M || echo status $?; userfat resize ${disk}p1 --size max",
    );
    for part in [
        "the partition keeps its size",
        "grows too if you name it /dev/loop",
        "works is 4 MiB\nstatus 1",
    ] {
        assert_contains(&said, part);
    }
    disk.assert_sound(4 * MIB);
}

#[test]
fn a_table_with_large_sectors_counts_in_those() {
    for label in ["dos", "gpt"] {
        let disk = Disk { image: Image::blank(), number: 1 };
        disk.image.sh("truncate -s 8M disk.img");
        let device = LoopDevice::new(&disk.image.path(), "--sector-size 4096");
        disk.image.sh(&format!(
            "printf 'label: {label}\n256,1024\n' | sfdisk -q --no-reread --no-tell-kernel {:?}
             mkfs.fat -S 4096 --offset 256 disk.img 4096",
            device.0
        ));
        drop(device);
        assert_eq!(new_size(&disk.resize("10000000")), 9_998_336);
        let said = on_device(
            &disk,
            "--sector-size 4096",
            "sfdisk --verify $disk 2>&1; fsck.fat -n ${disk}p1; blockdev --getsize64 ${disk}p1",
        );
        assert!(said.contains(":\nNo errors detected") && said.ends_with("\n9998336\n"), "{said}");
    }
}

#[test]
fn a_file_that_a_loop_device_has_keeps_its_length() {
    let disk = Disk::bare("4M", FAT16);
    let said = on_device(
        &disk,
        "",
        "! userfat resize disk.img --size 8M 2>&1; ! userfat resize $disk --size 8M 2>&1",
    );
    assert_contains(&said, "first run `losetup -d /dev/loop");
    assert_contains(&said, "after 4 MiB, the device ends");
    disk.assert_sound(4 * MIB);
}
