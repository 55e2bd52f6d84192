//! The program under the names of mtools and `mkfs.exfat`, compared with the real ones.
//!
//! Our links are only ever in the folder `ours`, and on the path only of a command that is run
//! through [`ours`]. So a bare `mcopy` is the judge's, here as in all other tests.

#[path = "../support/mod.rs"]
pub mod support;

mod builds;
mod commands;
mod formatting;
mod sequences;

use support::*;

/// A folder with our links, and some files to copy.
fn linked() -> Image {
    let image = Image::blank();
    image.sh("mkdir ours; userfat link-helpers --dosfstools --mtools ours
        mkdir -p tree/sub/deep empty; echo a >a.txt; seq 3000 >b.bin; echo long >'Long Name.text'
        echo x >tree/x; echo dot >tree/.dot; echo y >tree/sub/y
        find . -path ./ours -prune -o -exec touch -d '2020-02-03 04:05:06' {} +");
    image
}

/// `script`, with our links first on its path.
fn ours(script: &str) -> String {
    format!("(PATH=$PWD/ours:$PATH\n{script}\n)")
}

/// Runs `script` on our links or on mtools, with no terminal that it could ask questions on. It
/// goes on after a failure, and `m COMMAND…` runs a command on `disk.img` and prints its status.
fn transcript(image: &Image, is_ours: bool, script: &str) -> String {
    let prelude = r#"m() { echo "$ $*"; "$1" -i disk.img "${@:2}"; echo "status $?"; }"#;
    std::fs::write(image.folder().join("script"), format!("{prelude}\n{script}\ntrue")).unwrap();
    let run = "JUDGE=$(dirname $(PATH=${PATH#$PWD/ours:}; command -v mdir)) \
               timeout 300 setsid --wait bash script";
    let Outcome { status, stdout, stderr } =
        image.try_sh(&if is_ours { ours(run) } else { run.to_owned() });
    assert!(status == 0 && !stderr.contains("panicked"), "{status}\n{stderr}");
    stdout
}

#[track_caller]
fn assert_same_transcripts(ours: &str, theirs: &str, what: &str) {
    let (ours, theirs) = (Vec::from_iter(ours.lines()), Vec::from_iter(theirs.lines()));
    let Some(at) = (0..ours.len().max(theirs.len())).find(|&at| ours.get(at) != theirs.get(at))
    else {
        return;
    };
    let start = ours.iter().take(at).rposition(|it| it.starts_with("$ ")).unwrap_or(0);
    let [ours, theirs] = [ours, theirs].map(|it| it[start..it.len().min(at + 8)].join("\n"));
    panic!("{what}\n--- ours\n{ours}\n--- mtools\n{theirs}");
}

#[test]
fn the_judges_are_the_real_programs_and_our_links_are_not() {
    let image = linked();
    for name in image.sh("ls ours").lines() {
        let is_us = format!("test \"$(command -v {name})\" -ef {USERFAT:?}");
        assert_eq!([is_us.clone(), ours(&is_us)].map(|it| image.try_sh(&it).status), [1, 0]);
        let version = image.try_sh(&format!("ours/{name} --help"));
        assert!(!(version.stdout + &version.stderr).contains("Usage: userfat"), "{name}");
    }
}
