//! Booting an image with a BIOS, in QEMU.

use std::process::{Child, Stdio};

use super::{Image, shell, wait_until};

/// A PC whose screen and first serial port go to the file `serial`.
struct Machine(Child);

impl Drop for Machine {
    fn drop(&mut self) {
        self.0.kill().ok();
        self.0.wait().ok();
    }
}

/// Boots `disk.img` in a drive of this kind, until each of `texts` has been printed.
#[track_caller]
pub fn assert_boot_prints(image: &Image, interface: &str, texts: &[&str]) {
    let script = format!(
        "exec qemu-system-x86_64 -nodefaults -machine graphics=off -display none -m 32 \
             -serial file:serial -drive file=disk.img,format=raw,if={interface}"
    );
    image.sh(": >serial");
    let mut machine =
        Machine(shell(image.folder(), &script).stdout(Stdio::null()).spawn().unwrap());
    wait_until(&format!("the serial line has {texts:?}"), || {
        assert!(machine.0.try_wait().unwrap().is_none(), "QEMU has ended");
        let serial = std::fs::read(image.folder().join("serial")).unwrap();
        texts.iter().all(|text| without_escapes(&serial).contains(text))
    });
}

/// The BIOS may move the cursor in the middle of a word.
fn without_escapes(serial: &[u8]) -> String {
    let text = String::from_utf8_lossy(serial);
    let pieces = text.split("\x1B[").skip(1);
    pieces.filter_map(|it| Some(it.split_once(char::is_alphabetic)?.1)).collect()
}
