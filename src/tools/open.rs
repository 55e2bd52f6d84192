//! From an image to an open volume: find it, lock it, and decide whether it may be written.

use std::path::Path;
use std::sync::Arc;

use super::trial::Trial;
use crate::device::{Access, BlockDevice, CrashMark, Image, Selector, Storage, VolumeName, Window};
use crate::driver::{Durability, VolumeOptions};
use crate::error::{Error, ErrorKind, Result};
use crate::formats::{self, Choice, FORMATS};
use crate::jobs::{CheckRequest, Format, Job, Writability};
use crate::partition;
use crate::vfs::Volume;

/// The bytes of one volume, locked if they are in an image.
pub(crate) struct Located {
    pub window: Window,
    pub format: &'static dyn Format,
    pub durability: Durability,
    /// What else has some of its partition's bytes.
    pub overlaps: Vec<String>,
}

impl Volume {
    /// Opens the volume in an image file or on a block device, for reading and writing.
    /// NTFS and ext open for reading only. [`VolumeOptions`] has the other ways.
    pub fn open(image: impl AsRef<Path>) -> Result<Self> {
        VolumeOptions::new().open(image)
    }
}

impl VolumeOptions {
    /// Opens the volume in an image file or on a block device, and locks it against other
    /// programs that use this library. `disk.img@2` names partition 2 of `disk.img`.
    pub fn open(&self, image: impl AsRef<Path>) -> Result<Volume> {
        let opened = self.locate_in_image(image.as_ref()).and_then(|it| self.open_located(it));
        opened.map_err(|error| error.about(self.name_of(image.as_ref())))
    }

    /// Opens the volume on `device`. Nothing else may write to the volume while it is open.
    pub fn open_device(&self, device: impl BlockDevice + 'static) -> Result<Volume> {
        self.open_located(self.locate_on_device(Arc::new(device))?)
    }

    /// What to call the volume that these options choose in `image`, which may be `IMAGE@N`.
    pub(crate) fn name_of(&self, image: &Path) -> VolumeName {
        VolumeName::parse(image, self.selector)
            .unwrap_or(VolumeName::new(image, Selector::Automatic))
    }

    pub(crate) fn locate_in_image(&self, path: &Path) -> Result<Located> {
        let name = VolumeName::parse(path, self.selector)?;
        let (image, choice) = Image::open_locked(name.image(), self.wait, |image| {
            let choice = formats::choose(image, &name)?;
            let access = choice.content.format().map_or(Access::Read, |it| self.access_to(it));
            let range = choice.range.clone();
            Ok((choice, range, access))
        })?;
        let usual =
            if image.is_block_device() { Durability::Barrier } else { Durability::HandOver };
        self.located(Window::on_image(image, choice.range.clone()), choice, usual)
    }

    pub(crate) fn locate_on_device(&self, device: Arc<dyn BlockDevice>) -> Result<Located> {
        partition::check_sector_size(&*device)?;
        let choice = formats::choose(&*device, &VolumeName::without_image(self.selector))?;
        self.located(Window::new(device, choice.range.clone()), choice, Durability::HandOver)
    }

    fn located(&self, window: Window, choice: Choice, usual: Durability) -> Result<Located> {
        let format = choice.accept(window.disk())?;
        if self.access_to(format) == Access::Write {
            choice.check_writable(window.disk())?;
        }
        let (window, durability) = (window.named(choice.name), self.durability.unwrap_or(usual));
        Ok(Located { window, format, durability, overlaps: choice.overlaps })
    }

    pub(crate) fn open_located(&self, located: Located) -> Result<Volume> {
        let Located { window, format, durability, .. } = located;
        let (window, refusal) =
            if self.as_repaired { self.repaired(format, &window)? } else { (window, None) };
        let access = self.access_to(format);
        let writable = format.writable().filter(|_| access == Access::Write);
        let state = writable.map(|it| it.writability(&window)).transpose()?;
        // Where nothing hints at a crash, a program that only reads need not wait for a check.
        let is_put_off = matches!(state, Some(Writability::Clean))
            && window.crash_mark() == CrashMark::Impossible;
        let reason = match state {
            Some(state) if !is_put_off => self.reason_not_to_write(format, &window, state)?,
            _ => None,
        };
        let driver = format.open(window.clone(), &Self { access, ..self.clone() }, durability)?;
        let caveats = Vec::from_iter(refusal.into_iter().chain(driver.caveats()));
        caveats.iter().for_each(|caveat| log::warn!("{}{caveat}", window.name().prefix()));
        if reason.is_some() {
            set_writable_unless(driver.storage(), reason);
        } else if is_put_off {
            let options = self.clone();
            let check = move || options.reason_not_to_write(format, &window, Writability::Clean);
            driver.storage().check_before_changes(Box::new(check));
        }
        Ok(Volume::with_caveats(format, driver, durability, self.discard, caveats))
    }

