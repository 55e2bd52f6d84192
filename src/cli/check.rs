//! `userfat check`

#[derive(clap::Args)]
pub(super) struct Check {}

impl Check {
    pub fn run(self) -> crate::Result<std::process::ExitCode> {
        unimplemented!()
    }
}
