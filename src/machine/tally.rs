//! How many units arrived in the last window, in constant memory.

use super::time::{Span, Time};
use std::collections::VecDeque;

/// A bucket spans this fraction of the window, so at most two more than this are kept.
const BUCKETS: u64 = 64;
/// Records that are closer together than this are one event, which shows no pace.
const TOGETHER: Span = Span::millis(1);
/// One event stands for at least this long, or the window if that is shorter.
const LEAST_FOR_ONE: Span = Span::millis(1000);

#[derive(Clone, Debug)]
pub(crate) struct Tally {
    pub(crate) window: Span,
    start: Time,
    buckets: VecDeque<Bucket>,
}

#[derive(Clone, Debug)]
struct Bucket {
    first: Time,
    last: Time,
    records: u64,
    units: u128,
}

impl Tally {
    pub(crate) fn new(window: Span, start: Time) -> Self {
        Self { window, start, buckets: VecDeque::new() }
    }

    pub(crate) fn record(&mut self, units: u64, now: Time) {
        while self.buckets.front().is_some_and(|bucket| bucket.last + self.window <= now) {
            self.buckets.pop_front();
        }
        match self.buckets.back_mut() {
            Some(open) if (now - open.first).0 <= self.window.0 / BUCKETS => {
                (open.last, open.records, open.units) =
                    (now, open.records + 1, open.units + u128::from(units));
            }
            _ => self.buckets.push_back(Bucket {
                first: now,
                last: now,
                records: 1,
                units: units.into(),
            }),
        }
    }

    pub(crate) fn per_second(&self, now: Time) -> f64 {
        let units: f64 = self.buckets.iter().map(|bucket| self.still_counts(bucket, now)).sum();
        let covered = self.covered(now);
        if units == 0.0 || covered == 0.0 { 0.0 } else { units * 1e9 / covered }
    }

    /// The bucket on the window's edge is taken to be evenly spaced.
    fn still_counts(&self, bucket: &Bucket, now: Time) -> f64 {
        if bucket.first + self.window > now {
            return bucket.units as f64;
        }
        let (inside, span) = ((bucket.last + self.window) - now, bucket.last - bucket.first);
        let records =
            (u128::from(inside.0) * u128::from(bucket.records - 1)).div_ceil(span.0.max(1).into());
        bucket.units as f64 * records as f64 / bucket.records as f64
    }

    /// The nanoseconds that the records stand for.
    fn covered(&self, now: Time) -> f64 {
        let age = now - self.start;
        let (Some(oldest), Some(newest), true) =
            (self.buckets.front(), self.buckets.back(), age < self.window)
        else {
            return self.window.0 as f64;
        };
        let records = self.buckets.iter().map(|bucket| bucket.records).sum::<u64>() as f64;
        // `n` records stand for `n` gaps, though the first may come right at the start.
        let gaps = match newest.last - oldest.first {
            span if span >= TOGETHER => span.0 as f64 * records / (records - 1.0),
            _ if age < TOGETHER => return 0.0,
            _ => LEAST_FOR_ONE.0 as f64,
        };
        gaps.clamp(age.0 as f64, self.window.0 as f64)
    }
}
