//! Power cuts during the real commands and the real daemon, with no option given. `strace` logs what
//! they write to an image file.

use std::collections::BTreeMap;
use std::sync::Arc;

use userfat::BlockDevice;

use crate::reading::{Content, Entry, flatten};
use crate::recorder::{self, Event, Medium, Recorder};
use crate::support::*;
use crate::{reader, repair};

pub const TRACE: &str = "strace -f --seccomp-bpf -qq -o trace -xx -s 2000000 -P disk.img \
                     -e trace=pwrite64,pwritev,write,fallocate,fdatasync,fsync";

/// A file that has to be spared: the paths that it may have, and the contents that it may hold.
type Spared<'a> = (&'a [&'a str], &'a [&'a str]);

fn images() -> [Image; 3] {
    [Image::with("-F 12 -s 1", 400), Image::with("-F 32 -s 1", 600), Image::exfat(512, 600)].map(|it| {
        std::fs::write(it.folder().join("old"), random_bytes(1, 9000)).unwrap();
        std::fs::write(it.folder().join("new"), random_bytes(2, 7000)).unwrap();
        it.sh("mkdir -p mnt tree/{a/inner,b}
               for name in a/file a/inner/deep 'a/a bystander with a long name'; do cp old \"tree/$name\"; done
               userfat cp -r tree/* disk.img::/
               cp new tree/a/file");
        it
    })
}

/// The writes and flushes in a trace. They must account for the whole change to the image.
pub fn log_of(image: &Image, start: &Medium) -> Vec<Event> {
    let (recorder, mut begun) = (Recorder::new(start), BTreeMap::new());
    for line in std::fs::read_to_string(image.folder().join("trace")).unwrap().lines() {
        let (thread, call) = line.split_once(' ').unwrap();
        // A call that another thread's has interrupted counts where it ends.
        if let Some(head) = call.strip_suffix(" <unfinished ...>") {
            begun.insert(thread, head);
            continue;
        }
        let call = begun.remove(thread).unwrap_or(call).trim_start();
        if call.starts_with("pwrite64(") {
            let [_, data, rest] = Vec::from_iter(call.split('"'))[..] else { panic!("{line}") };
            let bytes = data.split("\\x").skip(1).map(|it| u8::from_str_radix(it, 16).unwrap());
            let offset = rest.split([',', ')']).nth(2).unwrap().trim().parse().unwrap();
            recorder.write_all_at(&Vec::from_iter(bytes), offset).unwrap();
        } else if call.starts_with("fdatasync(") || call.starts_with("fsync(") {
            recorder.flush().unwrap();
        }
    }
    assert!(*recorder.medium().0 == image.bytes(), "the trace lacks some writes");
    recorder.log()
}

fn assert_spared(script: &str, spared: &[Spared<'_>]) {
    let bystander: Spared<'_> = (&["/a/a bystander with a long name"], &["old"]);
    for image in images() {
        let start = Medium(Arc::new(image.bytes()));
        image.sh(script);
        image.assert_clean();
        let content =
            |name: &&str| Content::File(std::fs::read(image.folder().join(name)).unwrap());
        let judge = |root: &[Entry]| {
            let all = flatten(root);
            let is_whole = |(paths, contents): &&Spared<'_>| {
                all.iter().any(|(path, entry)| {
                    paths.contains(&&**path)
                        && contents.iter().any(|it| content(it) == entry.content)
                })
            };
            let lost = spared.iter().chain([&bystander]).find(|it| !is_whole(it));
            lost.map_or(Ok(()), |(paths, _)| Err(format!("{paths:?} is lost")))
        };
        let (log, mut states) = (log_of(&image, &start), 0);
        for seed in 0..4 {
            let random = &mut fastrand::Rng::with_seed(seed);
            let judged =
                recorder::power_cuts_at_any_moment(&start, &log, random, |state, crash| {
                    states += 1;
                    let readings = reader::read_what_is_sound(&state.0)?;
                    (readings.iter().try_for_each(|it| judge(&it.root)))
                        .and_then(|()| judge(&repair::repaired_by_guessing(state, |_| ())?))
                        .map_err(|problem| format!("{problem} after {crash:?}"))
                });
            judged.unwrap_or_else(|problem| panic!("`{script}`: {problem}"));
        }
        assert!(states >= 4, "`{script}` wrote nothing");
    }
}

const REPLACED: Spared<'_> = (&["/a/file"], &["old", "new"]);
const MOVED: Spared<'_> = (&["/a/file", "/b/file"], &["old"]);
const MOVED_ALONG: Spared<'_> = (&["/a/inner/deep", "/b/inner/deep"], &["old"]);

#[test]
fn a_cut_in_a_command_leaves_each_file_old_or_new() {
    let cases: [(&str, &[Spared<'_>]); 7] = [
        ("cp new disk.img::/a/file", &[REPLACED]),
        ("cp -r tree/a disk.img::/", &[REPLACED, MOVED_ALONG]),
        ("mv disk.img::/a/file disk.img::/a/inner disk.img::/b/", &[MOVED, MOVED_ALONG]),
        ("mv disk.img::/a/inner/deep disk.img::/a/file", &[REPLACED]),
        ("rm -r disk.img::/a/inner", &[REPLACED]),
        ("mkdir -p disk.img::/a/{1..30}/below", &[REPLACED, MOVED_ALONG]),
        ("label disk.img CUT", &[REPLACED]),
    ];
    for (command, spared) in cases {
        assert_spared(&format!("{TRACE} userfat {command}"), spared);
    }
}

#[test]
fn a_cut_in_a_mount_leaves_each_file_old_or_new() {
    let cases: [(&str, &[Spared<'_>]); 4] = [
        ("cp ../new a/file", &[REPLACED]),
        ("cp ../new a/draft; mv a/draft a/file", &[REPLACED]),
        ("mv a/file a/inner b/", &[MOVED, MOVED_ALONG]),
        ("for n in {1..20}; do cp ../new \"a/number $n\"; done; rm -r a/inner", &[REPLACED]),
    ];
    for (script, spared) in cases {
        let mounted = format!(
            "{TRACE} userfat mount -f disk.img mnt & daemon=$!
             trap 'userfat unmount mnt; wait' EXIT
             until mountpoint -q mnt; do kill -0 $daemon; sleep 0.01; done
             (cd mnt; {script})"
        );
        assert_spared(&mounted, spared);
    }
}
