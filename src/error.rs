//! The one error type: a kind for programs and a message for people.

use std::fmt::{self, Display};
use std::io;

use crate::text::escaped;

/// The result of a call on a volume.
pub type Result<T> = std::result::Result<T, Error>;

/// Why a call failed. The message names the cause with its values.
#[derive(Debug)]
pub struct Error {
    kind: ErrorKind,
    message: String,
    os_code: Option<i32>,
    /// What a mount answers, where Linux's drivers differ on an error of this kind.
    errno: Option<i32>,
}

/// The classes of [`Error`] that a program may want to tell apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// No file or directory has that name.
    NotFound,
    /// The name, or the image to be formatted, is taken.
    AlreadyExists,
    /// A directory was needed.
    NotADirectory,
    /// A file was needed.
    IsADirectory,
    /// The directory still has entries.
    DirectoryNotEmpty,
    /// The format does not allow the name.
    InvalidName,
    /// The name is longer than 255 UTF-16 units.
    NameTooLong,
    /// An argument or option makes no sense.
    InvalidInput,
    /// The volume or the directory is full.
    StorageFull,
    /// The file would pass the largest size that the filesystem can record.
    FileTooLarge,
    /// The volume is read-only, from the start or since a failure.
    ReadOnlyFilesystem,
    /// The file was not opened for this kind of access.
    PermissionDenied,
    /// Another program is using the volume.
    ResourceBusy,
    /// The image holds no volume that can be opened.
    Unrecognized,
    /// The volume's structures contradict each other.
    Damaged,
    /// The device or a host file failed.
    Io,
    /// The volume is sound, but has something that cannot be read here, such as an encrypted file.
    Unsupported,
    /// A path leads through too many symbolic links.
    FilesystemLoop,
}

impl Error {
    /// The message may quote any name. Only [`with_lines`](Self::with_lines) can start a new line.
    pub(crate) fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        let message = escaped(&message.into()).into_owned();
        Self { kind, message, os_code: None, errno: None }
    }

    /// A failure of the device or the host, while doing `action`.
    pub(crate) fn io(action: impl Display, cause: io::Error) -> Self {
        Self {
            os_code: cause.raw_os_error(),
            ..Self::new(ErrorKind::Io, format!("{action}: {cause}"))
        }
    }

    /// For content that is encrypted. `errno` is what Linux gives for that on this format.
    pub(crate) fn encrypted(errno: i32, message: impl Into<String>) -> Self {
        Self { errno: Some(errno), ..Self::new(ErrorKind::Unsupported, message) }
    }

    pub(crate) fn errno(&self) -> Option<i32> {
        self.errno
    }

    /// The same error again, for one that is kept and returned many times.
    pub(crate) fn duplicate(&self) -> Self {
        Self { message: self.message.clone(), ..*self }
    }

    /// For a lock whose holder has panicked, and may have left a change half made.
    pub(crate) fn after_panic() -> Self {
        Self::new(ErrorKind::Io, "an earlier call panicked, so nothing more is read or written")
    }

    /// Puts the image or path that the error is about in front of its message.
    pub(crate) fn about(mut self, subject: impl Display) -> Self {
        self.message = format!("{}: {}", escaped(&subject.to_string()), self.message);
        self
    }

    /// Ends the message with what to do about it.
    pub(crate) fn with_advice(self, advice: impl Display) -> Self {
        Self { message: format!("{}; {}", self.message, escaped(&advice.to_string())), ..self }
    }

    /// Ends the message with a list, each item on an indented line of its own.
    pub(crate) fn with_lines(mut self, lines: impl IntoIterator<Item: Display>) -> Self {
        for line in lines {
            self.message = self.message + "\n  " + &escaped(&line.to_string());
        }
        self
    }

    /// The class of this error.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// The operating system's error number, if a system call was the cause.
    pub fn raw_os_error(&self) -> Option<i32> {
        self.os_code
    }
}

/// The error for a structure on a volume that makes no sense.
pub(crate) fn damaged(message: impl Into<String>) -> Error {
    Error::new(ErrorKind::Damaged, message)
}

impl ErrorKind {
    /// The standard library's nearest kind, and the message when there is no more to say.
    fn meaning(self) -> (io::ErrorKind, &'static str) {
        use io::ErrorKind as Std;
        match self {
            Self::NotFound => (Std::NotFound, "no such file or directory"),
            Self::AlreadyExists => (Std::AlreadyExists, "already exists"),
            Self::NotADirectory => (Std::NotADirectory, "not a directory"),
            Self::IsADirectory => (Std::IsADirectory, "is a directory"),
            Self::DirectoryNotEmpty => (Std::DirectoryNotEmpty, "directory not empty"),
            Self::InvalidName => (Std::InvalidFilename, "the volume does not allow this name"),
            Self::NameTooLong => (Std::InvalidFilename, "name too long"),
            Self::InvalidInput => (Std::InvalidInput, "invalid argument"),
            Self::StorageFull => (Std::StorageFull, "no space left on the volume"),
            Self::FileTooLarge => (Std::FileTooLarge, "a FAT file holds at most 4 GiB - 1 byte"),
            Self::ReadOnlyFilesystem => (Std::ReadOnlyFilesystem, "the volume is read-only"),
            Self::PermissionDenied => (Std::PermissionDenied, "not open for this kind of access"),
            Self::ResourceBusy => (Std::ResourceBusy, "in use"),
            Self::Unrecognized => (Std::InvalidData, "not a volume that can be opened"),
            Self::Damaged => (Std::InvalidData, "the volume is damaged"),
            Self::Io => (Std::Other, "input/output error"),
            Self::Unsupported => (Std::Unsupported, "not supported"),
            Self::FilesystemLoop => (Std::Other, "too many levels of symbolic links"),
        }
    }
}

impl Display for Error {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&self.message)
    }
}

impl std::error::Error for Error {}

impl From<ErrorKind> for Error {
    fn from(kind: ErrorKind) -> Self {
        Self::new(kind, kind.meaning().1)
    }
}

impl From<Error> for io::Error {
    fn from(error: Error) -> Self {
        let from_os = error.os_code.map(|code| Self::from_raw_os_error(code).kind());
        Self::new(from_os.unwrap_or(error.kind.meaning().0), error)
    }
}
