//! `userfat cat`

#[derive(clap::Args)]
pub(super) struct Cat {}

impl Cat {
    pub fn run(self) -> crate::Result<std::process::ExitCode> {
        unimplemented!()
    }
}
