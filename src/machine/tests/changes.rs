//! What a budget remembers of the limits that it replaced.

use super::{at, ms};
use crate::Rate;
use crate::machine::budget::limits::Limits;
use crate::machine::budget::receipts::Receipts;
use crate::machine::budget::{Budget, Demand, Limit, carry_over};
use crate::machine::time::Time;

struct Quota(Vec<Limit>, Vec<Budget>);

impl Quota {
    /// With `cost` charged at 0.
    fn new(rates: &[Rate], cost: u64) -> Self {
        let mut quota = Self(
            rates.iter().map(|rate| (*rate).into()).collect(),
            vec![Budget::Untouched; rates.len()],
        );
        quota.limits().charge(cost, at(0), Demand::Instant);
        quota
    }

    fn limits(&mut self) -> Limits<'_> {
        Limits { limits: &self.0, budgets: &mut self.1, paused_until: Time::PAST }
    }

    fn set(self, rates: &[Rate], now: u64) -> Self {
        let limits: Vec<Limit> = rates.iter().map(|rate| (*rate).into()).collect();
        let budgets = carry_over(&self.0, &self.1, &limits, at(now));
        Self(limits, budgets)
    }

    fn remaining(&mut self, now: u64) -> u64 {
        self.limits().remaining(at(now)).get()
    }
}

#[test]
fn a_remembered_log_keeps_its_times_and_a_remembered_window_its_count() {
    let (ten, twenty, brief) = (Rate::per_second(10), Rate::per_second(20), [Rate::new(10, ms(1))]);
    let mut sliding = Quota::new(&[ten], 4).set(&brief, 100).set(&[twenty], 500);
    assert_eq!([999, 1000].map(|now| sliding.remaining(now)), [16, 20]);
    let mut fixed =
        Quota::new(&[ten.fixed_window()], 4).set(&brief, 100).set(&[twenty.fixed_window()], 500);
    assert_eq!(fixed.remaining(500), 16);
}

#[test]
fn a_limit_that_was_dropped_says_nothing_about_another_window() {
    let (second, minute) = (Rate::per_second(10), Rate::per_minute(100));
    for before in [minute, minute.fixed_window()] {
        let dropped =
            || Quota::new(&[second, minute], 8).set(&[second, before], 0).set(&[second], 0);
        assert_eq!(dropped().set(&[Rate::per_hour(50)], 2000).remaining(2000), 50);
        assert_eq!(dropped().set(&[Rate::per_minute(50)], 2000).remaining(2000), 42);
    }
}

#[test]
fn larger_limits_need_remember_nothing() {
    let rates = |times: u64| [Rate::per_second(10 * times), Rate::per_minute(100 * times)];
    let Quota(_, budgets) = Quota::new(&rates(1), 8).set(&rates(2), 0);
    assert!(!budgets.iter().any(|budget| matches!(budget, Budget::Changed(_))));
}

#[test]
fn a_debt_is_one_request_to_a_remembered_limit() {
    let (tokens, requests) = (Rate::per_second(10), Rate::per_minute(5).unweighted());
    for tokens in [tokens, tokens.smooth(10)] {
        let mut quota = Quota::new(&[tokens, requests], 1).set(&[tokens], 0);
        quota.limits().overdraw(25, at(0), Demand::Instant);
        assert_eq!(quota.set(&[requests], 10_000).remaining(10_000), 3, "{tokens:?}");
    }
}

#[test]
fn an_unweighted_limit_does_not_split_a_transfer() {
    assert_eq!(Limit::from(Rate::per_second(5).unweighted()).least_part(), u64::MAX);
}

#[test]
fn the_strictest_of_two_logs_is_the_fuller_one_at_every_moment() {
    let limit = Limit::from(Rate::new(20, ms(100)));
    let log = |charges: &[(u64, u64)]| {
        let mut log = Budget::Untouched;
        charges.iter().for_each(|&(now, cost)| log.charge(&limit, cost, at(now), Demand::Instant));
        log
    };
    let logs = [log(&[(0, 9), (20, 2), (30, 1)]), log(&[(10, 4), (20, 3), (25, 1), (40, 2)])];
    for both in [logs.clone(), [logs[1].clone(), logs[0].clone()]] {
        let merged = Budget::strictest(both, &limit, at(40));
        for now in (40..150).map(at) {
            let least = logs[0].remaining(&limit, now).min(logs[1].remaining(&limit, now));
            assert_eq!(merged.remaining(&limit, now), least, "{now:?}");
        }
        for cost in 9..=20 {
            let latest = logs[0].earliest(&limit, cost).max(logs[1].earliest(&limit, cost));
            assert_eq!(merged.earliest(&limit, cost), latest, "{cost}");
        }
    }
}

