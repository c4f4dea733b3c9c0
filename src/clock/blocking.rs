//! Waiting on the calling thread.

use super::{Clock, Timeline};
use crate::machine::schedule::margin::Margin;
use crate::machine::time::{Span, Time};

/// This many equal readings in a row show a virtual clock, on which spinning would never end.
const FROZEN: u32 = 1000;

impl<C: Clock> Timeline<C> {
    /// Sleeps from the last reading until `deadline`.
    pub(crate) fn block_until(&mut self, deadline: Time) {
        if deadline == Time::NEVER {
            loop {
                std::thread::park();
            }
        }
        self.clock.block_for((deadline - self.last()).into());
        // Under paused tokio time the clock would not show it.
        self.has_reached(deadline);
    }

    /// Like `block_until`, but spins for the last part.
    pub(crate) fn block_precisely(&mut self, deadline: Time, margin: &mut Margin) {
        let wake = if deadline == Time::NEVER { deadline } else { deadline - margin.get() };
        if wake > self.last() {
            self.block_until(wake);
            margin.learn(self.now() - wake);
        } else {
            margin.learn(Span::ZERO);
        }
        let mut unchanged = 0;
        while self.last() < deadline {
            std::hint::spin_loop();
            unchanged = if self.last() == self.now() { unchanged + 1 } else { 0 };
            if unchanged == FROZEN {
                self.block_until(deadline);
            }
        }
    }
}
