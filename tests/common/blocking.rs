//! Runs the blocking receivers on a virtual clock.

use super::case::{Case, Input, Op, Output, Policy, Trace};
use super::ms;
use super::options::{answers, marked, sort};
use std::sync::mpsc::RecvTimeoutError;
use std::time::{Duration, Instant};
use streampace::{Batch, Clock, Debounce, ManualClock, Throttle, channel, prelude::*};

/// A clock whose blocking waits end at the next arrival, as a wait on a channel does.
#[derive(Clone)]
struct Interrupted {
    clock: ManualClock,
    arrivals: Vec<Duration>,
}

impl Clock for Interrupted {
    type Sleep = <ManualClock as Clock>::Sleep;

    fn now(&self) -> Instant {
        self.clock.now()
    }

    fn sleep_until(&self, deadline: Instant) -> Self::Sleep {
        self.clock.sleep_until(deadline)
    }

    fn block_for(&self, duration: Duration) {
        let now = self.clock.elapsed();
        let next = self.arrivals.iter().find(|at| **at > now);
        self.clock.advance(next.map_or(duration, |at| duration.min(*at - now)));
    }
}

/// The `recv_timeout` of a channel that gets each input at its time.
fn receive<T>(
    case: &Case,
    clock: Interrupted,
    wrap: fn(Input) -> T,
) -> impl FnMut(Duration) -> Result<T, RecvTimeoutError> {
    let (mut unread, mut calls) = (case.inputs.iter(), 0);
    move |wait| {
        calls += 1;
        assert!(calls < 100_000, "the receiver spins");
        let next = ms(unread.as_slice().first().map_or(case.end, |input| input.at));
        if next > clock.clock.elapsed() {
            clock.block_for(wait);
        }
        if next > clock.clock.elapsed() {
            return Err(RecvTimeoutError::Timeout);
        }
        unread.next().copied().map(wrap).ok_or(RecvTimeoutError::Disconnected)
    }
}

/// The first `count` outputs, of which the end is one.
pub fn run(case: &Case, count: usize) -> Trace {
    let time = ManualClock::new();
    let arrivals = case.inputs.iter().map(|input| input.at).chain([case.end]).map(ms).collect();
    let mut outputs = build(case, Interrupted { clock: time.clone(), arrivals });
    let mut trace = Trace::new();
    for _ in 0..count {
        let output = match outputs.next().map(|items| sort(case.op, items)) {
            Some(Ok(items)) => Output::Items(items.iter().map(|input| input.id).collect()),
            Some(Err(id)) => Output::Error(id),
            None => Output::End,
        };
        trace.push((time.elapsed().as_millis() as u64, output));
        time.advance(ms(case.work_after(&trace)));
    }
    trace
}

type Outputs<'a> = Box<dyn Iterator<Item = Vec<Input>> + 'a>;

fn build(case: &Case, clock: Interrupted) -> Outputs<'_> {
    macro_rules! thin {
        ($adapter:expr, $convert:expr) => {{
            let adapter = $adapter.bypass(marked(case, |it| it.bypass));
            let adapter = adapter.flush_on(marked(case, |it| it.flush_on));
            if case.merges {
                let adapter = adapter.merge(|held: &mut Vec<Input>, new| held.extend(new));
                Box::new(adapter.with_clock(clock).map($convert)) as Outputs<'_>
            } else {
                Box::new(adapter.with_clock(clock).map($convert))
            }
        }};
    }
    macro_rules! gather {
        ($adapter:expr, $convert:expr) => {{
            let adapter = $adapter.flush_on(marked(case, |it| it.flush_on));
            Box::new(adapter.with_clock(clock).map($convert)) as Outputs<'_>
        }};
    }
    macro_rules! keyed {
        ($then:ident, $policy:ty, $adapter:expr, $convert:expr) => {{
            let adapter = $adapter.max_keys(case.keys.unwrap().max_keys);
            if case.answers.is_some() {
                $then!(adapter.policy_for(answers::<$policy>(case, &clock.clock)), $convert)
            } else {
                $then!(adapter, $convert)
            }
        }};
    }
    let timeout = RecvTimeoutError::Timeout;
    let items = channel::from_fn(receive(case, clock.clone(), |input| input), timeout);
    let lists = channel::from_fn(receive(case, clock.clone(), |input| vec![input]), timeout);
    let (key, first_key) = (|input: &Input| input.key, |items: &Vec<Input>| items[0].key);
    match (case.op.policy(), case.keys.is_some()) {
        (Policy::Throttle(it), false) => thin!(lists.throttle(it), |out| out),
        (Policy::Debounce(it), false) => thin!(lists.debounce(it), |out| out),
        (Policy::Batch(it, _), false) => gather!(items.batch_with(it), |out| out),
        (Policy::Throttle(it), true) => {
            keyed!(thin, Throttle, lists.throttle_by_key(it, first_key), |out| out)
        }
        (Policy::Debounce(it), true) => {
            keyed!(thin, Debounce, lists.debounce_by_key(it, first_key), |out| out)
        }
        (Policy::Batch(it, _), true) => {
            keyed!(gather, Batch, items.batch_by_key(it, key), |out| out.1)
        }
        (policy, _) => panic!("a receiver has no {policy:?}"),
    }
}
