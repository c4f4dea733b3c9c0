//! Clocks of a user's own type.

use super::case::Quirks;
use super::ms;
use std::time::{Duration, Instant};
use streampace::{Clock, ManualClock};

/// A clock whose timers fire late.
#[derive(Clone)]
pub struct Lagging(pub ManualClock, pub u64);

impl Clock for Lagging {
    type Sleep = <ManualClock as Clock>::Sleep;

    fn now(&self) -> Instant {
        self.0.now()
    }

    fn sleep_until(&self, deadline: Instant) -> Self::Sleep {
        self.0.sleep_until(deadline + ms(self.1))
    }
}

/// A clock that also jumps back. A timer that is set runs for its length, as the system's do.
pub struct Quirky(pub ManualClock, pub Quirks);

impl Quirky {
    /// How far it is ahead of the clock inside. Jumps use this up, so no `Instant` underflows.
    fn lead(&self) -> Duration {
        let to_come = self.1.jumps.iter().filter(|(at, _)| self.0.elapsed() < ms(*at));
        to_come.map(|(_, length)| ms(*length)).sum()
    }
}

impl Clock for Quirky {
    type Sleep = <ManualClock as Clock>::Sleep;

    fn now(&self) -> Instant {
        self.0.now() + self.lead()
    }

    fn sleep_until(&self, deadline: Instant) -> Self::Sleep {
        let length = deadline.saturating_duration_since(self.now());
        self.0.sleep_until(self.0.now() + length + ms(self.1.timer_lag))
    }
}
