//! Power cuts, kills and Ctrl-C while the table and the image file follow. Those within the volume
//! are for the tests in `tests/crash`.

use std::io;
use std::sync::{Arc, Mutex};

use userfat::{BlockDevice, NewSize, VolumeOptions};

use crate::disk::*;
use crate::support::*;

/// The sectors that have changed between two flushes, each after its offset.
type Round = Vec<(usize, Vec<u8>)>;

struct Recorder(Mutex<(Vec<u8>, Vec<Round>)>);

impl BlockDevice for Recorder {
    fn size(&self) -> u64 {
        self.0.lock().unwrap().0.len() as u64
    }

    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        buffer.copy_from_slice(&self.0.lock().unwrap().0[offset as usize..][..buffer.len()]);
        Ok(())
    }

    fn write_all_at(&self, data: &[u8], offset: u64) -> io::Result<()> {
        let ((bytes, rounds), offset) = (&mut *self.0.lock().unwrap(), offset as usize);
        let sectors = offset / 512 * 512..(offset + data.len()).next_multiple_of(512);
        let before = bytes[sectors.clone()].to_vec();
        bytes[offset..][..data.len()].copy_from_slice(data);
        for (at, old) in sectors.step_by(512).zip(before.chunks(512)) {
            let new = &bytes[at..at + 512];
            rounds.last_mut().unwrap().extend((new != old).then(|| (at, new.to_vec())));
        }
        Ok(())
    }

    fn flush(&self) -> io::Result<()> {
        self.0.lock().unwrap().1.push(Round::new());
        Ok(())
    }
}

/// Resizes a copy of `bytes`, and returns the result and the way there.
fn record(bytes: &[u8], number: u32, size: NewSize) -> (Vec<u8>, Vec<Round>) {
    let device = Arc::new(Recorder(Mutex::new((bytes.to_vec(), vec![Round::new()]))));
    userfat::resize_device(device.clone(), size, VolumeOptions::new().partition(number)).unwrap();
    std::mem::take(&mut *device.0.lock().unwrap())
}

/// Linux reads no GPT whose primary copy is wrong.
#[track_caller]
fn assert_primary_gpt_is_right(disk: &Disk) {
    let mut header = disk.read(512, 92);
    if header.starts_with(b"EFI PART") {
        let own_checksum = number(&header[16..20]);
        header[16..20].fill(0);
        let entries = disk.read(number(&header[72..80]) * 512, 128 * 128);
        let checksums = [&header, &entries].map(|it| u64::from(crc32fast::hash(it)));
        assert_eq!(checksums, [own_checksum, number(&header[88..92])]);
        assert!(number(&header[48..56]) < disk.length() / 512);
    }
}

/// The volume lies in its partition, that in its extended partition, and that in the disk.
#[track_caller]
fn assert_survives(disk: &Disk) {
    assert_primary_gpt_is_right(disk);
    let [start, size] = disk.partition(disk.number);
    let outer_end = if disk.number > 4 { disk.partition(1).iter().sum() } else { disk.length() };
    assert!(volume_size(&disk.read(start, 512)) <= size);
    assert!(start + size <= outer_end && outer_end <= disk.length());
    disk.assert_has_files();
}

/// Calls `look` with each state that a power cut can leave in a round that writes to the table.
fn each_state(disk: &Disk, bytes: &[u8], rounds: &[Round], mut look: impl FnMut(&[u8])) -> usize {
    let (start, mut bytes, mut count) =
        (disk.partition(disk.number)[0] as usize, bytes.to_vec(), 0);
    let is_table = |&(at, _): &(usize, Vec<u8>)| at < start || at >= (8 << 20) - 512;
    let write =
        |bytes: &mut [u8], (at, new): &(usize, Vec<u8>)| bytes[*at..][..512].copy_from_slice(new);
    for round in rounds {
        let subsets = if round.iter().any(is_table) { 1_u32 << round.len() } else { 0 };
        assert!(subsets <= 16, "the table shares a flush with much else");
        for subset in 1..subsets {
            let mut state = bytes.clone();
            let arrived = round.iter().enumerate().filter(|(index, _)| subset >> index & 1 == 1);
            arrived.for_each(|(_, sector)| write(&mut state, sector));
            std::fs::write(disk.image.path(), &state).unwrap();
            look(&state);
            count += 1;
        }
        round.iter().for_each(|sector| write(&mut bytes, sector));
    }
    count
}

