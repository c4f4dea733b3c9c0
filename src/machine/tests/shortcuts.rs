//! The shortcuts change no answer, so no output shows whether they are taken. These do.

use super::{at, ms};
use crate::Rate;
use crate::machine::budget::lease::{Lease, Spent};
use crate::machine::budget::limits::Limits;
use crate::machine::budget::packed::Packed;
use crate::machine::budget::receipts::Receipts;
use crate::machine::budget::{Budget, Demand, Limit};
use crate::machine::time::{Span, Time};

fn charged(rate: Rate, charges: &[u64]) -> (Budget, Limit) {
    let (mut budget, limit) = (Budget::default(), Limit::from(rate));
    charges.iter().for_each(|time| budget.charge(&limit, 1, at(*time), Demand::Instant));
    (budget, limit)
}

/// The lease of a budget that was charged 1 at 0.
fn lease(rate: Rate) -> (Lease, u64) {
    let (budget, limit) = charged(rate, &[0]);
    Lease::new(&budget, &limit, at(0)).expect("it is a simple budget")
}

fn granted(lease: &Lease, word: u64, units: u64, now: Time) -> u64 {
    let Spent::Granted(word) = lease.spend(word, units, now) else { panic!("it has room") };
    word
}

#[test]
fn a_lease_grants_for_a_long_time_and_knows_when_it_last_did() {
    let hourly = Rate::per_hour(1_000_000_000);
    for rate in [hourly, hourly.fixed_window()] {
        let (lease, first) = lease(rate);
        let word =
            [1, 2, 3].into_iter().fold(first, |word, time| granted(&lease, word, 5, at(time)));
        assert_eq!(lease.reached(word), at(3));
    }
    let (lease, word) = lease(Rate::per_second(1_000_000_000).smooth(1_000_000_000));
    let full = granted(&lease, word, 1_000_000_000, at(3_600_000));
    assert_eq!(lease.reached(full), at(3_600_000));
}

#[test]
fn a_lease_refuses_by_itself() {
    let rate = Rate::new(1, ms(100));
    for rate in [rate, rate.fixed_window(), rate.smooth(1)] {
        let (lease, word) = lease(rate);
        assert!(
            matches!(lease.spend(word, 1, at(0)), Spent::Refused(wait) if wait == Span::millis(100))
        );
    }
}

#[test]
fn a_lease_does_not_answer_a_reading_from_before_its_last_grant() {
    let (lease, word) = lease(Rate::new(1, ms(100)).smooth(1));
    let word = granted(&lease, word, 1, at(500));
    assert!(matches!(lease.spend(word, 1, at(499)), Spent::Unknown));
}

#[test]
fn a_key_that_is_charged_once_a_window_stays_packed() {
    let rate = Rate::new(1, ms(100));
    for rate in [rate, rate.fixed_window(), rate.smooth(1)] {
        let (budget, limit) = charged(rate, &[0, 100]);
        let Ok(mut packed @ Packed::Inline(..)) = Packed::new(budget) else { panic!("{rate:?}") };
        assert_eq!(
            packed.try_charge_bucket(&limit, 1, at(150)),
            rate.burst().map(|_| Err(at(200)))
        );
        assert_eq!([0, 1, 2].map(|cost| limit.is_ordinary(cost)), [false, true, false]);
    }
}

#[test]
fn a_permit_that_ends_unchanged_leaves_no_trace() {
    let ((mut budget, limit), mut receipts) =
        (charged(Rate::new(1, ms(10)).smooth(1), &[0]), Receipts::default());
    let mut limits = Limits::one(&limit, &mut budget);
    receipts.issue(1, 1, &limits, at(0));
    limits.charge(1, at(15), Demand::Since(at(0)));
    receipts.refund(1, |_| 0, &mut limits, at(15));
    assert!(receipts.is_empty());
    assert!(Packed::new(budget).is_err(), "it still has a late timer to make up for");
}

#[test]
fn a_debt_that_is_refunded_in_part_is_still_waited_out() {
    let ((mut budget, limit), mut receipts) =
        (charged(Rate::new(10, ms(100)), &[]), Receipts::default());
    let mut limits = Limits::one(&limit, &mut budget);
    limits.charge(25, at(0), Demand::Instant);
    receipts.issue(1, 25, &limits, at(0));
    receipts.refund(1, |_| 2, &mut limits, at(0));
    assert_eq!([7, 8].map(|cost| limits.earliest(cost)), [at(200), at(300)]);
}
