//! `userfat link_helpers`

#[derive(clap::Args)]
pub(super) struct LinkHelpers {}

impl LinkHelpers {
    pub fn run(self) -> crate::Result<std::process::ExitCode> {
        unimplemented!()
    }
}
