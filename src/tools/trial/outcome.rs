//! Running a repair on an overlay, and what comes of it. Nothing here writes to the device.

use std::sync::Arc;

use super::listing::Inventory;
use super::verifier::Verifier;
use crate::device::{Access, BlockDevice, Evidence, Overlay, SECTOR_SIZE, Window};
use crate::driver::VolumeOptions;
use crate::error::{Error, Result};
use crate::jobs::{CheckReport, CheckRequest, FindingKind, Format, Job};

pub(crate) struct Trial {
    /// The volume as the repair has left it.
    pub window: Window,
    pub overlay: Arc<Overlay>,
}

/// What a repair came to.
pub(crate) struct Verdict {
    pub report: CheckReport,
    /// This is there if the repair has writes, and they may be made.
    pub approved: Option<Evidence>,
}

impl Trial {
    pub fn on(window: &Window) -> Self {
        let (window, overlay) = window.overlaid();
        Self { window, overlay }
    }

    pub fn run(
        &self,
        format: &dyn Format,
        options: &VolumeOptions,
        request: &CheckRequest<'_>,
    ) -> Result<Verdict> {
        let options = VolumeOptions { access: Access::Write, ..options.clone() };
        let request = request.knowing_of(self.window.beneath());
        let report = format.writable_for(Job::Repair)?.repair(&self.window, &options, &request)?;
        self.judge(format, &options, report)
    }

    /// A repair is all or nothing.
    fn judge(
        &self,
        format: &dyn Format,
        options: &VolumeOptions,
        mut report: CheckReport,
    ) -> Result<Verdict> {
        if report.obstacle.is_none() && report.was_repaired() {
            let (before, mut after) = self.listings(format, options, &report)?;
            let verifier = Verifier {
                report: &report,
                overlay: &self.overlay,
                beneath: self.window.beneath(),
                before: &before,
                after: &after,
            };
            report.obstacle =
                verifier.objection().map(|it| format!("a repair {it}")).or_else(|| {
                    let cause = self.overlay.read_sources().err()?;
                    Some(format!("a repair has to copy clusters that cannot be read ({cause})"))
                });
            if report.obstacle.is_none() {
                after.metadata.extend(before.metadata);
                let evidence = Evidence { serial: after.serial, metadata: after.metadata };
                return Ok(Verdict { report, approved: Some(evidence) });
            }
        }
        report.after_repair = None;
        Ok(Verdict { report, approved: None })
    }

    /// The files before the repair and after it, read side by side.
    fn listings(
        &self,
        format: &dyn Format,
        options: &VolumeOptions,
        report: &CheckReport,
    ) -> Result<(Inventory, Inventory)> {
        let list = |window: &Window| Inventory::read(format, window, options);
        let (mut before, after) = std::thread::scope(|scope| {
            let before = std::thread::Builder::new()
                .spawn_scoped(scope, || list(self.window.beneath()))
                .map_err(|cause| Error::io("cannot start a thread", cause))?;
            let after = list(&self.window);
            Ok::<_, Error>((before.join().map_err(|_| Error::after_panic())?, after))
        })?;
        // A boot sector that misplaces the clusters shows each file with bytes that are not its own.
        let is_restored =
            report.findings().iter().any(|it| it.kind() == FindingKind::BadBootSector);
        if is_restored && after.heap.is_some() && before.heap != after.heap {
            let (window, mut boot_sector) = (self.window.beneath().overlaid().0, [0; SECTOR_SIZE]);
            (self.window.read_exact_at(&mut boot_sector, 0))
                .and_then(|()| window.write_all_at(&boot_sector, 0))
                .map_err(|cause| Error::io("cannot read the boot sector", cause))?;
            before = list(&window);
        }
        Ok((before, after))
    }
}
