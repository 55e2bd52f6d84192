//! Image files that hold one volume.

use userfat::{NewSize, VolumeOptions};

use crate::disk::*;
use crate::support::*;

#[test]
fn a_file_follows_its_volume_and_linux_uses_all_of_it() {
    let sizes = [(FAT12, "2M", 9), (FAT16, "4M", 20), (FAT32, "40M", 70), (EXFAT, "3M", 50)];
    let disks = sizes.map(|(mkfs, size, mib)| {
        let disk = Disk::bare(size, mkfs);
        disk.resize(&format!("{mib}M"));
        disk.assert_sound(mib * MIB);
        let least = new_size(&disk.resize("MIN"));
        assert!(least < mib * MIB / 2);
        disk.assert_sound(least);
        disk.image.sh(&format!("truncate -s {mib}M disk.img"));
        disk.resize("max");
        disk.assert_sound(mib * MIB);
        disk
    });
    let script = "seq 30000 | cmp - 'tree/Sub Dir/numbers'
        head -c $(($(stat -f -c '%a * %S' .))) /dev/zero >rest; [ $(stat -f -c %a .) = 0 ]";
    let [fat @ .., exfat] = &disks;
    let paths = fat.each_ref().map(|it| it.image.path());
    under_linux_each(&paths.each_ref().map(|it| it.as_path()), "", script);
    exfat.image.under_exfat_fuse(script);
    disks.iter().for_each(|it| it.assert_sound(it.length()));
}

#[test]
fn sizes_are_read_as_people_type_them() {
    let disk = Disk::bare("1M", FAT12);
    for (text, size) in [
        ("'2 MiB'", 2 * MIB),
        ("3m", 3 * MIB),
        ("1.44M", 1440 << 10),
        ("2.7M", 2_830_848),
        ("2000001", 1_999_872),
    ] {
        assert_eq!([new_size(&disk.resize(text)), disk.length()], [size; 2]);
    }
    for (text, cause) in [
        ("+1M", "not a difference"),
        ("-1M", "not a difference"),
        ("'1 5M'", "not a size"),
        ("all", "not a size"),
    ] {
        assert_contains(
            &disk.image.sh_fails(&format!("userfat resize disk.img --size {text}")),
            cause,
        );
    }
}

#[test]
fn the_text_tells_what_has_changed_and_why_room_stays_unused() {
    let disk = Disk::new("64M", ",4M,e", 1, FAT16);
    let text = disk.image.sh("userfat resize disk.img --size max | tr -s ' '");
    for part in [
        "\nVolume 4 MiB 32.",
        "\nPartition 4 MiB 32.",
        "\nImage file 64 MiB 64 MiB",
        "stays unused: ",
    ] {
        assert_contains(&text, part);
    }
    disk.assert_sound(disk.partition(1)[1]);
}

#[test]
fn the_library_resizes_and_only_reports_with_read_only_options() {
    let disk = Disk::new("8M", "label: gpt|,4M", 1, FAT16);
    disk.resize("4M");
    let resize = |options: &VolumeOptions| {
        userfat::resize(disk.image.path(), NewSize::Bytes(9 * MIB), options).unwrap()
    };
    let (before, foretold) = (disk.image.bytes(), resize(VolumeOptions::new().read_only(true)));
    assert!(disk.image.bytes() == before);
    assert_eq!(resize(&VolumeOptions::new()), foretold);
    assert_eq!([foretold.old_size, foretold.size], [4 * MIB, 9 * MIB]);
    disk.assert_sound(9 * MIB);
}

#[test]
fn a_volume_that_was_made_to_grow_moves_nothing() {
    for (arguments, later) in [
        ("--size 1440K", "8M"),
        ("--size 40M", "400M"),
        ("--size 64M --table mbr", "1G"),
        ("--size 400M --table gpt", "8G"),
        ("--size fit --type exfat", "64G"),
    ] {
        let disk = Disk { number: arguments.contains("table").into(), ..Disk::bare("1M", FAT12) };
        disk.image.sh(&format!(
            "rm disk.img; mkdir top; cp -r tree top; userfat format disk.img {arguments} --grow-to {later} --from top"
        ));
        disk.assert_sound(if disk.number == 0 { disk.length() } else { disk.partition(1)[1] });
        let report = disk.resize(later);
        assert_eq!([&report["moved_bytes"], &report["stages"]], [0, 1], "{arguments}");
        disk.assert_sound(new_size(&report));
    }
}

