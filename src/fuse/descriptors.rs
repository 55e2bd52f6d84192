//! The descriptors that lead to a mount's handles. The kernel tells a daemon nothing of `dup`, `fork`
//! or a seek, so they are looked up in `/proc`, as far as it lets us.

use std::cmp::Ordering;
use std::collections::HashMap;
use std::os::fd::RawFd;

use rustix::fs::{AtFlags, CWD, StatxFlags, statx};

use super::processes::{current_command, labelled_number, numbers_in, read_text};
use super::status::OpenHandle;
use crate::sys;

pub(crate) struct Descriptor {
    pub pid: u32,
    pub command: Option<String>,
    pub number: RawFd,
    pub offset: u64,
}

/// An inode and how it is open: `r`, `w` or `rw`.
type Opening<'a> = (u64, &'a str);

/// The descriptors of each handle, by its number. `device` is the mount's `major:minor`.
pub(crate) fn descriptors_of(
    device: &str,
    handles: &[OpenHandle],
) -> HashMap<u64, Vec<Descriptor>> {
    let mut alike = HashMap::<Opening, Vec<&OpenHandle>>::new();
    handles.iter().for_each(|it| alike.entry((it.inode, &it.mode)).or_default().push(it));
    let mut found = HashMap::<Opening, Vec<Vec<Descriptor>>>::new();
    for pid in numbers_in("/proc") {
        for number in numbers_in(&format!("/proc/{pid}/fd")) {
            if let Some((opening, offset)) = look_at(pid, number)
                && alike.contains_key(&opening)
                && device_of(pid, number).is_some_and(|it| it == device)
            {
                let descriptor = Descriptor { pid, command: current_command(pid), number, offset };
                add_to_its_group(found.entry(opening).or_default(), descriptor);
            }
        }
    }
    let pair = |(opening, groups)| pair_up(alike.remove(&opening).unwrap_or_default(), groups);
    found.into_iter().flat_map(pair).collect()
}

/// What a descriptor has open, and its offset.
fn look_at(pid: u32, number: RawFd) -> Option<(Opening<'static>, u64)> {
    let info = read_text(pid, &format!("fdinfo/{number}"))?;
    let mode = match labelled_number(&info, "flags:", 8)? as i32 & (libc::O_PATH | 3) {
        libc::O_RDONLY => "r",
        libc::O_WRONLY => "w",
        libc::O_RDWR => "rw",
        _ => return None,
    };
    Some(((labelled_number(&info, "ino:", 10)?, mode), labelled_number(&info, "pos:", 10)?))
}

/// With no field asked for, the kernel asks no daemon, and tells even those whom FUSE keeps out.
fn device_of(pid: u32, number: RawFd) -> Option<String> {
    let path = format!("/proc/{pid}/fd/{number}");
    let file = statx(CWD, path, AtFlags::STATX_DONT_SYNC, StatxFlags::empty()).ok()?;
    Some(format!("{}:{}", file.stx_dev_major, file.stx_dev_minor))
}

/// Each group is the descriptors that come from one `open`. Those also share their offset, which has
/// to do where a container forbids comparing them.
fn add_to_its_group(groups: &mut Vec<Vec<Descriptor>>, new: Descriptor) {
    let order = |group: &Vec<Descriptor>| -> Ordering {
        let order = sys::compare_open_files((group[0].pid, group[0].number), (new.pid, new.number));
        order.unwrap_or(group[0].offset.cmp(&new.offset))
    };
    match groups.binary_search_by(order) {
        Ok(index) => groups[index].push(new),
        Err(index) => groups.insert(index, vec![new]),
    }
}

/// The handles differ only in who opened them. So a group gets one that a member of it opened, if
/// there is one, and else one of those that are left.
fn pair_up(
    handles: Vec<&OpenHandle>,
    mut groups: Vec<Vec<Descriptor>>,
) -> Vec<(u64, Vec<Descriptor>)> {
    let mut by_opener = HashMap::<u32, Vec<u64>>::new();
    handles.iter().rev().for_each(|it| by_opener.entry(it.pid).or_default().push(it.handle));
    groups.sort_by_key(|group| (group[0].pid, group[0].number));
    let (mut pairs, mut passed_on) = (Vec::new(), Vec::new());
    for group in groups {
        match group.iter().find_map(|it| by_opener.get_mut(&it.pid)?.pop()) {
            Some(handle) => pairs.push((handle, group)),
            None => passed_on.push(group),
        }
    }
    let mut left = Vec::from_iter(by_opener.into_values().flatten());
    left.sort_unstable();
    pairs.extend(left.into_iter().zip(passed_on));
    pairs
}
