//! The log of a daemon in the background, caught by a `/dev/log` of its own.

use userfat::FatType;

use crate::support::*;

#[test]
fn the_log_goes_to_syslog_in_the_background() {
    let image = Image::new(FatType::Fat16);
    image.sh("mkdir mnt");
    let syslog = std::os::unix::net::UnixDatagram::bind(image.folder().join("socket")).unwrap();
    syslog.set_read_timeout(Some(std::time::Duration::from_secs(60))).unwrap();
    image.sh("unshare -m bash -ec 'mount -t tmpfs none /dev; mknod /dev/fuse c 10 229; mknod /dev/null c 1 3
        ln -s $PWD/socket /dev/log; RUST_LOG=userfat=info userfat mount disk.img mnt; userfat unmount mnt'");
    let mut line = [0; 300];
    let length = syslog.recv(&mut line).unwrap();
    let line = String::from_utf8_lossy(&line[..length]);
    assert!(line.starts_with("<30>userfat[") && line.contains("disk.img: is mounted at"), "{line}");
}
