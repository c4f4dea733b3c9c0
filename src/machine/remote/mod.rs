//! Budgets that Redis keeps. `decide.lua` is the rule; this packs its argument and reads its reply,
//! doing here all the arithmetic that Lua's doubles could not do exactly.

pub(crate) mod backoff;

use super::budget::limits::Remaining;
use super::budget::{Kind, Limit};
use super::time::Span;
use crate::policy::{Fault, PolicyError, Rate};

pub(crate) const SCRIPT: &str = include_str!("decide.lua");

/// Two of these must add up exactly in a double.
pub(crate) const MOST_UNITS: u64 = 1 << 52;
/// Fifty years in microseconds. The present, a debt and a window must add up exactly too.
const LONGEST: u64 = 50 * 365 * 86_400 * 1_000_000;

/// Limits that count in microseconds, in an order that does not depend on how they were given.
#[derive(Clone, Debug)]
pub(crate) struct Remote(Vec<Limit>);

#[derive(Clone, Copy)]
pub(crate) enum Patience {
    /// It will not wait.
    None,
    /// It will wait, and has done so for this long.
    Waited(Span),
}

#[derive(Clone, Copy)]
pub(crate) enum Operation<'a> {
    Acquire(u64, Patience),
    /// The same, with a receipt.
    Reserve(u64, Patience),
    Charge(u64),
    /// The estimate and the real cost.
    Settle(&'a Receipt, u64, u64),
    Pause(Span),
    Resume,
    /// For a receipt that says what remains.
    Look,
}

pub(crate) enum Reply {
    Granted(Receipt),
    Wait(Span),
    /// A key holds something else.
    Conflict,
}

/// The server's time, and three numbers for each limit: what remains of a window and when its
/// charge ends, or a bucket's level in two parts and how much was ever refunded.
#[derive(Debug, Default)]
pub(crate) struct Receipt {
    at: u64,
    states: Vec<[u64; 3]>,
}

/// How long `units` take to drain: microseconds, and a remainder over `per_window`.
fn time_for(limit: &Limit, units: u64) -> [u64; 2] {
    let (exact, per_window) =
        (u128::from(units) * u128::from(limit.window.0), u128::from(limit.per_window));
    [(exact / per_window).min(LONGEST.into()) as u64, (exact % per_window) as u64]
}

fn in_microseconds(rate: Rate) -> Result<Limit, PolicyError> {
    let limit = Limit::from(rate);
    let largest = limit.per_window.max(limit.capacity);
    if largest > MOST_UNITS {
        return Err(PolicyError(Fault::RedisLimit(largest)));
    }
    let limit = Limit { window: Span(limit.window.0.div_ceil(1000)), ..limit };
    if limit.window.0 > LONGEST || time_for(&limit, limit.capacity)[0] >= LONGEST {
        return Err(PolicyError(Fault::RedisWindow(rate.window)));
    }
    Ok(limit)
}

fn letter(limit: &Limit) -> u8 {
    match limit.kind {
        Kind::Sliding => b'S',
        Kind::Fixed => b'F',
        Kind::Smooth => b'G',
    }
}

fn push(bytes: &mut Vec<u8>, numbers: impl IntoIterator<Item = f64>) {
    numbers.into_iter().for_each(|number| bytes.extend(number.to_le_bytes()));
}

fn charge(limit: &Limit, units: u64) -> [u64; 6] {
    if limit.kind != Kind::Smooth {
        return [units.min(2 * MOST_UNITS), 0, 0, 0, 0, 0];
    }
    let ([room, room_part], [step, step_part]) =
        (time_for(limit, limit.capacity.saturating_sub(units)), time_for(limit, units));
    [units.min(1), room, room_part, step, step_part, 0]
}

fn refund(
    limit: &Limit,
    units: u64,
    estimate: u64,
    at: u64,
    [level, ends, sunk]: [u64; 3],
) -> [u64; 6] {
    if limit.kind != Kind::Smooth {
        return [units, 0, 0, ends, 0, 0];
    }
    let [step, step_part] = time_for(limit, units);
    [units, step, step_part, at + level, sunk, at + time_for(limit, estimate)[0]]
}

impl Remote {
    pub(crate) fn new(rates: &[Rate]) -> Result<Self, PolicyError> {
        let mut limits =
            rates.iter().copied().map(in_microseconds).collect::<Result<Vec<_>, _>>()?;
        limits.sort_by_key(|limit| {
            (letter(limit), limit.is_unweighted, limit.window, limit.per_window, limit.capacity)
        });
        if limits.is_empty() { Err(PolicyError(Fault::NoRates)) } else { Ok(Self(limits)) }
    }

