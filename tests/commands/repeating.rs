//! A command that is run again on the same inputs changes nothing, and the zones that times are in.

use userfat::FatType;

use crate::support::*;

/// Times that no volume stores as they are: odd, too early, too late, and in the hour that Berlin's
/// clocks show twice.
const TREE: &str = "mkdir -p tree/sub; cd tree; seq 90000 >large; : >empty
    for time in @981173107.123456789 @86400 @5000000000 @1635643800 @1635640200 tomorrow; do
        echo $time >sub/$time; touch -d $time sub/$time
    done; cd ..";

#[test]
fn a_second_run_leaves_every_byte_of_the_image() {
    let commands = [
        "cp -r tree disk.img::",
        "cp -ru tree disk.img::",
        "cp -a tree/. disk.img::",
        "cp -r --remove-destination tree disk.img::",
        "cp -r disk.img::/tree/. disk.img::/twin",
        "cp <(seq 9) disk.img::/piped",
        "mkdir -p disk.img::/a/b",
        "attrib -R +h -a disk.img::/a",
        "label disk.img NAME --serial 1234-ABCD",
    ];
    // Under the second, most of those times are clamped.
    for epoch in ["", "1000000000"] {
        for image in [Image::new(FatType::Fat16), Image::exfat(4096, 8 << 10)] {
            image.sh(TREE);
            for command in commands {
                let run = format!("TZ=Europe/Berlin SOURCE_DATE_EPOCH={epoch} userfat {command}");
                image.sh(&format!("{run}; cp disk.img before; {run}; cmp disk.img before"));
            }
            image.assert_clean();
        }
    }
}

#[test]
fn what_is_there_already_does_not_take_the_time_of_a_later_run() {
    for image in [Image::new(FatType::Fat16), Image::exfat(4096, 8 << 10)] {
        image.sh("mkdir tree; echo 1 >tree/f; touch -d 2001-01-01 tree/f tree
                  edit() { userfat cp -r tree disk.img::; echo 2 | userfat cp - disk.img::/piped
                           userfat mkdir -p disk.img::/d; userfat label disk.img NAME; }
                  SOURCE_DATE_EPOCH=1700000000 edit; cp disk.img before
                  edit; cmp disk.img before; SOURCE_DATE_EPOCH=1600000000 edit; cmp disk.img before");
    }
}

#[test]
fn a_change_is_copied_although_size_and_stored_time_are_the_same() {
    let image = Image::new(FatType::Fat16);
    let script = "export SOURCE_DATE_EPOCH=1700000000; mkdir from
        for flag in -r -ru; do for size in 1 300K; do for end in a b; do
            { head -c $size /dev/zero; echo $end; } >from/f; userfat cp $flag from disk.img::
            mtype -i disk.img ::from/f | cmp - from/f
        done; done; done
        export SOURCE_DATE_EPOCH=1600000000
        userfat cp -uv disk.img::/from/f older; userfat cp -uv disk.img::/from/f older
        userfat cp -ruv from/f disk.img::/g; userfat cp -ruv from/f disk.img::/g";
    assert_eq!(image.sh(script).lines().count(), 2);
}

#[test]
fn a_zone_is_read_as_glibc_reads_it_or_is_refused() {
    let image = Image::new(FatType::Fat16);
    for zone in
        ["", "JST-9", "CET-1CEST", ":CET-1", ":Asia/Tokyo", "/usr/share/zoneinfo/Asia/Tokyo"]
    {
        for month in ["01", "07"] {
            let times = image.sh(&format!(
                "touch -d '2021-{month}-15 12:00 UTC' f; TZ={zone} userfat cp f disk.img::
                 TZ={zone} date -r f '+%F %T'; userfat ls -l disk.img | awk '{{print $3, $4}}'"
            ));
            let (theirs, ours) = times.trim().split_once('\n').unwrap();
            assert_eq!(ours, theirs, "{zone}");
        }
    }
    let before = image.bytes();
    for command in ["cp f disk.img::/g", "ls -l disk.img", "format new.img --size 1M"] {
        let complaint = image.sh_fails(&format!("TZ=Europe/Berlim userfat {command}"));
        assert_contains(&complaint, "cannot read the time zone TZ=Europe/Berlim");
    }
    assert!(image.bytes() == before);
    image.sh("TZ=Europe/Berlim userfat ls --tz UTC disk.img");
}
