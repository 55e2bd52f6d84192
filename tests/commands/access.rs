//! Who may use a copy. The judge is coreutils' `cp`, on the tree that the volume was made from.
//! These tests need root, to own files as others and to become an ordinary user.

use crate::support::*;
use crate::unix_files::{ext_with, facts};
use crate::with_tree;

/// Lets `user COMMAND` run as user 4001, who is also in group 4100.
const AS_USER: &str = "chmod 755 .; [[ -e userfat ]] || cp $(command -v userfat) .
    user() { PATH=$PWD:$PATH TMPDIR=$PWD/tmp setpriv --reuid 4001 --regid 4001 --groups 4100 \"$@\"; }
    mkdir -p -m 777 tmp\n";

/// The owner, mode, links, ACLs and extended attributes of all in `folder`.
fn access(image: &Image, folder: &str) -> String {
    let xattrs = format!("cd {folder}; find . | sort | xargs getfattr -h -d -m - -e hex");
    facts(image, folder, "%U:%G %M %n") + &image.sh(&xattrs)
}

#[test]
fn a_file_that_is_replaced_stays_what_it_was_to_everyone_and_under_each_name() {
    let make = "mkdir -m 777 $d; cd $d; mkdir -m 755 closed
        for f in own group acl noted linked others closed/f locked; do echo old content >$f; done
        chown 4001:4001 own acl noted linked; chown 4001:4100 group; chmod 640 own group
        chmod 600 acl; setfacl -m u:4002:rw acl; setfattr -n user.note -v kept noted
        ln linked twin; chmod 666 others closed/f; setfacl -d -m u:4003:rwx .; cd ..";
    for who in ["", "user"] {
        let image = with_tree();
        let statuses = [("ours", "userfat cp disk.img::/"), ("theirs", "cp ")].map(|(d, cp)| {
            image.sh(&format!(
                "{AS_USER} d={d}; {make}
                 for f in own group acl noted linked others closed/f locked; do
                     {who} {cp}tree/one.txt $d/$f && echo 0 || echo 1
                 done"
            ))
        });
        assert_eq!(statuses[0], statuses[1], "{who}");
        assert_eq!(access(&image, "ours"), access(&image, "theirs"), "{who}");
        assert_eq!(image.sh("diff -r ours theirs; cat ours/twin; ls tmp"), "one\n");
    }
}

#[test]
fn two_names_of_an_old_file_each_get_their_own_source() {
    let script = "mkdir out; echo old >out/one.txt; ln out/{one.txt,.hidden}
                  userfat cp -r disk.img::/tree/. out; diff -r tree out";
    with_tree().sh(script);
}

#[test]
fn a_file_that_is_a_mount_point_is_written_to() {
    let script = "touch real point; unshare -m sh -ec \
                  'mount --bind real point; userfat cp disk.img::/tree/one.txt point'; cat real";
    assert_eq!(with_tree().sh(script), "one\n");
}

#[test]
fn without_preserve_the_umask_applies() {
    let image = ext_with(
        "mkdir -p open closed/in; echo >open/f; echo >closed/in/f; echo >run; mkfifo -m 666 pipe
         chmod 1777 open; chmod 444 open/f; chmod 555 closed/in; chmod 6777 run",
    );
    for (who, umask) in [("", "077"), ("user", "027"), ("user", "002")] {
        image.sh(&format!(
            "{AS_USER} rm -rf tmp/*; umask {umask}
             {who} userfat cp -r disk.img:: tmp/ours; {who} cp -r tree tmp/theirs"
        ));
        assert_eq!(access(&image, "tmp/ours"), access(&image, "tmp/theirs"), "{umask}");
    }
}

const WITH_ACLS: &str = "mkdir d; echo >shared; echo >denied; echo >d/plain; echo >noted
    chmod 600 shared; setfacl -m u:4001:rw shared; setfacl -m u:4002:- denied
    setfacl -d -m g:4100:rx d; setfattr -n user.a -v 1 noted d; chmod 444 noted";

#[test]
fn an_archive_keeps_acls_and_extended_attributes_and_takes_none_from_its_folder() {
    let image = ext_with(&format!("{WITH_ACLS}; setfattr -n trusted.b -v 2 shared"));
    image.sh("mkdir top; setfacl -d -m u:4003:rwx top");
    // The second copy replaces each file of the first.
    for _ in 0..2 {
        image.sh("userfat cp -af disk.img::/. top/out");
        assert_eq!(access(&image, "top/out"), access(&image, "tree"));
    }
    let complaint = image.sh_fails(&format!("{AS_USER} user userfat cp -a disk.img:: tmp/out"));
    assert_contains(&complaint, "shared: is copied without its extended attribute trusted.b");
    assert_eq!(complaint.lines().count(), 1, "{complaint}");
    assert_eq!(image.sh("getfattr --only-values -n user.a tmp/out/noted"), "1");
}

#[test]
fn a_copy_without_its_acl_is_no_more_open_than_the_original() {
    let image = ext_with(WITH_ACLS);
    let plain = "userfat cp -r disk.img:: out; stat -c %a out/{shared,denied,d/plain}";
    assert_eq!(image.sh(plain), "600\n600\n644\n");
    // ramfs has no extended attributes.
    let archive = image.try_sh(
        "mkdir ram; unshare -m bash -ec 'mount -t ramfs none ram
         userfat cp -a disk.img:: ram/out || echo $?; stat -c %a ram/out/{shared,denied,d/plain}'",
    );
    assert_eq!(archive.stdout, "1\n600\n600\n644\n");
    for lost in ["shared: is copied without its ACL", "its default ACL", "attribute user.a"] {
        assert_contains(&archive.stderr, lost);
    }
}

#[test]
fn a_private_file_is_closed_to_others_while_it_is_written() {
    let image = ext_with("head -c 1M <(yes) >secret; chmod 600 secret");
    for flag in ["", "-p"] {
        let old = if flag.is_empty() { ":" } else { "echo old >out/secret" };
        let modes = image.sh(&format!(
            "rm -rf out; mkdir out; {old}
             strace -qq -o trace -e inject=write:signal=KILL:when=2 \
                 userfat cp {flag} disk.img::/secret out || find out -type f -size +1k -printf '%m'"
        ));
        assert_eq!(modes, "600", "{flag}");
    }
}

#[test]
fn a_move_keeps_a_source_whose_extended_attributes_have_no_place() {
    let image = with_tree();
    let complaint = image.sh_fails("echo 1 >f; setfattr -n user.a -v 1 f; userfat mv f disk.img::");
    assert_contains(&complaint, "f: is copied without user.a");
    assert_eq!(image.sh("cat f; userfat cp -p f disk.img::/g; mtype -i disk.img ::f"), "1\n1\n");
}
