//! Live files that the tree does not lead to, and the names of those in the recycle bin.

use crate::build::*;
use crate::support::*;
use crate::whole_tree::{WholeTree, rescue};

const TREE: &str = "
    mkdir -p Users/me/Pictures/z Users/you; cd Users; compress me/Pictures/z; echo you >you/file
    cd me; seq 9000 >Pictures/large; echo small >small; seq 90000 >Pictures/z/packed
    for n in {1..60}; do echo $n >Pictures/file-$n; done; cp -r ../../Users ../../../before";

#[test]
fn the_files_below_ruined_directories_come_back_under_their_paths() {
    let image = ntfs(TREE);
    let sound = image.bytes();
    let [root, users, me, pictures, z] =
        ["/", "Users", "Users/me", "Users/me/Pictures", "Users/me/Pictures/z"]
            .map(|path| RawRecord::of(&image, path));
    let harms: [&dyn Fn(); 6] = [
        &|| image.poke(me.offset, &[0; 1024]),
        &|| root.tear(),
        &|| [users, pictures].iter().for_each(RawRecord::tear),
        &|| [root, z, RawRecord::numbered(&image, 6)].iter().for_each(RawRecord::tear),
        &|| me.set(me.value(0x90), &[0]),
        &|| image.poke(pictures.first_run(INDEX_ALLOCATION), &[0; 512]),
    ];
    for harm in harms {
        image.poke(0, &sound);
        harm();
        let (_, rows) = rescue(&image);
        image.sh("diff -r before out/live/Users; [[ $(ls out/live) = Users ]]");
        assert_eq!(rows["/Users/me/Pictures/large"], "live whole");
    }
}

#[test]
fn a_directory_whose_name_is_gone_too_is_named_after_its_record() {
    let image = ntfs(TREE);
    let [users, me] = ["Users", "Users/me"].map(|path| RawRecord::of(&image, path));
    [users, me].iter().for_each(RawRecord::tear);
    assert_eq!(rescue(&image).0, 1);
    image.sh(&format!("diff -r before/me out/live/record-{}", me.number));
}

#[test]
fn a_file_whose_runs_break_off_is_saved_as_far_as_they_go() {
    let image = ntfs("mkdir dir; seq 3000 >listed; seq 3000 >dir/unlisted");
    let [directory, files @ ..] =
        ["dir", "listed", "dir/unlisted"].map(|it| RawRecord::of(&image, it));
    directory.tear();
    files.iter().for_each(|file| file.set(file.mapping_pairs(DATA) + 1, &[2]));
    let (status, rows) = rescue(&image);
    assert_eq!(
        (status, &*rows["/listed"], &*rows["/dir/unlisted"]),
        (1, "live partial", "live partial")
    );
    image.sh("for path in listed dir/unlisted; do cmp -n 8192 <(seq 3000) out/live/$path; done");
}

#[test]
fn a_file_whose_clusters_are_in_dispute_is_only_a_guess() {
    let image = ntfs("mkdir dir; seq 3000 >dir/one; seq 3000 | rev >dir/other");
    let [directory, one, other] =
        ["dir", "dir/one", "dir/other"].map(|it| RawRecord::of(&image, it));
    directory.tear();
    other.set(other.mapping_pairs(DATA), &one.get(one.mapping_pairs(DATA), 8).to_le_bytes());
    assert_eq!(rescue(&image).1["/dir/other"], "live guess");
}

#[test]
fn runs_that_do_not_add_up_are_never_whole_or_likely() {
    let image = ntfs("mkdir dir; seq 3000 >dir/live; seq 3000 >deleted");
    let [directory, files @ ..] =
        ["dir", "dir/live", "deleted"].map(|it| RawRecord::of(&image, it));
    change(&image, "rm deleted");
    directory.tear();
    files.iter().for_each(|file| file.set(file.attribute(DATA) + 24, &[2]));
    let (_, rows) = rescue(&image);
    assert_eq!([&rows["/dir/live"], &rows["/deleted"]], ["live guess", "deleted guess"]);
}

#[test]
fn a_link_that_is_cut_off_is_counted() {
    let image = ntfs("mkdir dir; ln -s target dir/link");
    RawRecord::of(&image, "dir").tear();
    assert_contains(&image.sh_fails("userfat rescue disk.img --to out"), "are left out: 1");
}

