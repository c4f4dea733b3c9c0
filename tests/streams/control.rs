//! Control handles on streams.

use crate::common::case::Command::{Cancel, Close, Flush, Pause, Resume};
use crate::common::case::{Case, Command, Kind, Op, show};
use crate::common::sim::{self, Setup, Source, adapt, consume};
use crate::common::{Wakes, ms};
use futures::{FutureExt, Stream, StreamExt, channel::mpsc, stream};
use std::sync::Arc;
use std::task::{Context, Poll};
use streampace::Edges::{Both, Leading, Trailing};
use streampace::{
    Batch, Clock, Control, Debounce, ManualClock, Rate, RateLimiter, Throttle, prelude::*,
};

fn run(op: Op, arrivals: &[u64], commands: &[(u64, Command)]) -> String {
    show(&sim::run(&Case { commands: commands.to_vec(), ..Case::new(op, arrivals, 900) }))
}

#[test]
fn flush_and_cancel_on_a_debounce() {
    let case = Case {
        commands: vec![(30, Flush), (320, Cancel), (330, Flush)],
        ..Case::new(Op::debounce(100, Trailing), &[0, 60, 300], 900)
    };
    let clock = ManualClock::new();
    let start = clock.now();
    let (outputs, remote) = adapt(case.op, Source::new(&case, &clock), Setup::new(&case, &clock));
    let (remote, mut seen) = (remote.unwrap(), Vec::new());
    let trace = consume(&case, &clock, outputs, |now| {
        case.commands_at(now).for_each(|command| _ = remote(Some(command)));
        if [29, 31, 319, 321].contains(&now) {
            seen.push((remote(None).held(), remote(None).next_deadline().map(|at| at - start)));
        }
    });
    assert_eq!(show(&trace), "a@30 b@160 end@900");
    assert_eq!(seen, [(1, Some(ms(100))), (0, None), (1, Some(ms(400))), (0, None)]);
    let stats = remote(None);
    assert_eq!((stats.received(), stats.emitted(), stats.dropped()), (3, 2, 1));
    assert_eq!(stats.last_emission(), Some(start + ms(160)));
}

#[test]
fn commands_on_each_operator() {
    let throttle = Op::throttle(100, Both);
    assert_eq!(run(throttle, &[0, 10, 40], &[(30, Flush)]), "a@0 b@30 c@130 end@900");
    assert_eq!(run(throttle, &[0, 10, 40], &[(30, Flush), (30, Cancel)]), "a@0 b@30 c@130 end@900");
    assert_eq!(run(throttle, &[0, 10, 40], &[(30, Cancel), (30, Flush)]), "a@0 c@100 end@900");
    assert_eq!(
        run(Op::throttle(100, Leading), &[0, 40], &[(30, Command::Reset)]),
        "a@0 b@40 end@900"
    );
    assert_eq!(
        run(throttle, &[0, 10, 200, 300], &[(5, Pause), (500, Resume)]),
        "a@0 d@500 end@900"
    );
    assert_eq!(run(Op::throttle(100, Trailing), &[0, 40], &[(30, Cancel)]), "b@140 end@900");
    assert_eq!(run(throttle, &[0, 10, 40], &[(30, Close)]), "a@0 b@30 end@30");
    assert_eq!(
        run(Op::batch(2, 100), &[0, 10, 20], &[(5, Pause), (500, Resume)]),
        "a@500 bc@500 end@900"
    );
    let rate = Op::rate(1, 100, Kind::Sliding);
    assert_eq!(run(rate, &[0, 0, 0], &[(30, Flush)]), "a@0 b@30 c@200 end@900");
    let smooth = Op::rate(1, 10, Kind::Smooth(1));
    assert_eq!(run(smooth, &[0; 4], &[(5, Pause), (50, Resume)]), "a@0 b@50 c@60 d@70 end@900");
    let flushed_in_a_pause = [(5, Pause), (50, Flush), (52, Resume)];
    assert_eq!(run(smooth, &[0; 3], &flushed_in_a_pause), "a@0 b@50 c@60 end@900");
    assert_eq!(run(rate, &[0, 0, 0], &[(30, Close)]), "a@0 b@100 end@100");
}

