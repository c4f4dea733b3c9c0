//! The keys, their queues and the overall queue. A request is known by the id of its step.

use super::limits::Limits;
use crate::common::case::Limit;
use crate::common::limiter::{Action, Moment, Plan, Reply, Route, Step};
use crate::common::ms;
use std::time::Duration;
use streampace::Denied;

/// The orders in which free requests of several keys can pass grow exponentially.
const MOST_STATES: usize = 2000;

#[derive(Clone, PartialEq)]
pub struct State {
    now: u64,
    keys: Vec<Key>,
    /// What the last `set_rate` for all keys gave.
    common: Option<Vec<Limit>>,
    /// It has no limits if there is no overall rate.
    overall: Gate,
    pub replies: Vec<(usize, Reply)>,
}

#[derive(Clone, PartialEq)]
struct Key {
    gate: Gate,
    has_own_rate: bool,
}

/// Limits, and those who wait for them.
#[derive(Clone, PartialEq)]
struct Gate {
    limits: Limits,
    /// In the order of service.
    queue: Vec<usize>,
    paused_until: u64,
    is_closed: bool,
}

impl Gate {
    fn new(limits: impl IntoIterator<Item = Limit>) -> Self {
        Self { limits: Limits::new(limits), queue: Vec::new(), paused_until: 0, is_closed: false }
    }

    /// Those whom a newcomer waits behind.
    fn ahead(&self, plan: &Plan, priority: u8) -> &[usize] {
        &self.queue[..self.queue.partition_point(|id| plan.steps[*id].priority() >= priority)]
    }

    fn join(&mut self, plan: &Plan, id: usize) {
        self.queue.insert(self.ahead(plan, plan.steps[id].priority()).len(), id);
    }

    fn turn(&self, plan: &Plan, from: u64, priority: u8, cost: u64) -> u64 {
        let ahead = self.ahead(plan, priority).iter().map(|id| plan.steps[*id].cost());
        self.limits.turn(from, ahead.chain([cost]))
    }

    fn command(&mut self, now: u64, action: &Action) {
        match action {
            Action::Pause(length) => self.paused_until = self.paused_until.max(now + length),
            Action::Resume => self.paused_until = 0,
            Action::Close => self.is_closed = true,
            _ => self.reset(),
        }
    }

    fn reset(&mut self) {
        self.limits.reset();
        self.paused_until = 0;
    }

    /// The keyed limiter's own resets also open a key that was closed through its handle.
    fn reopen(&mut self) {
        self.reset();
        self.is_closed = false;
    }
}

impl State {
    pub fn new(plan: &Plan) -> Self {
        let key = |key| Key { gate: Gate::new(plan.limits_of(key)), has_own_rate: false };
        Self {
            now: 0,
            keys: (0..plan.keys()).map(key).collect(),
            common: None,
            overall: Gate::new(plan.overall),
            replies: Vec::new(),
        }
    }

    /// Takes the moment's step, if any. `None` if the contract leaves the outcome open.
    pub fn begin(&mut self, plan: &Plan, moment: &Moment) -> Option<()> {
        self.now = moment.now;
        let Some(id) = moment.step else { return Some(()) };
        let (step, now) = (&plan.steps[id], self.now);
        match (&step.action, moment.target) {
            _ if step.is_ruinous() => return None,
            (
                Action::Try(_) | Action::Acquire(_) | Action::TryReserve(_) | Action::Reserve(_),
                _,
            ) => self.request(plan, id),
            (Action::Cancel(_), Some(waiter)) => self.leave(plan, waiter),
            (&Action::Settle(_, actual), Some(owner)) => {
                let request = &plan.steps[owner];
                for gate in self.gates(request.key) {
                    gate.limits.settle(now, owner, request.cost(), actual)?;
                }
            }
            (
                Action::Cancel(_) | Action::Settle(..) | Action::Poke(_) | Action::DropPermit(_),
                _,
            ) => {}
            (&Action::Charge(cost), _) => self.charge(step.key, cost, None),
            (Action::Stats, _) if self.is_closed(step.key) => {
                let reply = Reply::Stats { remaining: 0, waiting: 0, next_permit: Duration::MAX };
                self.replies.push((id, reply));
            }
            (Action::Stats, _) => {
                let reply = Reply::Stats {
                    remaining: self.remaining(step.key),
                    waiting: self.keys[step.key].gate.queue.len(),
                    next_permit: ms(self.wait(plan, step, 1)),
                };
                self.replies.push((id, reply));
            }
            (Action::SetLimits(_) | Action::ClearKeyRate, _) => self.change(plan, step)?,
            (Action::Reset, _) if step.route == Route::AllKeys => {
                self.overall.command(now, &step.action);
                self.keys.iter_mut().for_each(|key| key.gate.reopen());
            }
            (Action::Reset, _) if plan.is_keyed && step.route == Route::Direct => {
                self.keys[step.key].gate.reopen()
            }
            (action, _) if step.route == Route::AllKeys => self.overall.command(now, action),
            (action, _) => self.keys[step.key].gate.command(now, action),
        }
        Some(())
    }

    fn change(&mut self, plan: &Plan, step: &Step) -> Option<()> {
        match &step.action {
            Action::SetLimits(to) if step.route == Route::AllKeys => self.common = Some(to.clone()),
            Action::SetLimits(to) => {
                self.keys[step.key].has_own_rate = true;
                return self.keys[step.key].gate.limits.change(self.now, to);
            }
            _ => self.keys[step.key].has_own_rate = false,
        }
        for (name, key) in self.keys.iter_mut().enumerate().filter(|(_, key)| !key.has_own_rate) {
            key.gate.limits.change(self.now, &plan.default_limits(name, self.common.as_deref()))?;
        }
        Some(())
    }

