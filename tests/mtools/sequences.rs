//! Seeded sequences of commands, which must give the same statuses and trees as on mtools.
//!
//! `USERFAT_MTOOLS_SEEDS=500` makes a long run.

use fastrand::Rng;

use crate::support::*;
use crate::{assert_same_transcripts, linked, transcript};

const STEPS: usize = 60;
/// The names are few, so that they collide. Files and directories have different ones, since only
/// mtools replaces a file with a directory.
const DIRECTORIES: [&str; 6] = ["", "", "/tree", "/tree/sub", "/empty", "/Some Folder"];
const FILES: [&str; 5] = ["a.txt", "b.bin", "Long Name.text", "x", ".dot"];
const PATTERNS: [&str; 4] = ["*", "*.txt", "?", "[ab].*"];

fn pick<'a>(random: &mut Rng, choices: &[&'a str]) -> &'a str {
    choices[random.usize(..choices.len())]
}

fn command(random: &mut Rng) -> String {
    let [directory, other] = [(); 2].map(|()| format!("'::{}'", pick(random, &DIRECTORIES)));
    let [below, second] = [(); 2].map(|()| format!("'::{}'", pick(random, &DIRECTORIES[2..])));
    let [name, new_name] = [(); 2].map(|()| format!("'{}'", pick(random, &FILES)));
    let (file, new_file) = (format!("{directory}/{name}"), format!("{other}/{new_name}"));
    let pattern = format!("{directory}/'{}'", pick(random, &PATTERNS));
    let some = pick(random, &[&file, &file, &pattern]).to_owned();
    let on_host = pick(random, &["a.txt", "b.bin", "'Long Name.text'", "tree/.dot", "missing"]);
    let clash = pick(random, &["", "", "-o", "-D o", "-Ds", "-n", "-D o -D O"]);
    let moving_clash = clash.replace("-n", "");
    let quit = pick(random, &["", "-Q"]);
    let attribute = pick(random, &["+r", "-r", "+h", "-h", "+s -a", "-s +a"]);
    match random.usize(..20) {
        0..3 => format!("m mcopy {clash} {quit} {on_host} tree/x {directory}/"),
        3..5 => format!("m mcopy {clash} {on_host} {file}"),
        5 => format!("m mcopy -spm {clash} {} ::", pick(random, &["tree", "empty", "tree/*"])),
        6 => format!("m mcopy {clash} tree ::"),
        7 => format!("echo {} | m mcopy {clash} - {file}", random.u32(..)),
        8 if file != new_file => format!("m mcopy {clash} {file} {new_file}"),
        9 => format!(
            "mkdir out; m mcopy -sn {} out; (cd out; find . | sort -f; find . -type f | sort -f | \
             xargs -rd '\\n' cksum); rm -r out",
            pick(random, &[&some, &directory])
        ),
        10 | 11 => format!("m mmd {} {below} {second}", pick(random, &["", "-DsS"])),
        12 => format!("m mrd {}", pick(random, &[&below, &pattern])),
        13 => format!("m mdel {some} {new_file}"),
        14 => format!("m mdeltree {}", pick(random, &[&below, &file])),
        15 if file != new_file => format!("m mmove {moving_clash} {file} {new_file}"),
        16 if name != new_name => format!("m mren {moving_clash} {file} {new_name}"),
        17 => format!("m mattrib {attribute} {file}; m mattrib {file}; {RESET} {file}"),
        18 => format!("m mmove {below} {}", pick(random, &["::", "'::Some Folder'", "::tree"])),
        _ => format!("m mtype {file}; m mdir -b {some} | sort -f"),
    }
}

/// A file that we replace keeps its attributes, and one that mtools replaces does not.
const RESET: &str = "mattrib -i disk.img +a -s -h -r";

/// The `list` of the tree is made after each command, and its files are compared in the end.
fn script(seed: u64, format: &str, list: &str) -> String {
    let mut random = Rng::with_seed(seed);
    let steps = (0..STEPS).map(|_| format!("{}\n{list} | sort -f\n", command(&mut random)));
    format!(
        "rm -rf disk.img all; truncate -s 40M disk.img; {format} disk.img >&2\n{}\
         userfat cp -r disk.img:: all; find all -type f | sort -f | xargs -rd '\\n' cksum",
        String::from_iter(steps)
    )
}

#[test]
fn statuses_and_trees_are_those_of_mtools_on_fat_and_on_exfat() {
    let count = std::env::var("USERFAT_MTOOLS_SEEDS").map_or(4, |it| it.parse().unwrap());
    let (image, mut all) = (linked(), String::new());
    // A file that mtools renames may get a wrong case, as in `b.BIN`, and its `mmove` crashes
    // where the target's directory is missing.
    let run = |is_ours, script: &str| {
        transcript(&image, is_ours, script).to_lowercase().replace("status 139", "status 1")
    };
    for seed in 0..count {
        let format = ["mkfs.fat -F 12", "mkfs.fat -F 16", "mkfs.fat -F 32"][seed as usize % 3];
        let on_fat = script(seed, format, "$JUDGE/mdir -i disk.img -/ -ab ::");
        let theirs = run(false, &on_fat);
        assert_same_transcripts(&run(true, &on_fat), &theirs, &format!("seed {seed}"));
        image.assert_clean();
        if seed % 2 == 0 {
            let on_exfat = script(seed, "mkfs.exfat", "mdir -i disk.img -/ -ab ::");
            let ours = run(true, &on_exfat);
            assert_same_transcripts(&ours, &theirs, &format!("seed {seed} on exFAT"));
            assert_fsck_exfat_clean(&image.path());
        }
        all += &theirs;
    }
    for status in ["status 0", "status 1"] {
        assert!(all.matches(status).count() > all.matches("status ").count() / 5, "{status}");
    }
}
