//! `userfat status`

#[derive(clap::Args)]
pub(super) struct Status {}

impl Status {
    pub fn run(self) -> crate::Result<std::process::ExitCode> {
        unimplemented!()
    }
}
