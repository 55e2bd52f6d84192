//! What the work depends on, counted in reads of the device.

use std::io;
use std::os::unix::fs::FileExt;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use userfat::{BlockDevice, File, Volume, VolumeOptions};

use crate::build::*;
use crate::support::*;

struct Counted {
    file: std::fs::File,
    bytes: AtomicU64,
}

impl Counted {
    fn open(image: &Image, cache_size: u64) -> (Arc<Self>, Volume) {
        let device =
            Arc::new(Self { file: std::fs::File::open(image.path()).unwrap(), bytes: 0.into() });
        (device.clone(), VolumeOptions::new().cache_size(cache_size).open_device(device).unwrap())
    }

    /// The KiB that have been read since the last call.
    fn take(&self) -> u64 {
        self.bytes.swap(0, Ordering::Relaxed) >> 10
    }
}

impl BlockDevice for Counted {
    fn size(&self) -> u64 {
        self.file.metadata().unwrap().len()
    }

    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        self.bytes.fetch_add(buffer.len() as u64, Ordering::Relaxed);
        self.file.read_exact_at(buffer, offset)
    }

    fn write_all_at(&self, _: &[u8], _: u64) -> io::Result<()> {
        panic!("a write")
    }

    fn flush(&self) -> io::Result<()> {
        panic!("a flush")
    }
}

#[test]
fn opening_and_looking_up_read_little_and_the_cache_is_bounded() {
    let image =
        ntfs_with("16M", "-c 4096", "mkdir many; cd many; for i in {1..3000}; do : >file-$i; done");
    let (device, volume) = Counted::open(&image, 8 << 20);
    // The MFT has 3 MiB, and the index of `many` over 400 KiB.
    assert!(device.take() < 256);
    assert!(volume.exists("many/FILE-2345").unwrap());
    assert!(device.take() < 32);
    // The first miss makes sure of the index, and reads no record.
    assert!(!volume.exists("many/none").unwrap() && device.take() < 1000);
    let reads_of_second_listing = |(device, volume): (Arc<Counted>, Volume)| {
        [(); 2].map(|()| (names_in(&volume, "many").len(), device.take()))[1]
    };
    assert_eq!(reads_of_second_listing((device, volume)), (3000, 0));
    assert!(matches!(
        reads_of_second_listing(Counted::open(&image, 256 << 10)),
        (3000, 3000..4000)
    ));
}

#[test]
fn small_reads_decompress_each_unit_once_and_threads_share_a_volume() {
    let image = ntfs("mkdir z; compress z; seq 150000 >z/packed");
    let ((device, volume), expected) = (Counted::open(&image, 8 << 20), seq(150_000));
    let read_all = || {
        let (file, mut part) = (File::open(&volume, "z/packed").unwrap(), [0; 1000]);
        for (index, wanted) in expected.as_bytes().chunks(part.len()).enumerate() {
            let count = file.read_at(&mut part, index as u64 * 1000).unwrap();
            assert_eq!(&part[..count], wanted);
        }
    };
    device.take();
    read_all();
    assert!(device.take() < expected.len() as u64 >> 10);
    std::thread::scope(|scope| (0..4).for_each(|_| drop(scope.spawn(read_all))));
}
