//! The real Linux exfat driver, which Debian's User-Mode Linux lacks. It runs in QEMU, with no
//! network, and sees the host's programs. A boot is slow, so one boot runs many jobs.

use std::path::PathBuf;

use super::Image;

/// A bash script to run in the root of an image, as Linux mounts it.
pub struct LinuxJob<'a> {
    pub image: &'a Image,
    pub options: &'a str,
    pub script: &'a str,
}

/// The guest's init. `$exchange` is a host folder, named on the kernel's command line.
const INIT: &str = r#"#!/busybox sh
for name in virtio_blk netfs 9pnet 9pnet_virtio 9p nls_utf8 exfat; do /busybox insmod /$name.ko; done
/busybox mount -t 9p -o trans=virtio,ro,cache=loose root /root
/busybox mount -t 9p -o trans=virtio exchange "/root$exchange"
/busybox mount -t devtmpfs none /root/dev
/busybox mount -t proc none /root/proc
export PATH=/usr/sbin:/usr/bin:/sbin:/bin LC_ALL=C.UTF-8 TZ=UTC
/busybox chroot /root /bin/bash -c 'cd "$exchange"; umask 022; . ./jobs'
/busybox reboot -f
"#;

/// Where `scripts/test` has unpacked the kernel.
fn kernel_folder() -> PathBuf {
    let variable = |name| std::env::var_os(name).map(PathBuf::from);
    let cache = variable("XDG_CACHE_HOME").or(variable("HOME").map(|home| home.join(".cache")));
    variable("USERFAT_TEST_LINUX")
        .unwrap_or_else(|| cache.unwrap_or_default().join("userfat-test-tools/linux"))
}

/// Runs each job, which must succeed, and returns their outputs.
#[track_caller]
pub fn under_linux_exfat<const N: usize>(jobs: [LinuxJob<'_>; N]) -> [String; N] {
    let (exchange, kernel) = (Image::blank(), kernel_folder());
    assert!(kernel.join("vmlinuz").exists(), "run `scripts/unpack-linux {}`", kernel.display());
    let write =
        |name: &str, text: &str| std::fs::write(exchange.folder().join(name), text).unwrap();
    let (mut drives, mut commands) = (String::new(), String::new());
    for (LinuxJob { image, options, script }, letter) in jobs.iter().zip('a'..='z') {
        write(&format!("{letter}.script"), script);
        drives += &format!(" -drive format=raw,if=virtio,file={:?}", image.path());
        commands += &format!(
            "{{ mount -n -i -t exfat -o '{options}' /dev/vd{letter} volume &&
                (cd volume && bash -e ../{letter}.script) && umount -n volume && touch {letter}.done
             }} >{letter}.output 2>&1 </dev/null\n"
        );
    }
    write("init", INIT);
    write("jobs", &(commands + "sync"));
    let console = exchange.sh(&format!(
        r#"mkdir -p volume initrd/root; install init "$(command -v busybox)" {kernel:?}/*.ko initrd
        (cd initrd; find . | busybox cpio -o -H newc) >initrd.cpio
        timeout 900 qemu-system-x86_64 -nodefaults -nic none -display none -no-reboot -m 512 \
            -serial stdio -kernel {kernel:?}/vmlinuz -initrd initrd.cpio{drives} \
            -append "console=ttyS0 quiet panic=-1 no_timer_check mitigations=off cryptomgr.notests exchange=$PWD" \
            -virtfs local,mount_tag=root,path=/,security_model=none,readonly=on,multidevs=remap \
            -virtfs "local,mount_tag=exchange,path=$PWD,security_model=none""#
    ));
    let mut letters = 'a'..='z';
    jobs.map(|LinuxJob { script, .. }| {
        let stem = exchange.folder().join(letters.next().unwrap().to_string());
        let output = std::fs::read(stem.with_extension("output")).unwrap_or_default();
        let output = String::from_utf8_lossy(&output).into_owned();
        assert!(
            stem.with_extension("done").exists(),
            "under Linux:\n{script}\n--- output\n{output}--- console\n{console}"
        );
        output
    })
}
