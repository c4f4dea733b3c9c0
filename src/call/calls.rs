//! The life of a call, as a state machine that is told the time.
//!
//! | A call is | while | and counts as |
//! |---|---|---|
//! | held | the rule has it, and a newer call may replace it | held |
//! | queued | it was let through, but the thread is busy with another key, or it is paused | held |
//! | committed | it was let through to a free runner, which has yet to wake | emitted, running |
//! | running | the function has it | emitted, running |
//! | answered | its caller and the hooks have heard | emitted, or dropped |
//!
//! Every event first commits what has fallen due, as of its deadline. So no outcome depends on
//! when a runner wakes.

use super::NotRun;
use super::answer::{Copier, Reply, Slot, catching};
use super::drains::Drains;
use super::queue::Queue;
use super::rule::{CallRule, Job, RunOf};
use crate::machine::command::{Command, KeyReport, Report, Runs, Status, Steered};
use crate::machine::flow::{Flow, Input};
use crate::machine::rule::{Change, Keys, Kind, Tie};
use crate::machine::time::{Span, Time};
use std::collections::VecDeque;
use std::sync::Arc;

const DEFAULT_MAX_BACKLOG: usize = 100_000;

pub(super) type Merge<A> = Box<dyn FnMut(&mut A, A) + Send>;

pub(super) struct Calls<R: CallRule> {
    pub(super) flow: Flow<R>,
    /// One thread runs every key.
    is_serial: bool,
    queued: Queue<R::Key, R::Input, R::Answer>,
    committed: VecDeque<RunOf<R>>,
    /// How many calls are committed.
    committed_calls: usize,
    /// How many are running, or are still being answered.
    begun: usize,
    /// What was committed; the flow's own count includes what is queued.
    emitted: u64,
    last_emission: Time,
    runs: Runs,
    pub(super) drains: Drains,
    pub(super) max_backlog: usize,
    pub(super) merge: Option<Merge<R::Argument>>,
    /// Replies that nobody waited for, to be used again: no more than were once in use.
    spare: Vec<Reply<R::Answer>>,
}

/// What a call caused.
pub(super) struct Accepted<R: CallRule> {
    /// What its caller is to read. `None` if it was itself superseded.
    pub(super) slot: Option<Arc<Slot<R::Answer>>>,
    /// The argument of the call that was superseded, and its reply if anyone waits for that.
    pub(super) superseded: Option<R::Argument>,
    pub(super) reply: Option<Reply<R::Answer>>,
}

/// Calls that will not run. Their arguments are the user's, to be dropped after the lock.
pub(super) enum Removed<R: CallRule> {
    Held(R::Item),
    Passed(RunOf<R>),
}

impl<R: CallRule> Calls<R> {
    pub(super) fn new(policy: R::Policy, is_serial: bool) -> Self {
        Self {
            flow: Flow::new(policy),
            is_serial,
            queued: Queue::new(),
            committed: VecDeque::new(),
            committed_calls: 0,
            begun: 0,
            emitted: 0,
            last_emission: Time::PAST,
            runs: Runs::default(),
            drains: Drains::default(),
            max_backlog: DEFAULT_MAX_BACKLOG,
            merge: None,
            spare: Vec::new(),
        }
    }

    /// The calls that the function has not been given.
    #[inline]
    fn backlog(&self) -> usize {
        self.flow.held() + self.queued.calls() + self.committed_calls
    }

    #[inline]
    pub(super) fn unanswered(&self) -> usize {
        self.backlog() + self.begun
    }

    /// How many more calls the backlog can take.
    #[inline]
    pub(super) fn room(&self) -> usize {
        match self.flow.kind() {
            Kind::Groups => self.max_backlog.saturating_sub(self.backlog()),
            _ => usize::MAX,
        }
    }

    /// Whether `key` is live or there is room for it; with no key, whether a new one has room.
    #[inline]
    pub(super) fn admits(&mut self, key: Option<&R::Key>) -> bool {
        let now = self.flow.now();
        self.flow.rule.admits(&mut self.flow.state, key, now)
    }

    /// When the runner should next look.
    #[inline]
    pub(super) fn wake_time(&self) -> Time {
        let has_run = !self.committed.is_empty() || (self.queued.has_flushed() && self.is_free());
        if has_run { Time::PAST } else { self.flow.wake_time() }
    }