    fn gates(&mut self, key: usize) -> [&mut Gate; 2] {
        [&mut self.keys[key].gate, &mut self.overall]
    }

    fn is_closed(&self, key: usize) -> bool {
        self.keys[key].gate.is_closed || self.overall.is_closed
    }

    fn paused_until(&self, key: usize) -> u64 {
        self.keys[key].gate.paused_until.max(self.overall.paused_until)
    }

    fn remaining(&self, key: usize) -> u64 {
        let remaining = self.keys[key].gate.limits.remaining(&self.overall.limits, self.now);
        if self.now < self.paused_until(key) { 0 } else { remaining }
    }

    /// How long until the later of a newcomer's two turns.
    fn wait(&self, plan: &Plan, step: &Step, cost: u64) -> u64 {
        let (from, priority) = (self.now.max(self.paused_until(step.key)), step.priority());
        let own = self.keys[step.key].gate.turn(plan, from, priority, cost);
        own.max(self.overall.turn(plan, self.now, priority, cost)) - self.now
    }

    /// Why it can never pass.
    fn refusal(&self, step: &Step) -> Option<Denied> {
        let gates = [&self.keys[step.key].gate, &self.overall];
        if self.is_closed(step.key) {
            return Some(Denied::Closed);
        }
        gates.iter().any(|it| !it.limits.can_ever_allow(step.cost())).then_some(Denied::TooCostly)
    }

    fn request(&mut self, plan: &Plan, id: usize) {
        let step = &plan.steps[id];
        let own = &self.keys[step.key].gate;
        let is_free = [own, &self.overall].iter().all(|gate| gate.limits.is_free(step.cost()));
        let denied = match self.refusal(step) {
            Some(denied) => denied,
            None => match self.wait(plan, step, step.cost()) {
                wait if wait == 0 || is_free => return self.grant(plan, id),
                wait if !step.may_wait() => Denied::RetryAfter(ms(wait)),
                _ if own.queue.len() >= plan.max_waiters => Denied::QueueFull,
                _ => return self.keys[step.key].gate.join(plan, id),
            },
        };
        self.replies.push((id, Reply::Denied(denied)));
    }

    fn charge(&mut self, key: usize, cost: u64, owner: Option<usize>) {
        let now = self.now;
        self.gates(key).into_iter().for_each(|gate| gate.limits.charge(now, cost, owner));
    }

    fn leave(&mut self, plan: &Plan, id: usize) {
        for gate in self.gates(plan.steps[id].key) {
            gate.queue.retain(|waiter| *waiter != id);
        }
    }

    fn grant(&mut self, plan: &Plan, id: usize) {
        let step = &plan.steps[id];
        self.leave(plan, id);
        self.charge(step.key, step.cost(), Some(id));
        let reserved = Reply::Reserved { remaining: self.remaining(step.key) };
        self.replies.push((id, if step.reserves() { reserved } else { Reply::Granted }));
    }

    /// The first waiter of each key whose own budget allows it.
    fn ready(&self, plan: &Plan) -> Vec<usize> {
        let first = |(name, Key { gate, .. }): (usize, &Key)| {
            let id = *gate.queue.first()?;
            let fits = gate.limits.allows(self.now, plan.steps[id].cost());
            (fits && self.paused_until(name) <= self.now).then_some(id)
        };
        self.keys.iter().enumerate().filter_map(first).collect()
    }

    /// Answers all who can be answered now, and adds each way that this can end to `outcomes`.
    /// `None` once there are too many ways to follow. `seen` has the steps on them so far.
    pub fn serve(
        mut self,
        plan: &Plan,
        seen: &mut Vec<Self>,
        outcomes: &mut Vec<Self>,
    ) -> Option<()> {
        let waiters: Vec<_> = self.keys.iter().flat_map(|key| &key.gate.queue).copied().collect();
        for id in waiters {
            if let Some(denied) = self.refusal(&plan.steps[id]) {
                self.leave(plan, id);
                self.replies.push((id, Reply::Denied(denied)));
            }
        }
        if plan.overall.is_some() {
            return self.interleave(plan, seen, outcomes);
        }
        while let Some(&id) = self.ready(plan).first() {
            self.grant(plan, id);
        }
        outcomes.push(self);
        Some(())
    }

    fn interleave(
        mut self,
        plan: &Plan,
        seen: &mut Vec<Self>,
        outcomes: &mut Vec<Self>,
    ) -> Option<()> {
        if seen.contains(&self) {
            return Some(());
        }
        (seen.len() < MOST_STATES).then(|| seen.push(self.clone()))?;
        let mut joiners = self.ready(plan);
        self.overall.queue.retain(|id| joiners.contains(id));
        joiners.retain(|id| !self.overall.queue.contains(id));
        for &id in &joiners {
            let mut next = self.clone();
            next.overall.join(plan, id);
            next.interleave(plan, seen, outcomes)?;
        }
        match self.overall.queue.first() {
            Some(&id) if self.overall.limits.allows(self.now, plan.steps[id].cost()) => {
                self.grant(plan, id);
                self.interleave(plan, seen, outcomes)?;
            }
            _ if joiners.is_empty() && !outcomes.contains(&self) => outcomes.push(self),
            _ => {}
        }
        Some(())
    }
}
