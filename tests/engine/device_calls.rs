//! What operations cost the device. Counts are stable where times are not, so these guard speed.

use std::io::{self, Write};
use std::os::unix::fs::FileExt;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::sync::{Arc, Mutex};

use userfat::{BlockDevice, Durability, File, Volume, VolumeOptions};

use crate::support::*;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
struct Calls {
    reads: u64,
    bytes_read: u64,
    writes: u64,
    flushes: u64,
}

struct Counter {
    file: std::fs::File,
    calls: Mutex<Calls>,
    /// The next write or flush reports on the one, and then waits for the other.
    gate: Mutex<Option<(Sender<()>, Receiver<()>)>>,
}

impl Counter {
    fn open(image: &Image, durability: Durability) -> (Arc<Self>, Volume) {
        let file = std::fs::File::options().read(true).write(true).open(image.path()).unwrap();
        let counter = Arc::new(Self { file, calls: Mutex::default(), gate: Mutex::default() });
        let volume =
            VolumeOptions::new().durability(durability).open_device(counter.clone()).unwrap();
        (counter, volume)
    }

    /// The calls since the last time.
    fn take(&self) -> Calls {
        std::mem::take(&mut self.calls.lock().unwrap())
    }

    fn pass_gate(&self) {
        let gate = self.gate.lock().unwrap().take();
        if let Some((arrived, opened)) = gate {
            arrived.send(()).unwrap();
            opened
                .recv_timeout(std::time::Duration::from_secs(60))
                .expect("the reader was held up");
        }
    }
}

impl BlockDevice for Counter {
    fn size(&self) -> u64 {
        self.file.metadata().unwrap().len()
    }

    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        let mut calls = self.calls.lock().unwrap();
        (calls.reads, calls.bytes_read) = (calls.reads + 1, calls.bytes_read + buffer.len() as u64);
        self.file.read_exact_at(buffer, offset)
    }

    fn write_all_at(&self, data: &[u8], offset: u64) -> io::Result<()> {
        self.calls.lock().unwrap().writes += 1;
        self.pass_gate();
        self.file.write_all_at(data, offset)
    }

    fn flush(&self) -> io::Result<()> {
        self.calls.lock().unwrap().flushes += 1;
        self.pass_gate();
        Ok(())
    }
}

fn card() -> Image {
    Image::sparse("-F 32 -s 8", 1 << 20)
}

#[test]
fn opening_reads_little_whatever_the_size() {
    let [small, large] = [1 << 20, 100 << 20].map(|kib| {
        Counter::open(&Image::sparse("-F 32 -s 64", kib), Durability::HandOver).0.take()
    });
    assert_eq!(small, large);
    assert!(large.bytes_read < 256 << 10 && large.writes == 0, "{large:?}");
}

#[test]
fn a_small_file_costs_the_same_few_writes_in_a_large_directory() {
    let image = card();
    let (counter, volume) = Counter::open(&image, Durability::HandOver);
    volume.create_dir("dir").unwrap();
    let name = |number| format!("dir/a long common prefix {number:05}.txt");
    for thousand in 0..4 {
        counter.take();
        (thousand * 1000..(thousand + 1) * 1000)
            .for_each(|it| volume.write(name(it), "text").unwrap());
        // Data, two FATs, the entry, FSInfo, the flag twice; and now and then the directory grows.
        // That takes a flush once the timer has made the directory an old one.
        let calls = counter.take();
        assert!(calls.writes < 7700 && calls.reads < 30 && calls.flushes < 50, "{calls:?}");
    }
    (0..1000).for_each(|number| volume.remove_file(name(number)).unwrap());
    let calls = counter.take();
    assert!(calls.writes < 6400 && calls.reads == 0, "{calls:?}");
}

