//! The live keys, and whose turn it is.

use super::rule::{self, Offered, Rule};
use crate::common::case::{Input, NEVER, Op};

/// A plain adapter has a single key, and never forgets it.
pub struct Keys {
    /// Oldest first.
    live: Vec<Key>,
    /// `None` for a plain adapter.
    max: Option<usize>,
}

pub struct Key {
    pub name: u8,
    pub rule: Box<dyn Rule>,
    /// The policy that its rule follows.
    pub op: Op,
    /// What a throttle, debounce or sampler has taken in since it last held nothing.
    pub merged: Vec<Input>,
    /// Its last item was read under a control, which has the clock read for every item.
    pub is_timed: bool,
    /// How many of its items have been flushed.
    flushed: usize,
}

/// Why an output is next. The least goes first, and of equals the oldest key.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Turn {
    Flushed,
    Full,
    At(u64),
}

impl Turn {
    pub fn time(self) -> u64 {
        if let Self::At(time) = self { time } else { 0 }
    }
}

impl Key {
    pub fn flush(&mut self) {
        self.flushed = self.rule.held();
    }

    pub fn cancel(&mut self) {
        self.rule.cancel(self.flushed);
        if self.rule.held() == 0 {
            self.merged.clear();
        }
    }

    pub fn release(&mut self, now: u64) -> Vec<Input> {
        let items = self.rule.release(now);
        self.flushed = self.flushed.saturating_sub(items.len());
        items
    }

    /// False if the contract does not say what follows.
    pub fn set_policy(&mut self, now: u64, op: Op) -> bool {
        std::mem::replace(&mut self.op, op) == op || self.rule.set_policy(now, op)
    }

    fn turn(&self) -> Option<Turn> {
        match self.rule.held() {
            0 => None,
            _ if self.flushed > 0 => Some(Turn::Flushed),
            _ if self.rule.is_full() => Some(Turn::Full),
            _ => Some(Turn::At(self.rule.due_at())),
        }
    }

    fn idle_at(&self) -> u64 {
        if self.rule.held() == 0 { self.rule.idle_at() } else { NEVER }
    }
}

impl Keys {
    pub fn new(max: Option<usize>) -> Self {
        Self { live: Vec::new(), max }
    }

    /// One key if it is live, or all of them.
    pub fn select(&mut self, only: Option<u8>) -> impl Iterator<Item = &mut Key> {
        self.live.iter_mut().filter(move |key| only.is_none_or(|name| key.name == name))
    }

    pub fn get(&mut self, name: u8) -> &mut Key {
        self.select(Some(name)).next().expect("a live key")
    }

    pub fn next_cost(&self, name: u8) -> u64 {
        self.live.iter().find(|key| key.name == name).map_or(0, |key| key.rule.next_cost())
    }

    fn is_live(&self, name: u8) -> bool {
        self.live.iter().any(|key| key.name == name)
    }

    pub fn has_room_for(&self, name: u8) -> bool {
        self.is_live(name) || self.max.is_none_or(|max| self.live.len() < max)
    }

    pub fn add(&mut self, name: u8, op: Op, is_unweighted: bool) {
        if !self.is_live(name) {
            self.live.push(Key {
                name,
                rule: rule::new(op, is_unweighted),
                op,
                merged: Vec::new(),
                is_timed: false,
                flushed: 0,
            });
        }
    }

    pub fn offer(&mut self, now: u64, op: Op, is_unweighted: bool, input: Input) -> Offered {
        self.add(input.key, op, is_unweighted);
        self.get(input.key).rule.offer(now, input)
    }

    /// When a plain rate limit next has room for an item.
    pub fn room_at(&self, now: u64) -> u64 {
        self.live.first().map_or(now, |key| key.rule.room_at(now))
    }

    pub fn held(&self) -> usize {
        self.live.iter().map(|key| key.rule.held()).sum()
    }

    pub fn next(&self) -> Option<(Turn, u8)> {
        let turns = self.live.iter().filter_map(|key| Some((key.turn()?, key.name)));
        turns.min_by_key(|(turn, _)| *turn)
    }

    /// When the first of the keys that hold nothing stops mattering.
    pub fn idle_at(&self) -> u64 {
        self.live.iter().map(Key::idle_at).min().unwrap_or(NEVER)
    }

    pub fn forget_idle(&mut self, now: u64) {
        if self.max.is_some() {
            self.live.retain(|key| key.idle_at() > now);
        }
    }
}
