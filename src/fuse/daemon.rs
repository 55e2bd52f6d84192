//! The daemon's life. Whatever can fail is done before it goes to the background, so that the
//! caller gets the cause and a status.

use std::fs::File;
use std::io;
use std::os::fd::OwnedFd;
use std::path::Path;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, channel};
use std::thread;
use std::time::Duration;

use fuser::{Config, Session, SessionACL};
use nix::sys::signal::{SigSet, Signal};
use rustix::mount::MountFlags;
use rustix::process::{chdir, geteuid, setsid};
use rustix::stdio::{dup2_stderr, dup2_stdin, dup2_stdout};

use super::adapter::Adapter;
use super::ending::Ending;
use super::kernel_cache::KernelCache;
use super::mounted::{Mounted, mounted_volumes};
use super::options::MountOptions;
use super::remount::Remounts;
use super::server::Server;
use super::watcher::Watcher;
use super::workers::{THREADS, Workers};
use super::{logging, mounting, processes, protection, sharing, unmounting};
use crate::device::{Image, MountEntry, VolumeName};
use crate::driver::NodeId;
use crate::error::{Error, ErrorKind, Result};
use crate::sys;
use crate::vfs::{Handle, Volume};

/// After a signal, how long programs that use the mount get to finish with it.
const GRACE: Duration = Duration::from_secs(2);

/// How long a write that the kernel has begun to take into its write-back cache gets after that.
const LAST_WRITES: Duration = Duration::from_millis(500);

const READ_AHEAD_KIB: &str = "512";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Ground {
    Fore,
    Back,
}

enum Event {
    SessionEnded(io::Result<()>),
    Signalled,
}

/// Mounts, and serves until the volume is unmounted. In the background, the calling process exits
/// with status 0 once the mount is usable, and this returns in its child.
pub(crate) fn mount(
    image: &Path,
    directory: &Path,
    mut options: MountOptions,
    ground: Ground,
) -> Result<()> {
    if options.remount {
        return Mounted::on(directory)?.remount(&options);
    }
    let name = VolumeName::parse(image, options.volume.selector)?;
    if options.nofail && name.image().try_exists().is_ok_and(|exists| !exists) {
        return Ok(());
    }
    let source = name.image().canonicalize().unwrap_or(name.image().into());
    sharing::wait_for_unmount(&source, directory);
    let unusable =
        |cause| Error::io(format_args!("cannot mount on {}", directory.display()), cause);
    // The slash makes a file fail as "not a directory".
    let directory = directory.join("").canonicalize().map_err(unusable)?;
    let may_share = ground == Ground::Back && name.partition().is_none();
    if may_share && sharing::add_view(&source, &directory, &options)? {
        return Ok(());
    }
    let volume = open(image, &source, &mut options)?;
    let name = volume.filesystem().storage().device().name().clone();
    let served = serve(&volume, &name, &directory, options, ground);
    // Dropping the volume would commit again.
    std::mem::forget(volume);
    served.map_err(|error| error.about(&name))
}

fn serve(
    volume: &Volume,
    name: &VolumeName,
    directory: &Path,
    mut options: MountOptions,
    ground: Ground,
) -> Result<()> {
    let (fs, failed) = (volume.filesystem(), |cause| Error::io("the mount failed", cause));
    // From here on a signal must not end the process with the directory still mounted.
    let mut signals = SigSet::from_iter([Signal::SIGINT, Signal::SIGTERM]);
    signals.extend((!processes::ignores_hangup()).then_some(Signal::SIGHUP));
    signals.thread_block().map_err(|errno| Error::io("cannot block signals", errno.into()))?;
    if geteuid().is_root() {
        protection::protect_this_process();
    }
    let attached = mounting::attach(name.image(), fs, directory, &options)?;
    let device = Mounted::on(directory).map(|mounted| mounted.entry.device).unwrap_or_default();
    let is_device = fs.storage().device().image().is_some_and(Image::is_block_device);
    options.may_be_pulled = is_device && !attached.is_fuseblk();

    let watcher = options.auto_unmount.then(|| Watcher::start(&device)).transpose();
    let watcher = watcher.inspect_err(|_| detach(&device, directory))?;

    let writeback = options.writeback;
    // For the most part the kernel has already decided who may call.
    let callers = if options.screens_users() { SessionACL::RootAndOwner } else { SessionACL::All };
    let remounts = Remounts::new(volume.share(), &options, device.clone());
    let server = Server::new(volume.share(), options, remounts);
    let kernel = server.kernel.clone();
    let connection = attached.connection.try_clone().inspect_err(|_| detach(&device, directory));
    let workers = Arc::new(Workers::new(connection.map_err(failed)?));
    let ending = Arc::new(Ending::new(volume.share(), workers.clone()));
    let adapter = Adapter::new(server, workers, ending.clone());
    let started =
        start(&attached.connection, directory, (adapter, callers), &kernel, ground, signals);
    let served = started.and_then(|events| {
        logging::name_subject(name.prefix());
        log::info!("is mounted at {}", directory.display());
        if let Ok(Event::SessionEnded(outcome)) = events.recv() {
            return outcome;
        }
        detach(&device, directory);
        if !has_ended(&events, GRACE) {
            if writeback {
                kernel.stop_taking_writes();
                collect_dirty_pages(volume, &kernel);
                has_ended(&events, LAST_WRITES);
            }
            collect_dirty_pages(volume, &kernel);
        }
        Ok(())
    });
    if served.is_err() {
        detach(&device, directory);
    }
    let is_gone = |_: &Watcher| mounted_volumes().iter().all(|it| it.entry.device != device);
    watcher.filter(is_gone).into_iter().for_each(Watcher::dismiss);
    let finished = ending.finish(false);
    // Its files must stay open for as long as fuser's threads have theirs.
    std::mem::forget(attached);
    served.map_err(failed).and(finished)
}

