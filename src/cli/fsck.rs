//! A helper program.

#[derive(clap::Parser)]
pub(super) struct Fsck {}

pub(super) fn run(_arguments: &[std::ffi::OsString]) -> crate::Result<std::process::ExitCode> {
    unimplemented!()
}
