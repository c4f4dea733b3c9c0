//! Rates that change again and again, as under an adaptive controller.

use crate::common::ms;
use crate::limiter;
use crate::strategies::config;
use proptest::prelude::*;
use streampace::{Denied, Rate, RateLimiter};

/// What a greedy caller gets in a minute, if the rate changes every `period` milliseconds.
fn granted(period: u64, rate: impl Fn(u64) -> Rate) -> usize {
    let (limiter, clock) = limiter(rate(0));
    let tick = |now: u64| {
        if now.is_multiple_of(period) {
            limiter.set_rate(rate(now / period));
        }
        let granted = std::iter::from_fn(|| limiter.try_acquire(1).ok()).count();
        clock.advance(ms(10));
        granted
    };
    (0..60_000).step_by(10).map(tick).sum()
}

#[test]
fn a_wait_keeps_its_start_through_several_changes() {
    let smooth = [1000, 500, 250].map(|window| Rate::new(1, ms(window)).smooth(1));
    let fixed = [1000, 990, 980].map(|window| Rate::new(1, ms(window)).fixed_window());
    for (rates, wait) in [(smooth, 25), (fixed, 80)] {
        let (limiter, clock) = limiter(rates[0]);
        limiter.try_acquire(1).unwrap();
        clock.advance(ms(900));
        rates[1..].iter().for_each(|rate| limiter.set_rate(*rate));
        assert_eq!(limiter.stats().next_permit(), ms(wait), "{rates:?}");
    }
}

#[test]
fn changes_of_kind_with_nothing_between_them_date_from_the_first() {
    let (limiter, clock) = limiter(Rate::per_second(10));
    limiter.try_acquire(10).unwrap();
    for (gap, rate) in [(900, Rate::per_second(10).fixed_window()), (500, Rate::per_second(9))] {
        clock.advance(ms(gap));
        limiter.set_rate(rate);
    }
    assert_eq!(limiter.stats().next_permit(), ms(500));
}

#[test]
fn a_rate_that_is_tuned_all_the_time_lets_its_traffic_through() {
    // From one a second to 1.17, which adds up to 65.
    assert_eq!(granted(100, |nth| Rate::per_hour(3600 + nth).smooth(1)), 65);
    let stretched = |nth| Rate::new(10, ms(1000 + nth));
    assert_eq!(granted(100, |nth| stretched(nth).fixed_window()), granted(100, stretched));
    assert_eq!(granted(100, stretched), 470);
}

#[test]
fn raising_a_rate_twice_does_not_charge_what_was_refunded() {
    let (limiter, _) = limiter(Rate::per_minute(1000));
    limiter.try_acquire(1).unwrap();
    limiter.set_rate(Rate::new(2000, ms(120_000)));
    (0..5).for_each(|_| limiter.try_reserve(1000).unwrap().settle(1));
    limiter.set_rate(Rate::new(3000, ms(120_000)));
    assert_eq!(limiter.stats().remaining(), 2994);

    let (limiter, _) = crate::limiter(Rate::per_second(400).smooth(400));
    limiter.try_acquire(1).unwrap();
    limiter.set_rate(Rate::per_second(500).smooth(400));
    (0..5).for_each(|_| limiter.try_reserve(100).unwrap().settle(0));
    limiter.set_rate(Rate::per_second(600).smooth(400));
    assert_eq!(limiter.stats().remaining(), 399);
}

#[test]
fn what_did_not_fit_an_earlier_window_counts_from_when_it_passed() {
    let (limiter, clock) = limiter(Rate::per_second(100));
    limiter.try_acquire(100).unwrap();
    clock.advance(ms(200));
    limiter.set_rate(Rate::new(100, ms(100)));
    limiter.try_acquire(100).unwrap();
    clock.advance(ms(150));
    limiter.set_rate(Rate::new(200, ms(500)));
    let waits = [100, 101].map(|cost| limiter.try_acquire(cost));
    assert_eq!(waits, [150, 350].map(|wait| Err(Denied::RetryAfter(ms(wait)))));
    limiter.set_rate(Rate::new(10, ms(100)));
    assert_eq!(limiter.stats().remaining(), 10);
}

