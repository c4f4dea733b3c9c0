//! A limiter's settings, and what is asked of it when.

use crate::common::case::Limit;
use std::fmt;

/// How many keys a keyed plan uses. A plain one has only key 0.
pub const KEYS: usize = 3;

/// Positions are counted round the waiters, or the permits, in order of request.
#[derive(Clone, Debug, PartialEq)]
pub enum Action {
    Try(u64),
    Acquire(u64),
    TryReserve(u64),
    Reserve(u64),
    /// Drops the waiter at this position.
    Cancel(usize),
    /// Polls the waiter at this position with a new waker.
    Poke(usize),
    /// Settles the permit at this position for this cost.
    Settle(usize, u64),
    DropPermit(usize),
    Charge(u64),
    Stats,
    SetLimits(Vec<Limit>),
    ClearKeyRate,
    Pause(u64),
    Resume,
    Reset,
    Close,
}

/// What a step calls. On a plain limiter only the priority makes a difference.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Route {
    /// The method that takes a key, or the key's handle if there is none.
    Direct,
    /// The key's handle, with this priority.
    Handle(u8),
    /// A command for all keys.
    AllKeys,
}

#[derive(Clone, PartialEq)]
pub struct Step {
    pub at: u64,
    pub key: usize,
    pub route: Route,
    pub action: Action,
}

impl Step {
    pub fn priority(&self) -> u8 {
        if let Route::Handle(priority) = self.route { priority } else { 0 }
    }

    /// Zero unless it is a request.
    pub fn cost(&self) -> u64 {
        use Action::{Acquire, Reserve, Try, TryReserve};
        match self.action {
            Try(cost) | Acquire(cost) | TryReserve(cost) | Reserve(cost) => cost,
            _ => 0,
        }
    }

    pub fn reserves(&self) -> bool {
        matches!(self.action, Action::TryReserve(_) | Action::Reserve(_))
    }

    pub fn may_wait(&self) -> bool {
        matches!(self.action, Action::Acquire(_) | Action::Reserve(_))
    }

    /// Whether it leaves a debt that no run can wait out.
    pub fn is_ruinous(&self) -> bool {
        matches!(self.action, Action::Charge(cost) | Action::Settle(_, cost) if cost >= 1 << 30)
    }
}

#[derive(Clone, Default, PartialEq)]
pub struct Plan {
    pub limits: Vec<Limit>,
    pub max_waiters: usize,
    pub is_keyed: bool,
    /// What `rate_for` gives each key, where `None` is the common rate. Empty if it is not used.
    pub tiers: Vec<Option<Limit>>,
    pub overall: Option<Limit>,
    /// In order of time. A step's position is its id.
    pub steps: Vec<Step>,
}

impl Plan {
    pub fn keys(&self) -> usize {
        if self.is_keyed { KEYS } else { 1 }
    }

    /// The limits that `key` starts with.
    pub fn limits_of(&self, key: usize) -> Vec<Limit> {
        self.default_limits(key, None)
    }

    /// The limits of a key with no rate of its own, after `set_rate` made the common rate `common`.
    pub fn default_limits(&self, key: usize, common: Option<&[Limit]>) -> Vec<Limit> {
        let tier = self.tiers.get(key).and_then(Option::as_ref).map(std::slice::from_ref);
        tier.or(common).unwrap_or(&self.limits).to_vec()
    }
}

/// One line for each step, so that a failure reads as a timeline.
impl fmt::Debug for Plan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { limits, max_waiters, is_keyed, tiers, overall, steps } = self;
        writeln!(f, "\n {limits:?}, max_waiters {max_waiters}")?;
        if *is_keyed {
            writeln!(f, " tiers {tiers:?}\n overall {overall:?}")?;
        }
        steps.iter().enumerate().try_for_each(|(id, Step { at, key, route, action })| {
            writeln!(f, " {id}: at {at}, key {key}, {route:?}, {action:?}")
        })
    }
}
