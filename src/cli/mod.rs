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
//! 12. `live`: reading a volume that is mounted.
//! 13. `info`: describing a disk and its volumes.
//! 14. `inspect`: showing how one file is stored.
//! 15. `map`: drawing a volume.
//! 16. `rescue`: recovering deleted files, and all that is left.
//! 17. `defrag`: defragmenting.
//! 18. `resize`: growing and shrinking.
//! 19. `trim`: giving free clusters back.
//! 20. `check`: checking and repairing.
//! 21. `undo`: taking a repair back.
//! 22. `format`: making a volume.
//! 23. `label`: the label and the serial number.
//! 24. `mount`: mounting, and the help for mount options.
//! 25. `unmount`: unmounting.
//! 26. `status`: what a mount has open.
//! 27. `mount_helper`: the program as `mount.userfat`.
//! 28. `umount_helper`: the program as `umount.userfat`.
//! 29. `fsck_flags`: the flags that both of the next two take.
//! 30. `fsck`: the program as `fsck.userfat`.
//! 31. `dosfsck`: the program as dosfstools' `fsck.fat`.
//! 32. `mkfs`: the program as `mkfs.userfat` and as `mkfs.fat` and `mkfs.exfat`.
//! 33. `fatlabel`: the program as dosfstools' `fatlabel`.
//! 34. `mtools`: the program as `mcopy` and the other commands of mtools.
//! 35. `link_helpers`: making the links that give the program those names.
//! 36. `generate`: man pages and shell completions.
//! 37. `program`: which of all these the arguments ask for.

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
mod live;
mod ls;
mod map;
mod mkdir;
mod mkfs;
mod mount;
mod mount_helper;
mod mtools;
mod mv;
mod output;
mod program;
mod rescue;
mod resize;
mod rm;
mod status;
mod trim;
mod umount_helper;
mod undo;
mod unmount;

pub use program::run;