#[test]
fn a_run_is_one_read_or_write_wherever_it_is() {
    let image = card();
    let (counter, volume) = Counter::open(&image, Durability::HandOver);
    let file = File::create(&volume, "file").unwrap();
    file.write_all_at(&[1], 0).unwrap();
    counter.take();
    (0..16).for_each(|index| file.write_all_at(&[1; 1 << 20], index << 20).unwrap());
    file.close().unwrap();
    let calls = counter.take();
    assert!(calls.writes <= 16 + 2 * 7 && calls.reads <= 4, "{calls:?}");
    drop(volume);

    let (counter, volume) = Counter::open(&image, Durability::HandOver);
    let file = File::open(&volume, "file").unwrap();
    counter.take();
    for offset in [15 << 20, 0, 7 << 20] {
        file.read_at(&mut vec![0; 1 << 20], offset).unwrap();
        assert_eq!(counter.take(), Calls { reads: 1, bytes_read: 1 << 20, ..Calls::default() });
    }
}

#[test]
fn files_written_side_by_side_stay_in_long_runs() {
    let image = card();
    let volume = image.open();
    let mut files = ["A", "B", "C", "D"].map(|name| File::create(&volume, name).unwrap());
    (0..2048).for_each(|_| files.iter_mut().for_each(|file| file.write_all(&[1; 4096]).unwrap()));
    drop(files);
    let raw = image.raw();
    for name in [b"A          ", b"B          ", b"C          ", b"D          "] {
        let chain = raw.chain(raw.first_cluster(raw.entry(name)));
        let runs = chain.chunk_by(|one, next| one + 1 == *next).count();
        assert!(runs <= 4, "8 MiB in {runs} runs");
    }
}

#[test]
fn barriers_are_shared_by_a_group_of_calls() {
    let image = card();
    let (counter, volume) = Counter::open(&image, Durability::Barrier);
    volume.create_dir("dir").unwrap();
    (0..1000).for_each(|number| volume.write(format!("dir/file number {number}"), "text").unwrap());
    volume.close().unwrap();
    let calls = counter.take();
    assert!(calls.flushes < 100 && calls.writes < 1500, "{calls:?}");
}

#[test]
fn a_reader_is_not_held_up_by_a_stuck_write_or_flush() {
    let image = card();
    let (counter, volume) = Counter::open(&image, Durability::HandOver);
    volume.write("read me", "text").unwrap();
    let file = File::create(&volume, "slow").unwrap();
    let stuck_calls: [&(dyn Fn() + Sync); 3] = [
        &|| file.write_all_at(b"data", 0).unwrap(),
        &|| volume.create_dir("commit").unwrap(),
        &|| file.sync_all().unwrap(),
    ];
    for call in stuck_calls {
        let ((arrived, has_arrived), (open, opened)) = (channel(), channel());
        *counter.gate.lock().unwrap() = Some((arrived, opened));
        std::thread::scope(|scope| {
            scope.spawn(call);
            has_arrived.recv().unwrap();
            assert_eq!(volume.read("read me").unwrap(), b"text");
            open.send(()).unwrap();
        });
    }
}

/// A device that may be asked for nothing but its sector size.
struct Sectors(u32);

impl BlockDevice for Sectors {
    fn size(&self) -> u64 {
        1 << 24
    }

    fn read_exact_at(&self, _: &mut [u8], _: u64) -> io::Result<()> {
        panic!("a read")
    }

    fn write_all_at(&self, _: &[u8], _: u64) -> io::Result<()> {
        panic!("a write")
    }

    fn flush(&self) -> io::Result<()> {
        panic!("a flush")
    }

    fn sector_size(&self) -> u32 {
        self.0
    }
}

#[test]
fn a_device_with_an_impossible_sector_size_is_refused_untouched() {
    let options = VolumeOptions::new();
    for size in [0, 1, 256, 520, 8192, u32::MAX] {
        for error in [
            options.open_device(Sectors(size)).unwrap_err(),
            userfat::check_device(Sectors(size), &options).unwrap_err(),
            userfat::repair_device(Sectors(size), &options).unwrap_err(),
            userfat::FormatOptions::new().force(true).format_device(Sectors(size)).unwrap_err(),
        ] {
            assert_eq!(error.kind(), userfat::ErrorKind::InvalidInput);
            assert_contains(&error.to_string(), &format!("has {size} bytes a sector"));
        }
    }
}