    /// The volume as a repair would leave it. One that is refused or fails is shown as far as it
    /// got, with a caveat.
    fn repaired(&self, format: &dyn Format, window: &Window) -> Result<(Window, Option<String>)> {
        let trial = Trial::on(window);
        let obstacle = match trial.run(format, self, &CheckRequest::default()) {
            Ok(verdict) => verdict.report.obstacle,
            Err(error) if error.kind() == ErrorKind::Unsupported => return Err(error),
            Err(error) => Some(error.to_string()),
        };
        let caveat =
            |why| format!("this shows a repair as far as it got; it would be refused: {why}");
        Ok((trial.window, obstacle.map(caveat)))
    }

    /// The device of a format that is only read is never opened for writing, whatever was asked.
    fn access_to(&self, format: &dyn Format) -> Access {
        if format.writable().is_none() || self.as_repaired { Access::Read } else { self.access }
    }

    /// Fails if an option names a code page or a time zone that does not exist.
    pub(crate) fn validate(&self) -> Result<()> {
        FORMATS.iter().try_for_each(|format| format.validate(self))
    }

    /// Turns an open volume into a read-only one, or the reverse, as if it had been opened so.
    pub(crate) fn change_access(&self, volume: &Volume, access: Access) -> Result<()> {
        let (fs, storage) = (volume.filesystem(), volume.filesystem().storage());
        if fs.is_immutable() {
            return if access == Access::Read { Ok(()) } else { fs.check_writable() };
        }
        if self.as_repaired {
            storage.refuse_changes("it is shown as a repair would leave it");
            return if access == Access::Read { Ok(()) } else { fs.check_writable() };
        }
        let window = storage.device();
        let relock = || window.image().map_or(Ok(()), |it| it.change_access(access));
        if access == Access::Read {
            return fs.commits.make_read_only().and_then(|()| relock());
        }
        let format = relock().and_then(|()| {
            // A daemon must not walk the image's path, so this name has none.
            let name = VolumeName::without_image(window.name().selector);
            let choice = formats::choose(window.disk(), &name)?;
            choice.check_writable(window.disk())?;
            choice.content.format().ok_or_else(|| choice.refusal(window.disk()))
        });
        let checked = format.and_then(|it| {
            let state = it.writable_for(Job::Change)?.writability(window)?;
            self.reason_not_to_write(it, window, state)
        });
        let reason = checked.unwrap_or_else(|error| Some(error.about(window.name()).to_string()));
        set_writable_unless(storage, reason);
        fs.check_writable()
    }

    /// Why a volume that was asked for writing is to be read-only, if it is. The user is warned.
    fn reason_not_to_write(
        &self,
        format: &dyn Format,
        window: &Window,
        state: Writability,
    ) -> Result<Option<String>> {
        let (subject, command) = (window.name().prefix(), window.name().command("check --repair"));
        let mark = window.crash_mark();
        let reason = match state {
            Writability::ReadOnly(reason) => reason,
            Writability::Clean if !mark.hides_crash() => return Ok(None),
            state => {
                let is_known = matches!(state, Writability::Dirty) || mark == CrashMark::Present;
                match self.leftovers(format, window)? {
                    Leftovers::None => return forget_crash(window).map(|()| None),
                    Leftovers::Harmless if !is_known => return Ok(None),
                    Leftovers::Harmless => {
                        log::warn!(
                            "{subject}the volume was not unmounted cleanly; it is safe to write, \
                             and `{command}` tidies it"
                        );
                        return Ok(None);
                    }
                    Leftovers::Damage(damage) => {
                        let cause = if is_known { "was not unmounted cleanly and " } else { "" };
                        format!("it {cause}has damage ({damage}); run `{command}`")
                    }
                    Leftovers::Unknown(error) => format!(
                        "it must be checked before it is written, and the check failed ({error}); \
                         copy the files off"
                    ),
                }
            }
        };
        log::warn!("{subject}the volume is read-only: {reason}");
        Ok(Some(reason))
    }

    /// Checks the whole volume, without changing it.
    fn leftovers(&self, format: &dyn Format, window: &Window) -> Result<Leftovers> {
        let format = format.writable_for(Job::Check)?;
        match format.check(window, self, &CheckRequest::default().knowing_of(window)) {
            Ok(report) if report.is_clean() => Ok(Leftovers::None),
            Ok(report) => Ok(report.first_damage().map_or(Leftovers::Harmless, Leftovers::Damage)),
            Err(error) if error.kind() == ErrorKind::Damaged => {
                Ok(Leftovers::Damage(error.to_string()))
            }
            Err(error) if error.kind() == ErrorKind::Io => Ok(Leftovers::Unknown(error)),
            Err(error) => Err(error),
        }
    }
}

/// What a crash has left on a volume.
enum Leftovers {
    None,
    Harmless,
    /// The first thing that writing could make worse.
    Damage(String),
    /// The medium has failed the check in this way.
    Unknown(Error),
}

/// Removes the crash mark of a volume that has been found clean, once that state is on the medium.
pub(super) fn forget_crash(window: &Window) -> Result<()> {
    if window.crash_mark() == CrashMark::Present {
        window.flush().map_err(|cause| Error::io("cannot flush", cause))?;
        window.clear_crash_mark();
    }
    Ok(())
}

fn set_writable_unless(storage: &Storage, reason: Option<String>) {
    storage.set_access(if reason.is_none() { Access::Write } else { Access::Read });
    reason.into_iter().for_each(|reason| storage.refuse_changes(&reason));
}