    /// What tells each limit's key from the others'. It leaves out the size of the limit, so that
    /// clients which differ only in that share what was spent.
    pub(crate) fn names(&self) -> Vec<String> {
        let name = |limit: &Limit| {
            format!(
                "{}{}{}",
                char::from(letter(limit)),
                if limit.is_unweighted { "u" } else { "" },
                limit.window.0
            )
        };
        let numbered = |(position, limit)| {
            let before = self.0[..position].iter().filter(|other| name(other) == name(limit));
            format!("{}.{}", name(limit), before.count())
        };
        self.0.iter().enumerate().map(numbered).collect()
    }

    pub(crate) fn is_free(&self, cost: u64) -> bool {
        self.0.iter().all(|limit| limit.units(cost) == 0)
    }

    /// The largest cost that can pass without leaving a debt.
    pub(crate) fn capacity(&self) -> u64 {
        self.0
            .iter()
            .filter(|limit| !limit.is_unweighted)
            .map(|limit| limit.capacity)
            .min()
            .unwrap_or(u64::MAX)
    }

    /// The start of the script's argument, which any number of requests follow.
    pub(crate) fn header(&self) -> Vec<u8> {
        let mut bytes = Vec::new();
        for limit in &self.0 {
            let [size, window, grain, scale] =
                [limit.capacity, limit.window.0, limit.grain(), limit.per_window].map(|n| n as f64);
            bytes.push(letter(limit));
            push(
                &mut bytes,
                if limit.kind == Kind::Smooth {
                    [scale, window / scale, 0.0]
                } else {
                    [size, window, grain]
                },
            );
        }
        bytes
    }

    pub(crate) fn request(&self, operation: Operation<'_>) -> Vec<u8> {
        let waited = |patience| match patience {
            Patience::Waited(Span(waited)) => (waited / 1000) as f64,
            Patience::None => -1.0,
        };
        let (verb, number) = match operation {
            Operation::Acquire(_, patience) => (b'A', waited(patience)),
            Operation::Reserve(_, patience) => (b'R', waited(patience)),
            Operation::Settle(_, estimate, actual) if actual < estimate => (b'B', 0.0),
            Operation::Charge(_) | Operation::Settle(..) => (b'C', 0.0),
            Operation::Pause(span) => (b'P', span.0.div_ceil(1000).min(LONGEST) as f64),
            Operation::Resume => (b'U', 0.0),
            Operation::Look => (b'L', 0.0),
        };
        let mut bytes = Vec::with_capacity(9 + 48 * self.0.len());
        bytes.push(verb);
        push(&mut bytes, [number]);
        for (position, limit) in self.0.iter().enumerate() {
            let numbers = match operation {
                Operation::Acquire(cost, _)
                | Operation::Reserve(cost, _)
                | Operation::Charge(cost) => charge(limit, limit.units(cost)),
                Operation::Settle(..) if limit.is_unweighted => [0; 6],
                Operation::Settle(receipt, estimate, actual) if actual < estimate => {
                    refund(limit, estimate - actual, estimate, receipt.at, receipt.states[position])
                }
                Operation::Settle(_, estimate, actual) => charge(limit, actual - estimate),
                Operation::Pause(_) | Operation::Resume | Operation::Look => [0; 6],
            };
            push(&mut bytes, numbers.map(|n| n as f64));
        }
        bytes
    }

    /// How many numbers answer `operation`.
    pub(crate) fn reply_length(&self, operation: Operation<'_>) -> usize {
        if matches!(operation, Operation::Reserve(..) | Operation::Look) {
            1 + 3 * self.0.len()
        } else {
            1
        }
    }

    /// What was left when `receipt` was issued.
    pub(crate) fn remaining(&self, receipt: &Receipt) -> u64 {
        let left = |(limit, &[first, part, _]): (&Limit, &[u64; 3])| {
            let level = u128::from(first) * u128::from(limit.per_window) + u128::from(part);
            let used = || u64::try_from(level.div_ceil(limit.window.0.into())).unwrap_or(u64::MAX);
            Remaining::of(
                limit,
                if limit.kind == Kind::Smooth {
                    limit.capacity.saturating_sub(used())
                } else {
                    first
                },
            )
        };
        self.0
            .iter()
            .zip(&receipt.states)
            .map(left)
            .reduce(Remaining::min)
            .map_or(0, Remaining::get)
    }
}

/// The first number is minus the time for a grant, the wait for a refusal, or 0.
impl From<&[i64]> for Reply {
    fn from(numbers: &[i64]) -> Self {
        match numbers {
            [at, states @ ..] if *at < 0 => {
                let states =
                    states.as_chunks().0.iter().map(|state| state.map(i64::unsigned_abs)).collect();
                Self::Granted(Receipt { at: at.unsigned_abs(), states })
            }
            [wait, ..] if *wait > 0 => Self::Wait(Span(wait.unsigned_abs()).times(1000)),
            _ => Self::Conflict,
        }
    }
}

/// A little longer than `wait`, so that processes do not all come back in the same instant.
pub(crate) fn jittered(wait: Span, random: u64) -> Span {
    wait + Span(random % ((wait.0 / 64).min(Span::millis(5).0) + 1))
}
