//! `userfat mkdir`

#[derive(clap::Args)]
pub(super) struct Mkdir {}

impl Mkdir {
    pub fn run(self) -> crate::Result<std::process::ExitCode> {
        unimplemented!()
    }
}
