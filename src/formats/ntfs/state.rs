//! Whether Windows has finished with the volume. If it has not, its latest changes may be only in
//! the journal or in its saved memory. That is a reason to warn, but reading does no harm.

use super::content::Content;
use super::layout::attribute::AttributeType;
use super::layout::bytes::read_at;
use super::layout::log_file;
use super::layout::reference::RecordNumber;
use super::layout::values::VolumeInformation;
use super::volume::Volume;

/// A sign that cannot be read counts as absent.
pub(super) struct State {
    pub information: Option<VolumeInformation>,
    pub is_hibernated: bool,
    pub is_log_unclean: bool,
}

impl State {
    pub fn of(volume: &Volume) -> Self {
        let head = |number, kind, length| {
            let file = volume.file(number).ok()?;
            Content::new(volume.disk(), file.stream(kind, &[])?).ok()?.read(0..length).ok()
        };
        let size = size_of::<VolumeInformation>() as u64;
        let information = head(RecordNumber::VOLUME, AttributeType::VOLUME_INFORMATION, size);
        let log = head(RecordNumber::LOG_FILE, AttributeType::DATA, log_file::HEAD_SIZE);
        let name = Vec::from_iter("hiberfil.sys".encode_utf16());
        let entry =
            volume.directory(RecordNumber::ROOT).and_then(|it| it.descend(&name)).ok().flatten();
        let mark = entry.and_then(|entry| head(entry.file.number(), AttributeType::DATA, 4));
        Self {
            information: information.and_then(|value| read_at(&value, 0)),
            is_hibernated: matches!(mark.as_deref(), Some(b"hibr" | b"HIBR")),
            is_log_unclean: log.is_some_and(|log| log_file::is_unclean(&log)),
        }
    }

    pub fn is_dirty(&self) -> bool {
        self.information.is_some_and(|information| information.is_dirty())
    }

    /// Each sign that is there, in words. There is none if the volume is clean.
    pub fn signs(&self) -> Option<String> {
        let signs = [
            (self.is_hibernated, "hibernated"),
            (self.is_dirty(), "dirty"),
            (self.is_log_unclean, "journal not closed"),
        ];
        let found = Vec::from_iter(signs.into_iter().filter_map(|(is, sign)| is.then_some(sign)));
        (!found.is_empty()).then(|| found.join(", "))
    }

    pub fn warning(&self) -> Option<String> {
        Some(format!(
            "Windows has not finished with this volume ({}), so its most recent changes may be \
             missing; to get them, start Windows and choose Restart, not Shut down",
            self.signs()?
        ))
    }
}
