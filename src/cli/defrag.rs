//! `userfat defrag`

#[derive(clap::Args)]
pub(super) struct Defrag {}

impl Defrag {
    pub fn run(self) -> crate::Result<std::process::ExitCode> {
        unimplemented!()
    }
}
