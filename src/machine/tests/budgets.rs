//! Leases, shared stamps and made-up time.

use super::{at, ms};
use crate::Rate;
use crate::machine::budget::lease::{Lease, Spent};
use crate::machine::budget::limits::Limits;
use crate::machine::budget::receipts::Receipts;
use crate::machine::budget::{Budget, Demand, Limit};
use crate::machine::time::{Span, Time};

fn charged(rate: Rate, charges: &[(Time, u64)]) -> (Budget, Limit) {
    let (mut budget, limit) = (Budget::default(), Limit::from(rate));
    charges.iter().for_each(|&(now, cost)| budget.charge(&limit, cost, now, Demand::Instant));
    (budget, limit)
}

/// A lease must answer exactly as its budget would, and leave it the same.
#[test]
fn a_lease_changes_no_answer() {
    let (mut seed, mut leased) = (7_u64, 0);
    let mut below = |n: u64| {
        seed = seed.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
        (seed >> 33) % n
    };
    for limit in [1, 3, 7, 5000, 70_001].map(|limit| Rate::new(limit, ms(1))) {
        for rate in [limit, limit.fixed_window(), limit.smooth(1), limit.smooth(40)] {
            let ((mut plain, limit), mut now) = (charged(rate, &[]), at(0));
            let (mut budget, mut lease) = (plain.clone(), None::<(Lease, u64)>);
            for _ in 0..20_000 {
                let most = [1, 1, 40, 40, 40, 900, 3000, 400_000][below(8) as usize];
                let (cost, step) = (1 + below(3).min(limit.capacity - 1), below(most));
                now = now + Span(step);
                let decide = |budget: &mut Budget| {
                    Limits::one(&limit, budget).try_charge(cost, now, Demand::Instant)
                };
                let answer = match lease.map(|(lease, word)| (lease, lease.spend(word, cost, now)))
                {
                    Some((same, Spent::Granted(word))) => {
                        (lease, leased) = (Some((same, word)), leased + 1);
                        Ok(())
                    }
                    Some((_, Spent::Refused(wait))) => Err(now + wait),
                    _ => {
                        lease.inspect(|(lease, word)| lease.end(*word, &mut budget, &limit, now));
                        let answer = decide(&mut budget);
                        lease = Lease::new(&budget, &limit, now);
                        answer
                    }
                };
                assert_eq!(answer, decide(&mut plain), "{rate:?}");
            }
        }
    }
    assert!(leased > 50_000, "{leased}");
}

#[test]
fn nothing_is_free_of_charge_but_zero() {
    let (budget, limit) = charged(Rate::per_second(1).smooth(1), &[(at(0), 9)]);
    assert!(budget.allows(&limit, 0, at(0)) && !budget.allows(&limit, 1, at(0)));
}

#[test]
fn neighbours_share_a_stamp_only_if_light_and_close() {
    // The grain is 4 units, and a 1,024th of the window is 1 ms.
    let first_frees_at = |gap: Span, cost| {
        let (budget, limit) =
            charged(Rate::new(4096, ms(1024)), &[(at(0), 1), (at(0) + gap, cost)]);
        budget.earliest(&limit, 4096 - cost) - at(1024)
    };
    let close = Span::millis(1);
    assert_eq!(
        [first_frees_at(close, 3), first_frees_at(close, 4), first_frees_at(close + Span(1), 3)],
        [close, Span::ZERO, Span::ZERO]
    );
}

/// How far a charge at `now` is dated back, after one at 15 that was due at 10.
fn dated_back(now: Time, demand: Demand) -> Span {
    let (mut budget, limit) = charged(Rate::per_second(100).smooth(1), &[(at(0), 1)]);
    budget.charge(&limit, 1, at(15), Demand::Since(at(0)));
    budget.charge(&limit, 1, now, demand);
    (now + Span::millis(10)) - budget.earliest(&limit, 1)
}

#[test]
fn lost_time_is_made_up_only_for_items_that_keep_pace() {
    let backlogged = Demand::Patient { backlogged: true };
    assert_eq!(
        [at(25), at(25) + Span(1)].map(|now| dated_back(now, backlogged)),
        [Span::millis(5), Span::ZERO]
    );
    assert_eq!(
        [Demand::Patient { backlogged: false }, Demand::Instant]
            .map(|demand| dated_back(at(25), demand)),
        [Span::ZERO; 2]
    );
}

#[test]
fn a_hand_over_between_tasks_is_not_idleness() {
    let next_due = |gap: u64| {
        let (mut budget, limit) = charged(Rate::per_second(1000).smooth(1), &[(at(0), 1)]);
        budget.charge(&limit, 1, at(10), Demand::Since(at(0)));
        budget.charge(&limit, 1, at(10) + Span(gap), Demand::Patient { backlogged: false });
        budget.earliest(&limit, 1)
    };
    assert_eq!((next_due(999_999), next_due(1_000_000)), (at(3), at(12)));
}

#[test]
fn one_smooth_limit_keeps_the_parts_of_a_nanosecond() {
    let (budget, limit) = charged(Rate::per_second(3).smooth(1), &[(at(0), 1)]);
    let mut limits = Limits { limits: &[limit], budgets: &mut [budget], paused_until: Time::PAST };
    (0..2).for_each(|_| limits.charge(1, limits.earliest(1), Demand::Since(at(0))));
    assert_eq!(limits.earliest(1), at(1000));
}

#[test]
fn a_level_beyond_64_bits_drains_on_time() {
    let (budget, limit) = charged(Rate::per_second(1 << 40).smooth(1 << 41), &[(at(0), 1 << 41)]);
    assert_eq!(budget.idle_at(&limit), at(2000));
}

#[test]
fn a_debt_that_is_refunded_frees_the_windows_that_it_filled() {
    let (mut budget, limit) = charged(Rate::new(10, ms(100)), &[(at(0), 25)]);
    let (mut limits, mut receipts) = (Limits::one(&limit, &mut budget), Receipts::default());
    receipts.issue(1, 25, &limits, at(0));
    receipts.refund(1, |_| 25, &mut limits, at(5));
    assert_eq!(limits.earliest(10), at(5));
}
