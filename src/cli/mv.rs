//! `userfat mv`

#[derive(clap::Args)]
pub(super) struct Mv {}

impl Mv {
    pub fn run(self) -> crate::Result<std::process::ExitCode> {
        unimplemented!()
    }
}
