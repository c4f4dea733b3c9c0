//! The rules for every adapter, each run over all of them.

use crate::common::case::{Input, Kind, Op};
use crate::common::sim::{Lagging, Outputs, Setup, adapt, adapt_by_key};
use crate::common::{Wakes, ms};
use futures::{FutureExt, Stream, StreamExt, channel::mpsc, stream};
use std::cell::Cell;
use std::rc::Rc;
use std::task::{Context, Poll};
use std::time::Instant;
use streampace::{Clock, Edges, ManualClock, prelude::*};

type Item = Result<Input, usize>;

fn item(id: usize) -> Item {
    Ok(Input::new(id, 0))
}

/// Calls `test` with a way to build each adapter, on a clock of its own.
fn for_each_adapter<S: Stream<Item = Item> + 'static>(
    mut test: impl FnMut(&dyn Fn(S) -> Outputs, &ManualClock),
) {
    let mut ops = vec![Op::batch(2, 100), Op::batch(9, 0)];
    for edges in [Edges::Leading, Edges::Trailing, Edges::Both] {
        ops.extend([Op::throttle(100, edges), Op::debounce(100, edges)]);
    }
    let rates =
        [Kind::Sliding, Kind::Fixed, Kind::Smooth(1)].map(|kind| (Op::rate(1, 100, kind), false));
    for (op, fallible) in ops.into_iter().flat_map(|op| [(op, false), (op, true)]).chain(rates) {
        println!("{op:?}, fallible: {fallible}");
        for controlled in [false, true] {
            let clock = ManualClock::new();
            let setup = Setup { fallible, controlled, clock: Lagging(clock.clone(), 0) };
            test(&|source| adapt(op, source, setup.clone()).0, &clock);
            test(&|source| adapt_by_key(op, source, setup.clone(), 9).0, &clock);
        }
    }
}

#[test]
fn building_polls_nothing() {
    for_each_adapter(|build, clock| {
        let _adapter = build(stream::poll_fn(|_| panic!("polled")));
        assert_eq!(clock.next_timer(), None);
    });
}

#[test]
fn building_and_idling_read_no_clock() {
    struct Forbidden;
    impl Clock for Forbidden {
        type Sleep = std::future::Ready<()>;
        fn now(&self) -> Instant {
            panic!("the clock was read")
        }
        fn sleep_until(&self, _: Instant) -> Self::Sleep {
            panic!("a timer was made")
        }
    }
    let idle = stream::pending::<u8>;
    assert_eq!(idle().throttle(ms(1)).with_clock(Forbidden).next().now_or_never(), None);
    assert_eq!(idle().debounce(ms(1)).with_clock(Forbidden).next().now_or_never(), None);
    assert_eq!(idle().batch(2, ms(1)).with_clock(Forbidden).next().now_or_never(), None);
    let rate = streampace::Rate::per_second(1);
    assert_eq!(idle().rate_limit(rate).with_clock(Forbidden).next().now_or_never(), None);
}

#[test]
fn an_idle_adapter_never_wakes_its_task() {
    for_each_adapter(|build, clock| {
        let (sender, receiver) = mpsc::unbounded();
        let mut adapter = build(receiver);
        let (wakes, waker) = Wakes::new();
        let mut drain =
            || while adapter.poll_next_unpin(&mut Context::from_waker(&waker)).is_ready() {};
        // A batch closes by size here, which leaves its timer set.
        for (id, pause) in [(0, 10), (1, 100), (2, 0), (3, 100)] {
            sender.unbounded_send(item(id)).unwrap();
            drain();
            clock.advance(ms(pause));
            drain();
        }
        // Long enough for anything that is still held to come out.
        for _ in 0..3 {
            clock.advance(ms(100));
            drain();
        }
        wakes.take();
        clock.advance(ms(1_000_000));
        assert_eq!(wakes.take(), 0);
    });
}

#[test]
fn a_timer_left_by_a_full_batch_is_silent() {
    let clock = ManualClock::new();
    let (sender, receiver) = mpsc::unbounded();
    let mut batches = receiver.batch(2, ms(100)).with_clock(clock.clone());
    let (wakes, waker) = Wakes::new();
    let mut poll = || batches.poll_next_unpin(&mut Context::from_waker(&waker));
    sender.unbounded_send(1).unwrap();
    assert_eq!(poll(), Poll::Pending);
    sender.unbounded_send(2).unwrap();
    assert_eq!(poll(), Poll::Ready(Some(vec![1, 2])));
    wakes.take();
    clock.advance(ms(500));
    assert_eq!(wakes.take(), 0);
}

#[test]
fn the_end_is_final() {
    for_each_adapter(|build, clock| {
        let mut items = [Some(item(0)), Some(item(1)), None].into_iter();
        let mut adapter = build(stream::poll_fn(move |_| {
            Poll::Ready(items.next().expect("polled after its end"))
        }));
        while adapter.next().now_or_never() != Some(None) {
            clock.advance(ms(100));
        }
        for _ in 0..3 {
            assert_eq!(adapter.next().now_or_never(), Some(None));
            assert_eq!(adapter.size_hint(), (0, Some(0)));
        }
        assert_eq!(clock.next_timer(), None);
    });
}

#[test]
fn a_due_debounce_comes_out_before_the_source_is_read() {
    for timer_lag in [0, 50] {
        let clock = ManualClock::new();
        let reads = Rc::new(Cell::new(0));
        let (sender, receiver) = mpsc::unbounded();
        let source = receiver.inspect(|_| reads.set(reads.get() + 1));
        let mut calm = source.debounce(ms(100)).with_clock(Lagging(clock.clone(), timer_lag));
        sender.unbounded_send('a').unwrap();
        assert_eq!(calm.next().now_or_never(), None);
        clock.advance(ms(100));
        sender.unbounded_send('b').unwrap();
        assert_eq!(calm.next().now_or_never(), Some(Some('a')));
        assert_eq!(reads.get(), 1);
    }
}

#[test]
fn a_clock_that_steps_back_and_returns_gains_no_time() {
    struct Erratic(Instant, Rc<Cell<u64>>);
    impl Clock for Erratic {
        type Sleep = std::future::Pending<()>;
        fn now(&self) -> Instant {
            self.0 + ms(self.1.get())
        }
        fn sleep_until(&self, _: Instant) -> Self::Sleep {
            std::future::pending()
        }
    }
    let time = Rc::new(Cell::new(0));
    let (sender, receiver) = mpsc::unbounded();
    let mut calm = receiver.debounce(ms(100)).with_clock(Erratic(Instant::now(), time.clone()));
    let mut step = |at, item: Option<char>| {
        time.set(at);
        item.map(|item| sender.unbounded_send(item));
        calm.next().now_or_never().flatten()
    };
    assert_eq!(step(1000, Some('a')), None);
    assert_eq!(step(200, Some('b')), None);
    assert_eq!(step(1099, None), None, "b counts as arriving at 1000");
    assert_eq!(step(1100, Some('c')), Some('b'));
}
