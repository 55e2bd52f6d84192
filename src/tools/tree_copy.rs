//! Copying a tree into a volume and out of one, for the library's users.

use std::path::Path;

use super::copy::{
    Copier, CopyFlags, CopyOptions, Event, Existing, FileId, Job, Location, Preserved,
};
use crate::device::counted;
use crate::error::{Error, Result, damaged};
use crate::vfs::Volume;

/// How many failures one error lists.
const MOST_LISTED: usize = 100;

impl Volume {
    /// Copies a file or a whole tree of the host to the path `to`, as `cp -rT` does. Directories
    /// that exist are merged, and a file is replaced only once its replacement is whole. Times of
    /// modification are kept.
    ///
    /// What cannot be copied, such as a symbolic link in the tree, does not stop the rest. The
    /// error then lists it, and has the kind of the first failure.
    ///
    /// ```
    /// # let scratch = tempfile::tempdir()?;
    /// # std::env::set_current_dir(&scratch)?;
    /// # std::fs::create_dir_all("staging/overlays")?;
    /// # std::fs::write("staging/overlays/README", "Hello")?;
    /// # userfat::FormatOptions::new().size(1 << 20).format("boot.img")?;
    /// let volume = userfat::Volume::open("boot.img")?;
    /// volume.copy_in("staging", "/")?;
    /// volume.copy_out("overlays", "saved")?;
    /// assert_eq!(std::fs::read("saved/README")?, std::fs::read("staging/overlays/README")?);
    /// # Ok::<(), std::io::Error>(())
    /// ```
    pub fn copy_in(&self, from: impl AsRef<Path>, to: impl AsRef<Path>) -> Result<()> {
        self.filesystem().check_writable()?;
        let options = CopyOptions {
            // The read-only attribute is only advice to this library.
            existing: Existing::Replace,
            latest: self.filesystem().given_time(),
            ..self.copy_options()
        };
        copy_tree(&Location::on_host(from.as_ref()), &self.location(to.as_ref()), options)
    }

    /// Copies a file or a whole tree to the path `to` of the host, as [`copy_in`](Self::copy_in) does
    /// the other way. Symbolic links stay links, and nothing is written through one or outside `to`.
    ///
    /// If the volume has [`caveats`](Self::caveats), the copy is made, and they are the error.
    pub fn copy_out(&self, from: impl AsRef<Path>, to: impl AsRef<Path>) -> Result<()> {
        let (from, to) = (self.location(from.as_ref()), Location::on_host(to.as_ref()));
        copy_tree(&from, &to, self.copy_options())?;
        match self.caveats() {
            [] => Ok(()),
            caveats => Err(damaged("the copy may be stale or partial:").with_lines(caveats)),
        }
    }

    fn location(&self, path: &Path) -> Location {
        let image = self.filesystem().storage().device().name().operand();
        Location::on_volume(self, &image, &Path::new("/").join(path))
    }

    fn copy_options(&self) -> CopyOptions {
        let image = self.filesystem().storage().device().image();
        CopyOptions {
            flags: CopyFlags::for_trees(Preserved {
                attributes: false,
                creation: false,
                owner: false,
                hard_links: false,
                xattrs: false,
            }),
            existing: Existing::ReplaceUnlessReadOnly,
            is_move: false,
            latest: None,
            time: None,
            excludes: None,
            exclusions: Vec::new(),
            drops_final_dots: false,
            images: Vec::from_iter(image.and_then(|it| FileId::at(it.path()))),
            check_interrupt: || Ok(()),
        }
    }
}

fn copy_tree(from: &Location, to: &Location, options: CopyOptions) -> Result<()> {
    let (mut failures, mut count) = (Vec::new(), 0);
    let mut observe = |event: Event<'_>| {
        if let Event::Failed(error) = event {
            count += 1;
            failures.extend((failures.len() < MOST_LISTED).then_some(error));
        }
    };
    let jobs = [Job { from, to, name: None }];
    Copier::new(options, &jobs, &mut observe).copy_all(&jobs);
    if count <= 1 {
        return failures.pop().map_or(Ok(()), Err);
    }
    let message = format!("the copy has had {}:", counted(count, "failure"));
    Err(Error::new(failures[0].kind(), message).with_lines(&failures))
}
