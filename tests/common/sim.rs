//! Runs the real adapters on a virtual clock, polling only when woken.

use super::case::{Case, Input, Op, Output, Policy, Trace};
use super::{Wakes, ms};
use futures::stream::{LocalBoxStream, Stream, StreamExt};
use std::collections::VecDeque;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Instant;
use streampace::{Clock, ManualClock, prelude::*};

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

/// Yields each input at its time. Panics if polled after its end.
pub struct Source {
    inputs: VecDeque<Input>,
    end: u64,
    ended: bool,
    clock: ManualClock,
    sleep: Option<<ManualClock as Clock>::Sleep>,
}

impl Source {
    pub fn new(case: &Case, clock: &ManualClock) -> Self {
        let inputs = case.inputs.iter().copied().collect();
        Self { inputs, end: case.end, ended: false, clock: clock.clone(), sleep: None }
    }
}

impl Stream for Source {
    type Item = Result<Input, usize>;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        assert!(!self.ended, "the source was polled after its end");
        let next = ms(self.inputs.front().map_or(self.end, |input| input.at));
        let sleep = self.clock.sleep_until(self.clock.now() - self.clock.elapsed() + next);
        ready!(Pin::new(self.sleep.insert(sleep)).poll(cx));
        let input = self.inputs.pop_front();
        self.ended = input.is_none();
        Poll::Ready(input.map(|input| if input.is_error { Err(input.id) } else { Ok(input) }))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.inputs.len(), Some(self.inputs.len()))
    }
}

pub type Outputs = LocalBoxStream<'static, Result<Vec<Input>, usize>>;

/// The adapter for `op`: the `try_` one if errors are to come.
pub fn adapt(
    op: Op,
    source: impl Stream<Item = Result<Input, usize>> + 'static,
    fallible: bool,
    clock: Lagging,
) -> Outputs {
    let one = |result: Result<Input, usize>| result.map(|input| vec![input]);
    let cost = |input: &Input| input.cost;
    if fallible {
        return match op.policy() {
            Policy::Throttle(policy) => {
                source.try_throttle(policy).with_clock(clock).map(one).boxed_local()
            }
            Policy::Debounce(policy) => {
                source.try_debounce(policy).with_clock(clock).map(one).boxed_local()
            }
            Policy::Batch(policy, max) => {
                source.try_batch_with(policy).weighted(max, cost).with_clock(clock).boxed_local()
            }
            Policy::Rate(..) => panic!("a rate limit treats errors as items"),
        };
    }
    let source = source.map(Result::unwrap);
    let one = |input| Ok(vec![input]);
    match op.policy() {
        Policy::Throttle(policy) => {
            source.throttle(policy).with_clock(clock).map(one).boxed_local()
        }
        Policy::Debounce(policy) => {
            source.debounce(policy).with_clock(clock).map(one).boxed_local()
        }
        Policy::Batch(policy, max) => {
            source.batch_with(policy).weighted(max, cost).with_clock(clock).map(Ok).boxed_local()
        }
        Policy::Rate(rate, drop_excess) => {
            let adapter = source.rate_limit(rate).weighted(cost).with_clock(clock);
            if drop_excess { adapter.drop_excess() } else { adapter }.map(one).boxed_local()
        }
    }
}

pub fn run(case: &Case) -> Trace {
    let clock = ManualClock::new();
    let fallible = case.inputs.iter().any(|input| input.is_error);
    let outputs =
        adapt(case.op, Source::new(case, &clock), fallible, Lagging(clock.clone(), case.timer_lag));
    consume(case, &clock, outputs, |_| {})
}

/// Plays the consumer of `case`. `each_ms` runs first in every millisecond.
pub fn consume(
    case: &Case,
    clock: &ManualClock,
    mut outputs: Outputs,
    mut each_ms: impl FnMut(u64),
) -> Trace {
    let (mut wakes, mut waker) = Wakes::new();
    let mut trace = Trace::new();
    let mut hints = Vec::new();
    let mut back_at = Some(0);
    for now in 0..=case.horizon {
        each_ms(now);
        let mut poked = case.pokes.contains(&now);
        for polls in 0.. {
            assert!(polls < 10_000, "the adapter wakes itself for ever");
            match back_at {
                Some(at) if at > now => break,
                Some(_) => back_at = None,
                None if case.is_stalled(now) => break,
                None if std::mem::take(&mut poked) => (wakes, waker) = Wakes::new(),
                None if wakes.take() == 0 => break,
                None => {}
            }
            hints.push((trace.len(), outputs.size_hint()));
            let output = match outputs.poll_next_unpin(&mut Context::from_waker(&waker)) {
                Poll::Pending => continue,
                Poll::Ready(Some(Ok(items))) => {
                    Output::Items(items.iter().map(|input| input.id).collect())
                }
                Poll::Ready(Some(Err(id))) => Output::Error(id),
                Poll::Ready(None) => {
                    for (seen, (low, high)) in hints {
                        let rest = trace.len() - seen;
                        assert!(
                            low <= rest && high.is_none_or(|high| rest <= high),
                            "{rest} came after a hint of {low}..={high:?}"
                        );
                    }
                    trace.push((now, Output::End));
                    return trace;
                }
            };
            trace.push((now, output));
            back_at = Some(now + case.work_after(&trace));
        }
        clock.advance(ms(1));
    }
    trace
}
