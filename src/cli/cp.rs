//! `userfat cp`

#[derive(clap::Args)]
pub(super) struct Cp {}

impl Cp {
    pub fn run(self) -> crate::Result<std::process::ExitCode> {
        unimplemented!()
    }
}
