//! `userfat generate`

#[derive(clap::Args)]
pub(super) struct Generate {}

impl Generate {
    pub fn run(self) -> crate::Result<std::process::ExitCode> {
        unimplemented!()
    }
}
