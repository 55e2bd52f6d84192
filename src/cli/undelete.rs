//! `userfat undelete`

#[derive(clap::Args)]
pub(super) struct Undelete {}

impl Undelete {
    pub fn run(self) -> crate::Result<std::process::ExitCode> {
        unimplemented!()
    }
}
