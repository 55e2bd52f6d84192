//! A reader gives all that a directory has, or says that it cannot.

use std::ops::Range;

use userfat::ErrorKind;

use crate::build::*;
use crate::support::*;
use crate::whole_tree::WholeTree;

const INDEX_ROOT: u32 = 0x90;
const BITMAP: u32 = 0xB0;
/// Where the first entry is in the value of an index root, and its name in that.
const FIRST_ENTRY: u64 = 32;
const NAME: u64 = 82;

pub const TREE: &str =
    "mkdir -p many small/inner; echo a >small/a; echo b >small/b; ln -s a small/link
    echo long >'A long name.text'; setfattr -n system.ntfs_dos_name -v ALONGN~1.TEX A*
    for n in {100..219}; do echo $n >many/file-$n; done";

#[test]
fn a_block_is_listed_if_the_tree_or_the_bitmap_has_it() {
    let image = ntfs(TREE);
    let (bytes, sound, many) =
        (image.bytes(), WholeTree::of(&image.path()), RawRecord::of(&image, "many"));
    let root = many.value(INDEX_ROOT);
    let harms: [&dyn Fn(); 4] = [
        &|| many.set(many.value(BITMAP), &[0xFE]),
        &|| many.set(many.value(BITMAP), &[0]),
        &|| many.set(many.attribute(BITMAP), &[0xB8]),
        // The root becomes an empty leaf.
        &|| {
            [(20, 32), (FIRST_ENTRY + 8, 16), (FIRST_ENTRY + 12, 2)]
                .iter()
                .for_each(|&(at, byte)| many.set(root + at, &[byte]))
        },
    ];
    for harm in harms {
        image.poke(0, &bytes);
        harm();
        assert!(WholeTree::of(&image.path()) == sound && sound.errors.is_empty());
    }
}

#[test]
fn a_freed_block_that_is_marked_again_repeats_no_name() {
    let image = ntfs(
        "mkdir d; cd d; for n in {100..199}; do : >a-name-that-takes-much-room-$n; done; rm *-1[1-8]?",
    );
    let directory = RawRecord::of(&image, "d");
    let sound = sorted_names(&open(&image), "d");
    directory.set(directory.value(BITMAP), &[0xFF; 2]);
    image.try_sh("userfat cp -r disk.img::/d out");
    assert_eq!(image.sh("ls out").lines().collect::<Vec<_>>(), sound);
}

#[test]
fn an_entry_is_believed_only_if_its_record_has_that_name() {
    let image = ntfs(TREE);
    let (bytes, small, other) =
        (image.bytes(), RawRecord::of(&image, "small"), RawRecord::of(&image, "small/b"));
    let entry = small.value(INDEX_ROOT) + FIRST_ENTRY;
    for (at, value, name) in [(0, other.number as u8, "a"), (NAME, b'z', "z")] {
        image.poke(0, &bytes);
        small.set(entry + at, &[value]);
        let path = format!("small/{name}");
        assert_unreadable(&open(&image), &path, ErrorKind::Damaged, "it has another name");
        assert_eq!(text(&open(&image), "small/b"), "b\n");
    }
}

#[test]
fn a_name_that_is_wrongly_marked_as_an_alias_is_listed() {
    let image = ntfs(TREE);
    let small = RawRecord::of(&image, "small");
    small.set(small.value(INDEX_ROOT) + FIRST_ENTRY + NAME - 1, &[2]);
    assert_eq!(names_in(&open(&image), "small"), ["a", "b", "inner", "link"]);
}

#[test]
fn the_entries_before_a_broken_one_are_listed_and_the_loss_is_named() {
    let image = ntfs(TREE);
    let (bytes, small) = (image.bytes(), RawRecord::of(&image, "small"));
    let first = small.value(INDEX_ROOT) + FIRST_ENTRY;
    let length = small.get(first + 8, 2);
    for (at, value) in [(first + length + 8, 0), (first + length + 12, 2), (first + 8, 2 * length)]
    {
        image.poke(0, &bytes);
        small.set(at, &[value as u8]);
        let outcome = image.try_sh("userfat ls disk.img::/small");
        assert_contains(&outcome.stderr, "a node of its index: its entry");
        assert_eq!((outcome.status, outcome.stdout.lines().next()), (1, Some("a")));
    }
}

