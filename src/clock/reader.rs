//! Reading an adapter's clock from elsewhere, so that a command can be timed when it is given.

use super::{AnyClock, Clock, Reading};

/// Not nameable outside the crate.
#[derive(Debug)]
pub struct ClockReader {
    clock: AnyClock,
    /// The default clock shows the time of the runtime that it is read in.
    #[cfg(feature = "tokio")]
    runtime: Option<tokio::runtime::Handle>,
}

impl ClockReader {
    /// Reads what `clock` shows on this thread.
    pub(super) fn new(clock: AnyClock) -> Self {
        Self {
            clock,
            #[cfg(feature = "tokio")]
            runtime: tokio::runtime::Handle::try_current().ok(),
        }
    }

    /// `None` on a thread that is shutting down, where no runtime can be entered.
    pub(crate) fn now(&self) -> Option<Reading> {
        #[cfg(feature = "tokio")]
        let _context = match (&self.runtime, tokio::runtime::Handle::try_current()) {
            (Some(_), Err(error)) if error.is_thread_local_destroyed() => return None,
            (None, _) if matches!(self.clock, AnyClock::Default) => {
                return Some(AnyClock::System.streampace_reading());
            }
            (runtime, _) => runtime.as_ref().map(tokio::runtime::Handle::enter),
        };
        Some(self.clock.streampace_reading())
    }
}
