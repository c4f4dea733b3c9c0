//! When each tick of a paced loop is due.

pub(crate) mod margin;

use super::time::{Span, Time};
use crate::policy::{Missed, Pace};

/// Lateness below this is a timer's, not an overrun, so `Missed::Delay` does not drift by it.
const TIMER_SLOP: Span = Span::millis(5);
const HALF_NANOSECOND: u128 = 1 << 63;

#[derive(Clone, Debug)]
pub(crate) struct Schedule {
    pub(crate) pace: Pace,
    pub(crate) duration: Span,
    run: Option<Run>,
}

#[derive(Clone, Debug)]
struct Run {
    start: Time,
    /// The grid: slot `n` is `n` periods after this. Only `Missed::Delay` moves it.
    anchor: Time,
    slot: u64,
    index: u64,
    /// The next tick was asked for before it was due.
    awaited: bool,
}

pub(crate) struct Beat {
    pub(crate) index: u64,
    pub(crate) due: Time,
    pub(crate) late: Span,
    pub(crate) skipped: u64,
}

pub(crate) enum Next {
    Tick(Beat),
    Wait(Time),
    End,
}

/// Slot `n` lies `n` periods after the start. The period is in units of 2⁻⁶⁴ ns.
#[derive(Clone, Copy)]
pub(crate) struct Grid(u128);

impl From<Pace> for Grid {
    fn from(pace: Pace) -> Self {
        Self(pace.period)
    }
}

impl Grid {
    /// To the nearest nanosecond.
    #[inline]
    pub(crate) fn offset(self, slot: u64) -> Span {
        let exact = self.0.saturating_mul(slot.into());
        Span((exact.saturating_add(HALF_NANOSECOND) >> 64) as u64)
    }

    /// The last slot whose offset is `span` or less.
    #[inline]
    pub(crate) fn slot_at(self, span: Span) -> u64 {
        let slot = ((u128::from(span.0) << 64) + HALF_NANOSECOND - 1) / self.0;
        u64::try_from(slot).unwrap_or(u64::MAX)
    }
}

impl Schedule {
    pub(crate) fn new(pace: Pace) -> Self {
        Self { pace, duration: Span::FOREVER, run: None }
    }

    pub(crate) fn restart(&mut self) {
        self.run = None;
    }

    fn grid(&self) -> Grid {
        self.pace.into()
    }

    fn first_run(&self, now: Time) -> Run {
        Run {
            start: now,
            anchor: now,
            slot: self.pace.delay_first.into(),
            index: 0,
            awaited: false,
        }
    }

    /// The latest due time. A tick stands for the period after it or, if delayed, before it.
    fn last_due(&self, run: &Run) -> Time {
        match run.start + self.duration {
            end if end == Time::NEVER || self.pace.delay_first => end,
            end => end - Span(1),
        }
    }

    /// The schedule starts when it is first asked.
    pub(crate) fn next(&mut self, now: Time) -> Next {
        let mut run = self.run.take().unwrap_or_else(|| self.first_run(now));
        let next = self.advance(&mut run, now);
        self.run = Some(run);
        next
    }

    fn advance(&self, run: &mut Run, now: Time) -> Next {
        let mut skipped = 0;
        if self.pace.missed == Missed::Skip {
            skipped = self.grid().slot_at(now - run.anchor).saturating_sub(run.slot);
            (run.slot, run.index) = (run.slot + skipped, run.index.saturating_add(skipped));
        }
        let due = run.anchor + self.grid().offset(run.slot);
        if due > self.last_due(run) {
            return Next::End;
        }
        if due > now {
            run.awaited = true;
            return Next::Wait(due);
        }
        let beat = Beat { index: run.index, due, late: now - due, skipped };
        let is_slop = run.awaited && beat.late < TIMER_SLOP.min(self.grid().offset(1));
        if self.pace.missed == Missed::Delay && beat.late != Span::ZERO && !is_slop {
            (run.anchor, run.slot) = (now, 0);
        }
        (run.slot, run.index, run.awaited) =
            (run.slot.saturating_add(1), run.index.saturating_add(1), false);
        Next::Tick(beat)
    }

    pub(crate) fn size_hint(&self) -> (usize, Option<usize>) {
        if self.duration == Span::FOREVER {
            return (usize::MAX, None);
        }
        let run = self.run.clone().unwrap_or_else(|| self.first_run(Time::PAST));
        let last_due = self.last_due(&run);
        let slots = if last_due < run.anchor {
            0
        } else {
            self.grid().slot_at(last_due - run.anchor).saturating_add(1)
        };
        let most = usize::try_from(slots.saturating_sub(run.slot)).ok();
        (if self.pace.missed == Missed::CatchUp { most.unwrap_or(usize::MAX) } else { 0 }, most)
    }
}