#[test]
fn a_small_fixed_window_does_not_stand_in_for_a_fuller_one() {
    let fixed = |limit| Rate::per_second(limit).fixed_window();
    let (limiter, clock) = limiter(fixed(50));
    limiter.try_acquire(45).unwrap();
    clock.advance(ms(10));
    [Rate::per_second(5), fixed(5), fixed(49)].into_iter().for_each(|rate| limiter.set_rate(rate));
    assert_eq!(limiter.stats().remaining(), 4);
    [fixed(9), fixed(50)].into_iter().for_each(|rate| limiter.set_rate(rate));
    assert_eq!(limiter.stats().remaining(), 5);
}

#[test]
fn a_rate_that_several_budgets_remember_takes_one_of_the_eight_places() {
    let home = [(2, 8, 4), (6, 24, 4), (3, 6, 1)]
        .map(|(n, window, burst)| Rate::new(n, ms(window)).smooth(burst));
    let (limiter, _) = limiter(home[0]);
    limiter.set_rates(home);
    limiter.try_acquire(1).unwrap();
    for away in [[(4, 8), (4, 4)], [(4, 16), (1, 1)], [(4, 16), (4, 16)]] {
        limiter.set_rates(away.map(|(limit, window)| Rate::new(limit, ms(window))));
        limiter.set_rates(home);
        assert_eq!(limiter.try_acquire(1), Err(Denied::RetryAfter(ms(2))));
    }
}

#[test]
fn a_debt_between_smooth_rates_is_paid_off_at_the_new_one() {
    for (limit, wait) in [(1000, 100), (1, 100_000)] {
        let (limiter, _) = limiter(Rate::per_second(10).smooth(1));
        limiter.charge(100);
        limiter.set_rate(Rate::per_second(limit).smooth(1));
        assert_eq!(limiter.stats().next_permit(), ms(wait));
    }
}

#[test]
fn a_fixed_window_that_is_raised_after_a_change_of_kind_keeps_its_start_and_its_refunds() {
    let (limiter, clock) = limiter(Rate::per_second(100));
    limiter.try_acquire(1).unwrap();
    limiter.set_rate(Rate::per_second(100).fixed_window());
    clock.advance(ms(100));
    let permit = limiter.try_reserve(80).unwrap();
    clock.advance(ms(800));
    limiter.try_acquire(1).unwrap();
    limiter.set_rate(Rate::per_second(101).fixed_window());
    permit.settle(0);
    assert_eq!(limiter.stats().remaining(), 99);
    assert_eq!(limiter.try_acquire(100), Err(Denied::RetryAfter(ms(100))));
}

#[test]
#[cfg(feature = "tokio")]
fn a_read_that_moves_nothing_opens_no_window_while_an_earlier_rate_is_remembered() {
    use {futures::FutureExt, tokio::io::AsyncReadExt};
    let (limiter, clock) = limiter(Rate::per_minute(10_000));
    limiter.try_acquire(1).unwrap();
    limiter.set_rate(Rate::per_second(100).fixed_window());
    clock.advance(ms(2000));
    let (near, _far) = tokio::io::duplex(100);
    let mut reader = streampace::io::limit_reads(near, limiter.clone());
    assert!(reader.read(&mut [0; 100]).now_or_never().is_none());
    clock.advance(ms(990));
    limiter.try_acquire(100).unwrap();
    assert_eq!(limiter.stats().next_permit(), ms(1000));
}

#[test]
fn a_long_rate_from_before_does_not_hold_back_a_short_one_that_is_tuned() {
    let kinds: [fn(u64, u64) -> Rate; 3] = [
        |limit, window| Rate::new(limit, ms(window)),
        |limit, window| Rate::new(limit, ms(window)).fixed_window(),
        |limit, window| Rate::new(limit, ms(window)).smooth(limit),
    ];
    for (long, short) in kinds.into_iter().flat_map(|long| kinds.map(|short| (long, short))) {
        for (daily, stretch) in [(1000, 0), (1000, 1), (1_000_000, 0), (1_000_000, 1)] {
            let (limiter, clock) = limiter(long(daily, 86_400_000));
            limiter.try_acquire(daily - 10).unwrap();
            limiter.set_rate(short(100, 1000));
            clock.advance(ms(2000));
            for nth in 0..300 {
                limiter.set_rate(short(100 + nth % 20, 1000 + stretch * nth));
                assert_eq!(
                    limiter.try_acquire(1),
                    Ok(()),
                    "{:?}",
                    (long(daily, 1), short(1, 1), nth)
                );
                clock.advance(ms(50));
            }
        }
    }
}

