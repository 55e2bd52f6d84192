//! `IMAGE@N`, and the commands that messages advise.

use crate::build::*;
use crate::support::*;

/// A disk as Ventoy makes it: exFAT for data, and a small FAT partition to boot from.
fn data_and_boot() -> Image {
    let image = partitioned(8, "2048,8192,7;10240,4096,e");
    image.sh("mkdir data; echo kept >data/photo
              userfat format disk.img@1 --type exfat --label DATA --from data
              userfat format disk.img@2 --label BOOT");
    image
}

/// What stands between backticks in `message`.
fn quoted(message: &str) -> Vec<&str> {
    message.split('`').skip(1).step_by(2).collect()
}

#[test]
fn no_command_picks_one_of_several_volumes() {
    let image = data_and_boot();
    let before = image.bytes();
    for command in [
        "cp -r disk.img:: backup",
        "cp data/photo disk.img::",
        "ls disk.img",
        "undelete disk.img",
        "check --repair disk.img",
        "defrag disk.img",
        "map disk.img",
        "format disk.img --quick --force",
        "mount disk.img data",
    ] {
        let message = image.sh_fails(&format!("userfat {command}"));
        let names = Vec::from_iter(quoted(&message).into_iter().map(|it| image.folder().join(it)));
        assert_eq!(
            names,
            ["disk.img@1", "disk.img@2"].map(|it| image.folder().join(it)),
            "{message}"
        );
    }
    assert!(image.bytes() == before);
    assert_eq!(info(&image, "")["volumes"].as_array().unwrap().len(), 2);
}

#[test]
fn a_volume_that_is_too_damaged_to_open_still_counts() {
    let image = data_and_boot();
    [0, 12].into_iter().for_each(|sector| patch(&image, MIB + sector * 512 + 200, b"ruin"));
    assert_contains(&refusal(&image, ""), "has 2 volumes");
}

#[test]
fn every_command_takes_a_partition_in_the_name() {
    let image = data_and_boot();
    image.sh(&format!(
        "mkdir bin mnt
         for name in fsck.userfat fsck.fat fatlabel mkfs.userfat mkfs.fat; do ln -s {USERFAT} bin/$name; done"
    ));
    let data = image.bytes()[..5 << 20].to_vec();
    for (command, label) in [
        ("userfat format --force --label A", "A"),
        ("userfat format --force --quick --label B", "B"),
        ("bin/mkfs.userfat -I -n C", "C"),
        ("bin/mkfs.fat -n D", "D"),
    ] {
        image.sh(&format!("{command} disk.img@2"));
        assert_eq!(
            image.sh("userfat label disk.img@2; bin/fatlabel disk.img@2"),
            format!("{label}\n{label}\n")
        );
        assert_eq!(
            info(&image, "--partition 2")["volumes"][0]["boot_sector"]["hidden_sectors"],
            10240
        );
    }
    for command in ["check", "check --repair", "defrag", "map", "inspect", "undelete", "info", "ls"]
    {
        image.sh(&format!("userfat {command} disk.img@2"));
    }
    image.sh("bin/fsck.userfat disk.img@2; bin/fsck.fat -n disk.img@2");
    let _unmounter = Unmounter(image.folder().join("mnt"));
    assert_eq!(
        image.sh("userfat mount -o ro disk.img@1 mnt; cat mnt/photo; userfat unmount mnt"),
        "kept\n"
    );
    assert_eq!(
        userfat::Volume::open(image.folder().join("disk.img@2")).unwrap().label().unwrap().unwrap(),
        "D"
    );
    assert!(image.bytes()[..5 << 20] == data);
    assert_eq!(image.sh("ls"), "bin\ndata\ndisk.img\nmnt\n");
}

#[test]
fn a_partition_s_name_never_becomes_a_file() {
    let image = data_and_boot();
    image.sh(&format!("mkdir bin; ln -s {USERFAT} bin/mkfs.fat; ln -s {USERFAT} bin/mkfs.userfat"));
    for (command, cause) in [
        ("userfat format disk.img@3 --size 1M", "no partition 3"),
        ("userfat format other.img@1 --size 1M", "no such image"),
        ("userfat format disk.img@99999999999 --size 1M", "partition 99999999999"),
        ("userfat format disk.img@2:: --size 1M", "not a path in one"),
        ("userfat format disk.img@2 --force --table mbr", "takes the whole image"),
        ("userfat format disk.img@2 --force --partition 1", "leave out --partition 1"),
        ("bin/mkfs.fat -C disk.img@2 1440", "cannot be created"),
        ("bin/mkfs.userfat -I -C other.img@2 1440", "no such image"),
    ] {
        assert_contains(&image.sh_fails(command), cause);
    }
    assert_eq!(image.sh("ls"), "bin\ndata\ndisk.img\n");
}

#[test]
fn a_message_about_a_partition_names_it_however_it_was_chosen() {
    let image = data_and_boot();
    let writer = userfat::Volume::open(image.folder().join("disk.img@2")).unwrap();
    for command in
        ["ls", "check", "label", "map", "inspect", "undelete", "defrag", "info", "format"]
    {
        let message = image.sh_fails(&format!("userfat {command} --partition 2 disk.img"));
        assert!(message.starts_with("userfat: disk.img@2: is in use"), "{command}: {message}");
    }
    drop(writer);
    assert_eq!(image.sh("userfat check --partition 2 disk.img"), "disk.img@2: clean\n");
}

#[test]
fn advice_works_when_it_is_pasted_whatever_the_image_is_called() {
    for name in ["it's a $(disk)", "-n", "two\nlines\x1b", "a@1"] {
        let image = data_and_boot();
        patch(&image, 5 * MIB + 37, &[1]);
        std::fs::rename(image.path(), image.folder().join(name)).unwrap();
        let run = |script: &str| {
            let output = shell(image.folder(), script).env("IMAGE", name).output().unwrap();
            String::from_utf8([output.stdout, output.stderr].concat()).unwrap()
        };
        // The second time, a file stands in the way of the short form.
        for prepare in ["", "touch -- \"$IMAGE@1\""] {
            let refusal = run(&format!("{prepare}\nuserfat label -- \"$IMAGE\""));
            let labels =
                quoted(&refusal).into_iter().map(|it| image.sh(&format!("userfat label {it}")));
            assert_eq!(String::from_iter(labels), "DATA\nBOOT\n", "{refusal}");
        }
        let report = run("userfat check -- \"$IMAGE@2\"");
        assert_eq!(image.try_sh(quoted(&report)[0]).status, 1, "{report}");
        assert_contains(&run("userfat check -- \"$IMAGE@2\""), "@2: clean");

        let packed = run("gzip <\"./$IMAGE\" >gz; mv gz \"./$IMAGE\"; userfat ls -- \"$IMAGE\"");
        image.sh(quoted(&packed)[0]);
        assert_eq!(run("userfat label -- \"$IMAGE.raw@2\""), "BOOT\n");
    }
}
