//! `userfat map`

#[derive(clap::Args)]
pub(super) struct Map {}

impl Map {
    pub fn run(self) -> crate::Result<std::process::ExitCode> {
        unimplemented!()
    }
}
