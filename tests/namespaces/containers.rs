//! Mounts in and from other namespaces, and the daemon's place among the host's processes.

use userfat::FatType;

use crate::support::*;

/// Runs a script in a mount namespace of its own, with the helpers in its folder.
fn isolated(image: &Image, script: &str) -> String {
    let setup = "mkdir -p mnt; userfat link-helpers . >/dev/null; mount -t tmpfs none /run
        trap 'umount -icl $PWD/mnt 2>/dev/null || true' EXIT";
    std::fs::write(image.folder().join("script"), format!("{setup}\n{script}")).unwrap();
    image.sh("unshare -m bash -euo pipefail script")
}

#[test]
fn a_container_that_ends_with_a_device_mounted_ends() {
    let image = Image::new(FatType::Fat16);
    let device = LoopDevice::new(&image.path(), "");
    // Only aborting the connection would free a daemon that waits for itself.
    let script = format!(
        "mkdir control; mount -t fusectl none control; device={:?}
         for round in 1 2 3 4 5; do
             timeout -s KILL 30 unshare -pf unshare -m --mount-proc sh -ec \"userfat mount $device mnt
                 findmnt -no FSTYPE mnt; echo $round >>mnt/file; sync mnt\" ||
                 {{ echo 1 >control/$(($(stat -c '0x%t << 20 | 0x%T' $device)))/abort; exit 1; }}
         done",
        device.0
    );
    assert_eq!(isolated(&image, &script), "fuseblk.userfat\n".repeat(5));
    assert_eq!(image.sh("mtype -i disk.img ::file | xargs"), "1 2 3 4 5\n");
}