#[test]
fn an_empty_root_on_a_volume_in_use_is_an_error() {
    let image = ntfs("echo text >file");
    let file = RawRecord::of(&image, "file");
    let record = image.bytes()[file.offset as usize..][..1024].to_vec();
    change(&image, "rm file");
    assert_eq!(image.sh("userfat ls disk.img"), "");
    image.poke(file.offset, &record);
    assert_contains(&image.sh_fails("userfat ls disk.img"), "the MFT puts \"file\" there");
}

#[test]
fn a_folder_whose_names_are_elsewhere_is_not_taken_for_whole() {
    let image = ntfs(&[
        "mkdir online share; echo here >online/fetched; : >alias; attributes online 0x00001000\n",
        &reparse("online", 0x9000_001A, b"state"),
        &reparse("share", 0x8000_000A, b"state"),
        &reparse("alias", 0x8000_001B, b"state"),
    ]
    .concat());
    let complaints = image.sh_fails("userfat cp -r disk.img::/ out");
    for cause in ["it is online-only", "tag 0x8000000A", "tag 0x8000001B"] {
        assert_contains(&complaints, cause);
    }
    assert_eq!(image.sh("find out -type f"), "out/online/fetched\n");
}

#[test]
fn a_file_that_has_lost_its_reparse_point_is_not_read_as_zeros() {
    let image = ntfs(&format!("truncate -s 5000 wof; {}", reparse("wof", 0x8000_0017, &[0; 16])));
    let record = RawRecord::of(&image, "wof");
    record.set(record.attribute(0xC0), &[0xC8]);
    assert_unreadable(&open(&image), "wof", ErrorKind::Damaged, "lost its $REPARSE_POINT");
}

/// The bytes of the directories' records and of all index blocks.
pub fn directory_structures(image: &Image) -> Vec<Range<u64>> {
    let records = ["/", "many", "small", "small/inner"].map(|it| RawRecord::of(image, it).offset);
    let blocks = (0..8 << 20).step_by(4096).filter(|&at| peek(image, at, 4) == 0x5844_4E49);
    records.iter().map(|&at| at..at + 1024).chain(blocks.map(|at| at..at + 4096)).collect()
}

#[test]
fn no_damage_to_a_directory_leaves_anything_out_or_makes_it_up_in_silence() {
    let image = ntfs(TREE);
    let (bytes, sound, spans) =
        (image.bytes(), WholeTree::of(&image.path()), directory_structures(&image));
    let theirs = Ntfs3g::new(&image, "disk.img", "ro").sh("find . -mindepth 1").lines().count();
    assert!(sound.errors.is_empty() && sound.items.len() == theirs);
    let (rounds, mut noticed) = (600, 0);
    for seed in 0..rounds {
        let mut random = fastrand::Rng::with_seed(seed);
        let span = &spans[random.usize(..spans.len())];
        // Times and sizes have few zeros, and the fields that matter have many.
        let is_field = |&at: &u64| matches!(bytes[at as usize..][..2], [1..=255, 0]);
        let near = std::iter::repeat_with(|| random.u64(span.clone())).take(99).find(is_field);
        let at = (near.unwrap_or(span.start) + random.u64(..4)).min(span.end - 1);
        match seed % 8 {
            0 => image.poke(at - at % 512, &[0; 512]),
            1 => image.poke(at, &[random.u8(..4)]),
            _ => image.poke(at, &[bytes[at as usize] ^ 1 << random.u8(..8)]),
        }
        let tree = WholeTree::of(&image.path());
        let is_true = |(path, content)| sound.items.get(path) == Some(content);
        // An alias that is listed as a name is still one of its file's names.
        let is_alias = |it: &(&std::path::PathBuf, _)| it.0.ends_with("ALONGN~1.TEX");
        let items = tree.items.iter().filter(|it| !is_alias(it));
        assert!(items.clone().all(is_true), "seed {seed}: something is made up");
        assert!(!tree.errors.is_empty() || items.count() == theirs, "seed {seed}: left out");
        noticed += u64::from(!tree.errors.is_empty());
        image.poke(span.start, &bytes[span.start as usize..span.end as usize]);
    }
    assert!((rounds / 4..rounds).contains(&noticed), "{noticed}");
}
