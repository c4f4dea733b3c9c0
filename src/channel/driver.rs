//! Drives a rule from a blocking channel.

use super::receive::Receive;
use crate::clock::{AnyClock, Clock, Timeline};
use crate::machine::flow::{Flow, Step};
use crate::machine::rule::{Change, Rule};
use crate::machine::time::{Span, Time};
use crate::options::{Options, Passing, Routed};
use std::sync::mpsc::RecvTimeoutError;
use std::time::Duration;

/// Some channels panic on a wait that overflows an `Instant`.
const LONGEST_WAIT: Span = Span::millis(3_600_000);

/// `X` is an item that goes around the rule.
pub(super) struct Driver<R: Rule, X> {
    flow: Flow<R>,
    pub(super) time: Timeline<AnyClock>,
    /// What ended the last wait. Something that fell due meanwhile may go first.
    received: Option<Result<R::Item, RecvTimeoutError>>,
    /// It waits behind what it flushed.
    passing: Option<X>,
}

impl<R: Rule, X> Driver<R, X> {
    pub(super) fn new(policy: R::Policy) -> Self {
        Self {
            flow: Flow::new(policy),
            time: Timeline::new(AnyClock::System),
            received: None,
            passing: None,
        }
    }

    pub(super) fn next<O: Options<R::Item, R::Item, R::Key, R::Policy>>(
        &mut self,
        source: &mut impl Receive<Item = R::Item>,
        options: &mut O,
        mut route: impl FnMut(&mut O, R::Item) -> Routed<R::Key, R::Item, R::Policy, X>,
    ) -> Option<Result<R::Out, X>> {
        self.flow.advance(self.time.now());
        self.flow.consumer_is_back();
        let mut step = self.flow.step();
        let out = loop {
            match step {
                Step::Emit(out) => break Ok(out),
                Step::Yield => {}
                _ if self.passing.is_some() => break Err(self.passing.take()?),
                Step::Done => return None,
                Step::Wait(until) => self.time.clock.block_for(self.span_until(until)),
                Step::Read => {
                    match self.received.take().unwrap_or_else(|| source.receive(Duration::ZERO)) {
                        Ok(item) => {
                            let routed = route(options, item);
                            step = match self.take_in(routed, options) {
                                Ok(step) => step,
                                Err(item) => break Err(item),
                            };
                            continue;
                        }
                        Err(RecvTimeoutError::Disconnected) => self.flow.status.ended = true,
                        Err(RecvTimeoutError::Timeout) => self.wait(source),
                    }
                }
            }
            self.flow.advance(self.time.now());
            step = self.flow.step();
        };
        self.flow.consumer_left();
        Some(out)
    }

    /// What to do after an item, or the item if it passes at once.
    fn take_in<O: Options<R::Item, R::Item, R::Key, R::Policy>>(
        &mut self,
        routed: Routed<R::Key, R::Item, R::Policy, X>,
        options: &mut O,
    ) -> Result<Step<R::Out>, X> {
        let (flow, now) = (&mut self.flow, self.time.now());
        let step = match routed {
            Ok(input) => {
                let key = O::MERGES.then(|| input.key.clone());
                let mut outcome = flow.offer_at(input, now);
                if let Some(key) = key {
                    flow.merge(&key, &mut outcome.dropped, |held, new| options.merge(held, new));
                }
                Ok(outcome.out.map_or_else(|| flow.step(), Step::Emit))
            }
            Err(Passing { item, flushes: true }) => {
                flow.change(None, Change::Flush);
                self.passing = Some(item);
                Ok(Step::Yield)
            }
            Err(Passing { item, .. }) => {
                flow.advance(now);
                Err(item)
            }
        };
        flow.set_source_pending(false);
        step
    }

    /// The channel is empty.
    fn wait(&mut self, source: &mut impl Receive<Item = R::Item>) {
        self.flow.set_source_pending(true);
        if self.flow.awaits_empty_source() {
            return self.flow.source_is_empty();
        }
        let until = self.flow.wake_time();
        if until == Time::NEVER || self.time.clock.is_real() {
            let received = source.receive(self.span_until(until));
            self.received = Some(received)
                .filter(|received| !matches!(received, Err(RecvTimeoutError::Timeout)));
        } else {
            // The channel would wait in real time.
            self.time.clock.block_for(self.span_until(until));
        }
    }

    fn span_until(&self, time: Time) -> Duration {
        (time - self.time.peek()).min(LONGEST_WAIT).into()
    }

    pub(super) fn configure(&mut self, change: impl FnOnce(&mut R)) {
        change(&mut self.flow.rule);
    }

    /// All that was received and has not come out, oldest first.
    pub(super) fn take(&mut self, open: fn(X) -> R::Item) -> Vec<R::Item> {
        let mut items = self.flow.change(None, Change::Take);
        items.extend(self.passing.take().map(open));
        items.extend(self.received.take_if(|received| received.is_ok()).and_then(Result::ok));
        items
    }
}
