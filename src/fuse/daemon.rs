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
use nix::mount::MsFlags;
use nix::sys::signal::{SigSet, Signal};
use nix::unistd::{chdir, dup2_stderr, dup2_stdin, dup2_stdout, setsid};

use super::adapter::Adapter;
use super::client::Mounted;
use super::kernel_cache::KernelCache;
use super::options::MountOptions;
use super::server::Server;
use super::workers::{THREADS, Workers};
use super::{logging, mounting, sys};
use crate::error::{Error, ErrorKind, Result};
use crate::vfs::Volume;

/// After a signal, how long programs that use the mount get to finish with it.
const GRACE: Duration = Duration::from_secs(2);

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
    let unusable =
        |cause| Error::io(format_args!("cannot mount on {}", directory.display()), cause);
    // The slash makes a file fail as "not a directory".
    let directory = directory.join("").canonicalize().map_err(unusable)?;
    let volume = open(image, &mut options)?;
    let image = image.canonicalize().map_err(|cause| Error::io(image.display(), cause))?;

    // From here on a signal must not end the process with the directory still mounted.
    let signals = SigSet::from_iter([Signal::SIGINT, Signal::SIGTERM, Signal::SIGHUP]);
    signals.thread_block().map_err(|errno| Error::io("cannot block signals", errno.into()))?;
    let about_image = |error: Error| error.about(image.display());
    let connection = mounting::attach(&image, &directory, &options).map_err(about_image)?;

    // `connection` stays open to the end: it shows others that the lock's holder is a daemon.
    let served = start(&connection, volume.share(), options, ground, signals).and_then(|events| {
        log::info!("{} is mounted at {}", image.display(), directory.display());
        if let Ok(Event::SessionEnded(outcome)) = events.recv() {
            return outcome;
        }
        detach_if_ours(&image, &directory);
        events.recv_timeout(GRACE).ok();
        Ok(())
    });
    if served.is_err() {
        detach_if_ours(&image, &directory);
    }
    let finished = volume.filesystem().sync_before_exit();
    // Dropping would commit again, and the locks end with the process.
    std::mem::forget((volume, connection));
    served.map_err(|cause| Error::io("the mount failed", cause)).and(finished).map_err(about_image)
}

/// Opens the volume, read-only if that is all it allows.
fn open(image: &Path, options: &mut MountOptions) -> Result<Volume> {
    let volume = match options.volume.open(image) {
        Err(error) if error.kind() == ErrorKind::ReadOnlyFilesystem => {
            log::warn!("{error}; mounting it read-only");
            options.volume.read_only(true).open(image)?
        }
        opened => opened?,
    };
    options.flags.set(MsFlags::MS_RDONLY, volume.is_read_only());
    Ok(volume)
}

/// Answers the kernel's first request, goes to the chosen ground, and starts the threads.
fn start(
    connection: &OwnedFd,
    volume: Volume,
    options: MountOptions,
    ground: Ground,
    signals: SigSet,
) -> io::Result<Receiver<Event>> {
    let kernel = Arc::new(KernelCache::default());
    let server = Server::new(volume, options, kernel.clone());
    let adapter =
        Adapter { server, workers: Workers::new(connection.try_clone()?), skips_opendir: false };
    let mut config = Config::default();
    config.n_threads = Some(THREADS);
    // The kernel has already decided who may call.
    let session = Session::from_fd(adapter, connection.try_clone()?, SessionACL::All, config)?;
    match ground {
        Ground::Fore => logging::log_to(None),
        Ground::Back => leave_terminal()?,
    }
    kernel.connect(session.notifier())?;

    let (events, received) = channel();
    let session_events = events.clone();
    thread::Builder::new()
        .spawn(move || session_events.send(Event::SessionEnded(session.run())))?;
    thread::Builder::new()
        .spawn(move || while signals.wait().is_ok() && events.send(Event::Signalled).is_ok() {})?;
    Ok(received)
}

fn leave_terminal() -> io::Result<()> {
    let null = File::options().read(true).write(true).open("/dev/null")?;
    sys::continue_as_child()?;
    logging::log_to(Some(logging::syslog));
    setsid()?;
    chdir("/")?;
    Ok(dup2_stdin(&null).and(dup2_stdout(&null)).and(dup2_stderr(&null))?)
}

/// After a lazy unmount, something else may be mounted there by now.
fn detach_if_ours(image: &Path, directory: &Path) {
    if Mounted::at(directory).is_ok_and(|mounted| mounted.entry.source == image)
        && let Err(error) = mounting::detach(directory, true)
    {
        log::error!("{}: {error}", directory.display());
    }
}
