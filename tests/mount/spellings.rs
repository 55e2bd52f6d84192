//! The kernel keeps each spelling of a name apart. None of them may outlive the file.

use userfat::FatType;

use crate::support::*;

/// Runs `script` and returns which of `names` exist afterwards, once the kernel has been told.
fn assert_left(script: &str, names: &str, expected: &str) {
    let image = Image::new(FatType::Fat16);
    let mount = image.mount("");
    mount.sh(script);
    let probe = format!("for name in {names}; do cat $name 2>/dev/null || printf -- -; done");
    assert_eq!(mount.sh(&probe), expected);
    wait_until("no stale name is left", || {
        let there =
            mount.sh(&format!("for name in {names}; do test -e $name || printf -- -; done"));
        there.len() == expected.matches('-').count()
    });
    mount.unmount();
    image.assert_clean();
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
