//! When to read on although something is due: for a slow consumer, and for ties.
//!
//! A stream is pulled. A consumer slower than the period would find the cooldown over at every
//! poll, drop nothing and lag for ever, unless the adapter skips to the newest item.

use super::rule::{Tie, Traits};
use super::time::{Span, Time};

/// The most items read for a batch that does not wait, so an endless source cannot fill memory.
const MAX_GATHERED: u64 = 65_536;

#[derive(Default)]
pub(crate) struct Backlog {
    mode: Mode,
    /// When the consumer went off with an item, if it has not come back.
    left: Option<Time>,
    /// How long the consumer has been away in all since the source was last empty.
    lag: Span,
    /// The source was empty when last asked.
    dry: bool,
}

#[derive(Clone, Copy, Default, PartialEq)]
enum Mode {
    #[default]
    Normal,
    /// Skipping to the newest item: nothing passes on arrival.
    CatchingUp {
        until: Time,
    },
    /// Letting items that are ready replace what is due.
    Refreshing {
        until: Time,
    },
    Gathering {
        until_received: u64,
    },
    /// Reading on is over; everything due goes out first.
    Emitting,
}

impl Backlog {
    /// The consumer takes an item at `now`.
    #[inline]
    pub(crate) fn leave(&mut self, now: Time) {
        self.left = Some(now);
    }

    #[inline]
    pub(crate) fn is_away(&self) -> bool {
        self.left.is_some()
    }

    /// The consumer is back. `next_change` is the operator's.
    pub(crate) fn come_back(
        &mut self,
        now: Time,
        traits: Traits,
        deadline: Time,
        next_change: Time,
    ) {
        let Some(left) = self.left.take() else { return };
        // Errors pass while catching up. If time spent on them began the next catching up, what
        // is due would wait for as long as they keep coming.
        let owes_output = matches!(self.mode, Mode::CatchingUp { .. }) && deadline <= now;
        if traits.patience == Span::ZERO || owes_output {
            return;
        }
        self.lag = self.lag + (now - left);
        let goes_first = traits.tie == Tie::Emit && deadline <= now;
        if self.lag >= traits.patience && !goes_first && !self.is_catching_up(now) {
            let until = now + traits.patience;
            // What is not due yet must still come out on time.
            let until = if next_change > now { until.min(next_change) } else { until };
            (self.mode, self.lag) = (Mode::CatchingUp { until }, Span::ZERO);
        }
    }

    #[inline]
    pub(crate) fn is_catching_up(&self, now: Time) -> bool {
        matches!(self.mode, Mode::CatchingUp { until } if now < until)
    }

    /// Whether an empty source would change anything here.
    #[inline]
    pub(crate) fn is_watching(&self) -> bool {
        self.lag != Span::ZERO || self.is_reading_on()
    }

    #[inline]
    pub(crate) fn is_reading_on(&self) -> bool {
        !matches!(self.mode, Mode::Normal | Mode::Emitting)
    }

    /// When reading on ends, if it does.
    #[inline]
    pub(crate) fn horizon(&self) -> Option<Time> {
        match self.mode {
            Mode::CatchingUp { until } | Mode::Refreshing { until } => Some(until),
            Mode::Gathering { .. } => Some(Time::NEVER),
            Mode::Normal | Mode::Emitting => None,
        }
    }

    #[inline]
    pub(crate) fn was_dry(&self) -> bool {
        self.dry
    }

    #[inline]
    pub(crate) fn set_dry(&mut self, dry: bool) {
        self.dry = dry;
    }

    /// The source has nothing more.
    pub(crate) fn drained(&mut self) {
        (self.mode, self.lag) = (Mode::Emitting, Span::ZERO);
    }

    /// Nothing is due.
    #[inline]
    pub(crate) fn nothing_due(&mut self, now: Time) {
        if !self.is_catching_up(now) {
            self.mode = Mode::Normal;
        }
    }

    /// Something has been due since `deadline`. Should the source be read first?
    pub(crate) fn reads_first(
        &mut self,
        now: Time,
        deadline: Time,
        traits: Traits,
        received: u64,
    ) -> bool {
        if self.mode == Mode::Normal {
            self.mode = match traits.tie {
                // The later we are, the more may have piled up unseen. On the dot, this admits
                // exactly the items that arrive at the same instant.
                Tie::Refresh if self.dry => Mode::Refreshing {
                    until: now + (now - deadline + Span(1)).min(traits.patience),
                },
                Tie::Gather => Mode::Gathering { until_received: received + MAX_GATHERED },
                Tie::Refresh | Tie::Emit => Mode::Emitting,
            };
        }
        let reads = match self.mode {
            Mode::CatchingUp { until } | Mode::Refreshing { until } => now < until,
            Mode::Gathering { until_received } => received < until_received,
            Mode::Normal | Mode::Emitting => false,
        };
        if !reads {
            self.mode = Mode::Emitting;
        }
        reads
    }
}
