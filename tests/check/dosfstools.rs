//! The program under the names of dosfstools' checker, beside the real one.

use userfat::FatType;

use crate::sample::*;
use crate::support::*;

fn with_links(image: Image) -> Image {
    image.sh(&format!(
        "mkdir bin; for name in fsck.vfat fsck.fat dosfsck fsck.userfat; do ln -s {USERFAT:?} bin/$name; done"
    ));
    image
}

/// The status, whether the image was written, and the lines that scripts look for.
fn result(image: &Image, path: &str, line: &str) -> (i32, bool, Vec<String>) {
    image.sh("cp disk.img copy.img");
    let outcome = image.try_sh(&format!("PATH={path}$PATH; {line}"));
    let is_read = |line: &&str| {
        [
            "was changed",
            "files, ",
            "bytes per",
            "FATs,",
            "Data area",
            "data clusters",
            "sectors total",
        ]
        .iter()
        .any(|text| line.contains(text))
    };
    // With `-w`, dosfstools does not say that it has changed the volume.
    let is_compared = |said: &&str| !(line.contains("-w") && said.contains("was changed"));
    let lines =
        outcome.stdout.lines().filter(is_read).filter(is_compared).map(String::from).collect();
    (outcome.status, image.try_sh("cmp -s disk.img copy.img").status != 0, lines)
}

#[test]
fn real_command_lines_end_as_with_dosfstools() {
    let lines = [
        // systemd-fsck at boot, for each value of `fsck.repair=`, and systemd-dissect.
        "fsck -a -T -l -M $PWD/copy.img",
        "fsck -y -T -l -M -f $PWD/copy.img",
        "fsck -n -T -l -M -C1 $PWD/copy.img",
        "fsck -aT $PWD/copy.img",
        // genimage's tests.
        "fsck.fat -p copy.img",
        "fsck.vfat -vn copy.img",
        // Buildroot's test of dosfstools, with a yes to each question. Yocto's wic runs no checker
        // on FAT.
        "fsck.vfat -v copy.img <<< $'1\\n1\\n1'",
        // Other flags, and mistakes.
        "dosfsck -t -a -w copy.img",
        "dosfsck -w -r -l -a -v -t copy.img",
        "fsck.fat -aV -c 437 -F 2 --variant=Standard copy.img",
        "fsck.fat -b copy.img",
        "fsck.fat -a -n copy.img",
        "fsck.fat -n -y copy.img",
        "fsck.fat -n -w copy.img",
        "fsck.fat -n -F 3 copy.img",
        "fsck.fat -n -c 1 copy.img",
        "fsck.fat -n missing.img",
        "fsck.fat -n -Z copy.img",
        "fsck.fat -n",
        "fsck.fat -n disk.img copy.img",
        "head -c 1M /dev/zero > zeros.img; fsck.fat -a zeros.img",
    ];
    for width in [FatType::Fat12, FatType::Fat32] {
        let image = with_links(sample(width));
        image.sh("fatlabel disk.img LABEL");
        for is_dirty in [false, true] {
            if is_dirty {
                set_dirty(&image.raw());
            }
            for line in lines {
                let [ours, theirs] = ["$PWD/bin:", ""].map(|path| result(&image, path, line));
                assert_eq!(ours, theirs, "{width}, dirty: {is_dirty}, {line}");
            }
        }
    }
}

#[test]
fn fsck_8_runs_the_link() {
    let image = with_links(sample(FatType::Fat12));
    assert_contains(&image.sh("PATH=$PWD/bin:$PATH fsck -aT $PWD/disk.img"), "(userfat)");
}

#[test]
fn with_no_flag_it_repairs_only_after_a_yes() {
    let image = with_links(sample(FatType::Fat12));
    for (input, stays_dirty) in [("", true), ("2", true), ("n", true), ("1", false), ("y", false)] {
        set_dirty(&image.raw());
        let outcome = image.try_sh(&format!("printf '{input}' | bin/fsck.fat disk.img"));
        assert_eq!((outcome.status, image.raw().is_dirty()), (1, stays_dirty), "{input}");
    }
}

