//! A limiter that finds every time by trying each millisecond.

use super::ledger::Ledger;
use crate::common::case::Quota;
use crate::common::limiter::{Action, Answers, Script};
use crate::common::ms;
use std::collections::VecDeque;
use std::mem::discriminant;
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

/// The position of the limit whose charges `new` inherits.
pub fn predecessor(old: &[Quota], new: Quota) -> usize {
    let windows = || old.iter().map(|quota| quota.window);
    let window = windows().filter(|window| *window >= new.window).min().or(windows().max());
    let find = |fits: &dyn Fn(&Quota) -> bool| {
        old.iter().position(|quota| Some(quota.window) == window && fits(quota))
    };
    find(&|quota| *quota == new)
        .or(find(&|quota| discriminant(&quota.kind) == discriminant(&new.kind)))
        .or(find(&|_| true))
        .unwrap()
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
                    let old = std::mem::take(&mut model.ledgers);
                    let quotas: Vec<Quota> = old.iter().map(|ledger| ledger.quota).collect();
                    for &quota in [first].iter().chain(&quotas[1..]) {
                        let mut ledger = old[predecessor(&quotas, quota)].clone();
                        if ledger.quota != quota {
                            ledger.change(now, quota);
                        }
                        model.ledgers.push(ledger);
                    }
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
