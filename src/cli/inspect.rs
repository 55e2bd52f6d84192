//! `userfat inspect`

#[derive(clap::Args)]
pub(super) struct Inspect {}

impl Inspect {
    pub fn run(self) -> crate::Result<std::process::ExitCode> {
        unimplemented!()
    }
}
