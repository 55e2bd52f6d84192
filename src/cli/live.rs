//! Reading a volume that one of our mounts is writing to, and finding it by a path in that mount.

use std::path::Path;
use std::time::{Duration, Instant};

use super::arguments::VolumeArguments;
use super::image_path::ImagePath;
use super::output::{holding_warnings, report};
use crate::device::{Access, Address, Image, VolumeName};
use crate::driver::VolumeOptions;
use crate::error::{Error, ErrorKind, Result};
use crate::formats::{Content, DiskLayout};
use crate::fuse::Mounted;
use crate::fuse::status::CommitState;
use crate::text::escaped;
use crate::tools::looking::Looking;

/// Each asks for at least twice the pause before it, so the last get the longest there is.
const ATTEMPTS: u32 = 8;
const LEAST_PAUSE: Duration = Duration::from_millis(20);
/// The daemon grants less than this.
const LONGEST_PAUSE: Duration = Duration::from_secs(1);

/// What `target` means, and the options for its volume. A directory of one of our mounts stands for
/// its place on that volume. With `takes_files` so does a file, unless it is an image itself.
pub(super) fn resolve(
    target: ImagePath,
    arguments: &VolumeArguments,
    takes_files: bool,
) -> Result<(ImagePath, VolumeOptions)> {
    let is_place = |_: &_| {
        target.image.is_dir()
            || (takes_files && target.path == Path::new("/") && !is_image(&target.image))
    };
    let (target, options) = match Mounted::around(&target.image).filter(is_place) {
        Some((mount, path)) => (target.below(&mount.name(), &path), mount.volume_options()?),
        None => (target, VolumeOptions::new()),
    };
    let options = target.select(arguments.onto(options));
    Ok((target, options))
}

fn is_image(path: &Path) -> bool {
    let layout = Image::open(path, Access::Read).and_then(|disk| DiskLayout::of(&disk));
    layout.is_ok_and(|it| matches!(it.content, Content::Claimed(..) | Content::Table(_)))
}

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
