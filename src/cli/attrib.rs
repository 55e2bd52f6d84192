//! `userfat attrib`

#[derive(clap::Args)]
pub(super) struct Attrib {}

impl Attrib {
    pub fn run(self) -> crate::Result<std::process::ExitCode> {
        unimplemented!()
    }
}
