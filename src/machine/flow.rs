//! A rule in use: its state, what has gone through it, and what its driver should do next.

use super::command::{Command, KeyReport, Report, Runs, Status, Steered};
use super::consumer::Consumer;
use super::now::Now;
use super::rule::{Arrival, Change, Keys, Kind, Outcome, Release, Rule, Tie, Traits};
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

/// An item, with what its driver knows about it.
pub(crate) struct Input<K, T, P> {
    pub(crate) key: K,
    pub(crate) item: T,
    pub(crate) cost: u64,
    /// Its key's own policy.
    pub(crate) policy: Option<P>,
    /// It closes its batch.
    pub(crate) is_last: bool,
}

pub(crate) type InputOf<R> = Input<<R as Rule>::Key, <R as Rule>::Item, <R as Rule>::Policy>;

impl<K, T, P> From<(K, T, u64)> for Input<K, T, P> {
    #[inline]
    fn from((key, item, cost): (K, T, u64)) -> Self {
        Self { key, item, cost, policy: None, is_last: false }
    }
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
            let Traits { patience, most_patience, .. } = self.rule.traits();
            self.consumer.limit_reading_on(now + patience.max(most_patience));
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
        input: InputOf<R>,
        now: &mut impl Now,
    ) -> Result<Outcome<R::Out, R::Item>, InputOf<R>> {
        if input.is_last && now.get().is_none() {
            return Err(input);
        }
        let (Input { key, item, cost, policy, is_last }, paused) = (input, self.status.paused);
        if let Some(policy) = policy {
            self.rule.expect_policy(policy);
        }
        let (lag, demand) =
            (self.consumer.lag_to_catch_up(now).filter(|_| !paused), self.consumer.demand());
        if policy.is_some() && lag.is_some() && now.get().is_none() {
            // Its key may not be skipping ahead, and nothing else watches its deadline meanwhile.
            return Err(Input { key, item, cost, policy, is_last });
        }
        let closes = is_last.then(|| key.clone());
        let arrival = Arrival {
            key,
            item,
            cost,
            may_pass: !paused && lag.is_none(),
            lag: lag.unwrap_or_default(),
            demand,
            policy,
        };
        let offered = self.rule.offer(&mut self.state, arrival, now);
        let outcome = offered.map_err(|Arrival { key, item, .. }| Input {
            key,
            item,
            cost,
            policy,
            is_last,
        })?;
        if let Some(key) = closes {
            self.change(Some(&key), Change::Flush);
        }
        if let Some(out) = &outcome.out {
            self.status.record(R::count(out), self.now);
        }
        Ok(outcome)
    }

    /// `offer`, for an item whose time is known.
    #[inline(always)]
    pub(crate) fn offer_at(
        &mut self,
        input: impl Into<InputOf<R>>,
        mut now: Time,
    ) -> Outcome<R::Out, R::Item> {
        self.set_time(now);
        let Ok(outcome) = self.offer(input.into(), &mut now) else {
            unreachable!("the time is known")
        };
        self.status.received += 1;
        self.rule.advance(&mut self.state, now);
        if self.status.ended {
            // It was closed while the source was being polled.
            self.close();
        }
        outcome
    }

    /// If an offer for `key` has replaced what it `dropped`, puts that back and merges the new
    /// item into it.
    #[inline]
    pub(crate) fn merge(
        &mut self,
        key: &R::Key,
        dropped: &mut Option<R::Item>,
        merge: impl FnOnce(&mut R::Item, R::Item),
    ) {
        if dropped.is_some()
            && let Some(held) = self.rule.newest(&mut self.state, key)
            && let Some(older) = dropped.take()
        {
            let new = std::mem::replace(held, older);
            merge(held, new);
        }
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

    #[inline(always)]
    pub(crate) fn step(&mut self) -> Step<R::Out> {
        if self.is_due()
            && let Some(step) = self.step_due()
        {
            return step;
        }
        self.consumer.nothing_due(self.now);
        if self.kind() == Kind::Lossy && self.status.paused {
            // It reads on, and nothing else lets an item in while none may come out.
            self.change(None, Change::Admit);
        }
        if self.wants_input() {
            Step::Read
        } else if self.status.ended && self.held() == 0 {
            Step::Done
        } else {
            if self.next_turn() != Time::NEVER {
                self.consumer.awaits_turn_since.get_or_insert(self.now);
            }
            Step::Wait(self.wake_time())
        }
    }

    /// `None` if it turns out that nothing is due after all.
    #[inline(never)]
    fn step_due(&mut self) -> Option<Step<R::Out>> {
        let (deadline, traits) =
            (self.deadline(), Traits { tie: self.tie(), ..self.rule.traits() });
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
        (self.consumer.was_waiting, self.consumer.awaits_turn_since) = (is_pending, None);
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
    pub(crate) fn tie(&self) -> Tie {
        self.rule.tie(&self.state)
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
        !ended
            && self.rule.room_at(&self.state) <= self.now
            && (!paused || self.kind() == Kind::Lossy)
    }

    /// When the source may be read again, if only time is wanting.
    #[inline]
    fn next_turn(&self) -> Time {
        let (Status { ended, paused, .. }, turn) = (self.status, self.rule.room_at(&self.state));
        if turn <= self.now.max(Time::PAST) || ended || paused { Time::NEVER } else { turn }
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
        self.next_output().min(self.expiry()).min(self.next_turn())
    }

    /// When the clock next calls for action, if the source goes on.
    #[inline(always)]
    pub(crate) fn horizon(&self) -> Time {
        match self.consumer.horizon() {
            // A limit charges each item at its own time.
            _ if self.kind() == Kind::Limit => Time::PAST,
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
