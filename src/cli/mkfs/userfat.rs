//! What the program does when it is called `mkfs.userfat`.

use std::ffi::OsString;
use std::process::ExitCode;

use super::flags::{Flags, Mbr};
use super::new_file::with_new_file;
use crate::cli::format::{format, summarize};
use crate::device::{check_spelling, sector_size_at};
use crate::error::{Error, ErrorKind, Result};

pub(crate) type Mkfs = Flags<false>;

pub(crate) fn run(arguments: &[OsString]) -> Result<ExitCode> {
    let flags = Mkfs::read(arguments, |command| command).unwrap_or_else(|usage| usage.exit());
    let (device, name) = (&flags.device, flags.name()?);
    let spelled = if flags.create { device } else { name.image() };
    check_spelling(spelled).map_err(|error| error.about(&name))?;
    let refusal = match (flags.create, name.image().exists()) {
        (true, true) if flags.offset > 0 => {
            Some((ErrorKind::AlreadyExists, "exists; leave out -C to format at an offset in it"))
        }
        (true, true) if !flags.force => {
            Some((ErrorKind::AlreadyExists, "exists; give --force to replace it"))
        }
        (false, false) => Some((ErrorKind::NotFound, "does not exist; give -C to create it")),
        _ => None,
    };
    if let Some((kind, message)) = refusal {
        return Err(Error::new(kind, message).about(&name));
    }
    let sector_size = flags.sector_size.unwrap_or_else(|| sector_size_at(name.image()));
    let mut options = flags.options(sector_size)?;
    options.force(flags.force);
    options.request.mkfs.has_own_table = flags.wants_own_table(Mbr::No);
    let made = match flags.new_length(sector_size).filter(|_| flags.offset > 0) {
        Some(length) => with_new_file(device, length, || format(&options, device))?,
        None => format(&options, device)?,
    };
    if flags.verbose {
        summarize(&made, &name)?;
    }
    Ok(ExitCode::SUCCESS)
}
