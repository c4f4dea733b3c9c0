//! Runs a plan on a real limiter, polling only when woken.

use super::subject::{Request, Subject};
use super::{Action, Plan, Route, Step};
use crate::common::{Wakes, ms};
use futures::FutureExt;
use std::collections::BTreeMap;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::time::Duration;
use streampace::{Denied, ManualClock, Permit};

/// Longer than any queue or debt takes to clear, unless a step is ruinous.
const PATIENCE: u64 = 100_000;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Reply {
    Granted,
    Reserved { remaining: u64 },
    Denied(Denied),
    Stats { remaining: u64, waiting: usize, next_permit: Duration },
}

impl Reply {
    /// `None` unless it answers a request.
    pub fn answer(self) -> Option<Result<(), Denied>> {
        match self {
            Self::Granted | Self::Reserved { .. } => Some(Ok(())),
            Self::Denied(denied) => Some(Err(denied)),
            Self::Stats { .. } => None,
        }
    }

    pub fn is_grant(self) -> bool {
        self.answer() == Some(Ok(()))
    }
}

/// The start of a millisecond or one step, and all that follows before the next of either.
#[derive(Debug)]
pub struct Moment {
    pub now: u64,
    pub step: Option<usize>,
    /// The request whose waiter or permit the step picked.
    pub target: Option<usize>,
    /// Each with the id of its request.
    pub replies: Vec<(usize, Reply)>,
}

struct Waiter {
    request: Request,
    wakes: (Arc<Wakes>, Waker),
}

fn woken() -> (Arc<Wakes>, Waker) {
    let wakes = Wakes::new();
    wakes.1.wake_by_ref();
    wakes
}

struct Player {
    subject: Subject,
    waiters: BTreeMap<usize, Waiter>,
    permits: BTreeMap<usize, Permit>,
    replies: Vec<(usize, Reply)>,
}

pub fn play(plan: &Plan) -> Vec<Moment> {
    let clock = ManualClock::new();
    let mut player = Player {
        subject: Subject::new(plan, clock.clone()),
        waiters: BTreeMap::new(),
        permits: BTreeMap::new(),
        replies: Vec::new(),
    };
    let is_ruined = plan.steps.iter().any(Step::is_ruinous);
    let end = plan.steps.last().map_or(0, |step| step.at) + if is_ruined { 99 } else { PATIENCE };
    let (mut log, mut steps) = (Vec::new(), plan.steps.iter().enumerate().peekable());
    for now in 0..=end {
        log.push(Moment { now, step: None, target: None, replies: player.poll() });
        while let Some((id, step)) = steps.next_if(|(_, step)| step.at == now) {
            let target = player.take(id, step);
            log.push(Moment { now, step: Some(id), target, replies: player.poll() });
        }
        if player.waiters.is_empty() && steps.peek().is_none() {
            break;
        }
        clock.advance(ms(1));
    }
    if !is_ruined {
        assert!(player.waiters.is_empty(), "never answered: {:?}", player.waiters.keys());
        clock.advance(ms(PATIENCE));
        player.finish(plan, &log);
    }
    log
}

fn pick<T>(requests: &BTreeMap<usize, T>, position: usize) -> Option<usize> {
    requests.keys().copied().cycle().nth(position)
}

impl Player {
    /// Returns the request that the step picked, if any.
    fn take(&mut self, id: usize, step: &Step) -> Option<usize> {
        let target = match step.action {
            Action::Cancel(at) | Action::Poke(at) => Some(pick(&self.waiters, at)?),
            Action::Settle(at, _) | Action::DropPermit(at) => Some(pick(&self.permits, at)?),
            _ => None,
        };
        match step.action {
            Action::Try(_) | Action::TryReserve(_) => self.answer(id, self.subject.ask(step)),
            Action::Acquire(_) | Action::Reserve(_) => {
                self.waiters
                    .insert(id, Waiter { request: self.subject.wait(step), wakes: woken() });
            }
            Action::Cancel(_) => drop(self.waiters.remove(&target?)),
            Action::Poke(_) => self.waiters.get_mut(&target?)?.wakes = woken(),
            Action::Settle(_, actual) => self.permits.remove(&target?)?.settle(actual),
            Action::DropPermit(_) => drop(self.permits.remove(&target?)),
            Action::Stats => {
                let stats = self.subject.stats(step);
                let (remaining, waiting) = (stats.remaining(), stats.waiting());
                let next_permit = stats.next_permit();
                self.replies.push((id, Reply::Stats { remaining, waiting, next_permit }));
            }
            _ => self.subject.command(step),
        }
        target
    }

    /// The newest is polled first, so that order can come only from the limiter.
    fn poll(&mut self) -> Vec<(usize, Reply)> {
        while let Some((&id, waiter)) = self.waiters.iter_mut().rfind(|it| it.1.wakes.0.take() > 0)
        {
            let mut context = Context::from_waker(&waiter.wakes.1);
            if let Poll::Ready(answer) = waiter.request.poll_unpin(&mut context) {
                self.waiters.remove(&id);
                self.answer(id, answer);
            }
        }
        std::mem::take(&mut self.replies)
    }

    fn answer(&mut self, id: usize, answer: Result<Option<Permit>, Denied>) {
        let reply = match answer {
            Ok(Some(permit)) => {
                let remaining = permit.remaining();
                self.permits.insert(id, permit);
                Reply::Reserved { remaining }
            }
            Ok(None) => Reply::Granted,
            Err(denied) => Reply::Denied(denied),
        };
        self.replies.push((id, reply));
    }

    /// What must hold once everything has expired.
    fn finish(mut self, plan: &Plan, log: &[Moment]) {
        self.permits.clear();
        let answers = log.iter().flat_map(|it| &it.replies).filter_map(|it| it.1.answer());
        let (grants, refusals): (Vec<_>, Vec<_>) = answers.partition(Result::is_ok);
        let stats = self.subject.stats(&Step {
            at: 0,
            key: 0,
            route: Route::Direct,
            action: Action::Stats,
        });
        assert_eq!(
            (stats.granted(), stats.refused(), stats.waiting()),
            (grants.len() as u64, refusals.len() as u64, 0),
            "the counts of granted, refused and waiting"
        );
        if let Subject::Keyed(keyed) = &self.subject {
            let is_kept = |key: &usize| {
                let steps =
                    plan.steps.iter().filter(|it| it.key == *key && it.route != Route::AllKeys);
                steps.fold([false; 2], |[has_rate, is_closed], step| match step.action {
                    Action::SetLimits(_) => [true, is_closed],
                    Action::ClearKeyRate => [false, is_closed],
                    Action::Close => [has_rate, true],
                    _ => [has_rate, is_closed],
                }) != [false; 2]
            };
            let kept = (0..plan.keys()).filter(is_kept).count();
            assert!(keyed.live_keys() <= kept, "an idle key is never forgotten");
        }
    }
}
