//! The command line: one file a command, arguments in, text or JSON out.
//!
//! Reading order:
//!
//! 1. `output`: errors, JSON, escaped names and progress, as all commands print them.
//! 2. `interrupt`: holding back Ctrl-C until a command can stop cleanly.
//! 3. `arguments`: the flags that select a volume.
//! 4. `image_path`: `IMAGE::/path`, and the images that such paths open.
//! 5. `cat`: printing files.
//! 6. `attrib`: showing and setting attributes.
//! 7. `ls`: listing directories.
//! 8. `mkdir`: making directories.
//! 9. `rm`: removing files.
//! 10. `cp`: copying.
//! 11. `mv`: moving.
//! 12. `info`: describing a disk and its volumes.
//! 13. `inspect`: showing how one file is stored.
//! 14. `map`: drawing a volume.
//! 15. `rescue`: recovering deleted files, and all that is left.
//! 16. `defrag`: defragmenting.
//! 17. `trim`: giving free clusters back.
//! 18. `check`: checking and repairing.
//! 19. `undo`: taking a repair back.
//! 20. `format`: making a volume.
//! 21. `label`: the label and the serial number.
//! 22. `mount`: mounting, and the help for mount options.
//! 23. `unmount`: unmounting.
//! 24. `status`: what a mount has open.
//! 25. `mount_helper`: the program as `mount.userfat`.
//! 26. `umount_helper`: the program as `umount.userfat`.
//! 27. `fsck_flags`: the flags that both of the next two take.
//! 28. `fsck`: the program as `fsck.userfat`.
//! 29. `dosfsck`: the program as dosfstools' `fsck.fat`.
//! 30. `mkfs`: the program as `mkfs.userfat` and as dosfstools' `mkfs.fat`.
//! 31. `fatlabel`: the program as dosfstools' `fatlabel`.
//! 32. `link_helpers`: making the links that give the program those names.
//! 33. `generate`: man pages and shell completions.
//! 34. `program`: which of all these the arguments ask for.

mod arguments;
mod attrib;
mod cat;
mod check;
mod cp;
mod defrag;
mod dosfsck;
mod fatlabel;
mod format;
mod fsck;
mod fsck_flags;
mod generate;
mod image_path;
mod info;
mod inspect;
mod interrupt;
mod label;
mod link_helpers;
mod ls;
mod map;
mod mkdir;
mod mkfs;
mod mount;
mod mount_helper;
mod mv;
mod output;
mod program;
mod rescue;
mod rm;
mod status;
mod trim;
mod umount_helper;
mod undo;
mod unmount;

pub use program::run;
