//! A name from a volume stays text in all that is printed, and advice works when it is pasted.

use userfat::FatType;

use crate::support::*;
use crate::unix_files::ext_with;

const NAME: &str = "a\nFORGED\x1b\u{9b}\u{200f}\u{2028}\u{202e}";

/// Runs each command, with and without a log, and returns how many have shown the name.
fn count_harmless(image: &Image, commands: &[&str]) -> usize {
    let has_shown = |command: &&&str| {
        let [plain, _logged] = ["", "RUST_LOG=trace"].map(|log| {
            let script = format!("rm -rf out; cp disk.img a.img; {log} userfat {command} 2>&1");
            let text = image.try_sh(&script).stdout;
            assert!(!text.contains("\nFORGED"), "{log} {command}: {text}");
            let raw = text.find(['\x1b', '\u{9b}', '\u{200f}', '\u{2028}', '\u{202e}']);
            assert_eq!(raw, None, "{log} {command}: {text:?}");
            text
        });
        plain.contains("FORGED")
    };
    commands.iter().filter(has_shown).count()
}

/// A dirty volume with a file of that name, whose chain is too short.
fn damaged() -> Image {
    let image = Image::new(FatType::Fat16);
    image.sh("seq 9000 >abcdefghijklm; mcopy -i disk.img abcdefghijklm ::");
    let raw = image.raw();
    let entry = raw.entry(b"ABCDEF~1   ");
    let places = [1, 3, 5, 7, 9, 14, 16, 18, 20, 22, 24, 28, 30];
    for (place, unit) in places.into_iter().zip(NAME.encode_utf16()) {
        raw.write(entry - 32 + place, &unit.to_le_bytes());
    }
    raw.set_fat(raw.first_cluster(entry), 0xFFFF);
    raw.set_fat(1, 0x7FFF);
    image
}

#[test]
fn no_name_on_fat_starts_a_line_or_steers_the_terminal() {
    let commands = [
        "mkdir a.img::/new",
        "defrag a.img",
        "check a.img",
        "check --json a.img",
        "check --repair a.img",
        "inspect --all a.img",
        "inspect --json a.img",
        "inspect a.img::/ABCDEF~1",
        "ls -l a.img",
        "ls --json a.img",
        "attrib -R a.img::",
        "cp -rv a.img:: out",
        "rm -v 'a.img::/*'",
    ];
    assert!(count_harmless(&damaged(), &commands) >= 8);
    let report = userfat::check(damaged().path(), &userfat::VolumeOptions::new()).unwrap();
    let findings = String::from_iter(report.findings().iter().map(ToString::to_string));
    assert_contains(&findings, r"a\nFORGED\u{1b}");
}

#[test]
fn no_name_on_ext_does() {
    let image = ext_with(&format!(
        "name='{NAME}'; mkdir \"$name\"; echo >\"$name/$name\"; ln -s \"$name/$name/x\" link
         setfattr -n \"user.$name\" -v 1 \"$name\"; mkfifo \"$name/pipe\""
    ));
    image.sh(&format!("e2label disk.img '{}'; mkfs.fat -C fat.img 360", &NAME[..11]));
    let commands = [
        "ls -lR a.img",
        "ls -R --json a.img",
        "attrib -R --json a.img::",
        "cp -av a.img:: out",
        "cp -a a.img:: fat.img::",
        "cat 'a.img::/*'",
        "inspect --all a.img",
        "inspect a.img::/link",
        "inspect --json a.img",
        "info a.img",
        "info --json a.img",
        "label a.img",
        "label --json a.img",
    ];
    assert_eq!(count_harmless(&image, &commands), commands.len());
    let names: serde_json::Value =
        serde_json::from_str(&image.sh("userfat ls --json disk.img")).unwrap();
    assert_eq!(names[0]["name"], NAME);
}

#[test]
fn advice_works_when_it_is_pasted_whatever_the_image_is_called() {
    let image = damaged();
    for name in ["a b.img", "it's $HOME", "two\nlines", "-n", "disk.img@2", "a::b", "é\u{202e}*"] {
        std::fs::copy(image.path(), image.folder().join(name)).unwrap();
        let run =
            |command: &str| shell(image.folder(), command).env("NAME", name).output().unwrap();
        let refusal = String::from_utf8(run("userfat mkdir \"./$NAME::/new\"").stderr).unwrap();
        let advice = refusal.split('`').find(|it| it.starts_with("userfat check --repair"));
        run(advice.unwrap_or_else(|| panic!("{refusal}")));
        assert!(run("fsck.fat -n \"./$NAME\"").status.success(), "{refusal}");
    }
}
