//! What `userfat undelete --to` does to the host.

use serde_json::json;
use userfat::FatType;

use crate::support::{Image, assert_contains};
use crate::{column, report};

/// A floppy whose files, each holding its own path, have been deleted. Their directories are left.
fn with_deleted(paths: &[&str]) -> Image {
    let image = Image::new(FatType::Fat12);
    let volume = image.open();
    for path in paths {
        volume.create_dir_all(path.rsplit_once('/').map_or("/", |(parent, _)| parent)).unwrap();
        volume.write(path, path).unwrap();
    }
    paths.iter().for_each(|path| volume.remove_file(path).unwrap());
    volume.close().unwrap();
    image
}

#[test]
fn patterns_choose_by_name_by_path_and_by_directory() {
    let image = with_deleted(&["a.jpg", "DCIM/b.JPG", "DCIM/x/c.txt", "README.TXT"]);
    let chosen =
        |patterns| column(&report(&image, &format!("undelete disk.img {patterns}")), "path");
    assert_eq!(chosen("'*.jpg'"), json!(["/DCIM/b.JPG", "/a.jpg"]));
    assert_eq!(chosen("'/*.jpg' readme.txt"), json!(["/_EADME.TXT", "/a.jpg"]));
    assert_eq!(chosen("dcim"), json!(["/DCIM/b.JPG", "/DCIM/x/c.txt"]));
    assert_eq!(
        image.sh("userfat undelete disk.img --to out x >log; find out -type f"),
        "out/DCIM/x/c.txt\n"
    );
    assert_contains(&image.sh_fails("userfat undelete disk.img a.jpg z.zip"), r#"matches "z.zip""#);
}

#[test]
fn a_bracket_opens_a_set_unless_it_is_escaped() {
    let image = with_deleted(&["take[1].wav", "take1.wav", "take2.wav"]);
    let chosen = |it| column(&report(&image, &format!("undelete disk.img '{it}'")), "path");
    assert_eq!(chosen("take[1]*"), json!(["/take1.wav"]));
    assert_eq!(chosen(r"take\[1]*"), json!(["/take[1].wav"]));
    assert_eq!(chosen("take[0-9].wav"), json!(["/take1.wav", "/take2.wav"]));
}

#[test]
fn a_name_that_is_taken_gets_a_number() {
    let image = with_deleted(&["AFILE.TXT", "BFILE.TXT", "disk.img"]);
    let before = image.bytes();
    let text = image.sh("echo mine >_FILE.TXT; userfat undelete disk.img --to .");
    assert_contains(&text, "/disk.img -> ./disk (2).img");
    assert_eq!(
        image.sh("cat _FILE.TXT '_FILE (2).TXT' '_FILE (3).TXT'"),
        "mine\nAFILE.TXTBFILE.TXT"
    );
    assert!(image.bytes() == before);
}

#[test]
fn no_link_is_followed_out_of_the_folder() {
    let image = with_deleted(&["dir/inner", "dangling", "linked"]);
    image.sh("mkdir out outside; echo mine >outside/file; ln -s ../outside out/dir
              ln -s ../outside/new out/dangling; ln -s ../outside/file out/linked
              userfat undelete disk.img --to out");
    assert_eq!(image.sh("ls outside; cat outside/file"), "file\nmine\n");
    assert_eq!(
        image.sh("cat 'out/dir (2)/inner' 'out/dangling (2)' 'out/linked (2)'"),
        "dir/innerdanglinglinked"
    );
}

#[test]
fn no_name_leads_out_of_the_folder() {
    let image = with_deleted(&["xx_Up", "XX_SHORT/file"]);
    let raw = image.raw();
    raw.write(raw.root_offset + 1, b".\0.\0/\0");
    raw.write(raw.entry(b"XX_SHORT   "), b"../");
    let found = image.sh("mkdir a; userfat undelete disk.img --to a/out >log; find a -type f");
    assert_eq!(found.lines().filter(|path| path.starts_with("a/out/")).count(), 2, "{found}");
}

#[test]
fn a_name_too_long_for_the_host_is_shortened() {
    let image = with_deleted(&[&("語".repeat(200) + ".txt")]);
    assert_eq!(
        image.sh("userfat undelete disk.img --to out >log; ls out"),
        "語".repeat(83) + ".txt\n"
    );
}

#[test]
fn times_are_read_in_the_zone_given_and_kept_for_directories_too() {
    let image = Image::new(FatType::Fat12);
    image.sh("mkdir Dir; echo x >Dir/File; touch -d '2020-01-02 03:04:06' Dir/File Dir
              mcopy -sm -i disk.img Dir ::; mdeltree -i disk.img ::Dir");
    let found = report(&image, "undelete disk.img --tz +02:00 --to out");
    assert_eq!(found[1]["modified"], "2020-01-02T03:04:06+02:00");
    let times = image.sh("stat -c %y out/Dir out/Dir/File | uniq");
    assert_eq!(times, "2020-01-02 01:04:06.000000000 +0000\n");
}

#[test]
fn a_file_that_cannot_be_written_leaves_nothing_and_stops_nothing() {
    let image = Image::new(FatType::Fat12);
    image.sh(
        "seq 9999 >Large; echo x >Small; mcopy -i disk.img Large Small ::; mdel -i disk.img '::*'",
    );
    let complaint = image.sh_fails("trap '' XFSZ; ulimit -f 4; userfat undelete disk.img --to out");
    assert_contains(&complaint, "cannot write out/Large: File too large");
    assert_eq!(image.sh("ls out"), "Small\n");
}

#[test]
fn a_second_recovery_makes_only_what_is_missing_or_changed() {
    let image = with_deleted(&["AFILE.TXT", "BFILE.TXT", "Other.txt"]);
    let recover =
        "userfat undelete disk.img --to out >/dev/null; find out -type f -printf '%P %i\\n' | sort";
    let first = image.sh(recover);
    assert_eq!((first.lines().count(), &image.sh(recover)), (3, &first));
    image.sh("cp -p out/Other.txt kept; printf '#' 1<>out/Other.txt; touch -r kept out/Other.txt");
    assert_eq!(image.sh(recover).lines().count(), 4);
    image.sh("cmp kept 'out/Other (2).txt'");
}