/// Sends items `0, 1…` at `arrivals`, and the policy at `change_at`.
fn with_new_policy<S: Stream<Item: std::fmt::Debug> + Unpin, P>(
    build: impl FnOnce(mpsc::UnboundedReceiver<usize>, ManualClock) -> (Control<P>, S),
    (change_at, policy): (u64, P),
    arrivals: &[u64],
) -> String {
    let (clock, (sender, receiver)) = (ManualClock::new(), mpsc::unbounded());
    let (control, mut adapter) = build(receiver, clock.clone());
    let (mut policy, mut words) = (Some(policy), Vec::new());
    for now in 0..900 {
        if let Some(policy) = policy.take_if(|_| now == change_at) {
            control.set_policy(policy);
        }
        (0..arrivals.len())
            .filter(|&id| arrivals[id] == now)
            .for_each(|id| sender.unbounded_send(id).unwrap());
        while let Some(Some(item)) = adapter.next().now_or_never() {
            words.push(format!("{item:?}@{now}"));
        }
        clock.advance(ms(1));
    }
    words.join(" ")
}

macro_rules! retuned {
    ($method:ident($old:expr), $change:expr, $arrivals:expr) => {
        with_new_policy(
            |source, clock| {
                let mut adapter = source.$method($old).with_clock(clock);
                (adapter.control(), adapter)
            },
            $change,
            &$arrivals,
        )
    };
}

#[test]
fn a_new_policy_keeps_the_start_of_a_wait() {
    let (throttle, debounce) = (|n| Throttle::new(ms(n)), |n| Debounce::new(ms(n)));
    assert_eq!(retuned!(throttle(ms(100)), (20, throttle(50)), [0, 10]), "0@0 1@50");
    assert_eq!(retuned!(throttle(ms(100)), (20, throttle(300)), [0, 10]), "0@0 1@300");
    assert_eq!(retuned!(throttle(ms(100)), (20, throttle(300)), [0, 150]), "0@0 1@300");
    assert_eq!(retuned!(throttle(ms(100)), (20, throttle(0)), [0, 10]), "0@0 1@20");
    assert_eq!(
        retuned!(throttle(ms(100)), (20, throttle(100).edges(Trailing)), [0, 30]),
        "0@0 1@130"
    );
    assert_eq!(
        retuned!(throttle(ms(100)), (20, throttle(100).edges(Trailing)), [0, 10]),
        "0@0 1@100"
    );
    assert_eq!(retuned!(debounce(ms(100)), (20, debounce(300)), [10]), "0@310");
    assert_eq!(retuned!(debounce(ms(100)), (50, debounce(20)), [10]), "0@50");
    assert_eq!(
        retuned!(
            debounce(debounce(100).edges(Leading)),
            (20, debounce(300).edges(Leading)),
            [0, 150]
        ),
        "0@0"
    );
    assert_eq!(
        retuned!(batch_with(Batch::new(9, ms(100))), (20, Batch::new(9, ms(40))), [0, 10]),
        "[0, 1]@40"
    );
    assert_eq!(
        retuned!(batch_with(Batch::new(9, ms(100))), (20, Batch::new(2, ms(100))), [0, 10]),
        "[0, 1]@20"
    );
    assert_eq!(
        retuned!(rate_limit(Rate::new(1, ms(100))), (20, Rate::new(2, ms(200))), [0, 0, 0]),
        "0@0 1@20 2@200"
    );
    assert_eq!(
        retuned!(rate_limit(Rate::new(1, ms(100))), (20, Rate::new(1, ms(50)).smooth(3)), [0, 0]),
        "0@0 1@70"
    );
}

