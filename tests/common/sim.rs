//! Runs the real adapters on a virtual clock, polling only when woken.

use super::case::{Case, Command, Input, Op, Output, Policy, Trace};
use super::{Wakes, ms};
use futures::stream::{LocalBoxStream, Stream, StreamExt};
use std::collections::VecDeque;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Instant;
use streampace::{Clock, ManualClock, Stats, prelude::*};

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

/// Sends a command, if there is one, and returns the stats.
pub type Remote = Box<dyn Fn(Option<Command>) -> Stats>;

#[derive(Clone)]
pub struct Setup {
    /// Use the `try_` adapter.
    pub fallible: bool,
    pub controlled: bool,
    pub clock: Lagging,
}

impl Setup {
    pub fn new(case: &Case, clock: &ManualClock) -> Self {
        Self {
            fallible: case.inputs.iter().any(|input| input.is_error),
            controlled: !case.commands.is_empty(),
            clock: Lagging(clock.clone(), case.timer_lag),
        }
    }
}

/// Gives any adapter the clock, a remote if one is wanted, and a common type.
macro_rules! finish {
    ($setup:ident, $adapter:expr, $convert:expr) => {{
        let mut adapter = $adapter.with_clock($setup.clock);
        let remote = $setup.controlled.then(|| adapter.control()).map(|control| {
            Box::new(move |command: Option<Command>| {
                command.inspect(|command| command.send(&control));
                control.stats()
            }) as Remote
        });
        (adapter.map($convert).boxed_local(), remote)
    }};
}

pub fn adapt(
    op: Op,
    source: impl Stream<Item = Result<Input, usize>> + 'static,
    setup: Setup,
) -> (Outputs, Option<Remote>) {
    let cost = |input: &Input| input.cost;
    if setup.fallible {
        let one = |result: Result<Input, usize>| result.map(|input| vec![input]);
        return match op.policy() {
            Policy::Throttle(policy) => finish!(setup, source.try_throttle(policy), one),
            Policy::Debounce(policy) => finish!(setup, source.try_debounce(policy), one),
            Policy::Batch(policy, max) => {
                finish!(setup, source.try_batch_with(policy).weighted(max, cost), |batch| batch)
            }
            Policy::Rate(..) => panic!("a rate limit treats errors as items"),
        };
    }
    let (source, one) = (source.map(Result::unwrap), |input| Ok(vec![input]));
    match op.policy() {
        Policy::Throttle(policy) => finish!(setup, source.throttle(policy), one),
        Policy::Debounce(policy) => finish!(setup, source.debounce(policy), one),
        Policy::Batch(policy, max) => {
            finish!(setup, source.batch_with(policy).weighted(max, cost), Ok)
        }
        Policy::Rate(rate, true) => {
            finish!(setup, source.rate_limit(rate).weighted(cost).drop_excess(), one)
        }
        Policy::Rate(rate, false) => finish!(setup, source.rate_limit(rate).weighted(cost), one),
    }
}

pub fn adapt_by_key(
    op: Op,
    source: impl Stream<Item = Result<Input, usize>> + 'static,
    setup: Setup,
    max_keys: usize,
) -> (Outputs, Option<Remote>) {
    let (cost, key) = (|input: &Input| input.cost, |input: &Input| input.key);
    let batch = |(key, batch): (u8, Vec<Input>)| {
        assert!(batch.iter().all(|input| input.key == key));
        batch
    };
    macro_rules! bounded {
        ($adapter:expr, $convert:expr) => {
            finish!(setup, $adapter.max_keys(max_keys), $convert)
        };
    }
    if setup.fallible {
        let one = |result: Result<Input, usize>| result.map(|input| vec![input]);
        return match op.policy() {
            Policy::Throttle(policy) => bounded!(source.try_throttle_by_key(policy, key), one),
            Policy::Debounce(policy) => bounded!(source.try_debounce_by_key(policy, key), one),
            Policy::Batch(policy, max) => {
                let batches = source.try_batch_by_key(policy, key).weighted(max, cost);
                bounded!(batches, move |out| out.map(batch))
            }
            Policy::Rate(..) => panic!("a rate limit treats errors as items"),
        };
    }
    let (source, one) = (source.map(Result::unwrap), |input| Ok(vec![input]));
    match op.policy() {
        Policy::Throttle(policy) => bounded!(source.throttle_by_key(policy, key), one),
        Policy::Debounce(policy) => bounded!(source.debounce_by_key(policy, key), one),
        Policy::Batch(policy, max) => {
            let batches = source.batch_by_key(policy, key).weighted(max, cost);
            bounded!(batches, move |out| Ok(batch(out)))
        }
        Policy::Rate(rate, drop_excess) => {
            let limited = source.rate_limit_by_key(rate, key).weighted(cost);
            bounded!(if drop_excess { limited.drop_excess() } else { limited }, one)
        }
    }
}

pub fn run_by_key(case: &Case, max_keys: usize) -> Trace {
    let clock = ManualClock::new();
    steer(
        case,
        &clock,
        adapt_by_key(case.op, Source::new(case, &clock), Setup::new(case, &clock), max_keys),
    )
}

pub fn run(case: &Case) -> Trace {
    let clock = ManualClock::new();
    steer(case, &clock, adapt(case.op, Source::new(case, &clock), Setup::new(case, &clock)))
}

/// Plays the consumer and the commands of `case`, and checks the stats against the trace.
pub fn steer(
    case: &Case,
    clock: &ManualClock,
    (outputs, remote): (Outputs, Option<Remote>),
) -> Trace {
    let Some(remote) = remote else { return consume(case, clock, outputs, |_| {}) };
    let trace = consume(case, clock, outputs, |now| {
        case.commands_at(now).for_each(|command| _ = remote(Some(command)))
    });
    let sizes =
        trace.iter().map(|(_, output)| if let Output::Items(ids) = output { ids.len() } else { 0 });
    assert_eq!(remote(None).emitted(), sizes.sum::<usize>() as u64);
    trace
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
