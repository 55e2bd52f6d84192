//! What the tests share. A missing tool fails the test that needs it: `scripts/test` installs them.

mod boot;
mod corpus;
mod exfat;
mod image;
mod linux;
mod linux_exfat;
mod mount;
mod race;
mod raw;
mod shell;

pub use boot::*;
pub use corpus::*;
pub use exfat::*;
pub use image::*;
pub use linux::*;
pub use linux_exfat::*;
pub use mount::*;
pub use race::*;
pub use raw::*;
pub use shell::*;

/// Bytes that depend on `seed` alone.
pub fn random_bytes(seed: u64, length: usize) -> Vec<u8> {
    let mut bytes = vec![0; length];
    fastrand::Rng::with_seed(seed).fill(&mut bytes);
    bytes
}

/// The names in a directory, in the order they are stored.
pub fn names_in(volume: &userfat::Volume, path: &str) -> Vec<String> {
    volume.read_dir(path).unwrap().map(|entry| entry.unwrap().file_name().to_owned()).collect()
}

#[track_caller]
pub fn assert_contains(text: &str, part: &str) {
    assert!(text.contains(part), "expected {part:?} in:\n{text}");
}

/// Polls until `condition` holds, and fails after a time that no healthy run comes near.
#[track_caller]
pub fn wait_until(what: &str, mut condition: impl FnMut() -> bool) {
    let started = std::time::Instant::now();
    while !condition() {
        assert!(started.elapsed().as_secs() < 60, "timed out waiting until {what}");
        std::thread::sleep(std::time::Duration::from_millis(5));
    }
}