#[test]
fn a_change_of_edges_keeps_the_cooldown() {
    let trailing = Throttle::new(ms(100)).edges(Trailing);
    let to = |edges| Throttle::new(ms(100)).edges(edges);
    assert_eq!(retuned!(throttle(trailing), (105, to(Both)), [0, 110]), "0@100 1@200");
    assert_eq!(retuned!(throttle(trailing), (105, to(Leading)), [0, 110, 200]), "0@100 2@200");
    assert_eq!(retuned!(throttle(trailing), (105, trailing), [0, 110]), "0@100 1@210");
    let once = Throttle::new(std::time::Duration::MAX);
    assert_eq!(retuned!(throttle(once.edges(Trailing)), (5, once), [10]), "0@10");

    let mut kept = stream::iter([1])
        .chain(stream::pending())
        .boxed()
        .throttle(trailing)
        .with_clock(ManualClock::new());
    let control = kept.control();
    assert_eq!(kept.next().now_or_never(), None);
    control.flush();
    assert_eq!(kept.next().now_or_never(), Some(Some(1)));
    control.reset();
    control.set_policy(to(Both));
    *kept.get_mut() = stream::iter([2]).boxed();
    assert_eq!(kept.next().now_or_never(), Some(Some(2)), "a reset still ends it");
}

#[test]
fn a_cancelled_window_is_no_cooldown() {
    let (policy, (sender, receiver)) = (Throttle::new(ms(100)), mpsc::unbounded());
    let mut kept = receiver.throttle(policy.edges(Trailing)).with_clock(ManualClock::new());
    let control = kept.control();
    sender.unbounded_send('a').unwrap();
    assert_eq!(kept.next().now_or_never(), None);
    control.cancel();
    control.set_policy(policy.edges(Leading));
    sender.unbounded_send('b').unwrap();
    assert_eq!(kept.next().now_or_never(), Some(Some('b')));
}

#[test]
fn new_edges_know_nothing_of_a_trailing_emission_after_a_cancelled_window() {
    let (policy, (sender, receiver)) = (Throttle::new(ms(100)), mpsc::unbounded());
    let clock = ManualClock::new();
    let mut kept = receiver.throttle(policy.edges(Trailing)).with_clock(clock.clone());
    let control = kept.control();
    let mut after = |wait, item: Option<char>| {
        clock.advance(ms(wait));
        item.inspect(|item| sender.unbounded_send(*item).unwrap());
        kept.next().now_or_never().flatten()
    };
    assert_eq!(
        [after(0, Some('a')), after(100, None), after(10, Some('b'))],
        [None, Some('a'), None]
    );
    control.cancel();
    control.set_policy(policy);
    assert_eq!(after(30, Some('c')), Some('c'));
}

#[test]
fn new_edges_know_nothing_of_a_trailing_burst_that_holds_nothing() {
    let (policy, (sender, receiver)) = (Debounce::new(ms(100)), mpsc::unbounded());
    let mut settled = receiver.debounce(policy).with_clock(ManualClock::new());
    let control = settled.control();
    sender.unbounded_send('a').unwrap();
    assert_eq!(settled.next().now_or_never(), None);
    control.flush();
    assert_eq!(settled.next().now_or_never(), Some(Some('a')));
    control.set_policy(policy.edges(Both));
    sender.unbounded_send('b').unwrap();
    assert_eq!(settled.next().now_or_never(), Some(Some('b')));
}

#[test]
fn a_full_batch_can_be_paused_and_cancelled() {
    for wait in [0, 100] {
        let source = stream::iter([1, 50, 2, 3]).chain(stream::pending());
        let mut batches =
            source.batch(9, ms(wait)).weighted(10, |n| *n).with_clock(ManualClock::new());
        let control = batches.control();
        let mut next = || batches.next().now_or_never().flatten();
        assert_eq!(next(), Some(vec![1]));
        control.pause();
        assert_eq!((next(), control.stats().held()), (None, 1));
        control.cancel();
        control.set_policy(Batch::new(9, ms(100)));
        control.resume();
        assert_eq!((next(), control.stats().held()), (None, 2));
        control.pause();
        control.set_policy(Batch::new(1, ms(100)));
        assert_eq!(next(), None);
        control.resume();
        assert_eq!(next(), Some(vec![2, 3]));
    }
}

