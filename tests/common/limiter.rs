//! Runs a script of requests against a real limiter, polling only when woken.

use super::case::Quota;
use super::model::{ledger::Ledger, limiter::predecessors};
use super::{Wakes, ms};
use futures::FutureExt;
use futures::future::LocalBoxFuture;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use streampace::{Denied, ManualClock, RateLimiter};

#[derive(Clone, Debug)]
pub enum Action {
    Try(u64),
    Acquire(u64),
    /// Drops the waiter at this position, counted round the queue.
    Cancel(usize),
    /// Polls the waiter at this position with a new waker.
    Poke(usize),
    /// For the first limit.
    SetQuota(Quota),
    Pause(u64),
    Reset,
    Close,
}

#[derive(Clone, Debug)]
pub struct Script {
    pub quotas: Vec<Quota>,
    pub max_waiters: usize,
    /// In order of time.
    pub actions: Vec<(u64, Action)>,
}

impl Script {
    pub fn horizon(&self) -> u64 {
        let longest = self.quotas.iter().map(|quota| quota.window).fold(50, u64::max);
        self.actions.last().map_or(0, |action| action.0) + longest * self.actions.len() as u64
    }
}

/// When, to which action, and what. In order of time, and then of the answers.
pub type Answers = Vec<(u64, usize, Result<(), Denied>)>;

pub type Acquiring = LocalBoxFuture<'static, Result<(), Denied>>;

/// What the script needs of a limiter, so that one key of a keyed limiter can stand in.
pub trait Subject {
    fn ask(&self, cost: u64) -> Result<(), Denied>;
    fn wait(&self, cost: u64) -> Acquiring;
    fn apply(&self, action: &Action, script: &Script);
    fn waiting(&self) -> usize;
}

impl Subject for RateLimiter {
    fn ask(&self, cost: u64) -> Result<(), Denied> {
        let stats = self.stats();
        let answer = self.try_acquire(cost);
        if stats.waiting() == 0 && cost > 0 {
            assert_eq!(answer.is_ok(), cost <= stats.remaining(), "{stats:?}");
        }
        if let (1, Err(Denied::RetryAfter(wait))) = (cost, answer) {
            assert_eq!(wait, stats.next_permit());
        }
        answer
    }

    fn wait(&self, cost: u64) -> Acquiring {
        self.acquire(cost).boxed_local()
    }

    fn apply(&self, action: &Action, script: &Script) {
        match *action {
            Action::SetQuota(first) => {
                self.set_rates([first].iter().chain(&script.quotas[1..]).map(|quota| quota.rate()))
            }
            Action::Pause(duration) => self.pause_for(ms(duration)),
            Action::Reset => self.reset(),
            _ => self.close(),
        }
    }

    fn waiting(&self) -> usize {
        self.stats().waiting()
    }
}

struct Waiter {
    id: usize,
    future: Acquiring,
    wakes: (Arc<Wakes>, Waker),
}

fn woken() -> (Arc<Wakes>, Waker) {
    let wakes = Wakes::new();
    wakes.1.wake_by_ref();
    wakes
}

pub fn run(script: &Script) -> Answers {
    let clock = ManualClock::new();
    let limiter = RateLimiter::all(script.quotas.iter().map(|quota| quota.rate()));
    let limiter = limiter.max_waiters(script.max_waiters).with_clock(clock.clone());
    let answers = run_on(&limiter, &clock, script);
    let granted = answers.iter().filter(|answer| answer.2.is_ok()).count() as u64;
    assert_eq!(
        (limiter.stats().granted(), limiter.stats().refused()),
        (granted, answers.len() as u64 - granted)
    );
    answers
}

pub fn run_on(limiter: &impl Subject, clock: &ManualClock, script: &Script) -> Answers {
    let (mut answers, mut waiters) = (Answers::new(), Vec::<Waiter>::new());
    let mut actions = script.actions.iter().enumerate().peekable();
    for now in 0..=script.horizon() {
        loop {
            // The newest is polled first, so that order can come only from the limiter.
            while let Some(at) = waiters.iter().rposition(|waiter| waiter.wakes.0.take() > 0) {
                let Waiter { future, wakes, .. } = &mut waiters[at];
                if let Poll::Ready(answer) = future.poll_unpin(&mut Context::from_waker(&wakes.1)) {
                    answers.push((now, waiters.remove(at).id, answer));
                }
            }
            let Some((id, (_, action))) = actions.next_if(|(_, (at, _))| *at == now) else { break };
            assert_eq!(limiter.waiting(), waiters.len());
            let count = waiters.len();
            match *action {
                Action::Try(cost) => answers.push((now, id, limiter.ask(cost))),
                Action::Acquire(cost) => {
                    waiters.push(Waiter { id, future: limiter.wait(cost), wakes: woken() })
                }
                Action::Cancel(_) | Action::Poke(_) if count == 0 => {}
                Action::Cancel(position) => drop(waiters.remove(position % count)),
                Action::Poke(position) => waiters[position % count].wakes = woken(),
                _ => limiter.apply(action, script),
            }
        }
        if waiters.is_empty() && actions.peek().is_none() {
            break;
        }
        clock.advance(ms(1));
    }
    answers
}

/// Refusals of one instant come in any order, so they are sorted. Grants are not.
pub fn comparable(answers: Answers) -> (Answers, Answers) {
    let (grants, mut refusals): (Answers, Answers) =
        answers.into_iter().partition(|answer| answer.2.is_ok());
    refusals.sort_by_key(|answer| answer.1);
    (grants, refusals)
}

/// Turns gaps into times, and leaves out the changes of rate that the model cannot follow.
pub fn script(quotas: Vec<Quota>, max_waiters: usize, gaps: Vec<(u64, Action)>) -> Script {
    let (mut at, mut current) = (0, quotas.clone());
    let timed = |(gap, action)| {
        at += gap;
        if let Action::SetQuota(to) = action {
            let mut from = predecessors(&current, to).into_iter().map(|at| current[at]);
            current[0] = from.all(|from| Ledger::can_change_to(from, to)).then_some(to)?;
        }
        Some((at, action))
    };
    Script { actions: gaps.into_iter().filter_map(timed).collect(), quotas, max_waiters }
}