#[test]
fn an_earlier_rate_opens_no_fixed_window_in_the_past() {
    let (limiter, clock) = limiter(Rate::per_minute(1000));
    limiter.try_acquire(1).unwrap();
    limiter.set_rate(Rate::per_second(100).fixed_window());
    for gap in [2000, 10] {
        clock.advance(ms(gap));
        limiter.try_acquire(1).unwrap();
    }
    clock.advance(ms(990));
    limiter.set_rate(Rate::per_second(99).fixed_window());
    limiter.try_acquire(99).unwrap();
    assert_eq!(limiter.stats().next_permit(), ms(1000));
}

#[test]
fn setting_the_rates_that_are_in_force_changes_nothing() {
    let (short, long) = (Rate::new(10, ms(100)), Rate::per_second(10));
    let fixed = [long.fixed_window(), short.fixed_window()];
    for repeats in 0..2 {
        let (limiter, clock) = limiter(short.smooth(5));
        limiter.try_acquire(1).unwrap();
        limiter.set_rates(fixed);
        clock.advance(ms(500));
        (0..repeats).for_each(|_| limiter.set_rates(fixed));
        limiter.set_rates([short.smooth(5), short]);
        limiter.set_rate(long.smooth(5));
        assert_eq!(limiter.stats().remaining(), 5);
    }
}

#[test]
fn the_order_of_rates_does_not_matter() {
    let (long, short) = (Rate::per_second(20), Rate::new(10, ms(100)));
    for again in [&[long, short][..], &[short, long], &[short, long, short]] {
        let (limiter, clock) = limiter(short.fixed_window());
        limiter.try_acquire(10).unwrap();
        limiter.set_rates([long, short]);
        clock.advance(ms(150));
        limiter.set_rates(again.iter().copied());
        limiter.set_rate(Rate::new(20, ms(500)).fixed_window());
        limiter.set_rates([Rate::new(5, ms(100)), short, long.smooth(5)]);
        assert_eq!(limiter.stats().remaining(), 3);
    }
}

#[test]
fn a_bucket_is_remembered_through_a_larger_one() {
    let home = Rate::per_hour(100).smooth(50);
    let (limiter, clock) = limiter(home);
    limiter.try_acquire(50).unwrap();
    limiter.set_rate(Rate::per_hour(100).smooth(60));
    limiter.set_rate(Rate::per_second(1000).smooth(60));
    clock.advance(ms(100));
    limiter.set_rate(home);
    assert_eq!(limiter.stats().next_permit(), ms(35_900));
}

#[test]
fn a_change_of_kind_after_a_larger_burst_dates_from_that_change() {
    let (limiter, clock) = limiter(Rate::new(1, ms(300)).smooth(2));
    limiter.try_acquire(2).unwrap();
    for rate in [Rate::new(1, ms(300)).smooth(4), Rate::new(2, ms(400)).fixed_window()] {
        clock.advance(ms(100));
        limiter.set_rate(rate);
    }
    assert_eq!(limiter.stats().next_permit(), ms(300));
}

#[test]
fn a_rate_that_stays_does_not_renew_a_wait_at_one_that_is_tuned() {
    let rates = |limit| [Rate::per_second(4), Rate::per_second(limit).fixed_window()];
    let (limiter, clock) = limiter(rates(4)[0]);
    limiter.set_rates(rates(4));
    limiter.try_acquire(4).unwrap();
    for limit in [2, 4, 2, 4, 2, 4] {
        clock.advance(ms(100));
        limiter.set_rates(rates(limit));
    }
    // The second change is the last that dates it anew.
    assert_eq!(limiter.stats().next_permit(), ms(600));
}

#[test]
fn a_change_of_kind_can_count_more_than_was_spent() {
    let (limiter, _) = limiter(Rate::per_second(20));
    limiter.try_acquire(4).unwrap();
    limiter.set_rate(Rate::per_second(5));
    limiter.set_rate(Rate::per_second(20).smooth(20));
    assert_eq!(limiter.stats().remaining(), 1);
}

#[test]
fn an_earlier_rate_is_forgotten_when_its_own_charges_expire() {
    for (back_at, left) in [(999, 0), (1000, 10)] {
        let (limiter, clock) = limiter(Rate::per_second(10));
        limiter.try_acquire(1).unwrap();
        limiter.set_rate(Rate::new(10, ms(100)));
        clock.advance(ms(700));
        limiter.try_acquire(9).unwrap();
        clock.advance(ms(back_at - 700));
        limiter.set_rate(Rate::per_second(10));
        assert_eq!(limiter.stats().remaining(), left);
    }
}

