//! `userfat unmount`

#[derive(clap::Args)]
pub(super) struct Unmount {}

impl Unmount {
    pub fn run(self) -> crate::Result<std::process::ExitCode> {
        unimplemented!()
    }
}
