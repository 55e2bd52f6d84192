//! Keeping the host from stopping root's daemon while others depend on it. A container may forbid
//! each of these steps, and then does not need it.

use std::fs::File;
use std::io::Write;

pub(super) fn protect_this_process() {
    // The changes that it has not yet written would go with it.
    set("/proc/self/oom_score_adj", "-1000");
    // systemd freezes the users' slice before it suspends, and the kernel's `sync` would then wait
    // for us without end. It may also kill what is left there when the user logs out.
    let groups = std::fs::read_to_string("/proc/self/cgroup").unwrap_or_default();
    if groups.lines().any(|group| group.starts_with("0::/user.slice/")) {
        set("/sys/fs/cgroup/cgroup.procs", "0");
    }
}

fn set(path: &str, value: &str) {
    let file = File::options().write(true).open(path);
    if let Err(cause) = file.and_then(|mut file| file.write_all(value.as_bytes())) {
        log::info!("cannot write {value} to {path}: {cause}");
    }
}