    #[inline]
    fn is_free(&self) -> bool {
        !self.is_serial || self.runs.running == 0
    }

    /// It is `now`, and a call or command is about to come.
    #[inline]
    pub(super) fn advance(&mut self, now: Time) {
        let due_by = match self.flow.tie() {
            // A batch with no wait takes whatever is there when the runner looks.
            Tie::Gather => Time::PAST,
            // A call at the very deadline replaces the held one, as on a stream. A thread would
            // race with that call, so there the held one always wins.
            Tie::Refresh if !self.is_serial => now - Span(1),
            Tie::Refresh | Tie::Emit => now,
        };
        if self.flow.next_output() <= due_by {
            self.commit_due(due_by);
        }
        self.flow.advance(now);
    }

    /// Commits what is due by then, for as long as a runner is free to take it.
    fn commit_due(&mut self, due_by: Time) {
        loop {
            if self.flow.next_output() <= self.flow.now().max(due_by) {
                self.flow.change(None, Change::Reschedule(Keys::First));
            }
            let deadline = self.flow.next_output();
            let is_free = self.is_free() && !self.flow.status.paused;
            // Of a queued run and a held one, the one that has waited longer goes first.
            if is_free
                && let Some(run) =
                    self.queued.pop(if self.is_serial { deadline } else { Time::NEVER })
            {
                self.commit(run);
            } else if deadline == Time::FLUSHED || (is_free && deadline <= due_by) {
                self.flow.advance(deadline.max(self.flow.now()));
                let Some(out) = self.flow.release() else { return };
                let run = R::into_run(out);
                if is_free { self.commit(run) } else { self.queued.push(run, deadline) }
            } else {
                return;
            }
        }
    }

    /// A command or the end of a run may have made something due, or a runner free.
    fn commit_now(&mut self) {
        let gathers = self.flow.tie() == Tie::Gather;
        self.commit_due(if gathers { Time::PAST } else { self.flow.now() });
    }

    /// In a pause, what was flushed stays queued for the runner. Nothing can happen to it there.
    fn commit_flushed(&mut self) {
        while self.is_free()
            && let Some(run) = self.queued.pop(Time::FLUSHED)
        {
            self.commit(run);
        }
    }

    fn commit(&mut self, run: RunOf<R>) {
        let calls = run.callers.replies.len();
        (self.emitted, self.committed_calls) =
            (self.emitted + calls as u64, self.committed_calls + calls);
        (self.last_emission, self.runs.running) = (self.flow.now(), self.runs.running + 1);
        self.committed.push_back(run);
    }

    /// Takes a call. With `follow`, its caller gets the answer of one that replaces it.
    #[inline(always)]
    pub(super) fn call(
        &mut self,
        Input { key, item: argument, cost, policy, is_last }: Input<R::Key, R::Argument, R::Policy>,
        follow: Option<Copier<R::Answer>>,
    ) -> Accepted<R> {
        let (reply, now) = (self.spare.pop().unwrap_or_else(Reply::new), self.flow.now());
        reply.set_epoch(self.drains.epoch);
        let mut slot = Some(reply.slot());
        let merge_key = self.merge.is_some().then(|| key.clone());
        let mut outcome = self
            .flow
            .offer_at(Input { key, item: Job { argument, reply }, cost, policy, is_last }, now);
        let mut merged = None;
        if let Some((key, merge)) = merge_key.zip(self.merge.as_mut()) {
            self.flow.merge(&key, &mut outcome.dropped, |held, new| {
                // The run answers the newer call, as it would without merging.
                merged = Some(std::mem::replace(&mut held.reply, new.reply));
                let _ = catching(|| merge(&mut held.argument, new.argument));
            });
        }
        if let Some(out) = outcome.out {
            self.queued.push(R::into_run(out), now);
            self.commit_due(Time::PAST);
        }
        let (superseded, reply) = outcome.dropped.map(|job| (job.argument, job.reply)).unzip();
        let mut reply = reply.or(merged);
        if let Some(older) = &reply {
            slot.take_if(|slot| older.is_for(slot));
            slot.iter().for_each(|slot| older.hand_over(slot));
        }
        if let Some(reply) = reply.take_if(|reply| !reply.is_awaited()) {
            self.spare.push(reply);
        }
        if let Some(copier) = follow {
            slot = slot.map(|slot| slot.follow(copier));
        }
        Accepted { slot, superseded, reply }
    }