#[test]
fn the_strictest_bucket_waits_out_the_debt_of_an_emptier_one() {
    let limit = Limit::from(Rate::new(1, ms(100)).smooth(10));
    let bucket = |now, cost| {
        let mut bucket = Budget::Untouched;
        bucket.charge(&limit, cost, at(now), Demand::Instant);
        bucket
    };
    let merged = Budget::strictest([bucket(0, 8), bucket(200, 1)], &limit, at(0));
    assert_eq!([199, 200].map(|now| merged.remaining(&limit, at(now))), [0, 4]);
}

#[test]
fn a_remembered_log_that_is_full_keeps_a_stamp_for_each_1024th_of_its_window() {
    let mut quota = Quota::new(&[Rate::new(1, ms(10_240))], 1).set(&[Rate::new(99, ms(1))], 0);
    // The stamps are on a grid from the clock's origin.
    let start = (10..20).find(|now| at(*now).0 % 10_000_000 < 1_000_000).unwrap();
    for now in [start, start + 9, start + 10] {
        quota.limits().charge(1, at(now), Demand::Instant);
    }
    let mut quota = quota.set(&[Rate::new(10, ms(100))], 30);
    let times = [99, 100, start + 108, start + 109, start + 110];
    assert_eq!(times.map(|now| quota.remaining(now)), [6, 7, 7, 9, 10]);
}

#[test]
fn a_ninth_earlier_rate_pushes_out_the_one_that_expires_first() {
    let home = [Rate::new(1, ms(10)).smooth(1)];
    // The others are unweighted, or their own counts would stand in for it.
    for (visits, left) in [(8, 0), (9, 1)] {
        let visit =
            |quota: Quota, nth: u64| quota.set(&[Rate::new(1000, ms(1000 + nth)).unweighted()], 0);
        let quota = (0..visits).fold(Quota::new(&home, 1), visit);
        assert_eq!(quota.set(&home, 0).remaining(0), left);
    }
}

#[test]
fn a_lowered_fixed_window_hands_its_whole_count_to_a_sliding_one() {
    let [hundred, ten] = [100, 10].map(|limit| [Rate::per_second(limit).fixed_window()]);
    let mut quota = Quota::new(&hundred, 80).set(&ten, 100).set(&[Rate::per_second(100)], 999);
    assert_eq!(quota.remaining(999), 20);
}

#[test]
fn what_overfilled_a_window_counts_for_another_kind_unless_that_is_shorter() {
    for (window, left) in [(999, 95), (1000, 49), (1001, 49)] {
        let first = [Rate::per_second(5).fixed_window()];
        let mut quota = Quota::new(&first, 1).set(&[Rate::new(100, ms(10))], 0);
        quota.limits().charge(50, at(20), Demand::Instant);
        assert_eq!(quota.set(&[Rate::new(100, ms(window))], 100).remaining(100), left);
    }
}

#[test]
fn a_remembered_bucket_keeps_its_debt_when_it_is_charged() {
    let slow = [Rate::new(1, ms(100)).smooth(1)];
    let mut quota = Quota::new(&slow, 10).set(&[Rate::new(1, ms(1)).smooth(1)], 0);
    quota.limits().charge(1, at(10), Demand::Instant);
    assert_eq!(quota.set(&slow, 20).limits().earliest(1), at(1000));
}

#[test]
fn cost_above_an_estimate_counts_for_a_remembered_limit() {
    let first = [Rate::per_second(10)];
    let mut quota = Quota::new(&first, 1).set(&[Rate::new(10, ms(1))], 0);
    quota.limits().overdraw(3, at(0), Demand::Extra);
    assert_eq!(quota.set(&first, 100).remaining(100), 6);
}

#[test]
fn a_remembered_log_takes_any_cost() {
    let first = [Rate::per_second(1)];
    let mut quota = Quota::new(&first, 1).set(&[Rate::new(u64::MAX, ms(1))], 0);
    quota.limits().charge(u64::MAX, at(10), Demand::Instant);
    assert_eq!(quota.set(&first, 20).limits().earliest(1), at(1010));
}

