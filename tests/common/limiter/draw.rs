//! Turns bytes into plans.

use super::{Action, KEYS, Plan, Route, Step};
use crate::common::case::{Kind, Limit, Quota};
use crate::common::draw::Bytes;

impl Plan {
    /// The settings, with no steps yet.
    pub fn draw(bytes: &mut Bytes<'_>, is_keyed: bool) -> Self {
        let count = bytes.pick(&[1, 1, 2, 3]);
        let tiers = if is_keyed && bytes.one_in(3) { KEYS } else { 0 };
        Self {
            limits: (0..count).map(|_| bytes.limit()).collect(),
            max_waiters: if bytes.one_in(3) { bytes.amount(5) as usize } else { 99 },
            is_keyed,
            tiers: (0..tiers).map(|_| (!bytes.one_in(3)).then(|| bytes.limit())).collect(),
            overall: (is_keyed && bytes.one_in(2)).then(|| bytes.limit()),
            steps: Vec::new(),
        }
    }

    pub fn draw_step(&mut self, bytes: &mut Bytes<'_>) {
        let at = self.steps.last().map_or(0, |step| step.at) + bytes.pick(&[0, 0, 0, 0, 1, 2, 7]);
        let key = bytes.below(self.keys() as u64) as usize;
        let mut route = match bytes.below(8) {
            0..4 => Route::Direct,
            roll => Route::Handle([0, 1, 1, u8::MAX][roll as usize - 4]),
        };
        let mut action = self.draw_action(bytes, key);
        let is_command = matches!(
            action,
            Action::SetLimits(_)
                | Action::Pause(_)
                | Action::Resume
                | Action::Reset
                | Action::Close
        );
        if self.is_keyed && is_command && bytes.one_in(3) {
            route = Route::AllKeys;
        }
        if let Action::SetLimits(limits) = &mut action
            && self.is_keyed
            && !matches!(route, Route::Handle(_))
        {
            // The keyed limiter's own methods take one rate.
            limits.truncate(1);
        }
        self.steps.push(Step { at, key, route, action });
    }

    fn draw_action(&self, bytes: &mut Bytes<'_>, key: usize) -> Action {
        let cost = if bytes.one_in(2) { bytes.amount(5) } else { 1 + bytes.below(2) };
        let position = bytes.below(9) as usize;
        match bytes.below(64) {
            0..11 => Action::Acquire(cost),
            11..17 => Action::Try(cost),
            17..25 => Action::Reserve(cost),
            25..31 => Action::TryReserve(cost),
            31..34 => Action::Cancel(position),
            34 => Action::Poke(position),
            35..42 => Action::Settle(position, bytes.below(2)),
            42..44 => Action::Settle(position, bytes.amount(9)),
            44 => Action::DropPermit(position),
            45..47 => Action::Charge(bytes.amount(9)),
            47..53 => Action::Stats,
            53..57 => Action::SetLimits(self.draw_limits(bytes, key)),
            57 if self.is_keyed => Action::ClearKeyRate,
            57..60 => Action::Pause(bytes.below(30)),
            60 | 61 => Action::Resume,
            63 if bytes.one_in(4) => Action::Close,
            _ => Action::Reset,
        }
    }

    /// Often the first limits again or nearly so, since those are what a limiter treats apart.
    fn draw_limits(&self, bytes: &mut Bytes<'_>, key: usize) -> Vec<Limit> {
        let mut limits = self.limits_of(key);
        let first = limits[0].quota;
        match bytes.below(8) {
            0..3 => {}
            3 | 4 => limits[0].quota = resized(first, 1 + bytes.below(6)),
            5 | 6 => limits[0].quota = bytes.quota(),
            _ => limits = (0..=bytes.below(2)).map(|_| bytes.limit()).collect(),
        }
        limits
    }
}

fn resized(quota: Quota, capacity: u64) -> Quota {
    match quota.kind {
        Kind::Smooth(_) => Quota { kind: Kind::Smooth(capacity), ..quota },
        _ => Quota { limit: capacity, ..quota },
    }
}