#[test]
fn a_flag_that_is_not_honoured_is_refused_by_name() {
    let image = with_links(sample(FatType::Fat12));
    set_dirty(&image.raw());
    for (program, status) in [("fsck.vfat", 2), ("fsck.userfat", 8)] {
        for flag in ["-A", "-S", "-U", "-d /A.BIN", "-u /A.BIN", "--variant atari"] {
            let outcome = image.try_sh(&format!("bin/{program} -a {flag} disk.img"));
            assert_eq!(outcome.status, status, "{program} {flag}");
            assert_contains(&outcome.stderr, flag.split(' ').next().unwrap());
        }
    }
    assert!(image.raw().is_dirty());
}

#[test]
fn a_volume_in_use_cannot_be_opened() {
    let image = with_links(sample(FatType::Fat12));
    let _volume = image.open();
    assert_eq!(image.try_sh("bin/fsck.fat -a disk.img").status, 6);
}

#[test]
fn capital_v_checks_an_image_and_is_the_version_without_one() {
    let image = with_links(sample(FatType::Fat12));
    let version = env!("CARGO_PKG_VERSION");
    for flag in ["-V", "--version"] {
        assert_eq!(
            image.sh(&format!("bin/fsck.userfat {flag}")),
            format!("fsck.userfat {version}\n")
        );
    }
    assert_contains(&image.sh("bin/dosfsck -V"), version);
    set_dirty(&image.raw());
    for (flags, status, second) in
        [("-V", 4, "1 fault"), ("-aVwt", 1, "0 faults"), ("-V", 0, "0 faults")]
    {
        let outcome = image.try_sh(&format!("bin/fsck.userfat {flags} disk.img"));
        assert_eq!(outcome.status, status);
        assert_contains(&outcome.stdout, &format!("a second check finds {second}"));
    }
}

#[test]
fn paths_are_listed_in_the_code_page() {
    let image = with_links(sample(FatType::Fat12));
    let raw = image.raw();
    raw.write(raw.entry(B), &[0x9D]);
    let listed = image.sh("bin/fsck.userfat -l disk.img");
    let listed = listed.lines().filter_map(|line| line.strip_prefix("Checking file "));
    assert!(std::collections::BTreeSet::from_iter(listed).into_iter().eq(tree(&image).keys()));
    assert_contains(&image.sh("bin/fsck.fat -l disk.img"), "/Ø.BIN");
    assert_contains(&image.sh("bin/fsck.userfat -l -c 866 disk.img"), "/Э.BIN");
}

#[test]
fn b_reports_on_the_boot_sector_alone_and_writes_nothing() {
    let image = with_links(sample(FatType::Fat32));
    let raw = image.raw();
    raw.set_fat(far_cluster(&raw), raw.end_mark());
    let said = image.sh("bin/fsck.userfat -ab disk.img");
    assert!(said.ends_with("disk.img: clean\n") && !said.contains("chain"), "{said}");
    raw.write(13, &[3]);
    let (bytes, outcome) = (image.bytes(), image.try_sh("bin/fsck.userfat -ab disk.img"));
    assert_contains(&outcome.stdout, "is ruined: it gives 3 sectors a cluster");
    assert!(outcome.status == 4 && image.bytes() == bytes);
}

#[test]
fn capital_f_decides_between_two_sound_fats() {
    for (number, order) in [(0, [0, 1, 2, 3]), (1, [0, 1, 2, 3]), (2, [0, 2, 1, 3])] {
        for program in ["fsck.fat", "bin/fsck.fat", "bin/fsck.userfat"] {
            let image = with_links(sample(FatType::Fat16));
            let raw = image.raw();
            let chain = chain_of(&raw, B);
            for (from, to) in [(0, 2), (2, 1), (1, 3)] {
                raw.set_fat_in(1, chain[from], chain[to]);
            }
            assert_eq!(image.try_sh(&format!("{program} -a -F {number} disk.img")).status, 1);
            assert_eq!(chain_of(&raw, B), order.map(|index| chain[index]), "{program} {number}");
            image.assert_clean();
        }
    }
}
