//! A helper program.

#[derive(clap::Parser)]
pub(super) struct MountHelper {}

pub(super) fn run(_arguments: &[std::ffi::OsString]) -> crate::Result<std::process::ExitCode> {
    unimplemented!()
}
