//! `userfat cat`

use std::io::{self, Write};
use std::path::Path;
use std::process::ExitCode;

use clap::Args;

use super::arguments::{Repaired, VolumeArguments};
use super::image_path::{ImagePath, Images, with_path};
use super::output::{Output, holding_output};
use crate::device::Access;
use crate::error::Result;
use crate::tools::copy::{CopyBuffer, Location};

/// Print files of an image
#[derive(Args)]
#[command(after_help = "Examples:
  userfat cat sd.img::/config.txt
  userfat cat --partition 1 disk.img::/EFI/BOOT/BOOTX64.EFI | sha256sum
  userfat cat pi.img@2::/etc/os-release
  userfat cat windows.img::/setup.exe:Zone.Identifier")]
pub(super) struct Cat {
    /// The files to print, one after the other; FILE:STREAM is a named stream on NTFS
    #[arg(required = true, value_name = "IMAGE::/PATH", value_parser = with_path())]
    paths: Vec<ImagePath>,
    #[command(flatten)]
    sources: Repaired,
    #[command(flatten)]
    volume: VolumeArguments,
}

/// Standard output, whose reader may leave.
#[derive(Default)]
struct Pipe {
    has_no_reader: bool,
}

impl Write for Pipe {
    fn write(&mut self, data: &[u8]) -> io::Result<usize> {
        let written = Output.write(data);
        self.has_no_reader =
            written.as_ref().is_err_and(|it| it.kind() == io::ErrorKind::BrokenPipe);
        written
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Cat {
    pub fn run(self) -> Result<ExitCode> {
        print_files(&self.paths, &self.volume, self.sources)
    }
}

pub(super) fn print_files(
    paths: &[ImagePath],
    volume: &VolumeArguments,
    sources: Repaired,
) -> Result<ExitCode> {
    let mut buffer = CopyBuffer::new();
    holding_output(|| {
        let images = Images::new(volume)?.reading(sources);
        Ok(images.for_each_match(paths, Access::Read, |it, _| print_file(it, &mut buffer)))
    })
}

pub(super) fn print_file(location: &Location, buffer: &mut CopyBuffer) -> Result<()> {
    let from = &*location.shown;
    let opened = location.item().and_then(|item| Ok((item.open(from)?, item.size())));
    let (mut file, size) = opened.map_err(|error| error.about(from.display()))?;
    let (mut out, to) = (Pipe::default(), Path::new("standard output"));
    let copied = buffer.copy((&mut file, from), (&mut out, to), size, |_| Ok(()));
    if out.has_no_reader { Ok(()) } else { copied.map(drop) }
}