#[test]
fn the_helpers_work_in_the_namespace_that_they_are_given() {
    let image = Image::new(FatType::Fat12);
    let script = "coproc unshare -m sh -c 'echo; exec cat'; read <&${COPROC[0]}; other=$COPROC_PID
        count() { grep -c \" $PWD/mnt \" /proc/$1/mounts || true; }
        ./mount.userfat $PWD/disk.img $PWD/mnt -N /proc/$other/ns/mnt; count $$; count $other
        ./umount.userfat $PWD/mnt -N $other; count $other";
    assert_eq!(isolated(&image, script), "0\n1\n0\n");
}

#[test]
fn unmount_of_an_image_fails_while_another_namespace_has_it() {
    let image = Image::new(FatType::Fat12);
    let script =
        "userfat mount disk.img mnt; coproc unshare -m sh -c 'echo; exec cat'; read <&${COPROC[0]}
        userfat unmount disk.img 2>&1 || echo status $?";
    let said = isolated(&image, script);
    assert!(said.contains("another mount namespace") && said.ends_with("status 1\n"), "{said}");
}

#[test]
fn unmount_works_without_proc_and_ends_only_what_is_ours() {
    let image = Image::new(FatType::Fat12);
    let script = "mkdir other; mount -t tmpfs none other; touch other/kept
        userfat mount -o barrier disk.img mnt; mount -t tmpfs none /proc
        echo one >mnt/file; userfat unmount mnt; mtype -i disk.img ::file
        userfat mount -o barrier disk.img mnt; echo two >mnt/file; userfat unmount mnt
        mtype -i disk.img ::file; userfat unmount other 2>/dev/null || ls mnt other | xargs";
    assert_eq!(isolated(&image, script), "one\ntwo\nmnt: other: kept\n");
    image.assert_clean();
}

#[test]
fn roots_daemon_leaves_the_users_slice_and_no_other_group() {
    let image = Image::new(FatType::Fat12);
    // All happens below a group of our own, which is the root of a namespace.
    let script = r#"
        mkdir groups; mount -t cgroup2 none groups
        here=groups$(sed -n 's/^0:://p' /proc/self/cgroup); top=$(mktemp -d $here/userfat.XXXXXX)
        trap 'echo $$ >$here/cgroup.procs; timeout 60 sh -c "until find $top -depth -type d -delete; do sleep 0.1; done"' EXIT
        echo $$ >$top/cgroup.procs
        for group in user.slice/session.scope system.slice/mnt.mount; do
            group=$group unshare -Cm bash -euc '
                mount -t tmpfs none /sys/fs/cgroup; mount -t cgroup2 none /sys/fs/cgroup
                mkdir -p /sys/fs/cgroup/$group; echo $$ >/sys/fs/cgroup/$group/cgroup.procs
                userfat mount disk.img mnt; trap "userfat unmount mnt" EXIT
                grep ^0: /proc/$(userfat status mnt | grep -Po "pid \K\d+")/cgroup'
        done"#;
    assert_eq!(isolated(&image, script), "0::/\n0::/system.slice/mnt.mount\n");
}

#[test]
fn roots_daemon_asks_to_be_spared_by_the_oom_killer() {
    let image = Image::new(FatType::Fat12);
    // Root may lack the right to this where the tests run, so it is the call that is looked at.
    let script = "strace -yo calls -e trace=write userfat mount disk.img mnt; cat calls";
    assert_contains(&isolated(&image, script), "/oom_score_adj>, \"-1000\"");
}

#[test]
fn under_the_kernels_names_a_plain_mount_and_the_options_of_udisks_work() {
    for (image, kind, other, options) in [
        (Image::new(FatType::Fat32), "vfat", "exfat", "shortname=mixed,utf8=1,showexec,flush"),
        (Image::exfat(4096, 2 << 10), "exfat", "vfat", "iocharset=utf8,errors=remount-ro,sys_tz"),
    ] {
        let device = LoopDevice::new(&image.path(), "");
        let script = format!(
            "chmod 755 .; mkdir sbin; userfat link-helpers --kernel-names sbin >/dev/null; ls sbin | xargs
             mount --bind sbin /sbin; device={:?}
             as() {{ setpriv --reuid=1000 --regid=1000 --clear-groups \"$@\"; }}
             mount $device mnt; findmnt -no FSTYPE mnt; echo root >mnt/file; as cat mnt/file; umount mnt
             mount -t {kind} -o uid=1000,gid=1000,{options},nodev,nosuid,uhelper=udisks2 $device mnt
             as sh -c 'echo user >>mnt/file'; mount -t {kind} -o remount,ro $device mnt
             findmnt -no OPTIONS mnt | cut -c -2; cat mnt/file; umount mnt
             mount -t {other} $device mnt 2>&1 | grep -c ', not .*FAT' || true
             mount -t tmpfs none mnt; sbin/mount.{kind} none mnt -o remount,ro; findmnt -no OPTIONS mnt | cut -c -2",
            device.0
        );
        let expected = "mount.exfat mount.vfat\nfuseblk.userfat\nroot\nro\nroot\nuser\n1\nro\n";
        assert_eq!(isolated(&image, &script), expected);
        image.assert_clean();
    }
}

#[test]
fn mount_and_umount_reach_the_helpers_with_their_own_flags() {
    let image = Image::new(FatType::Fat16);
    let device = LoopDevice::new(&image.path(), "");
    let script = format!(
        "mkdir sbin; userfat link-helpers sbin >/dev/null; mount --bind sbin /sbin; device={:?}
         echo \"$PWD/absent $PWD/mnt userfat nofail\" >fstab; mount -aT fstab
         for options in user user,exec; do
             mount -t userfat -o $options $device mnt; findmnt -no VFS-OPTIONS mnt; umount mnt
         done
         echo \"$device $PWD/mnt userfat umask=027,noatime,flush\" >fstab; mount -aT fstab
         mount -T fstab -o remount,ro mnt; mount -T fstab -o remount,rw mnt; touch mnt/file
         umount -r mnt 3<mnt 2>/dev/null; findmnt -no VFS-OPTIONS mnt; umount -N $$ $PWD/mnt; ls mnt",
        device.0
    );
    let expected =
        "rw,nosuid,nodev,noexec,relatime\nrw,nosuid,nodev,relatime\nro,nosuid,nodev,noatime\n";
    assert_eq!(isolated(&image, &script), expected);
}
