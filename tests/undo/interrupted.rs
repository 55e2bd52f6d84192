//! Undoing after a kill or a power cut, in the repair and in the undo.

use std::convert::Infallible;
use std::sync::Arc;

use userfat::VolumeOptions;

use crate::cards::both;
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