    /// The runner is free for another run. `starts_cooldown` if that counts from now.
    pub(super) fn begin(&mut self, starts_cooldown: impl FnOnce() -> bool) -> Option<RunOf<R>> {
        self.commit_due(self.flow.now());
        self.commit_flushed();
        let run = self.committed.pop_front()?;
        let calls = run.callers.replies.len();
        (self.committed_calls, self.begun) = (self.committed_calls - calls, self.begun + calls);
        if self.flow.kind() == Kind::Lossy && starts_cooldown() {
            self.flow.change(Some(&run.callers.key), Change::Started);
        }
        Some(run)
    }

    /// The function has returned, or its future was dropped.
    pub(super) fn finish(&mut self, key: &R::Key, has_panicked: bool) {
        self.runs.running -= 1;
        self.runs.finished += 1;
        self.runs.panicked += u64::from(has_panicked);
        self.flow.change(Some(key), Change::Finished);
        self.flow.advance(self.flow.now());
        self.commit_now();
    }

    /// The calls of a run, which were made in these epochs, have been answered. Returns the
    /// drains that are complete.
    pub(super) fn answered(
        &mut self,
        epochs: &[u64],
        spare: &mut Vec<Reply<R::Answer>>,
    ) -> Vec<Reply<()>> {
        self.begun -= epochs.len();
        self.spare.append(spare);
        self.drains.count(epochs)
    }

    /// Removes every call that has not begun, or every one that is not committed.
    pub(super) fn clear(&mut self, keeps_committed: bool) -> Vec<Removed<R>> {
        self.commit_flushed();
        let mut runs = self.queued.take();
        while !keeps_committed && let Some(run) = self.committed.pop_front() {
            self.emitted -= run.callers.replies.len() as u64;
            self.committed_calls -= run.callers.replies.len();
            self.runs.running -= 1;
            runs.push(run);
        }
        let held = self.flow.change(None, Change::Take);
        self.remove(runs, held)
    }

    fn remove(&mut self, runs: Vec<RunOf<R>>, held: Vec<R::Item>) -> Vec<Removed<R>> {
        for run in &runs {
            self.flow.change(Some(&run.callers.key), Change::Finished);
        }
        runs.into_iter().map(Removed::Passed).chain(held.into_iter().map(Removed::Held)).collect()
    }

    /// A busy spell is over, so what it needed can go.
    pub(super) fn shrink(&mut self) {
        self.spare.truncate(1);
        self.spare.shrink_to(4);
        self.committed.shrink_to(4);
        self.queued.shrink();
    }
}

impl<R: CallRule> Steered for Calls<R> {
    type Policy = R::Policy;
    type Key = R::Key;
    type Item = Removed<R>;

    fn apply(&mut self, command: Command<'_, R::Policy, R::Key>, now: Time) -> Vec<Removed<R>> {
        let mut runs = Vec::new();
        match command {
            Command::Flush(key) => self.queued.flush(key),
            Command::Close => self.queued.flush(None),
            Command::Cancel(key) => runs = self.queued.cancel(key),
            _ => {}
        }
        let held = self.flow.apply(command, now);
        let removed = self.remove(runs, held);
        self.commit_now();
        removed
    }

    fn policy(&self) -> R::Policy {
        self.flow.policy()
    }

    fn report(&mut self) -> Report {
        let Report { status, held, deadline, .. } = self.flow.report();
        // What is overdue waits for the runner, and must not look like a change at every look.
        let deadline =
            if self.flow.next_output() < self.flow.now() { Time::NEVER } else { deadline };
        let status = Status { emitted: self.emitted, last_emission: self.last_emission, ..status };
        Report { status, held: held + self.queued.calls(), deadline, runs: self.runs }
    }

    fn keys(&self) -> Vec<KeyReport<R::Key>> {
        self.flow.keys()
    }
}

impl<R: CallRule> Removed<R> {
    pub(super) fn answer(self, why: NotRun) {
        match self {
            Self::Held(job) => job.reply.send(Err(why)),
            Self::Passed(run) => {
                run.callers.replies.into_iter().for_each(|reply| reply.send(Err(why)))
            }
        }
    }
}