#[test]
fn a_full_batch_with_no_wait_comes_out_before_the_source_is_read() {
    let mut batches = stream::iter([1, 50, 2]).batch(9, ms(0)).weighted(10, |n| *n);
    assert_eq!(batches.by_ref().take(2).collect().now_or_never(), Some(vec![vec![1], vec![50]]));
    assert!(batches.take_held().is_empty());
}

#[test]
fn a_new_policy_does_not_revive_a_wait_that_is_over() {
    assert_eq!(retuned!(throttle(ms(100)), (100, Throttle::new(ms(500))), [0, 200]), "0@0 1@200");
    let leading = |n| Debounce::new(ms(n)).edges(Leading);
    assert_eq!(retuned!(debounce(leading(100)), (100, leading(500)), [0, 200]), "0@0 1@200");
    assert_eq!(
        retuned!(debounce(Debounce::new(ms(100)).max_wait(ms(10))), (20, leading(500)), [0, 30]),
        "0@10 1@30"
    );
}

#[test]
fn a_command_from_another_thread_wakes_the_adapter() {
    let mut calm = stream::iter([1]).chain(stream::pending()).debounce(std::time::Duration::MAX);
    let control = calm.control();
    let flusher = std::thread::spawn(move || {
        futures::executor::block_on_stream(control.changes()).find(|stats| stats.held() == 1);
        control.flush();
    });
    assert_eq!(futures::executor::block_on(calm.next()), Some(1));
    flusher.join().unwrap();
}

#[test]
fn changes_show_the_latest_and_are_silent_otherwise() {
    let (sender, receiver) = mpsc::unbounded();
    let mut calm = receiver.debounce(ms(100)).with_clock(ManualClock::new());
    let mut changes = calm.control().changes().map(|stats| stats.received());
    let (wakes, waker) = Wakes::new();
    let mut poll = || changes.poll_next_unpin(&mut Context::from_waker(&waker));
    assert_eq!((poll(), poll()), (Poll::Ready(Some(0)), Poll::Pending));
    assert_eq!((calm.next().now_or_never(), wakes.take()), (None, 0));
    for n in 0..5 {
        sender.unbounded_send(n).unwrap();
        assert_eq!(calm.next().now_or_never(), None);
    }
    assert_eq!((wakes.take(), poll(), poll()), (1, Poll::Ready(Some(5)), Poll::Pending));
    drop(sender);
    assert_eq!(calm.by_ref().count().now_or_never(), Some(1));
    assert_eq!((wakes.take(), poll(), poll()), (1, Poll::Ready(Some(5)), Poll::Ready(None)));
}

#[test]
fn a_control_taken_late_has_the_whole_count() {
    let mut kept = stream::iter(0..500)
        .chain(stream::pending())
        .throttle(ms(100))
        .with_clock(ManualClock::new());
    while kept.next().now_or_never().is_some() {}
    let stats = kept.control().stats();
    assert_eq!(
        (stats.received(), stats.emitted(), stats.dropped(), stats.held()),
        (500, 1, 498, 1)
    );
}

#[test]
fn a_control_does_not_keep_items_alive_and_may_be_used_by_the_source() {
    let item = Arc::new(());
    let slot = std::cell::OnceCell::<Control<Debounce>>::new();
    let source = stream::iter([item.clone()])
        .chain(stream::pending())
        .inspect(|_| slot.get().unwrap().cancel());
    let mut calm = source.debounce(ms(100));
    slot.set(calm.control()).unwrap();
    assert_eq!(calm.next().now_or_never(), None);
    drop(calm);
    slot.get().unwrap().flush();
    assert_eq!((Arc::strong_count(&item), slot.get().unwrap().stats().dropped()), (1, 1));
}

