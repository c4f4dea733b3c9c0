use crate::clock::{Clock, DefaultClock, Timeline};
use crate::machine::flow::Flow;
use crate::machine::operator::Operator;
use crate::machine::rule::{Arrival, Moment, Sight, Work};
use crate::machine::single::Single;
use crate::machine::stride::Stride;
use crate::machine::throttle::ThrottleRule;
use crate::policy::Throttle;
use std::fmt;
use std::iter::FusedIterator;

/// The iterator made by [`throttle`](super::PaceIteratorExt::throttle).
#[must_use = "iterators are lazy and do nothing unless consumed"]
pub struct Throttled<I: Iterator, C = DefaultClock> {
    source: I,
    flow: Flow<Single<ThrottleRule, I::Item>>,
    stride: Stride,
    time: Timeline<C>,
    after_completion: bool,
}

impl<I: Iterator> Throttled<I> {
    pub(super) fn new(source: I, policy: Throttle) -> Self {
        Self {
            source,
            flow: Flow::new(Single::new(policy.into())),
            stride: Stride::default(),
            time: Timeline::new(DefaultClock),
            after_completion: policy.after_completion,
        }
    }
}

impl<I: Iterator, C: Clock> Throttled<I, C> {
    /// Replaces the clock. Call it before the first item.
    ///
    /// ```
    /// # use {std::time::Duration, streampace::{ManualClock, prelude::*}};
    /// let (clock, second) = (ManualClock::new(), Duration::from_secs(1));
    /// let steps = (0..8).inspect(|_| clock.advance(second));
    /// assert!(steps.throttle(3 * second).with_clock(clock.clone()).eq([0, 3, 6, 7]));
    /// ```
    pub fn with_clock<D: Clock>(self, clock: D) -> Throttled<I, D> {
        let Self { source, flow, stride, after_completion, .. } = self;
        Throttled { source, flow, stride, time: Timeline::new(clock), after_completion }
    }

    /// Reads to the end of the stride without the clock.
    #[inline]
    fn skim(&mut self) -> Option<()> {
        if self.flow.op.can_skim(Sight { fresh: true, rapid: false }) {
            for _ in 0..std::mem::take(&mut self.stride.left) {
                // A throttle that can skim takes any item and emits none.
                let _ = self.flow.op.skim(&(), Arrival { item: self.source.next()?, cost: 1 });
            }
        }
        Some(())
    }

    /// `None` at the end of the source.
    #[inline]
    fn read_until_due(&mut self) -> Option<I::Item> {
        loop {
            let item = self.source.next()?;
            let now = self.time.now();
            let outcome = self.flow.offer((), Arrival { item, cost: 1 }, Moment::open(now));
            let out = outcome.out.or_else(|| self.flow.release(now));
            self.stride.adapt(now, self.flow.op.next_change());
            if out.is_some() {
                return out;
            }
            self.skim()?;
        }
    }
}

impl<I: Iterator, C: Clock> Iterator for Throttled<I, C> {
    type Item = I::Item;

    #[inline]
    fn next(&mut self) -> Option<I::Item> {
        if self.flow.ended {
            return None;
        }
        if self.after_completion {
            self.flow.op.work(None, Work::Done, self.time.now());
        }
        self.read_until_due().or_else(|| {
            self.flow.ended = true;
            self.flow.op.take().pop()
        })
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.flow.size_hint(self.source.size_hint())
    }
}

impl<I: Iterator, C: Clock> FusedIterator for Throttled<I, C> {}

impl<I: Iterator + fmt::Debug, C> fmt::Debug for Throttled<I, C> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Throttled").field("source", &self.source).finish_non_exhaustive()
    }
}
