//! The program under the names of mtools: their arguments in, our own commands underneath.
//!
//! Nothing here asks a question. Each command does what mtools does when it has no terminal.
//!
//! Reading order:
//!
//! 1. `config`: the image and the place in it that `-i` or `MTOOLSRC` gives a drive.
//! 2. `drives`: `x:/path`, and the volumes that such paths open.
//! 3. `copy`: `mcopy`, `mtype`, `mmove` and `mren`.
//! 4. `edit`: `mmd`, `mrd`, `mdel` and `mdeltree`.
//! 5. `mattrib`: attributes.
//! 6. `mlabel`: the label and the serial number.
//! 7. `mdir`: listings, in the layout that scripts parse.
//! 8. `mformat`: making a volume.
//! 9. `program`: which of these a name asks for.

mod config;
mod copy;
mod drives;
mod edit;
mod mattrib;
mod mdir;
mod mformat;
mod mlabel;
mod program;

pub(super) use program::{NAMES, run};