#[test]
fn a_stream_on_a_shared_limiter_cannot_overspend_it_and_can_change_it() {
    let (first, second) =
        (RateLimiter::new(Rate::per_hour(1)), RateLimiter::new(Rate::per_hour(1)));
    let mut limited = stream::iter(1..=4).rate_limit_with(first.clone());
    let control = limited.control();
    let mut next = || limited.next().now_or_never().flatten();
    assert_eq!((next(), next()), (Some(1), None));
    control.flush();
    control.reset();
    assert_eq!((next(), first.stats().waiting()), (None, 1));
    control.pause();
    assert_eq!((next(), first.stats().waiting()), (None, 0));
    control.resume();
    control.set_policy(second.clone());
    first.close();
    assert_eq!((next(), next(), second.stats().waiting()), (Some(2), None, 1));
    control.cancel();
    second.reset();
    assert_eq!(next(), Some(4));
}

#[test]
fn an_item_read_while_closing_is_delivered_at_once() {
    let slot = std::cell::OnceCell::<Control<Throttle>>::new();
    let source = stream::iter(0..9)
        .inspect(|n| slot.get().into_iter().filter(|_| *n == 3).for_each(Control::close));
    let mut kept = source.throttle(std::time::Duration::MAX);
    slot.set(kept.control()).unwrap();
    assert_eq!(kept.collect().now_or_never(), Some(vec![0, 2, 3]));
}

#[test]
fn an_item_pulled_on_its_turn_is_not_dropped_if_the_rate_falls_meanwhile() {
    for drops_first in [false, true] {
        let (clock, control) = (ManualClock::new(), std::sync::OnceLock::<Control<Rate>>::new());
        let lower = |_: &u8| control.get().unwrap().set_policy(Rate::new(1, ms(100)));
        let source = stream::iter([0]).chain(stream::iter([1]).inspect(lower));
        let rows = source.rate_limit(Rate::new(10, ms(100))).with_clock(clock.clone());
        let mut rows = match drops_first {
            true => rows.drop_excess().pull_on_turn(),
            false => rows.pull_on_turn().drop_excess(),
        };
        control.get_or_init(|| rows.control());
        let mut next = || rows.next().now_or_never();
        assert_eq!([next(), next()], [Some(Some(0)), None]);
        clock.advance(ms(100));
        assert_eq!(next(), Some(Some(1)));
    }
}

#[test]
fn a_source_that_was_empty_in_a_pause_is_still_pulled_on_its_turn() {
    macro_rules! check {
        ($rows:expr) => {
            let mut rows = $rows.pull_on_turn().drop_excess();
            let control = rows.control();
            control.pause();
            assert_eq!(rows.next().now_or_never(), None);
            rows.get_mut().extend([1, 2, 3].map(futures::future::ready));
            control.resume();
            assert_eq!([(); 2].map(|()| rows.next().now_or_never()), [Some(Some(1)), None]);
            assert_eq!((rows.get_mut().len(), control.stats().dropped()), (2, 0));
        };
    }
    let (rate, source) = (Rate::new(1, ms(100)), stream::FuturesOrdered::new);
    check!(source().rate_limit(rate).with_clock(ManualClock::new()));
    check!(source().rate_limit_with(RateLimiter::new(rate).with_clock(ManualClock::new())));
}

#[test]
fn a_source_that_replaces_an_empty_one_is_not_read_before_its_turn() {
    let source = stream::iter(vec![0]).chain(stream::pending());
    let rows = source.rate_limit(Rate::per_second(1)).with_clock(ManualClock::new());
    let mut rows = rows.pull_on_turn();
    assert_eq!([(); 2].map(|()| rows.next().now_or_never()), [Some(Some(0)), None]);
    *rows.get_mut() = stream::iter(vec![1]).chain(stream::pending());
    assert_eq!((rows.next().now_or_never(), rows.get_mut().size_hint().0), (None, 1));
}
