//! `userfat status`

use std::collections::{HashMap, HashSet};
use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use clap::Args;
use serde_json::{Value, json};

use super::output::{print, print_json};
use crate::device::MountEntry;
use crate::error::{Error, ErrorKind, Result};
use crate::fuse::status::{OpenHandle, Report};
use crate::fuse::{Descriptor, Mounted, descriptors_of, mounted_volumes};
use crate::text::escaped;

/// The descriptors of each handle, by its number.
type Descriptors = HashMap<u64, Vec<Descriptor>>;

/// List the mounted volumes, or show one's open files
#[derive(Args)]
#[command(after_help = "Examples:
  userfat status
  userfat status mnt
  userfat status --json mnt")]
pub(super) struct Status {
    /// A mount's directory, a path inside it, or its image. Only root and the user who mounted it may look inside
    dir: Option<PathBuf>,
    /// Print the report as JSON
    #[arg(long)]
    json: bool,
}

impl Status {
    pub fn run(self) -> Result<ExitCode> {
        if MountEntry::all().is_empty() {
            return Err(Error::new(ErrorKind::Io, "cannot read the mount table; mount /proc"));
        }
        let mounted = self.dir.as_deref().map(Mounted::at).transpose()?;
        match (mounted, self.json) {
            (None, true) => print_json(
                &json!({ "mounts": mounted_volumes().iter().map(mount_json).collect::<Vec<_>>() }),
            ),
            (None, false) => {
                print(|out| mounted_volumes().iter().try_for_each(|it| write_mount(out, it)))
            }
            (Some(mounted), as_json) => {
                let report = mounted.report()?;
                let descriptors = descriptors_of(&mounted.entry.device, &report.handles);
                match as_json {
                    true => print_json(&report_json(&mounted, &report, &descriptors)),
                    false => print(|out| {
                        write_mount(out, &mounted)?;
                        write_report(out, &report)?;
                        write_processes(out, &report, &descriptors)
                    }),
                }
            }
        }?;
        Ok(ExitCode::SUCCESS)
    }
}

/// The system-wide table: each open file once.
fn open_files(report: &Report) -> impl Iterator<Item = &OpenHandle> {
    let mut seen = HashSet::new();
    report.handles.iter().filter(move |it| seen.insert(it.inode))
}

fn hit_rate(report: &Report) -> Option<f64> {
    let reads = report.cache_hits + report.cache_misses;
    (reads > 0).then(|| report.cache_hits as f64 / reads as f64)
}

fn mount_json(mounted: &Mounted) -> Value {
    json!({
        "image": mounted.name().image().to_string_lossy(),
        "partition": mounted.partition(),
        "directory": mounted.entry.directory.to_string_lossy(),
        "owner": mounted.owner(),
        "read_only": mounted.is_read_only(),
    })
}

fn report_json(mounted: &Mounted, report: &Report, descriptors: &Descriptors) -> Value {
    let file = |it: &OpenHandle| json!({ "inode": it.inode, "path": it.path, "open_count": it.open_count, "unlinked": it.unlinked });
    let descriptor = |it: &Descriptor| json!({ "pid": it.pid, "command": it.command, "fd": it.number, "offset": it.offset });
    let handle = |it: &OpenHandle| {
        let descriptors = descriptors.get(&it.handle).into_iter().flatten().map(descriptor);
        json!({
            "handle": it.handle, "pid": it.pid, "command": it.command,
            "mode": it.mode, "inode": it.inode, "path": it.path,
            "descriptors": Vec::from_iter(descriptors),
        })
    };
    let mut value = mount_json(mounted);
    value["read_only"] = json!(mounted.is_read_only() || report.read_only.is_some());
    value["media_failure"] = json!(report.media_failure);
    value["pid"] = json!(report.pid);
    value["durability"] = json!(report.durability);
    value["flush"] = json!(report.flush);
    value["nodes"] = json!(report.nodes);
    value["cache"] = json!({ "hits": report.cache_hits, "misses": report.cache_misses, "hit_rate": hit_rate(report) });
    value["open_files"] = open_files(report).map(file).collect();
    value["handles"] = report.handles.iter().map(handle).collect();
    value
}

fn write_mount(out: &mut dyn Write, mounted: &Mounted) -> io::Result<()> {
    let (image, directory) = (mounted.name(), escaped(&mounted.entry.directory));
    let access = if mounted.is_read_only() { "ro" } else { "rw" };
    writeln!(out, "{image} on {directory} ({access})")
}

fn write_report(out: &mut dyn Write, report: &Report) -> io::Result<()> {
    let Report { pid, durability, nodes, .. } = report;
    let flush = if report.flush { ", flush" } else { "" };
    writeln!(out, "Daemon: pid {pid}, {durability}{flush}, {nodes} nodes in memory")?;
    if let Some(reason) = &report.read_only {
        writeln!(out, "State:  {}", escaped(reason))?;
    }
    if let Some(failure) = &report.media_failure {
        writeln!(out, "Medium: failing; {}", escaped(failure))?;
    }
    if let Some(percent) = hit_rate(report).map(|rate| 100.0 * rate) {
        let (hits, misses) = (report.cache_hits, report.cache_misses);
        writeln!(out, "Cache:  {percent:.1}% hit rate ({hits} hits, {misses} misses)")?;
    }

    writeln!(out, "\nSystem-wide open-file table\n{:>8}  {:>10}  PATH", "INODE", "OPEN COUNT")?;
    for file in open_files(report) {
        writeln!(out, "{:>8}  {:>10}  {}", file.inode, file.open_count, path(file))?;
    }
    Ok(())
}

/// A row for each descriptor. A handle that has none in sight is shown with its opener.
fn write_processes(
    out: &mut dyn Write,
    report: &Report,
    descriptors: &Descriptors,
) -> io::Result<()> {
    let mut rows = Vec::new();
    for handle in &report.handles {
        let row =
            |it: &Descriptor| (it.pid, Some((it.number, it.offset)), it.command.clone(), handle);
        match descriptors.get(&handle.handle) {
            Some(descriptors) => rows.extend(descriptors.iter().map(row)),
            None => rows.push((handle.pid, None, handle.command.clone(), handle)),
        }
    }
    rows.sort_by_key(|&(pid, descriptor, ..)| (pid, descriptor));
    writeln!(out, "\nPer-process open-file table")?;
    writeln!(out, "     PID  COMMAND            FD      OFFSET  HANDLE  MODE  PATH")?;
    rows.into_iter().try_for_each(|(pid, descriptor, command, it)| {
        let command = escaped(command.as_deref().unwrap_or("?"));
        let (number, offset) =
            descriptor.map_or(("-".into(), "-".into()), |it| (it.0.to_string(), it.1.to_string()));
        let (handle, mode, path) = (it.handle, &it.mode, path(it));
        writeln!(
            out,
            "{pid:>8}  {command:<15}  {number:>4}  {offset:>10}  {handle:>6}  {mode:<4}  {path}"
        )
    })
}

fn path(handle: &OpenHandle) -> String {
    format!("{}{}", escaped(&handle.path), if handle.unlinked { " (unlinked)" } else { "" })
}
