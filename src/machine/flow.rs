//! A rule in use: its state, what has gone through it, and what its driver should do next.

use super::command::{Command, KeyReport, Report, Runs, Status, Steered};
use super::consumer::Consumer;
use super::now::Now;
use super::rule::{Arrival, Change, Keys, Kind, Outcome, Release, Rule};
use super::time::Time;

pub(crate) struct Flow<R: Rule> {
    pub(crate) rule: R,
    pub(crate) state: R::State,
    pub(crate) status: Status,
    consumer: Consumer,
    policy: R::Policy,
    /// Set by a control that could not read the clock. The next `advance` puts it in force.
    next_policy: Option<R::Policy>,
    now: Time,
}

/// An item, with its key and cost.
pub(crate) type Input<R> = (<R as Rule>::Key, <R as Rule>::Item, u64);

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

impl<R: Rule> Flow<R> {
    pub(crate) fn new(policy: R::Policy) -> Self {
        Self {
            rule: R::new(policy),
            state: R::State::default(),
            status: Status::default(),
            consumer: Consumer::default(),
            policy,
            next_policy: None,
            now: Time::PAST,
        }
    }

    /// The clock was read. Whatever takes no time of its own acts at this one.
    #[inline]
    pub(crate) fn advance(&mut self, now: Time) {
        self.set_time(now);
        self.rule.advance(&mut self.state, now);
    }

    #[inline]
    fn set_time(&mut self, now: Time) {
        if self.next_policy.is_some() {
            self.change_policy(now);
        }
        self.now = now;
        self.consumer.back_at.resolve(now);
    }

    /// The command was given between the last `advance` and `now`.
    #[cold]
    fn change_policy(&mut self, now: Time) {
        if let Some(policy) = self.next_policy.take().filter(|policy| *policy != self.policy) {
            let since = std::mem::replace(&mut self.now, now);
            self.consumer.note_patience(self.rule.traits().patience, now);
            self.change(None, Change::Policy { to: policy, since });
            self.rule.set_policy(policy);
            self.change(None, Change::Reschedule(Keys::All));
            self.policy = policy;
        }
    }

    pub(crate) fn change(
        &mut self,
        key: Option<&R::Key>,
        change: Change<R::Policy>,
    ) -> Vec<R::Item> {
        let mut removed = Vec::new();
        self.rule.apply(&mut self.state, key, change, self.now, &mut removed);
        removed
    }

    fn close(&mut self) {
        (self.status.ended, self.status.paused) = (true, false);
        if self.kind() != Kind::Limit {
            self.change(None, Change::Flush);
        }
    }

    /// Hands the item back if `now` does not say enough. The caller counts it as received.
    #[inline(always)]
    pub(crate) fn offer(
        &mut self,
        (key, item, cost): Input<R>,
        now: &mut impl Now,
    ) -> Result<Outcome<R::Out, R::Item>, Input<R>> {
        let may_pass = !self.status.paused && !self.consumer.is_catching_up(now);
        let arrival = Arrival { key, item, cost, may_pass, was_ready: !self.consumer.was_waiting };
        let offered = self.rule.offer(&mut self.state, arrival, now);
        let outcome = offered.map_err(|Arrival { key, item, cost, .. }| (key, item, cost))?;
        if let Some(out) = &outcome.out {
            self.status.record(R::count(out), self.now);
        }
        Ok(outcome)
    }

    /// `offer`, for an item whose time is known.
    #[inline]
    pub(crate) fn offer_at(&mut self, input: Input<R>, mut now: Time) -> Outcome<R::Out, R::Item> {
        self.set_time(now);
        let Ok(outcome) = self.offer(input, &mut now) else { unreachable!("the time is known") };
        self.status.received += 1;
        self.rule.advance(&mut self.state, now);
        if self.status.ended {
            // It was closed while the source was being polled.
            self.close();
        }
        outcome
    }

    /// Emits something that is due.
    #[inline]
    pub(crate) fn release(&mut self) -> Option<R::Out> {
        let at =
            Release { now: self.now, due_by: self.due_by(), wanted_since: self.consumer.back_at };
        let out =
            if self.is_due() { self.rule.release(&mut self.state, at)? } else { return None };
        self.status.record(R::count(&out), self.now);
        Some(out)
    }

    #[inline]
    pub(crate) fn step(&mut self) -> Step<R::Out> {
        if self.is_due()
            && let Some(step) = self.step_due()
        {
            return step;
        }
        self.consumer.nothing_due(self.now);
        if self.wants_input() {
            Step::Read
        } else if self.status.ended && self.held() == 0 {
            Step::Done
        } else {
            Step::Wait(self.wake_time())
        }
    }

    /// `None` if it turns out that nothing is due after all.
    fn step_due(&mut self) -> Option<Step<R::Out>> {
        let (deadline, traits) = (self.deadline(), self.rule.traits());
        // What was flushed, or is full, has nothing to gain from reading on.
        if deadline > Time::PAST
            && self.wants_input()
            && self.consumer.reads_first(self.now, deadline, traits, self.status.received)
        {
            return Some(Step::Read);
        }
        self.release().map(Step::Emit).or_else(|| self.is_due().then_some(Step::Yield))
    }

    /// The consumer goes off with an output. Returns whether the time of its return matters.
    #[inline]
    pub(crate) fn consumer_left(&mut self) -> bool {
        let is_idle = self.is_idle();
        if is_idle || self.deadline() > self.now {
            self.consumer.nothing_due(self.now);
        }
        if !is_idle {
            self.consumer.leave(self.now);
        }
        !is_idle || !self.wants_input()
    }

