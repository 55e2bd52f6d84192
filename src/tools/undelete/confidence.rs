//! What the state of a deleted file's clusters means for its content.

use serde::Serialize;

use crate::jobs::deleted::ClusterState;

/// How far to trust what is recovered.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Confidence {
    Likely,
    Guess,
    Lost,
}

impl ClusterState {
    pub const ALL: [Self; 9] = [
        Self::None,
        Self::Resident,
        Self::Allocated,
        Self::Free,
        Self::Shared,
        Self::Fragmented,
        Self::Guessed,
        Self::PartlyReused,
        Self::Reused,
    ];

    pub fn confidence(self) -> Confidence {
        match self {
            Self::None | Self::Resident | Self::Allocated | Self::Free => Confidence::Likely,
            Self::Shared | Self::Fragmented | Self::Guessed | Self::PartlyReused => Confidence::Guess,
            Self::Reused => Confidence::Lost,
        }
    }
}