#[test]
fn linux_takes_a_volume_that_is_ready_to_grow_and_a_grown_exfat() {
    let images = [
        "--size 64M --grow-to 1G",
        "--size 40M --grow-to 400M",
        "--size 20M --grow-to 64G --type exfat",
    ]
    .map(|arguments| {
        let image = Image::blank();
        image.sh(&format!("userfat format disk.img {arguments}"));
        image
    });
    let [fat32, fat16, exfat] = &images;
    let script = "seq 99999 >new; ! head -c 70M /dev/zero >rest";
    under_linux_each(&[&fat32.path(), &fat16.path()], "", script);
    let grown = Disk::bare("3M", EXFAT);
    grown.resize("9M");
    under_linux_exfat([exfat, &grown.image].map(|image| LinuxJob { image, options: "rw", script }));
    for image in images.iter().chain([&grown.image]) {
        image.assert_clean();
        image.sh("userfat cat disk.img::/new | cmp - <(seq 99999)");
    }
    grown.assert_has_files();
}

#[test]
fn the_table_in_a_boot_sector_follows() {
    for (mkfs, size) in [(FAT16, "4M"), (FAT32, "40M")] {
        let disk = Disk::bare(size, &format!("{mkfs} --mbr=y"));
        let size = disk.length() + 2 * MIB;
        disk.resize(&size.to_string());
        disk.assert_sound(size);
        assert_eq!(number(&disk.read(446 + 12, 4)) * 512, size);
    }
}

#[test]
fn syslinux_still_boots() {
    for (mkfs, size, sizes) in [(FAT16, "7M", ["min", "20M"]), (FAT32, "41M", ["min", "60M"])] {
        let disk = Disk::new(size, ",,c,*", 1, &format!("{mkfs} -h 2048"));
        disk.image.sh(
            "userfat format code.img --size 2M --table mbr; dd if=code.img of=disk.img bs=440 count=1 conv=notrunc
             head -c 1M /dev/urandom >filler; mcopy -i disk.img@@1M filler ::
             printf 'SERIAL 0\nCONSOLE 0\nSAY Read from the volume\n' | mcopy -i disk.img@@1M - ::syslinux.cfg
             syslinux --install --offset 1048576 disk.img",
        );
        for size in sizes {
            disk.assert_sound(new_size(&disk.resize(size)));
            assert_boot_prints(&disk.image, "ide", &["SYSLINUX", "Read from the volume"]);
        }
    }
}

#[test]
fn a_growth_that_would_move_syslinux_is_refused() {
    let disk = Disk::bare("4M", FAT16);
    disk.image.sh("mdeltree -i disk.img ::tree; syslinux --install disk.img");
    assert_contains(&disk.refusal("disk.img --size 20M"), "/ldlinux.sys lies where");
}

#[test]
fn the_system_files_of_windows_on_an_efi_partition_move() {
    let disk = Disk::bare("4M", FAT16);
    disk.image.sh("mmd -i disk.img ::EFI; mmove -i disk.img ::tree ::EFI/tree
                   userfat attrib -R +hs disk.img::/EFI/tree");
    assert_contains(&disk.refusal("disk.img --size 20M"), "clear its system attribute");
    disk.image.sh("userfat mv disk.img::/EFI/tree disk.img::/EFI/Microsoft");
    disk.resize("20M");
    disk.image.sh("userfat mv disk.img::/EFI/Microsoft disk.img::/tree");
    disk.assert_sound(20 * MIB);
}

#[test]
fn a_resize_leaves_nothing_where_a_trim_cannot_reach() {
    let large = "mkfs.exfat -c 32K -b 4096";
    for (mkfs, size) in [
        (FAT16, "20M"),
        ("mkfs.fat -F 32 -s 16", "20M"),
        (large, "300M"),
        (FAT12, "2000000"),
        (large, "2000000"),
    ] {
        let disk = Disk::bare("4M", mkfs);
        disk.image.sh("userfat rm -r disk.img::/tree; seq -f SECRET%g 230000 >SECRET
                       userfat cp SECRET disk.img::/; userfat rm disk.img::/SECRET");
        disk.resize(size);
        disk.image.sh("userfat trim disk.img; userfat check disk.img");
        let search = r"head -c 5M disk.img | LC_ALL=C grep -caP 'ECRET|E\x00C\x00R\x00E'";
        assert_eq!(disk.image.try_sh(search).stdout, "0\n", "{mkfs} to {size}");
    }
}
