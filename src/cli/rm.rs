//! `userfat rm`

#[derive(clap::Args)]
pub(super) struct Rm {}

impl Rm {
    pub fn run(self) -> crate::Result<std::process::ExitCode> {
        unimplemented!()
    }
}
