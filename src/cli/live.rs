//! Reading a volume that one of our mounts is writing to.

use std::time::{Duration, Instant};

use super::output::{holding_warnings, report};
use crate::device::{Address, VolumeName};
use crate::driver::VolumeOptions;
use crate::error::{Error, ErrorKind, Result};
use crate::fuse::Mounted;
use crate::fuse::status::CommitState;
use crate::text::escaped;
use crate::tools::looking::Looking;

/// Each asks for at least twice the pause before it, so the last get the longest there is.
const ATTEMPTS: u32 = 8;
const LEAST_PAUSE: Duration = Duration::from_millis(20);
/// The daemon grants less than this.
const LONGEST_PAUSE: Duration = Duration::from_secs(1);

pub(super) fn looking(options: &VolumeOptions) -> Looking {
    Looking { wait: options.wait, read_mounted }
}

/// The first attempt holds nobody up. If the daemon has written meanwhile, it is asked to pause.
fn read_mounted(
    name: &VolumeName,
    address: &Address,
    wait: Duration,
    read: &mut dyn FnMut(),
) -> Result<bool> {
    let is_of_volume =
        |it: &CommitState| it.volume.as_ref().is_some_and(|it| it.is_same_as(address));
    let state_of = |mount: &Mounted| mount.commit_state().filter(is_of_volume);
    let (started, mut pause, mut attempts) = (Instant::now(), Duration::ZERO, 0);
    while let Some(mount) = Mounted::writers_of(name).into_iter().find(|it| state_of(it).is_some())
    {
        if attempts >= ATTEMPTS && started.elapsed() >= wait {
            let message = format!(
                "keeps changing through its mount at {}; try again when that has stopped, or give --wait",
                escaped(&mount.entry.directory)
            );
            return Err(Error::new(ErrorKind::ResourceBusy, message));
        }
        attempts += 1;
        let asked = Instant::now();
        let before = match mount.settle(pause) {
            Err(_) if state_of(&mount).is_none() => continue,
            settled => settled?,
        };
        let settled = Instant::now();
        // A warning about what was half written would speak of damage that is not there.
        let warnings = holding_warnings(&mut *read);
        let (ended, after) = (Instant::now(), state_of(&mount));
        // A daemon that still answers has had its lock all along, so nobody else has written.
        let after = after.filter(|after| after.daemon == before.daemon);
        if after.is_some_and(|after| after.turns == before.turns || ended - asked < before.pause) {
            warnings.iter().for_each(|warning| report(warning));
            return Ok(true);
        }
        pause = (2 * pause.max(ended - settled)).clamp(LEAST_PAUSE, LONGEST_PAUSE);
    }
    Ok(false)
}
