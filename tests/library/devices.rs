//! Volumes in memory and on streams.

use std::cell::Cell;
use std::io::{self, Cursor, Read, Seek, SeekFrom, Write};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::rc::Rc;

use userfat::{
    BlockDevice, Error, ErrorKind, FatType, FormatOptions, StreamDevice, VolumeOptions,
    check_device, repair_device, with_stream,
};

use crate::support::*;
use crate::{TYPES, memory, saved};

/// A stream that is not `Send`, moves few bytes at once, and fails once its `writes` are used up.
struct Awkward<'a> {
    bytes: Cursor<&'a mut [u8]>,
    writes: Rc<Cell<u32>>,
}

impl Read for Awkward<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = buffer.len().min(1000);
        self.bytes.read(&mut buffer[..length])
    }
}

impl Write for Awkward<'_> {
    fn write(&mut self, data: &[u8]) -> io::Result<usize> {
        self.writes.set(self.writes.get().checked_sub(1).ok_or(io::Error::other("worn out"))?);
        self.bytes.write(&data[..data.len().min(1000)])
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Seek for Awkward<'_> {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        self.bytes.seek(to)
    }
}

fn awkward(bytes: &mut [u8], writes: u32) -> Awkward<'_> {
    Awkward { bytes: Cursor::new(bytes), writes: Rc::new(Cell::new(writes)) }
}

fn format_fill_and_check(
    disk: impl BlockDevice + Clone + 'static,
    fat_type: FatType,
) -> userfat::Result<()> {
    FormatOptions::new().fat_type(fat_type).format_device(disk.clone())?;
    let volume = VolumeOptions::new().open_device(disk.clone())?;
    assert_eq!(volume.type_name()?, fat_type.to_string());
    volume.create_dir("dir")?;
    volume.write("dir/A long name", random_bytes(1, 100_000))?;
    volume.close()?;
    assert!(check_device(disk, &VolumeOptions::new())?.is_clean());
    Ok(())
}

#[test]
fn each_kind_of_device_makes_a_volume_that_others_accept() {
    for (fat_type, size) in TYPES {
        let in_memory = memory(size);
        format_fill_and_check(in_memory.clone(), fat_type).unwrap();
        let owned = StreamDevice::new(Cursor::new(vec![0; size])).unwrap();
        format_fill_and_check(owned.clone(), fat_type).unwrap();
        let mut lent = vec![0; size];
        with_stream(awkward(&mut lent, u32::MAX), |it| format_fill_and_check(it, fat_type))
            .unwrap();

        for bytes in [in_memory.into_bytes(), owned.into_inner().unwrap().into_inner(), lent] {
            assert_eq!(bytes.len(), size);
            let image = saved(&bytes);
            image.assert_clean();
            assert!(image.open().read("DIR/a long name").unwrap() == random_bytes(1, 100_000));
        }
    }
}

#[test]
fn a_borrowed_file_is_repaired_and_written() {
    let image = Image::new(FatType::Fat16);
    image.raw().set_fat(100, 0xFFFF);
    let mut file = std::fs::File::options().read(true).write(true).open(image.path()).unwrap();
    let work = |disk: std::sync::Arc<dyn BlockDevice>| {
        let options = VolumeOptions::new();
        assert!(!check_device(disk.clone(), &options)?.is_clean());
        assert!(repair_device(disk.clone(), &options)?.is_clean());
        let volume = options.open_device(disk)?;
        userfat::File::create(&volume, "new")?.write_all(b"text")?;
        Ok::<_, io::Error>(volume.close()?)
    };
    with_stream(&mut file, work).unwrap();
    image.assert_clean();
    assert_eq!(image.sh("mtype -i disk.img ::new"), "text");
}

#[test]
fn a_stream_is_given_back_only_when_its_volume_is_closed() {
    let disk = StreamDevice::new(Cursor::new(Image::new(FatType::Fat12).bytes())).unwrap();
    let volume = VolumeOptions::new().open_device(disk.clone()).unwrap();
    volume.write("file", "text").unwrap();
    let disk = disk.into_inner().expect_err("the volume is open");
    volume.close().unwrap();
    assert_eq!(saved(disk.into_inner().unwrap().get_ref()).sh("mtype -i disk.img ::file"), "text");
}

#[test]
fn a_volume_that_outlives_its_loan_fails_and_does_not_hang() {
    let mut bytes = Image::new(FatType::Fat12).bytes();
    let open = |disk| VolumeOptions::new().open_device(disk);
    let volume = with_stream(Cursor::new(&mut bytes), open).unwrap();
    assert!(volume.write("late", "text").is_err());
    drop(volume);
    assert_eq!(saved(&bytes).sh("userfat ls disk.img"), "");
}

#[test]
fn failures_and_panics_come_back_from_a_loan() {
    let mut bytes = vec![0; 1 << 20];
    let format = |disk| FormatOptions::new().format_device(disk);
    let error = with_stream(awkward(&mut bytes, 3), format).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Io);
    assert_contains(&error.to_string(), "worn out");

    let work = |_| -> Result<(), Error> { panic!("in the work") };
    let panic = catch_unwind(AssertUnwindSafe(|| with_stream(Cursor::new(&mut bytes), work)));
    assert_eq!(panic.unwrap_err().downcast_ref(), Some(&"in the work"));
}

#[test]
fn a_device_that_is_empty_or_cut_short_is_refused_and_never_grows() {
    for length in [0, 100, 3000] {
        let mut bytes = Image::new(FatType::Fat12).bytes();
        bytes.truncate(length);
        let disk = StreamDevice::new(Cursor::new(bytes)).unwrap();
        assert!(VolumeOptions::new().open_device(disk.clone()).is_err());
        assert!(
            FormatOptions::new().size(1 << 20).force(true).format_device(disk.clone()).is_err()
        );
        assert_eq!(disk.into_inner().unwrap().get_ref().len(), length);
    }
    assert!(memory(512).write_all_at(&[1], 512).is_err());
    assert!(memory(512).read_exact_at(&mut [0], u64::MAX).is_err());
}