/// A `$I` file of either version.
fn note(version: u64, path: &str) -> Vec<u8> {
    let mut name = utf16(&format!("{path}\0"));
    let length = (version == 2).then(|| (name.len() as u32 / 2).to_le_bytes());
    name.resize(if version == 1 { 520 } else { name.len() }, 0);
    [[version, 0, 0].map(u64::to_le_bytes).as_flattened(), length.as_slice().as_flattened(), &name]
        .concat()
}

#[test]
fn recycled_files_get_their_old_paths_even_after_the_bin_was_emptied() {
    let image = ntfs("mkdir -p Users/me; echo live >Users/me/letter.txt");
    let mut info2 = vec![0; 20 + 800];
    (info2[0], info2[20 + 260], info2[20 + 264]) = (5, 7, 2);
    let old = utf16(r"C:\Old\xp.txt");
    info2[20 + 280..][..old.len()].copy_from_slice(&old);
    for (name, content) in [
        ("$IAAAAAA.txt", note(2, r"C:\Users\me\letter.txt")),
        ("$IBBBBBB", note(1, r"D:\Gone\Trip")),
        ("$ICCCCCC.txt", note(2, r"C:\Users\me\emptied.txt")),
        ("$IDDDDDD.txt", note(2, r"C:\..\..\out.txt")),
        ("$IEEEEEE.txt", b"junk".to_vec()),
        ("INFO2", info2),
    ] {
        std::fs::write(image.folder().join(name), content).unwrap();
    }
    change(
        &image,
        r"mkdir -p '$RECYCLE.BIN/S-1' RECYCLER/S-1; cp ../INFO2 RECYCLER/S-1; echo xp >RECYCLER/S-1/Dc7.txt
          cd '$RECYCLE.BIN/S-1'; cp ../../../\$I* .; mkdir -p \$RBBBBBB/day; seq 3000 >\$RBBBBBB/day/photo
          for name in AAAAAA CCCCCC DDDDDD EEEEEE; do echo $name >\$R$name.txt; done; rm \$?CCCCCC.txt",
    );
    assert_eq!(rescue(&image).0, 0);
    let old_ones = "cd out/deleted; cat Users/me/{letter,emptied}.txt Old/xp.txt */*/out.txt Gone/Trip/day/photo";
    assert_eq!(image.sh(old_ones), format!("AAAAAA\nCCCCCC\nxp\nDDDDDD\n{}", seq(3000)));
    let live = r"cd out/live; cat Users/me/letter.txt \$RECYCLE.BIN/S-1/\$R*";
    assert_eq!(image.sh(live), "live\nEEEEEE\n");
    assert!(!image.sh("userfat undelete disk.img").contains("letter"));
}

#[test]
fn the_sound_volumes_that_windows_made_have_nothing_unreachable() {
    let names = ["ntfs/compressed.img", "ntfs/large-clusters.img", "ntfs/small-clusters.img"];
    let Some(corpus) = Corpus::unpack(&names) else { return };
    for name in names {
        let image = corpus.select(name);
        assert_eq!(rescue(image).0, 0, "{name}");
        image.sh("rm -rf copy; userfat cp -r disk.img::/ copy; diff -r -x '*:*' copy out/live");
    }
}

#[test]
fn no_ruined_sector_of_a_directory_costs_a_file_or_gives_wrong_bytes() {
    let image = ntfs(crate::silence::TREE);
    let (bytes, sound) = (image.bytes(), WholeTree::of(&image.path()));
    let is_file =
        |path: &&std::path::PathBuf| !sound.items[*path].is_empty() && !path.ends_with("link");
    let mut expected = Vec::from_iter(sound.items.keys().filter(is_file).map(|path| {
        format!(
            "{}:{}",
            path.file_name().unwrap().display(),
            sound.items[path].trim_ascii().escape_ascii()
        )
    }));
    expected.sort();
    for span in crate::silence::directory_structures(&image) {
        image.poke(span.start + 512, &[0; 512]);
        rescue(&image);
        let saved = image.sh("grep -r '' out/live | sed 's,.*/,,' | LC_ALL=C sort");
        assert_eq!(Vec::from_iter(saved.lines()), expected, "at byte {}", span.start);
        image.poke(span.start, &bytes[span.start as usize..span.end as usize]);
    }
}