#[test]
fn a_refund_finds_its_charge_in_two_logs_that_were_merged() {
    for other in [(10, 3, 2), (10, 3, 1), (20, 5, 1)] {
        let rates = [Rate::new(20, ms(100))];
        let [mut own, mut estimate] = [(); 2].map(|()| Quota::new(&rates, 0));
        let mut receipts = Receipts::default();
        own.limits().charge(5, at(10), Demand::Instant);
        receipts.issue(1, 5, &own.limits(), at(10));
        own.limits().charge(1, at(40), Demand::Instant);
        estimate.limits().charge(other.1, at(other.0), Demand::Instant);
        estimate.limits().charge(other.2, at(40), Demand::Instant);
        own.1[0] = Budget::strictest([own.1[0].clone(), estimate.1.remove(0)], &own.0[0], at(40));
        receipts.refund(1, |_| 5, &mut own.limits(), at(40));
        assert_eq!(own.remaining(40), 20 - other.2, "{other:?}");
    }
}

#[test]
fn the_date_of_the_last_charge_outlives_the_limit_that_was_remembered() {
    let fixed = |limit| [Rate::per_second(limit).fixed_window()];
    let quota = Quota::new(&[Rate::new(10, ms(100))], 10).set(&fixed(10), 90).set(&fixed(9), 500);
    assert_eq!(quota.set(&[Rate::per_second(9)], 600).limits().earliest(1), at(1090));
}

#[test]
fn what_is_remembered_joins_an_open_fixed_window_and_is_otherwise_dated_from_the_last_charge() {
    let (long, short) = (Rate::per_minute(99).smooth(99), Rate::per_second(10).fixed_window());
    let to = Rate::new(6, ms(2000));
    for (to, free_at) in [(to.fixed_window(), 2000), (to, 2500)] {
        let mut quota = Quota::new(&[long], 5).set(&[short], 0);
        quota.limits().charge(5, at(500), Demand::Instant);
        assert_eq!(quota.set(&[to], 1200).limits().earliest(1), at(free_at));
    }

    let mut quota = Quota::new(&[short, to], 1);
    quota.limits().charge(4, at(500), Demand::Instant);
    assert_eq!(quota.set(&[short], 500).set(&[to.fixed_window()], 2000).remaining(2000), 2);
}

#[test]
fn a_fixed_window_that_has_just_ended_adds_nothing_to_another() {
    let rates = [Rate::new(10, ms(100)).fixed_window()];
    let (ended, mut open) = (Quota::new(&rates, 8), Quota::new(&rates, 0));
    open.limits().charge(3, at(50), Demand::Instant);
    let merged = Budget::strictest([ended.1, open.1].concat(), &ended.0[0], at(100));
    assert_eq!(merged.remaining(&ended.0[0], at(100)), 7);
}

#[test]
fn a_limit_is_remembered_until_its_charges_expire_and_counts_for_windows_that_reach_it() {
    let to = Rate::new(10, ms(100));
    for first in [to, Rate::per_minute(10)] {
        for (now, left) in [(99, 4), (100, 10)] {
            let mut quota = Quota::new(&[first], 1).set(&[Rate::new(99, ms(1))], 0);
            quota.limits().charge(5, at(50), Demand::Instant);
            assert_eq!(quota.set(&[to], now).remaining(now), left, "{first:?}");
        }
    }
}

#[test]
fn a_visit_to_a_faster_bucket_of_the_same_size_drains_nothing() {
    let [slow, fast] = [1, 1000].map(|limit| [Rate::per_second(limit).smooth(5)]);
    assert_eq!(Quota::new(&slow, 5).set(&fast, 0).set(&slow, 10).limits().earliest(1), at(1000));
}

#[test]
fn a_free_request_dates_a_later_change_only_if_some_limit_counts_it() {
    let fixed = [Rate::per_second(10).fixed_window()];
    for window in [1000, 2000] {
        let mut quota = Quota::new(&[Rate::new(10, ms(window))], 10).set(&fixed, 900);
        quota.limits().charge(0, at(1300), Demand::Instant);
        assert_eq!(quota.set(&[Rate::per_second(9)], 1400).limits().earliest(1), at(1900));
    }

    let requests = [Rate::per_minute(5).fixed_window().unweighted()];
    let mut quota = Quota::new(&requests, 1).set(&fixed, 0);
    quota.limits().charge(0, at(900), Demand::Instant);
    assert_eq!(quota.set(&[Rate::per_second(2).unweighted()], 950).limits().earliest(1), at(1900));
}

#[test]
fn a_limit_that_has_just_fallen_idle_gives_no_date_to_a_change() {
    let (stays, fixed) = (Rate::new(10, ms(500)), |limit| Rate::per_second(limit).fixed_window());
    let quota = Quota::new(&[stays, Rate::new(10, ms(100))], 10).set(&[stays, fixed(10)], 50);
    let mut quota = quota.set(&[fixed(9)], 500).set(&[Rate::per_second(9)], 600);
    assert_eq!(quota.limits().earliest(1), at(1050));
}