fn has_ended(events: &Receiver<Event>, within: Duration) -> bool {
    matches!(events.recv_timeout(within), Ok(Event::SessionEnded(_)))
}

/// Has the kernel write what it holds for the files that are still open.
fn collect_dirty_pages(volume: &Volume, kernel: &KernelCache) {
    let next = |handle| volume.filesystem().next_handle(handle).ok().flatten();
    let rows: Vec<_> = std::iter::successors(next(Handle(0)), |row| next(row.handle)).collect();
    rows.iter().filter(|row| row.opening.write).for_each(|row| kernel.write_back(row.node));
}

/// Opens the volume, read-only if that is all it allows. It is named by the canonical path `source`,
/// so that the advice in the log and in `status` works from any folder.
fn open(image: &Path, source: &Path, options: &mut MountOptions) -> Result<Volume> {
    let located = match options.volume.locate_in_image(image) {
        Err(error) if error.kind() == ErrorKind::ReadOnlyFilesystem => {
            log::warn!("{}; mounting it read-only", error.about(options.volume.name_of(image)));
            options.volume.read_only(true).locate_in_image(image)
        }
        located => located,
    };
    let mut located = located.map_err(|error| error.about(options.volume.name_of(image)))?;
    let name = VolumeName::new(source, located.window.name().selector);
    located.window = located.window.named(name.clone());
    let found = located.format.name();
    let about = |error: Error| error.about(&name);
    if let Some(wanted) = options.format.filter(|&wanted| wanted != found) {
        let message = format!("is {found}, not {wanted}");
        return Err(about(Error::new(ErrorKind::Unrecognized, message)));
    }
    let volume = options.volume.open_located(located).map_err(about)?;
    let fs = volume.filesystem();
    let root = fs.metadata(NodeId::ROOT).map_err(about)?;
    options.settle_permissions(root.posix.is_some(), fs.is_immutable()).map_err(about)?;
    if let Err(error) = fs.check_writable()
        && fs.is_immutable()
        && !options.flags.contains(MountFlags::RDONLY)
    {
        log::warn!("{name}: mounting it read-only: {error}");
    }
    if let Some(name) = options.other_character_set() {
        log::warn!("iocharset={name} changes nothing: names are always UTF-8");
    }
    options.flags.set(MountFlags::RDONLY, volume.is_read_only());
    Ok(volume)
}

/// Answers the kernel's first request, goes to the chosen ground, and starts the threads.
fn start(
    connection: &OwnedFd,
    directory: &Path,
    (adapter, callers): (Adapter, SessionACL),
    kernel: &KernelCache,
    ground: Ground,
    signals: SigSet,
) -> io::Result<Receiver<Event>> {
    sys::share_heap();
    let mut config = Config::default();
    config.n_threads = Some(THREADS);
    let requests = connection.try_clone()?;
    let session = Session::from_fd(adapter, requests, callers, config)?;
    raise_read_ahead(directory);
    match ground {
        Ground::Fore => logging::log_to(None),
        Ground::Back => leave_terminal()?,
    }
    kernel.connect(session.notifier());

    let (events, received) = channel();
    let session_events = events.clone();
    thread::Builder::new()
        .spawn(move || session_events.send(Event::SessionEnded(session.run())))?;
    thread::Builder::new()
        .spawn(move || while signals.wait().is_ok() && events.send(Event::Signalled).is_ok() {})?;
    Ok(received)
}

/// Only root may do this, and only once the kernel's first request is answered.
fn raise_read_ahead(directory: &Path) {
    if let Ok(Mounted { entry }) = Mounted::on(directory) {
        let suffix = if entry.filesystem == MountEntry::FUSEBLK { "-fuseblk" } else { "" };
        let setting = format!("/sys/class/bdi/{}{suffix}/read_ahead_kb", entry.device);
        std::fs::write(setting, READ_AHEAD_KIB).ok();
    }
}

fn leave_terminal() -> io::Result<()> {
    let null = File::options().read(true).write(true).open("/dev/null")?;
    sys::continue_as_child()?;
    logging::log_to(Some(logging::syslog));
    setsid()?;
    chdir("/")?;
    processes::close_inherited_descriptors();
    Ok(dup2_stdin(&null).and(dup2_stdout(&null)).and(dup2_stderr(&null))?)
}

/// Goes by the device number, since the directory may have been renamed, or taken by another mount.
/// Without `/proc` that number is empty, and the directory is all that we know.
fn detach(device: &str, directory: &Path) {
    let own =
        mounted_volumes().into_iter().filter(|it| it.entry.device == device && it.is_on_top());
    let detached = own.map(|mounted| unmounting::detach_lazily(&mounted.entry));
    let unlisted = device.is_empty().then(|| unmounting::detach(directory, true));
    detached.chain(unlisted).filter_map(Result::err).for_each(|error| log::error!("{error}"));
}