/// With a window of 100 ms at most, and a bucket that empties within it.
fn any_rate() -> impl Strategy<Value = Rate> {
    (1..8_u64, 80..=100_u64, 0..3_u8, 1..8_u64).prop_map(|(limit, window, kind, burst)| {
        let rate = Rate::new(limit, ms(window));
        [rate, rate.fixed_window(), rate.smooth(burst.min(limit))][usize::from(kind)]
    })
}

proptest! {
    #![proptest_config(config(300))]

    /// One window for the first change to come, one for a window, and one for a bucket after it.
    #[test]
    fn no_run_of_changes_renews_a_wait(
        changes in prop::collection::vec((1..100_u64, any_rate(), any::<bool>()), 60),
    ) {
        let (limiter, clock) = limiter(changes[0].1);
        let mut blocked_for = 0;
        for &(gap, rate, is_greedy) in &changes {
            limiter.set_rate(rate);
            for _ in 0..gap {
                blocked_for = if limiter.stats().remaining() == 0 { blocked_for + 1 } else { 0 };
                prop_assert!(blocked_for <= 300);
                while is_greedy && limiter.try_acquire(1).is_ok() {}
                clock.advance(ms(1));
            }
        }
    }

    /// The sets are drawn from a few rates, so that some stay while others come and go.
    #[test]
    fn a_charge_expires_under_any_cycle_of_sets_of_rates(
        rates in prop::array::uniform5((any_rate(), prop::bool::weighted(0.3))),
        cycle in prop::collection::vec(
            (prop_oneof![Just(0), 10..60_u64], prop::collection::vec(0..5_usize, 1..4)),
            2..6,
        ),
    ) {
        let rates = rates.map(|(rate, is_brief)| match is_brief {
            true => Rate::new(rate.limit(), ms(20)),
            false => rate,
        });
        let (limiter, clock) = limiter(rates[0]);
        while limiter.try_acquire(1).is_ok() {}
        let mut now = 0;
        for (nth, (gap, set)) in cycle.iter().enumerate().cycle() {
            let gap = if nth == 0 { gap + 10 } else { *gap };
            clock.advance(ms(gap));
            now += gap;
            if now > 1200 {
                break;
            }
            let set = || set.iter().map(|nth| rates[*nth]);
            limiter.set_rates(set());
            if now > 1000 {
                let fresh = RateLimiter::all(set());
                prop_assert_eq!(limiter.stats().remaining(), fresh.stats().remaining());
            }
        }
    }

    /// Eight is as many as it remembers.
    #[test]
    fn a_visit_to_other_rates_leaves_no_more_than_staying(
        home in any_rate(),
        others in prop::array::uniform8(any_rate()),
        steps in prop::collection::vec((0..40_u64, 0..6_u64, prop::collection::vec(0..8_usize, 0..5)), 1..6),
    ) {
        let ((visitor, clock), (stayer, its_clock)) = (limiter(home), limiter(home));
        for (gap, cost, visited) in steps {
            clock.advance(ms(gap));
            its_clock.advance(ms(gap));
            if visitor.try_acquire(cost).is_ok() {
                stayer.try_acquire(cost).unwrap();
            }
            visited.into_iter().for_each(|nth| visitor.set_rate(others[nth]));
            visitor.set_rate(home);
            prop_assert!(visitor.stats().remaining() <= stayer.stats().remaining());
        }
    }

    /// The first window outlasts the run. A later one that reaches back to it knows all that has
    /// passed, and no other counts more than that.
    #[test]
    fn a_sliding_window_counts_all_that_passed_in_it_under_any_earlier_ones(
        changes in prop::collection::vec((0..20_u64, 1..20_u64, 1..200_u64, 0..20_u64), 1..8),
    ) {
        let (limiter, clock) = limiter(Rate::new(3, ms(1000)));
        limiter.try_acquire(1).unwrap();
        let (mut now, mut passed) = (0, vec![(0, 1)]);
        let replaced_at = changes[0].0;
        for (gap, limit, window, cost) in changes {
            clock.advance(ms(gap));
            now += gap;
            limiter.set_rate(Rate::new(limit, ms(window)));
            let counted = passed.iter().filter(|it| now < it.0 + window).map(|it| it.1).sum();
            let (remaining, exact) = (limiter.stats().remaining(), limit.saturating_sub(counted));
            prop_assert!(remaining == exact || (now >= replaced_at + window && remaining > exact));
            passed.extend(limiter.try_acquire(cost).map(|()| (now, cost)));
        }
    }
}
