//! `userfat mount`

#[derive(clap::Args)]
pub(super) struct Mount {}

impl Mount {
    pub fn run(self) -> crate::Result<std::process::ExitCode> {
        unimplemented!()
    }
}
