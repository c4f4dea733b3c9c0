//! Runs the real adapters on a virtual clock.

pub use super::adapters::{Outputs, Remote};
pub use super::clocks::Lagging;
pub use super::source::Source;

use super::adapters::{Form, Inputs, build};
use super::case::{Case, Command, Input, Keys, NEVER, Op, Output, Trace};
use super::consumer::{Counts, Log, Subject, play};
use super::{Wakes, ms};
use futures::stream::{Stream, StreamExt};
use std::cell::Cell;
use std::rc::Rc;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use streampace::{Clock, ManualClock, Stats};

pub fn run(case: &Case) -> Trace {
    run_on(case, |clock| clock).trace
}

/// `wrap` makes the adapter's clock from the one that the run moves.
pub fn run_on<C>(case: &Case, wrap: impl FnOnce(ManualClock) -> C) -> Log
where
    C: Clock<Sleep: Unpin> + Unpin + 'static,
{
    run_built(case, |source, clock| build(case.op, form(case), source, wrap(clock)))
}

/// Runs the adapter that `build` makes from a source and the clock that the run moves.
pub fn run_built(case: &Case, build: impl FnOnce(Inputs, ManualClock) -> (Outputs, Remote)) -> Log {
    // The source has a clock of its own, so that every timer on the other is the adapter's.
    let (clock, source_clock) = (ManualClock::new(), ManualClock::new());
    let read = Rc::new(Cell::new(0));
    let counter = read.clone();
    let op = case.op;
    let source = Source::new(case, &source_clock).inspect(move |input| {
        counter.set(counter.get() + u64::from(input.is_ok_and(|input| !input.goes_round(op))));
    });
    let (outputs, remote) = build(source.boxed_local(), clock.clone());
    let each_ms = |now| source_clock.advance(ms(now) - source_clock.elapsed());
    play(case, &mut Real { remote: Some(remote), read, ..Real::new(&clock, outputs, each_ms) })
}

/// Plays the consumer of `case` on any stream. `each_ms` runs first in every millisecond, and
/// is the only one to send commands.
pub fn consume(
    case: &Case,
    clock: &ManualClock,
    outputs: Outputs,
    each_ms: impl FnMut(u64),
) -> Trace {
    play(case, &mut Real::new(clock, outputs, each_ms)).trace
}

/// The simplest adapter that can run `case`.
pub fn form(case: &Case) -> Form {
    let has_max_weight = matches!(case.op, Op::Batch { max_weight, .. } if max_weight < u64::MAX);
    Form {
        fallible: case.inputs.iter().any(|input| input.is_error),
        weighted: has_max_weight || case.inputs.iter().any(|input| input.cost != 1),
        keys: case.keys,
        is_unweighted: case.is_unweighted,
        overall: case.overall,
    }
}

/// For a test that brings its own source.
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
            fallible: form(case).fallible,
            controlled: !case.commands.is_empty(),
            clock: Lagging(clock.clone(), 0),
        }
    }

    fn build(
        self,
        op: Op,
        source: impl Stream<Item = Result<Input, usize>> + 'static,
        keys: Option<Keys>,
    ) -> (Outputs, Option<Remote>) {
        let form = Form {
            fallible: self.fallible,
            weighted: true,
            keys,
            is_unweighted: false,
            overall: None,
        };
        let (outputs, remote) = build(op, form, source.boxed_local(), self.clock);
        (outputs, self.controlled.then_some(remote).inspect(|remote| _ = remote(None)))
    }
}

pub fn adapt(
    op: Op,
    source: impl Stream<Item = Result<Input, usize>> + 'static,
    setup: Setup,
) -> (Outputs, Option<Remote>) {
    setup.build(op, source, None)
}

pub fn adapt_by_key(
    op: Op,
    source: impl Stream<Item = Result<Input, usize>> + 'static,
    setup: Setup,
    max_keys: usize,
) -> (Outputs, Option<Remote>) {
    setup.build(op, source, Some(Keys { max_keys, ..Keys::UNBOUNDED }))
}

struct Real<F> {
    clock: ManualClock,
    outputs: Outputs,
    each_ms: F,
    remote: Option<Remote>,
    has_control: bool,
    /// How many items the source has given.
    read: Rc<Cell<u64>>,
    task: (Arc<Wakes>, Waker),
    /// Each size hint, with the number of outputs before it.
    hints: Vec<(usize, (usize, Option<usize>))>,
    taken: usize,
    now: u64,
}

impl<F> Real<F> {
    fn new(clock: &ManualClock, outputs: Outputs, each_ms: F) -> Self {
        Self {
            clock: clock.clone(),
            outputs,
            each_ms,
            remote: None,
            has_control: false,
            read: Rc::default(),
            task: Wakes::new(),
            hints: Vec::new(),
            taken: 0,
            now: 0,
        }
    }

    fn control(&mut self, command: Option<Command>) -> Option<Stats> {
        let remote = self.remote.as_ref()?;
        if !std::mem::replace(&mut self.has_control, true) {
            // A hint cannot allow for a control that is yet to be taken.
            self.hints.clear();
            // Taking it borrows the adapter, so a consumer that was waiting has to ask again.
            self.task.1.wake_by_ref();
        }
        Some(remote(command))
    }

    fn check_hints(&self) {
        for &(before, (low, high)) in &self.hints {
            let rest = self.taken - before;
            let fits = low <= rest && high.is_none_or(|high| rest <= high);
            assert!(fits, "{rest} came after a hint of {low}..={high:?}");
        }
    }
}

impl<F: FnMut(u64)> Subject for Real<F> {
    fn start_ms(&mut self, now: u64) {
        self.clock.advance(ms(now - self.now));
        self.now = now;
        (self.each_ms)(now);
    }

    fn command(&mut self, command: Command) {
        self.control(Some(command));
    }

    fn poll(&mut self) -> Option<Output> {
        self.hints.push((self.taken, self.outputs.size_hint()));
        let output = match self.outputs.poll_next_unpin(&mut Context::from_waker(&self.task.1)) {
            Poll::Pending => return None,
            Poll::Ready(None) => {
                self.check_hints();
                return Some(Output::End);
            }
            Poll::Ready(Some(Ok(items))) => Output::Items(items.iter().map(|it| it.id).collect()),
            Poll::Ready(Some(Err(id))) => Output::Error(id),
        };
        self.taken += 1;
        Some(output)
    }

    fn take_wake(&mut self) -> bool {
        self.task.0.take() > 0
    }

    fn drop_future(&mut self) {
        self.task = Wakes::new();
    }

    fn alarm(&self) -> u64 {
        let wait = self.clock.next_timer();
        wait.map_or(NEVER, |wait| self.now + wait.as_nanos().div_ceil(1_000_000) as u64)
    }

    fn counts(&mut self) -> Option<Counts> {
        let stats = self.control(None)?;
        assert_eq!(stats.received(), self.read.get(), "every item that is read counts");
        Some(Counts {
            received: stats.received(),
            emitted: stats.emitted(),
            dropped: stats.dropped(),
            held: stats.held() as u64,
        })
    }
}
