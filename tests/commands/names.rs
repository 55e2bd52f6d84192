//! Names that Windows reserves: stored by `mapposix`, refused without it, and noted by a check.

use userfat::{ErrorKind, FatType, VolumeOptions};

use crate::support::*;

/// Each name, and what Macs and Linux's cifs store for it.
const NAMES: [(&str, &str); 9] = [
    ("\"*:<>?\\|", "\u{F020}\u{F021}\u{F022}\u{F023}\u{F024}\u{F025}\u{F026}\u{F027}"),
    ("R.E.M", "R.E.M"),
    ("R.E.M.", "R.E.M\u{F029}"),
    ("r.e.m..", "r.e.m.\u{F029}"),
    ("...", "..\u{F029}"),
    ("a b  ", "a b \u{F028}"),
    (" ", "\u{F028}"),
    ("What?.mp3", "What\u{F025}.mp3"),
    ("in\u{F029}side", "in\u{F029}side"),
];
const MUSIC: &str = "mkdir -p 'music/R.E.M./Live: 1' music/R.E.M; cd music
    echo 1 >'R.E.M./Live: 1/What?.mp3'; echo 2 >'R.E.M./Live: 1/Whats.mp3'; echo 3 >'a\\b '; cd ..";

fn both() -> [Image; 2] {
    [Image::new(FatType::Fat12), Image::exfat(4096, 4 << 10)]
}

#[test]
fn each_name_is_stored_as_cifs_stores_it_and_shown_as_it_was() {
    for image in both() {
        let listing = |mapposix| {
            let volume = VolumeOptions::new().mapposix(mapposix).open(image.path()).unwrap();
            let entries = volume.read_dir("/").unwrap().map(|it| it.unwrap());
            let mut names = Vec::from_iter(entries.map(|it| {
                let content = String::from_utf8(volume.read(it.path()).unwrap()).unwrap();
                (content, it.file_name().to_owned())
            }));
            names.sort();
            names
        };
        let volume = VolumeOptions::new().mapposix(true).open(image.path()).unwrap();
        NAMES.iter().for_each(|(name, _)| volume.write(name, name).unwrap());
        assert_eq!(volume.read("WHAT?.MP3").unwrap(), b"What?.mp3");
        for twin in ["What\u{F025}.mp3", "R.E.M\u{F029}", "new\u{F028}"] {
            assert_eq!(volume.write(twin, "").unwrap_err().kind(), ErrorKind::InvalidName);
            assert_eq!(volume.remove_file(twin).unwrap_err().kind(), ErrorKind::InvalidName);
        }
        volume.close().unwrap();
        let mut expected = NAMES.map(|(name, stored)| (name.to_owned(), stored.to_owned()));
        expected.sort();
        assert_eq!(listing(false), expected);
        assert_eq!(listing(true), expected.map(|(name, _)| (name.clone(), name)));
        image.assert_clean();
    }
}

