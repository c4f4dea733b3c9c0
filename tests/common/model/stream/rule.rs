//! What the model asks of the items of one key.

use super::{batch::Batch, debounce::Debounce, rate::Rate, sample::Sample, throttle::Throttle};
use crate::common::case::{Input, Limit, NEVER, Op};

pub enum Offered {
    /// It is held or dropped.
    Taken,
    /// It is held, and has nothing to wait for.
    Passes,
    /// It starts a new batch, and this one comes out.
    Closes(Vec<Input>),
}

pub trait Rule {
    fn offer(&mut self, now: u64, input: Input) -> Offered;
    fn held(&self) -> usize;
    /// When the next output is due. It is asked only while something is held.
    fn due_at(&self) -> u64;
    /// Gives up the next output, due or not.
    fn release(&mut self, now: u64) -> Vec<Input>;
    /// The consumer is back after this key's output.
    fn complete(&mut self, _now: u64) {}
    /// Discards all but the first `keep` items.
    fn cancel(&mut self, keep: usize);
    fn reset(&mut self, now: u64);
    /// False if the contract does not say what follows.
    fn set_policy(&mut self, now: u64, op: Op) -> bool;
    /// With nothing held, from when it treats every item as a new rule would.
    fn idle_at(&self) -> u64;
    /// The cost of the first item that a rate limit holds.
    fn next_cost(&self) -> u64 {
        0
    }
    /// From when a rate limit that holds nothing would let an item of cost 1 pass.
    fn room_at(&self, now: u64) -> u64 {
        now
    }
    /// When a sampler that holds nothing would emit an item that came now.
    fn next_tick(&self, _now: u64) -> u64 {
        NEVER
    }
    /// Whether it is a batch that no further item could join.
    fn is_full(&self) -> bool {
        false
    }
}

pub fn new(op: Op, is_unweighted: bool) -> Box<dyn Rule> {
    let mut rule: Box<dyn Rule> = match op {
        Op::Throttle { .. } => Box::<Throttle>::default(),
        Op::Debounce { .. } => Box::<Debounce>::default(),
        Op::Batch { .. } => Box::<Batch>::default(),
        Op::Sample { period } => return Box::new(Sample::new(period)),
        Op::Rate { quota, drop_excess } => {
            return Box::new(Rate::new(Limit { quota, is_unweighted }, drop_excess));
        }
    };
    rule.set_policy(0, op);
    rule
}
