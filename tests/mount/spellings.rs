//! The kernel keeps each spelling of a name apart. None of them may outlive the file.

use std::fs;

use userfat::FatType;

use crate::support::*;

/// Runs `script`, and then reads each of `names`; `-` stands for one that does not exist.
fn assert_left(script: &str, names: &str, expected: &str) {
    let image = Image::new(FatType::Fat16);
    let mount = image.mount("");
    let probe = format!(
        "for name in {names}; do if test -e $name; then cat $name; else printf -- -; fi; done"
    );
    assert_eq!(mount.sh(&format!("{{ {script}; }} >/dev/null; {probe}")), expected);
    mount.unmount();
    image.assert_clean();
}

#[test]
fn the_very_next_call_does_not_find_the_old_name() {
    let image = Image::new(FatType::Fat16);
    let mount = image.mount("");
    let [listed, other, moved] = ["foo", "FOO", "bar"].map(|name| mount.path(name));
    for _ in 0..200 {
        fs::write(&listed, "old").and_then(|()| fs::rename(&other, &moved)).unwrap();
        fs::write(&listed, "new").unwrap();
        assert_eq!(fs::read(&moved).unwrap(), b"old");
        fs::remove_file(&other).unwrap();
        assert_eq!(fs::read(&listed).unwrap_err().kind(), std::io::ErrorKind::NotFound);
    }
}

#[test]
fn taking_a_name_back_leaves_working_directories_alone() {
    let image = Image::new(FatType::Fat16);
    let mount = image.mount("");
    let said = mount.sh("mkdir dir; cd dir; touch foo; rm FOO; ls $PWD; env pwd -P");
    assert_eq!(said.trim(), mount.path("dir").to_str().unwrap());
}

#[test]
fn removing_one_spelling_removes_all() {
    assert_left("printf x >foo; cat FOO; rm foo", "foo FOO", "--");
    assert_left("printf x >foo; cat foo; rm FOO", "foo FOO", "--");
    assert_left("printf x >long_name.text; rm LONG_N~1.TEX", "long_name.text", "-");
    assert_left("printf x >foo.; rm foo", "foo foo.", "--");
}

#[test]
fn creating_one_spelling_creates_all() {
    assert_left("test ! -e NEG; printf x >neg", "NEG neg Neg.", "xxx");
}

#[test]
fn renaming_through_another_spelling_leaves_no_old_name() {
    assert_left("printf x >foo; mv FOO bar", "foo FOO bar BAR", "--xx");
    assert_left("printf x >foo; printf y >bar; cat bar; mv foo BAR", "foo bar BAR", "-xx");
    assert_left("printf x >foo; printf y >bar; mv foo BAR; rm bar", "bar BAR", "--");
    assert_left("mkdir dir; printf x >dir/f; mv DIR new", "dir/f new/f NEW/F", "-xx");
}

#[test]
fn copying_a_file_onto_another_spelling_of_itself_is_refused() {
    let image = Image::new(FatType::Fat16);
    let mount = image.mount("");
    assert_contains(&mount.sh_fails("printf precious >foo; cp foo FOO"), "are the same file");
    assert_eq!(mount.sh("printf ! >>FOO; cat foo"), "precious!");
}
