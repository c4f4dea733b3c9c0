//! A budget that Redis keeps. `decide.lua` is the rule; this prepares its arguments, doing here
//! all the arithmetic that Lua's doubles could not do exactly.

pub(crate) mod backoff;

use super::budget::{Kind, Limit, MAX_MAKE_UP};
use super::time::{Span, Time};
use crate::policy::{Fault, PolicyError, Rate};

pub(crate) const SCRIPT: &str = include_str!("decide.lua");

/// Two of these must add up exactly in a double.
pub(crate) const MOST_UNITS: u64 = 1 << 52;
/// Fifty years in microseconds. The present, a debt and a window must add up exactly too.
const LONGEST: u64 = 50 * 365 * 86_400 * 1_000_000;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Remote(Limit);

#[derive(Clone, Copy)]
pub(crate) enum Patience {
    /// It will not wait.
    None,
    /// It will wait, and has done so for this long.
    Waited(Span),
}

pub(crate) enum Reply {
    Granted,
    Wait(Span),
    /// The key holds something else.
    Conflict,
}

impl Remote {
    pub(crate) fn new(rate: Rate) -> Result<Self, PolicyError> {
        let limit = Limit::from(rate);
        let largest = limit.per_window.max(limit.capacity);
        if largest > MOST_UNITS {
            return Err(PolicyError(Fault::RedisLimit(largest)));
        }
        // From here on the limit counts in microseconds.
        let remote = Self(Limit { window: Span(limit.window.0.div_ceil(1000)), ..limit });
        if remote.0.window.0 > LONGEST || remote.time_for(limit.capacity)[0] >= LONGEST {
            return Err(PolicyError(Fault::RedisWindow(rate.window)));
        }
        Ok(remote)
    }

    pub(crate) fn units(&self, cost: u64) -> u64 {
        self.0.units(cost)
    }

    pub(crate) fn capacity(&self) -> u64 {
        self.0.capacity
    }

    /// How long `units` take to drain: microseconds, and a remainder over `per_window`.
    fn time_for(&self, units: u64) -> [u64; 2] {
        let (exact, per_window) =
            (u128::from(units) * u128::from(self.0.window.0), u128::from(self.0.per_window));
        [(exact / per_window).min(LONGEST.into()) as u64, (exact % per_window) as u64]
    }

    /// The script's one argument: the kind, then eight doubles.
    pub(crate) fn request(&self, cost: u64, patience: Patience) -> [u8; 65] {
        let limit = &self.0;
        let room = limit.capacity.saturating_sub(cost);
        let (debt, units) = limit.spread(cost, Time(0));
        let counted = [limit.window.0, room, units, debt.0.min(LONGEST), limit.grain(), 0, 0, 0]
            .map(|n| n as f64);
        let (kind, numbers) = match limit.kind {
            Kind::Sliding => (b'S', counted),
            Kind::Fixed => (b'F', counted),
            Kind::Smooth => {
                let ([room, room_part], [step, step_part]) =
                    (self.time_for(room), self.time_for(cost));
                let waited = match patience {
                    Patience::Waited(waited) => (waited.0 / 1000) as f64,
                    Patience::None => -1.0,
                };
                let [scale, room, room_part, step, step_part, make_up] =
                    [limit.per_window, room, room_part, step, step_part, MAX_MAKE_UP.0 / 1000]
                        .map(|n| n as f64);
                let spacing = limit.window.0 as f64 / scale;
                let numbers = [scale, room, room_part, step, step_part, waited, make_up, spacing];
                (b'G', numbers)
            }
        };
        let mut request = [kind; 65];
        request[1..].copy_from_slice(numbers.map(f64::to_le_bytes).as_flattened());
        request
    }
}

impl From<i64> for Reply {
    fn from(reply: i64) -> Self {
        match reply {
            ..0 => Self::Granted,
            0 => Self::Conflict,
            1.. => Self::Wait(Span(reply.unsigned_abs()).times(1000)),
        }
    }
}

/// A little longer than `wait`, so that processes do not all come back in the same instant.
pub(crate) fn jittered(wait: Span, random: u64) -> Span {
    wait + Span(random % ((wait.0 / 64).min(Span::millis(5).0) + 1))
}
