//! `userfat info`

#[derive(clap::Args)]
pub(super) struct Info {}

impl Info {
    pub fn run(self) -> crate::Result<std::process::ExitCode> {
        unimplemented!()
    }
}
