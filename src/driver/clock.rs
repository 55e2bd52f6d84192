//! Where the times that are written come from.

use std::fmt;
use std::sync::Arc;
use std::time::SystemTime;

/// The host's clock, unless the caller has given another. With a given one, the same calls must
/// make the same bytes.
#[derive(Clone, Default)]
pub(crate) struct Clock(Option<Arc<dyn Fn() -> SystemTime + Send + Sync>>);

impl Clock {
    pub fn given(now: impl Fn() -> SystemTime + Send + Sync + 'static) -> Self {
        Self(Some(Arc::new(now)))
    }

    pub fn is_given(&self) -> bool {
        self.0.is_some()
    }

    pub fn now(&self) -> SystemTime {
        self.given_time().unwrap_or_else(SystemTime::now)
    }

    /// The time, unless this is the host's clock. No copy gets a later one.
    pub fn given_time(&self) -> Option<SystemTime> {
        self.0.as_ref().map(|now| now())
    }
}

impl fmt::Debug for Clock {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(if self.is_given() { "Given" } else { "Host" })
    }
}
