//! `rate_limit_with`, on streams and iterators.

use crate::common::case::{Case, Policy};
use crate::common::sim::{Source, consume};
use crate::common::{Wakes, model, ms};
use crate::limiter;
use crate::strategies::{self, config, slow};
use futures::{FutureExt, StreamExt, stream, stream::FusedStream};
use proptest::prelude::*;
use std::task::{Context, Poll};
use streampace::{Rate, prelude::*};

proptest! {
    #![proptest_config(config(1000))]

    #[test]
    fn alone_on_its_limiter_a_stream_matches_the_model(case in slow(strategies::rate()).prop_map(Case::modelled)) {
        let Policy::Rate(rate, drop_excess) = case.op.policy() else { unreachable!() };

        let (limiter, clock) = limiter(rate);
        let limited = Source::new(&case, &clock).map(Result::unwrap).rate_limit_with(limiter).weighted(|input| input.cost);
        let limited = if drop_excess { limited.drop_excess() } else { limited };
        let trace = consume(&case, &clock, limited.map(|input| Ok(vec![input])).boxed_local(), |_| {});
        prop_assert_eq!(trace, model::run(&case));
    }
}

#[test]
fn closing_ends_a_waiting_stream_and_its_item_can_be_taken_back() {
    let (limiter, _clock) = limiter(Rate::per_second(1));
    let limiter = limiter.max_waiters(0);
    let mut limited = stream::iter(1..=3).rate_limit_with(limiter.clone());
    let (wakes, waker) = Wakes::new();
    let mut poll = || limited.poll_next_unpin(&mut Context::from_waker(&waker));
    assert_eq!(
        (poll(), poll(), limiter.stats().waiting()),
        (Poll::Ready(Some(1)), Poll::Pending, 1)
    );
    limiter.close();
    assert!(wakes.take() > 0);
    assert_eq!((poll(), poll()), (Poll::Ready(None), Poll::Ready(None)));
    assert!(limited.is_terminated());
    let (rest, held) = limited.into_inner();
    assert_eq!((held, rest.collect().now_or_never()), (Some(2), Some(vec![3])));
}

#[test]
fn closing_ends_an_idle_stream() {
    let (limiter, _clock) = limiter(Rate::per_second(1));
    let mut idle = stream::pending::<u8>().rate_limit_with(limiter.clone());
    let (wakes, waker) = Wakes::new();
    assert_eq!(idle.poll_next_unpin(&mut Context::from_waker(&waker)), Poll::Pending);
    assert_eq!((wakes.take(), limiter.stats().remaining()), (0, 1));
    limiter.close();
    assert_eq!((wakes.take(), idle.next().now_or_never()), (1, Some(None)));
}

#[test]
fn dropping_a_stream_or_taking_its_item_leaves_the_queue() {
    let (limiter, _clock) = limiter(Rate::per_second(1));
    limiter.try_acquire(1).unwrap();
    let [mut a, mut b] = [(); 2].map(|()| stream::iter([7]).rate_limit_with(limiter.clone()));
    assert_eq!(
        (a.next().now_or_never(), b.next().now_or_never(), limiter.stats().waiting()),
        (None, None, 2)
    );
    drop(a);
    assert_eq!((b.take_held(), limiter.stats().waiting()), (Some(7), 0));
}

#[test]
fn an_iterator_waits_out_the_debt_of_a_dear_item() {
    let (limiter, clock) = limiter(Rate::per_second(10));
    let limited = [1, 25, 5, 1].into_iter().rate_limit_with(limiter).weighted(|cost| *cost);
    assert!(limited.map(|_| clock.elapsed()).eq([0, 1000, 3000, 4000].map(ms)));
}

#[test]
fn a_debt_survives_a_change_of_kind() {
    let (sliding, smooth) = (Rate::per_second(10), Rate::per_second(10).smooth(10));
    for (from, to, wait) in
        [(sliding, smooth, 2100), (sliding.fixed_window(), smooth, 2100), (smooth, sliding, 2500)]
    {
        let (limiter, _clock) = limiter(from);
        assert_eq!(
            [25].into_iter().rate_limit_with(limiter.clone()).weighted(|cost| *cost).count(),
            1
        );
        assert_eq!(limiter.stats().remaining(), 0);
        limiter.set_rate(to);
        assert_eq!(limiter.stats().next_permit(), ms(wait), "{from:?}");
    }
}
