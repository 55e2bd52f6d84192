//! `userfat format`

#[derive(clap::Args)]
pub(super) struct Format {}

impl Format {
    pub fn run(self) -> crate::Result<std::process::ExitCode> {
        unimplemented!()
    }
}
