//! Undoing after a kill or a power cut, in the repair and in the undo.

use std::convert::Infallible;
use std::io;
use std::sync::Arc;

use userfat::{BlockDevice, VolumeOptions};

use crate::cards::{both, fat};
use crate::recorder::{Crash, Medium, Recorder, kills, power_cuts};

#[test]
fn a_repair_or_an_undo_that_stops_anywhere_can_be_undone() {
    for image in both() {
        let (file, damaged) = (image.folder().join("saved"), Medium(Arc::new(image.bytes())));
        let (repair, mut options) = (Recorder::new(&damaged), VolumeOptions::new());
        assert!(
            userfat::repair_device(repair.clone(), options.undo_file(&file)).unwrap().is_clean()
        );
        let (repaired, mut partial_states) = (repair.medium(), 0);
        let undo = Recorder::new(&repaired);
        let all = userfat::undo_device(&file, undo.clone(), &options).unwrap();
        let mut undo_from = |state: &mut Medium, crash: Crash| {
            let device = Recorder::new(state);
            let undone = userfat::undo_device(&file, device.clone(), &options);
            let written = undone.unwrap_or_else(|error| panic!("{crash:?}: {error}"));
            assert!(device.medium().0 == damaged.0, "{crash:?}");
            partial_states += u32::from(written != 0 && written != all);
            Ok::<(), Infallible>(())
        };
        for (start, log) in [(&damaged, repair.log()), (&repaired, undo.log())] {
            let Ok(()) = kills(start, &log, &mut undo_from);
            let Ok(()) = power_cuts(start, &log, &mut fastrand::Rng::with_seed(1), &mut undo_from);
        }
        assert!(partial_states > 20, "{partial_states}");
    }
}

/// A device that cannot read the byte at this offset.
struct Worn(Arc<Recorder>, u64);

impl BlockDevice for Worn {
    fn size(&self) -> u64 {
        self.0.size()
    }

    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        if (offset..offset + buffer.len() as u64).contains(&self.1) {
            return Err(io::Error::other("worn out"));
        }
        self.0.read_exact_at(buffer, offset)
    }

    fn write_all_at(&self, data: &[u8], offset: u64) -> io::Result<()> {
        self.0.write_all_at(data, offset)
    }

    fn flush(&self) -> io::Result<()> {
        self.0.flush()
    }
}

#[test]
fn a_bad_sector_in_what_is_to_be_copied_stops_a_repair_before_it_starts() {
    let image = fat();
    let (raw, device) = (image.raw(), Recorder::new(&Medium(Arc::new(image.bytes()))));
    let shared = raw.cluster_offset(raw.first_cluster(raw.entry(b"A          ")) + 2);
    let report = userfat::repair_device(Worn(device.clone(), shared), &VolumeOptions::new());
    assert!(report.unwrap().obstacle().unwrap().contains("worn out"));
    assert_eq!(device.position(), 0);
}