    pub(crate) fn consumer_is_back(&mut self) {
        if self.consumer.is_away() {
            self.change(None, Change::Finished);
            self.advance(self.now);
            let next_change = match self.held() {
                0 => self.rule.idle_at(&self.state),
                _ => self.deadline().min(self.expiry()),
            };
            self.consumer.come_back(self.now, self.rule.traits(), self.deadline(), next_change);
        }
    }

    /// Notes whether the source has just answered `Pending`.
    #[inline]
    pub(crate) fn set_source_pending(&mut self, is_pending: bool) {
        self.consumer.was_waiting = is_pending;
    }

    /// Whether it matters if the source is empty, and not just giving way.
    #[inline]
    pub(crate) fn awaits_empty_source(&self) -> bool {
        self.consumer.is_watching()
    }

    pub(crate) fn source_is_empty(&mut self) {
        self.consumer.drained();
    }

    /// The time of the last `advance`.
    #[inline]
    pub(crate) fn now(&self) -> Time {
        self.now
    }

    #[inline]
    pub(crate) fn kind(&self) -> Kind {
        self.rule.traits().kind
    }

    #[inline]
    pub(crate) fn held(&self) -> usize {
        R::held(&self.state)
    }

    /// Whether no time matters until the next item comes.
    #[inline]
    pub(crate) fn is_idle(&self) -> bool {
        self.kind() != Kind::Lossy && self.held() == 0
    }

    #[inline]
    pub(crate) fn deadline(&self) -> Time {
        self.rule.deadline(&self.state)
    }

    /// No key can be forgotten before this.
    #[inline]
    pub(crate) fn expiry(&self) -> Time {
        if self.rule.traits().forgets { self.rule.idle_at(&self.state) } else { Time::NEVER }
    }

    /// Deadlines up to this are due.
    #[inline]
    fn due_by(&self) -> Time {
        if self.status.paused {
            Time::FLUSHED
        } else if self.status.ended && self.rule.traits().ends_at_once {
            Time::NEVER
        } else {
            self.now
        }
    }

    #[inline]
    fn is_due(&self) -> bool {
        self.held() > 0 && self.deadline() <= self.due_by()
    }

    #[inline]
    fn wants_input(&self) -> bool {
        let Status { ended, paused, .. } = self.status;
        !ended && self.rule.has_room(&self.state) && (!paused || self.kind() == Kind::Lossy)
    }

    /// When something held can next come out.
    #[inline]
    pub(crate) fn next_output(&self) -> Time {
        let deadline = self.deadline();
        if self.status.paused && deadline != Time::FLUSHED { Time::NEVER } else { deadline }
    }

    /// When the clock next calls for action, if the source is empty.
    #[inline]
    pub(crate) fn wake_time(&self) -> Time {
        self.next_output().min(self.expiry())
    }

    /// When the clock next calls for action, if the source goes on.
    #[inline]
    pub(crate) fn horizon(&self) -> Time {
        match self.consumer.horizon() {
            Some(until) if self.deadline() <= self.now => until,
            until => self.wake_time().min(until.unwrap_or(Time::NEVER)),
        }
    }

    /// Bounds on the outputs to come, given bounds on the items.
    pub(crate) fn size_hint(&self, (low, high): (usize, Option<usize>)) -> (usize, Option<usize>) {
        let (low, high) = if self.status.ended { (0, Some(0)) } else { (low, high) };
        (self.rule.fewest(&self.state, low), high.and_then(|high| high.checked_add(self.held())))
    }
}

impl<R: Rule> Steered for Flow<R> {
    type Policy = R::Policy;
    type Key = R::Key;
    type Item = R::Item;

    fn apply(&mut self, command: Command<'_, R::Policy, R::Key>, now: Time) -> Vec<R::Item> {
        let advance = |flow: &mut Self| (now != Time::SOON).then(|| flow.advance(now));
        advance(self);
        let mut removed = Vec::new();
        match command {
            Command::Flush(key) => removed = self.change(key, Change::Flush),
            Command::Cancel(key) => removed = self.change(key, Change::Cancel),
            Command::Take => removed = self.change(None, Change::Take),
            Command::Reset => removed = self.change(None, Change::Reset),
            Command::Pause => self.status.paused = true,
            Command::Resume if self.status.paused => {
                (self.status.paused, self.consumer.back_at) = (false, now);
            }
            Command::Resume => {}
            Command::SetPolicy(policy) => self.next_policy = Some(policy),
            Command::EditPolicy(edit) => self.next_policy = Some(edit(self.policy())),
            Command::Close => {
                self.apply(Command::Resume, now);
                self.close();
            }
        }
        advance(self);
        removed
    }

    fn policy(&self) -> R::Policy {
        self.next_policy.unwrap_or(self.policy)
    }

    fn report(&mut self) -> Report {
        self.change(None, Change::Reschedule(Keys::First));
        Report {
            status: self.status,
            held: self.held(),
            deadline: self.next_output().max(self.now),
            runs: Runs::default(),
        }
    }

    fn keys(&self) -> Vec<KeyReport<R::Key>> {
        let mut keys = self.rule.keys(&self.state);
        keys.iter_mut().for_each(|key| key.deadline = key.deadline.max(self.now));
        keys
    }
}