#[test]
fn a_power_cut_leaves_a_table_that_holds_the_volume_and_another_run_finishes() {
    for (table, number, prepare, least_states) in [
        (",3M,e", 1, "", 1),
        ("2048,6M,5|4096,1M,83|8192,3M,e", 6, "", 2),
        ("label: gpt|,3M", 1, "", 5),
        (
            "label: gpt|,3M",
            1,
            "sgdisk --move-main-table=1024 disk.img; dd if=/dev/urandom of=disk.img seek=16 count=99 conv=notrunc",
            5,
        ),
    ] {
        for size in [NewSize::Bytes(3 * MIB + (500 << 10)), NewSize::Bytes(2500 << 10)] {
            let disk = Disk::new("8M", table, number, FAT16);
            disk.image.sh(&format!("{prepare}\ntruncate -s 9M disk.img"));
            let (before, start) = (disk.image.bytes(), disk.partition(number)[0] as usize);
            let (after, rounds) = record(&before, number, size);
            let count = each_state(&disk, &before, &rounds, |state| {
                assert_survives(&disk);
                let (finished, _) = record(state, number, size);
                let backup = after.len() - 33 * 512;
                assert!(
                    finished[..start + 512] == after[..start + 512]
                        && finished[backup..] == after[backup..]
                );
            });
            assert!(count >= least_states, "{table}: {count}");
        }
    }
}

#[test]
fn a_second_power_cut_while_the_gpt_is_set_right_does_no_harm_either() {
    let disk = Disk::new("8M", "label: gpt|,3M", 1, FAT16);
    disk.image.sh("truncate -s 9M disk.img");
    let (before, mut count) = (disk.image.bytes(), 0);
    each_state(&disk, &before, &record(&before, 1, NewSize::Bytes(4 * MIB)).1, |state| {
        if number(&state[512 + 72..][..8]) != 2 {
            let (_, rounds) = record(state, 1, NewSize::Bytes(5 * MIB));
            count += each_state(&disk, state, &rounds, |_| assert_survives(&disk));
        }
    });
    assert!(count >= 10, "{count}");
}

/// Sends `signal` at the `nth` such call of a resize, and returns its status.
fn resize_until(disk: &Disk, size: u64, signal: &str, call: &str, nth: u32) -> Outcome {
    disk.image.try_sh(&format!(
        "strace -o trace -e trace={call} -e inject={call}:signal={signal}:when={nth} userfat resize {} --size {size} || exit $?",
        disk.name()
    ))
}

#[test]
fn a_kill_at_any_flush_leaves_the_table_within_the_file() {
    for size in [5 * MIB, 2500 << 10] {
        let disk = Disk::new("6M", "label: gpt|,3M", 1, FAT16);
        disk.resize("3M");
        disk.image.sh("cp disk.img original");
        for call in ["fsync", "fdatasync"] {
            let kills = (1..).take_while(|&nth| {
                disk.image.sh("cp original disk.img");
                let status = resize_until(&disk, size, "KILL", call, nth).status;
                assert_survives(&disk);
                disk.image.sh(&format!("userfat check --repair disk.img || [ $? = 1 ]; userfat resize disk.img --size {size}"));
                assert_eq!([disk.partition(1)[1], disk.length()], [size, MIB + size + 33 * 512]);
                status != 0
            });
            assert!(kills.count() > 0);
        }
    }
}

#[test]
fn ctrl_c_leaves_a_clean_volume_within_its_partition() {
    let disk = Disk::new("6M", "label: gpt|,3M", 1, FAT16);
    disk.resize("3M");
    let outcome = resize_until(&disk, 20 * MIB, "INT", "fdatasync", 1);
    assert!(outcome.status == 130 && outcome.stdout.contains("Interrupted"), "{outcome:?}");
    assert_survives(&disk);
    assert_fsck_clean(&disk.volume_device().0);
    disk.resize("20M");
    disk.assert_sound(20 * MIB);
}
