//! A limiter that finds every time by trying each millisecond.

use super::ledger::Ledger;
use crate::common::case::Quota;
use crate::common::limiter::{Action, Answers, Script};
use crate::common::ms;
use std::cmp::Reverse;
use std::collections::VecDeque;
use streampace::Denied;

#[derive(Clone)]
struct Model {
    ledgers: Vec<Ledger>,
    paused_until: u64,
    queue: VecDeque<(usize, u64)>,
    now: u64,
}

impl Model {
    fn capacity(&self) -> u64 {
        self.ledgers.iter().map(|ledger| ledger.quota.capacity()).min().unwrap()
    }

    fn charge(&mut self, cost: u64) -> bool {
        let fits = self.paused_until <= self.now
            && self.ledgers.iter().all(|ledger| ledger.allows(self.now, cost));
        if fits {
            self.ledgers.iter_mut().for_each(|ledger| ledger.charge(self.now, cost));
        }
        fits
    }

    fn serve(&mut self, answers: &mut Answers) {
        while let Some(&(id, cost)) = self.queue.front() {
            if !self.charge(cost) {
                break;
            }
            self.queue.pop_front();
            answers.push((self.now, id, Ok(())));
        }
    }

    /// How long `cost` would wait at the back of the queue.
    fn retry_after(&self, cost: u64) -> u64 {
        let mut future = self.clone();
        future.queue.push_back((0, cost));
        while !future.queue.is_empty() {
            future.now += 1;
            future.serve(&mut Vec::new());
        }
        future.now - self.now
    }
}

/// The positions of the limits whose charges `new` may inherit.
pub fn predecessors(old: &[Quota], new: Quota) -> Vec<usize> {
    let such_that = |fits: &dyn Fn(Quota) -> bool| {
        Some((0..old.len()).filter(|&at| fits(old[at])).collect::<Vec<_>>())
            .filter(|found| !found.is_empty())
    };
    such_that(&|quota| quota == new)
        .or(such_that(&|quota| quota.window == new.window))
        .unwrap_or((0..old.len()).collect())
}

/// The strictest of the ledgers that `new` could start with.
fn inherit(old: &[Ledger], new: Quota, now: u64) -> Ledger {
    let quotas: Vec<Quota> = old.iter().map(|ledger| ledger.quota).collect();
    let changed = |at: usize| {
        let mut ledger = old[at].clone();
        if ledger.quota != new {
            ledger.change(now, new);
        }
        ledger
    };
    let leniency = |ledger: &Ledger| {
        let available = (0..=new.capacity()).filter(|&cost| ledger.allows(now, cost)).count();
        (available, Reverse((now..).find(|&at| ledger.allows(at, new.capacity()))))
    };
    predecessors(&quotas, new).into_iter().map(changed).min_by_key(leniency).unwrap()
}

pub fn run(script: &Script) -> Answers {
    let ledgers = script.quotas.iter().copied().map(Ledger::new).collect();
    let mut model = Model { ledgers, paused_until: 0, queue: VecDeque::new(), now: 0 };
    let (mut answers, mut closed) = (Answers::new(), false);
    for now in 0..=script.horizon() {
        model.now = now;
        model.serve(&mut answers);
        for (id, (_, action)) in
            script.actions.iter().enumerate().filter(|(_, action)| action.0 == now)
        {
            let mut answer = |answer| answers.push((now, id, answer));
            match *action {
                Action::Try(_) | Action::Acquire(_) if closed => answer(Err(Denied::Closed)),
                Action::Try(cost) | Action::Acquire(cost) if cost > model.capacity() => {
                    answer(Err(Denied::TooCostly))
                }
                Action::Try(cost) | Action::Acquire(cost)
                    if cost == 0 || (model.queue.is_empty() && model.charge(cost)) =>
                {
                    answer(Ok(()))
                }
                Action::Try(cost) => answer(Err(Denied::RetryAfter(ms(model.retry_after(cost))))),
                Action::Acquire(_) if model.queue.len() >= script.max_waiters => {
                    answer(Err(Denied::QueueFull))
                }
                Action::Acquire(cost) => model.queue.push_back((id, cost)),
                Action::Cancel(position) => {
                    _ = model.queue.remove(position % model.queue.len().max(1))
                }
                Action::Poke(_) => {}
                Action::SetQuota(first) => {
                    let others = model.ledgers[1..].iter().map(|ledger| ledger.quota);
                    let quotas = [first].into_iter().chain(others);
                    model.ledgers = quotas.map(|new| inherit(&model.ledgers, new, now)).collect();
                }
                Action::Pause(duration) => {
                    model.paused_until = model.paused_until.max(now + duration)
                }
                Action::Reset => {
                    model.ledgers.iter_mut().for_each(|ledger| ledger.charges.clear());
                    model.paused_until = 0;
                }
                Action::Close => closed = true,
            }
            let capacity = model.capacity();
            let why = if closed { Denied::Closed } else { Denied::TooCostly };
            let refused = |waiter: &(usize, u64)| closed || waiter.1 > capacity;
            answers.extend(
                model
                    .queue
                    .iter()
                    .filter(|waiter| refused(waiter))
                    .map(|waiter| (now, waiter.0, Err(why))),
            );
            model.queue.retain(|waiter| !refused(waiter));
            model.serve(&mut answers);
        }
    }
    answers
}
