//! `userfat ls`

#[derive(clap::Args)]
pub(super) struct Ls {}

impl Ls {
    pub fn run(self) -> crate::Result<std::process::ExitCode> {
        unimplemented!()
    }
}
