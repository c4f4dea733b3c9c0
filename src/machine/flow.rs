//! An operator in use: what has gone through it, and whether it is paused or ending.

use super::backlog::Backlog;
use super::operator::Operator;
use super::rule::{Arrival, Moment, Outcome};
use super::time::Time;

pub(crate) struct Flow<O: Operator> {
    pub(crate) op: O,
    pub(crate) received: u64,
    pub(crate) emitted: u64,
    pub(crate) last_emission: Option<Time>,
    pub(crate) paused: bool,
    /// At the last `tell`.
    was_paused: bool,
    /// No more input will be taken.
    pub(crate) ended: bool,
    /// Takes effect at the next `tell`, because a control has no clock.
    pub(crate) next_policy: Option<O::Policy>,
    /// The time of the last `tell`.
    pub(crate) told: Time,
}

/// What a stream adapter should do next.
pub(crate) enum Step<T> {
    Emit(T),
    Read,
    /// Sleep until then, or until woken.
    Wait(Time),
    /// Let other tasks run, then go on.
    Yield,
    /// Nothing is held, and nothing more is to be read.
    Done,
}

impl<O: Operator> Flow<O> {
    pub(crate) fn new(op: O) -> Self {
        Self {
            op,
            received: 0,
            emitted: 0,
            last_emission: None,
            paused: false,
            was_paused: false,
            ended: false,
            next_policy: None,
            told: Time::PAST,
        }
    }

    /// A flow that controls can reach must be told every clock reading.
    #[inline]
    pub(crate) fn tell(&mut self, now: Time) {
        self.told = now;
        if std::mem::replace(&mut self.was_paused, self.paused) && !self.paused {
            self.op.resume(now);
        }
        if let Some(policy) = self.next_policy.take() {
            self.op.set_policy(policy, now);
        }
    }

    pub(crate) fn close(&mut self) {
        (self.ended, self.paused) = (true, false);
        if !self.op.traits().keeps_limit {
            self.op.flush(None);
        }
    }

    /// When something held is next due, for a report.
    pub(crate) fn next_deadline(&mut self) -> Time {
        let deadline = self.op.exact_deadline();
        self.unless_paused(deadline).max(self.told)
    }

    #[inline]
    pub(crate) fn offer(
        &mut self,
        key: O::Key,
        arrival: Arrival<O::Item>,
        mut at: Moment,
    ) -> Outcome<O::Out, O::Item> {
        at.open &= !self.paused;
        let outcome = self.op.offer(key, arrival, at);
        self.received += 1;
        if self.ended {
            // It was closed while the source was being polled.
            self.close();
        }
        if let Some(out) = &outcome.out {
            self.record(out, at.now);
        }
        outcome
    }

    #[inline]
    pub(crate) fn skim(
        &mut self,
        key: &O::Key,
        arrival: Arrival<O::Item>,
    ) -> Result<Option<O::Out>, Arrival<O::Item>> {
        let out = self.op.skim(key, arrival)?;
        if let Some(out) = &out {
            self.emitted += O::count(out) as u64;
        }
        Ok(out)
    }

    /// The last `count` items were skimmed, and had arrived by `now`.
    #[inline]
    pub(crate) fn stamp(&mut self, count: u32, now: Time) {
        self.received += u64::from(count);
        self.op.stamp(now);
    }

    #[inline]
    fn record(&mut self, out: &O::Out, now: Time) {
        self.emitted += O::count(out) as u64;
        self.last_emission = Some(now);
    }

    /// Deadlines up to this are due.
    #[inline]
    fn due_by(&self, now: Time) -> Time {
        if self.paused {
            Time::FLUSHED
        } else if self.ended && self.op.traits().ends_at_once {
            Time::NEVER
        } else {
            now
        }
    }

    #[inline]
    fn is_due(&self, limit: Time) -> bool {
        self.op.held() > 0 && self.op.deadline() <= limit
    }

    #[inline]
    pub(crate) fn release(&mut self, now: Time) -> Option<O::Out> {
        let limit = self.due_by(now);
        let out = if self.is_due(limit) { self.op.release(limit, now)? } else { return None };
        self.record(&out, now);
        Some(out)
    }

    /// When the clock next calls for action.
    #[inline]
    pub(crate) fn wake_time(&self) -> Time {
        self.unless_paused(self.op.deadline()).min(self.op.expiry())
    }

    #[inline]
    fn unless_paused(&self, deadline: Time) -> Time {
        if self.paused && deadline != Time::FLUSHED { Time::NEVER } else { deadline }
    }

    #[inline]
    pub(crate) fn wants_input(&self) -> bool {
        !self.ended && self.op.has_room() && (!self.paused || self.op.traits().lossy)
    }

    #[inline(always)]
    pub(crate) fn step(&mut self, now: Time, backlog: &mut Backlog) -> Step<O::Out> {
        if self.is_due(self.due_by(now))
            && let Some(step) = self.step_due(now, backlog)
        {
            return step;
        }
        backlog.nothing_due(now);
        if self.wants_input() {
            Step::Read
        } else if self.ended && self.op.held() == 0 {
            Step::Done
        } else {
            Step::Wait(self.wake_time())
        }
    }

    /// `None` if it turns out that nothing is due after all.
    fn step_due(&mut self, now: Time, backlog: &mut Backlog) -> Option<Step<O::Out>> {
        let deadline = self.op.deadline();
        // What was flushed, or is full, has nothing to gain from reading on.
        if deadline > Time::PAST
            && self.wants_input()
            && backlog.reads_first(now, deadline, self.op.traits(), self.received)
        {
            return Some(Step::Read);
        }
        match self.release(now) {
            Some(out) => Some(Step::Emit(out)),
            None => self.is_due(self.due_by(now)).then_some(Step::Yield),
        }
    }

    /// The time that reading without a clock must stop short of.
    #[inline]
    pub(crate) fn horizon(&self, now: Time, backlog: &Backlog) -> Time {
        match backlog.horizon() {
            Some(until) if self.op.deadline() <= now => until,
            _ => self.op.next_change(),
        }
    }

    /// Bounds on the outputs to come, given bounds on the items.
    pub(crate) fn size_hint(&self, (low, high): (usize, Option<usize>)) -> (usize, Option<usize>) {
        let (low, high) = if self.ended { (0, Some(0)) } else { (low, high) };
        (self.op.fewest(low), high.and_then(|high| high.checked_add(self.op.held())))
    }
}
