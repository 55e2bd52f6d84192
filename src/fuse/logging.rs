//! The process's one logger. `RUST_LOG` filters it; where it writes changes as a command becomes a
//! daemon.

use std::os::unix::net::UnixDatagram;
use std::sync::{OnceLock, PoisonError, RwLock};

use log::{Level, Log, Metadata, Record};

use crate::text::escaped;

type Sink = fn(&Record<'_>);

/// `None` leaves the writing to env_logger.
static SINK: RwLock<Option<Sink>> = RwLock::new(None);

static SUBJECT: OnceLock<String> = OnceLock::new();

struct Logger(env_logger::Logger);

impl Log for Logger {
    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        self.0.enabled(metadata)
    }

    fn log(&self, record: &Record<'_>) {
        if !self.0.matches(record) {
            return;
        }
        // Any line may quote a name from a volume, be it ours or fuser's.
        let text = record.args().to_string();
        let subject = SUBJECT.get().filter(|it| !text.starts_with(*it)).map_or("", String::as_str);
        let line = format_args!("{subject}{}", escaped(&text));
        let record = Record::builder().metadata(record.metadata().clone()).args(line).build();
        match *SINK.read().unwrap_or_else(PoisonError::into_inner) {
            Some(sink) => sink(&record),
            None => self.0.log(&record),
        }
    }

    fn flush(&self) {}
}

/// Sends warnings and errors to `sink`. With `RUST_LOG` set, the log is env_logger's own.
pub(crate) fn start_log(sink: Sink) {
    // fuser warns of each request that we leave to its default answer.
    let settings = env_logger::Env::default().default_filter_or("warn,fuser=error");
    let logger = env_logger::Builder::from_env(settings).build();
    log::set_max_level(logger.filter());
    log::set_logger(Box::leak(Box::new(Logger(logger)))).ok();
    log_to(std::env::var_os("RUST_LOG").is_none().then_some(sink));
}

/// Starts each later line with `prefix`, since many daemons share one syslog.
pub(super) fn name_subject(prefix: String) {
    SUBJECT.set(prefix).ok();
}

pub(super) fn log_to(sink: Option<Sink>) {
    *SINK.write().unwrap_or_else(PoisonError::into_inner) = sink;
}

/// A sink for a daemon in the background. If no syslog listens, the line is lost.
pub(super) fn syslog(record: &Record<'_>) {
    let severity = match record.level() {
        Level::Error => libc::LOG_ERR,
        Level::Warn => libc::LOG_WARNING,
        Level::Info => libc::LOG_INFO,
        Level::Debug | Level::Trace => libc::LOG_DEBUG,
    };
    let line = format!(
        "<{}>userfat[{}]: {}",
        libc::LOG_DAEMON | severity,
        std::process::id(),
        record.args()
    );
    // Never waits: the logger's own files could be on this mount.
    let socket = UnixDatagram::unbound().and_then(|it| it.set_nonblocking(true).map(|()| it));
    socket.and_then(|socket| socket.send_to(line.as_bytes(), "/dev/log")).ok();
}