#[test]
fn what_another_system_has_stored_stays_apart_and_within_the_target() {
    let image = Image::new(FatType::Fat12);
    // mtools keeps the final dot of a long name.
    image.sh("for name in a.b. $'a.b\\uf029' $'\\uf029' $'.\\uf029'; do
                  echo \"$name\" | mcopy -i disk.img - \"::$name\"; done
              userfat cp -r --mapposix disk.img:: out; cd out");
    let read = |name| std::fs::read_to_string(image.folder().join("out").join(name)).unwrap();
    let contents = ["a.b.", "a.b\u{F029}", "\u{F029}", ".\u{F029}"].map(read).concat();
    assert_eq!(contents, "a.b\u{F029}\na.b.\n\u{F029}\n.\u{F029}\n");
    image.sh(
        "userfat rm --mapposix disk.img::/$'a.b\\uf029'; userfat cat --mapposix disk.img::/a.b.",
    );
}

#[test]
fn the_commands_take_and_show_mapped_names() {
    for (image, kind) in both().into_iter().zip(["fat12", "exfat"]) {
        image.sh(MUSIC);
        let said = image.sh(&format!(
            "u() {{ userfat $1 --mapposix \"${{@:2}}\"; }}
             u cp -r music/. disk.img::; u format new.img --size 4M --type {kind} --from music >&2
             for it in disk new; do u cp -r $it.img:: $it; diff -r music $it; done
             u cat 'disk.img::/r.e.m./*:*/what?.mp3' 'disk.img::/*./*/*\\?*' 'disk.img::/a\\b '
             u inspect 'disk.img::/R.E.M./Live: 1' | grep -o '/R.E.M./Live: 1' | uniq
             u mkdir -p 'disk.img::/why?/so.'; u mv 'disk.img::/a\\b ' 'disk.img::/why?/a*'
             u rm -r disk.img::/R.E.M.; u ls disk.img 'disk.img::/why?' | grep -v '^disk\\|^$'"
        ));
        assert_eq!(said, "1\n1\n3\n/R.E.M./Live: 1\nR.E.M\nwhy?\na*\nso.\n");
        image.assert_clean();
    }
}

#[test]
fn without_the_option_no_name_is_changed_and_the_message_names_it() {
    for image in both() {
        image.sh(MUSIC);
        image.sh("touch f f. 'f?'; userfat cp f disk.img::; userfat mkdir disk.img::/R.E.M");
        let before = image.bytes();
        for command in [
            "cp f. disk.img::",
            "cp 'f?' disk.img::",
            "cp f disk.img::/g.",
            "cp f 'disk.img::/g?'",
            "cp -r music/R.E.M. disk.img::",
            "cp --dry-run 'f?' disk.img::",
            "mv f. disk.img::",
            "mv disk.img::/f disk.img::/f.",
            "mv disk.img::/f 'disk.img::/g|'",
            "mkdir disk.img::/new.",
            "mkdir -p disk.img::/R.E.M./Live",
            "format new.img --size 4M --from music",
        ] {
            assert_contains(&image.sh_fails(&format!("userfat {command}")), "--mapposix");
        }
        assert!(image.bytes() == before);
        let complaint = image.sh_fails("touch $'g\\uf025'; userfat cp --mapposix g?* disk.img::");
        assert_contains(&complaint, "cannot hold U+F025, which stands for '?'");
    }
}

#[test]
fn a_mount_maps_names_or_logs_the_option() {
    for image in both() {
        image.sh(MUSIC);
        let mount = image.mount("rw");
        mount.sh("touch dot.; test \"$(ls)\" = dot; rm dot");
        assert_contains(&mount.sh_fails("touch 'a?' 'b?'"), "Invalid argument");
        assert_eq!(mount.log().matches("-o mapposix").count(), 1, "{}", mount.log());
        mount.unmount();
        let mount = image.mount("mapposix,keep_last_dots");
        image.sh("sync() { rsync -rti --modify-window=1 --delete \"$@\" music/ mnt/m; }
                  sync; diff -r music mnt/m; test -z \"$(sync)\"
                  mv mnt/m/R.E.M. 'mnt/m/<x>.'; test -d 'mnt/m/<X>.'; test ! -e 'mnt/m/<x>'");
        mount.unmount();
        image.assert_clean();
    }
}

#[test]
fn a_check_notes_the_names_that_others_cannot_open() {
    let image = Image::new(FatType::Fat12);
    image.sh(
        "for name in index.html SHOT0.BMP d.o.t. 'thirteen.unit' console.txt COM10; do
                  mcopy -i disk.img /dev/null \"::$name\"; done
              userfat mkdir --mapposix -p 'disk.img::/why?/aux.c' disk.img::/COM1 disk.img::/fine.",
    );
    let bytes = image.bytes();
    let find = |text: &[u8]| bytes.windows(text.len()).position(|it| it == text).unwrap() as u64;
    image.poke(find(b"INDEX~1 HTM") - 8, &[0xFF; 2]);
    image.poke(find(b"SHOT0   BMP"), b"shot0   bmp");
    let exfat = Image::exfat(4096, 4 << 10);
    exfat.sh("userfat mkdir disk.img::/{'space ','Nul .tar.gz',null}");
    let noted = |image: &Image, mapposix| {
        let report = userfat::check(image.path(), VolumeOptions::new().mapposix(mapposix)).unwrap();
        assert!(report.is_clean());
        let mut paths = Vec::from_iter(report.findings().iter().filter_map(|it| it.path()));
        paths.sort();
        paths.join(",")
    };
    assert_eq!(noted(&image, false), "/COM1,/d.o.t.,/index.html,/shot0.bmp,/why\u{F025}/aux.c");
    assert_contains(&noted(&image, true), "/why?/aux.c");
    assert_eq!(noted(&exfat, false), "/Nul .tar.gz,/space ");
}

#[test]
fn a_deleted_file_comes_back_under_its_mapped_name() {
    let image = Image::blank();
    image.sh("userfat format disk.img --size 4M; echo text >'why?'
         userfat cp --mapposix 'why?' disk.img::/; userfat rm --mapposix 'disk.img::/why?'
         userfat undelete --mapposix disk.img --to back; cmp 'why?' 'back/why?'");
}
