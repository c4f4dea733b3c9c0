//! Waiters at a shared budget, served by priority, and then in order of arrival.
//!
//! Only the first waiter may charge, and it does so when it runs. So a permit is never older
//! than its use, and a waiter that is dropped has cost nothing. On leaving it passes the turn on.
//!
//! A waiter can be alive and yet not polled, like a stream whose consumer is busy. So everyone
//! sets an alarm for about their own turn, and steps past those ahead who do not show up.
//!
//! Any number of absent waiters in a row cost two graces at most, because their alarms show that
//! they are absent. After a departure or a change of rate those alarms are too late to show it. The
//! waiters are then woken in groups that double, at one grace a group; and behind more than
//! `WATCHERS` absent ones, a waiter may sleep until the turn that it had before. If the queue has
//! become slower than that, it may sleep for as long again as it has waited.

use super::limits::Limits;
use super::{Budget, Demand, Span, Time};
use std::collections::BTreeMap;

/// How long a waiter whose turn has come may take to show up.
const GRACE: Span = Span::millis(100);
/// How many waiters behind the first watch it once the queue is shaken. More than one, because
/// they may not be polled either; not all, or every departure would wake the whole queue.
const WATCHERS: usize = 8;

/// A ticket sorts by its priority, which is in its top byte, and then by its number.
const NUMBER_BITS: u32 = 56;

/// The last ticket that a waiter of this priority could have.
fn last_ticket(priority: u8) -> u64 {
    (u64::from(!priority) << NUMBER_BITS) + ((1 << NUMBER_BITS) - 1)
}

/// `W` is whatever wakes a waiter.
pub(crate) struct WaitQueue<W> {
    waiters: BTreeMap<u64, Waiter<W>>,
    /// Stepped past. Each gets its place back when it shows up.
    absent: BTreeMap<u64, Waiter<W>>,
    tickets: u64,
    forecast: Option<Forecast>,
    /// When someone last left, or the limits changed. Alarms may then be far too late, so from
    /// then on the next few waiters watch the first, at the price of more wake-ups.
    shaken_at: Option<Time>,
    /// An alarm rang too soon and was put off by a guess, which calls for watching too.
    is_slower_than_forecast: bool,
}

pub(crate) struct Waiter<W> {
    pub(crate) cost: u64,
    /// It takes whatever there is, and `cost` is the least that it waits for.
    pub(crate) takes_part: bool,
    /// It gave its last turn back, with nothing to use it for.
    pub(crate) was_idle: bool,
    /// A cost over the capacity passes and leaves a debt, instead of being refused.
    pub(crate) may_exceed: bool,
    /// It must be woken on becoming the first, whatever its alarm.
    pub(crate) needs_notice: bool,
    pub(crate) since: Time,
    pub(crate) alarm: Time,
    /// When it was told that its turn had come. Only its answer ends that, or else whoever goes
    /// ahead meanwhile could renew its grace for ever.
    pub(crate) called_at: Option<Time>,
    pub(crate) waker: W,
}

/// The budgets as they will be once every waiter has passed.
struct Forecast {
    budgets: Vec<Budget>,
    last: Time,
    made_at: Time,
    /// Events since then that it does not reflect.
    changes: usize,
}

#[derive(Clone, Copy)]
pub(crate) enum Turn {
    /// It is the first, and the budgets allow it.
    Due,
    TooCostly,
    Wait {
        alarm: Time,
        is_first: bool,
    },
}

impl<W> Default for WaitQueue<W> {
    fn default() -> Self {
        Self {
            waiters: BTreeMap::new(),
            absent: BTreeMap::new(),
            tickets: 0,
            forecast: None,
            shaken_at: None,
            is_slower_than_forecast: false,
        }
    }
}

impl Forecast {
    /// When `cost` would pass. Overdue waiters are taken to show up `now`.
    fn turn(&mut self, limits: &Limits<'_>, cost: u64, now: Time) -> Time {
        Limits { budgets: &mut self.budgets, ..*limits }.earliest(cost).max(self.last).max(now)
    }

    fn add(&mut self, limits: &Limits<'_>, cost: u64, demand: Demand, now: Time) {
        self.last = self.turn(limits, cost, now);
        if self.last != Time::NEVER {
            Limits { budgets: &mut self.budgets, ..*limits }.charge(cost, self.last, demand);
        }
    }
}

impl<W: Clone> WaitQueue<W> {
    pub(crate) fn len(&self) -> usize {
        self.waiters.len() + self.absent.len()
    }

    pub(crate) fn first(&self) -> Option<u64> {
        self.waiters.keys().next().copied()
    }

    /// Whether a newcomer has anyone to wait behind, after stepping past who does not show up.
    pub(crate) fn is_busy(
        &mut self,
        limits: &Limits<'_>,
        priority: u8,
        now: Time,
        wake: &mut Vec<W>,
    ) -> bool {
        // One of a higher priority calls too: those behind may only ever look while it is first.
        self.call_first(last_ticket(priority), limits, now, wake);
        self.first().is_some_and(|first| first <= last_ticket(priority))
    }

    /// Whether the turn has come for a waiter that is likely to give it back, or none waits.
    pub(crate) fn is_turn_of_idle(&self, limits: &Limits<'_>, now: Time) -> bool {
        self.first_due(limits)
            .is_none_or(|(first, due)| due <= now && self.waiters[&first].was_idle)
    }

    fn is_anyone_behind(&self, priority: u8) -> bool {
        self.waiters.keys().next_back().is_some_and(|last| *last > last_ticket(priority))
    }

    /// When `cost` could pass without delaying any waiter of its priority or above. Replays the
    /// queue if it has changed.
    pub(crate) fn turn_after_all(
        &mut self,
        limits: &Limits<'_>,
        cost: u64,
        priority: u8,
        now: Time,
    ) -> Time {
        if self.is_anyone_behind(priority) {
            return self.replay(limits, priority, now).turn(limits, cost, now);
        }
        let is_overdue = self.first_due(limits).is_some_and(|(_, due)| due < now);
        self.forecast
            .take_if(|forecast| forecast.changes > 0 || (is_overdue && forecast.made_at != now));
        self.forecast(limits, now).turn(limits, cost, now)
    }

    fn forecast(&mut self, limits: &Limits<'_>, now: Time) -> &mut Forecast {
        let forecast = self.forecast.take().unwrap_or_else(|| self.replay(limits, 0, now));
        self.forecast.insert(forecast)
    }

    /// Lets the waiters of this priority and above pass.
    fn replay(&self, limits: &Limits<'_>, priority: u8, now: Time) -> Forecast {
        let mut forecast =
            Forecast { budgets: limits.budgets.to_vec(), last: now, made_at: now, changes: 0 };
        for (_, waiter) in self.waiters.range(..=last_ticket(priority)) {
            forecast.add(limits, waiter.cost, waiter.demand(self.shaken_at), now);
        }
        forecast
    }

    /// Adds a waiter, whose alarm is worked out here, and returns its ticket.
    pub(crate) fn join(&mut self, limits: &Limits<'_>, priority: u8, mut waiter: Waiter<W>) -> u64 {
        let now = waiter.since;
        // An alarm need not be exact, so joining replays the queue only once per its length.
        self.forecast.take_if(|forecast| forecast.changes >= self.waiters.len());
        if self.is_anyone_behind(priority) {
            self.changed();
        } else if !self.waiters.is_empty() {
            let forecast = self.forecast(limits, now);
            let before = forecast.last.max(now);
            forecast.add(limits, waiter.cost, Demand::Since(now), now);
            // One who passes in the same instant as the one before is woken by that one.
            waiter.alarm = if forecast.last > before { forecast.last } else { before + GRACE };
        }
        self.tickets += 1;
        let ticket = (u64::from(!priority) << NUMBER_BITS) + self.tickets;
        self.waiters.insert(ticket, waiter);
        ticket
    }

    /// In its place or stepped past.
    fn waiter(&mut self, ticket: u64) -> Option<&mut Waiter<W>> {
        self.waiters.get_mut(&ticket).or_else(|| self.absent.get_mut(&ticket))
    }

    pub(crate) fn waker(&mut self, ticket: u64) -> Option<&mut W> {
        self.waiter(ticket).map(|waiter| &mut waiter.waker)
    }

    /// The holder of `ticket` has shown up. `None` if it is not in the queue.
    pub(crate) fn check(
        &mut self,
        ticket: u64,
        limits: &Limits<'_>,
        now: Time,
        wake: &mut Vec<W>,
    ) -> Option<Turn> {
        if let Some(waiter) = self.absent.remove(&ticket) {
            if waiter.is_too_costly(limits) {
                return Some(Turn::TooCostly);
            }
            self.waiters.insert(ticket, waiter);
            self.changed();
        }
        self.waiters.get_mut(&ticket)?.called_at = None;
        let has_called = self.call_first(ticket, limits, now, wake);
        let (first, due) = self.first_due(limits)?;
        if first == ticket && due <= now {
            return Some(Turn::Due);
        }
        let called_at = self.waiters[&first].called_at.filter(|_| due <= now);
        let is_second = self.waiters.keys().nth(1) == Some(&ticket);
        let follows_call = called_at.is_some() && (has_called || is_second);
        let Waiter { since, alarm, .. } = *self.waiters.get(&ticket)?;
        let is_false_alarm = alarm <= now && first != ticket && !follows_call;
        self.is_slower_than_forecast |= is_false_alarm && now - since > GRACE;
        let watches = self.watchers().any(|(watcher, _)| *watcher == ticket);
        let look_again = match called_at {
            Some(at) if follows_call || watches => at + GRACE,
            _ if watches && is_second => due,
            _ if watches => due + GRACE,
            _ => Time::NEVER,
        };
        let waiter = self.waiters.get_mut(&ticket)?;
        waiter.alarm = match waiter.alarm {
            _ if first == ticket => due,
            // The queue is slower than forecast. Doubling keeps such false alarms few.
            alarm if alarm <= now => look_again.min(now + GRACE.max(now - waiter.since)),
            alarm => look_again.min(alarm),
        };
        Some(Turn::Wait { alarm: waiter.alarm, is_first: first == ticket })
    }

    /// If the holder of `ticket` takes a part, it now waits for `least`.
    pub(crate) fn set_part(&mut self, ticket: u64, least: u64) {
        let waiter = self.waiter(ticket);
        if let Some(waiter) = waiter.filter(|waiter| waiter.takes_part && waiter.cost != least) {
            waiter.cost = least;
            self.changed();
        }
    }

    /// Under new limits, those who take a part wait for no more than `least`.
    pub(crate) fn lower_parts(&mut self, least: u64) {
        let all = self.waiters.values_mut().chain(self.absent.values_mut());
        all.filter(|waiter| waiter.takes_part).for_each(|it| it.cost = it.cost.min(least));
    }

    /// The first waiter, whose turn is due, takes another amount than it waited for.
    pub(crate) fn set_first_cost(&mut self, cost: u64) {
        self.waiters.values_mut().take(1).for_each(|waiter| waiter.cost = cost);
    }

    /// Charges the first waiter, whose turn is due, and passes the turn on. It was held up by
    /// something else until `free_since`, which is not a late timer to be made up for.
    pub(crate) fn serve(
        &mut self,
        limits: &mut Limits<'_>,
        free_since: Time,
        now: Time,
        wake: &mut Vec<W>,
    ) -> Option<Waiter<W>> {
        let (_, waiter) = self.waiters.pop_first()?;
        limits.charge(waiter.cost, now, waiter.demand(self.shaken_at.max(Some(free_since))));
        if waiter.cost == 0 && free_since != Time::PAST {
            // It leaves no charge that would keep the next from being dated back.
            self.shaken_at = Some(free_since);
        }
        self.pass_turn(limits, now, wake);
        Some(waiter)
    }

    pub(crate) fn leave(
        &mut self,
        ticket: u64,
        limits: &Limits<'_>,
        now: Time,
        wake: &mut Vec<W>,
    ) -> Option<Waiter<W>> {
        let was_first = self.waiters.keys().next() == Some(&ticket);
        let waiter = self.waiters.remove(&ticket).or_else(|| self.absent.remove(&ticket));
        self.shaken_at = Some(now);
        if was_first {
            self.pass_turn(limits, now, wake);
        } else {
            self.changed();
            self.alert_watchers(limits, now, wake);
        }
        waiter
    }

    /// The limits were changed.
    pub(crate) fn review(&mut self, limits: &Limits<'_>, now: Time, wake: &mut Vec<W>) {
        let refused = self.waiters.iter().filter(|(_, waiter)| waiter.is_too_costly(limits));
        for ticket in refused.map(|(ticket, _)| *ticket).collect::<Vec<_>>() {
            wake.push(self.waiters[&ticket].waker.clone());
            self.absent.extend(self.waiters.remove_entry(&ticket));
        }
        for waiter in self.waiters.values_mut().filter(|waiter| waiter.alarm == Time::NEVER) {
            waiter.alarm = now;
            wake.push(waiter.waker.clone());
        }
        (self.forecast, self.shaken_at) = (None, Some(now));
        self.pass_turn(limits, now, wake);
    }

    pub(crate) fn wakers(&self) -> impl Iterator<Item = &W> {
        self.waiters.values().chain(self.absent.values()).map(|waiter| &waiter.waker)
    }

    /// Something was charged, or someone came or went, that the forecast did not foresee.
    pub(crate) fn changed(&mut self) {
        if let Some(forecast) = &mut self.forecast {
            forecast.changes += 1;
        }
    }

    fn first_due(&self, limits: &Limits<'_>) -> Option<(u64, Time)> {
        self.waiters
            .first_key_value()
            .map(|(ticket, waiter)| (*ticket, limits.earliest(waiter.cost)))
    }

    /// Wakes the new first waiter, unless its own alarm is soon enough. One who was called in vain
    /// before others went ahead gets no second grace.
    fn pass_turn(&mut self, limits: &Limits<'_>, now: Time, wake: &mut Vec<W>) {
        self.changed();
        while let Some(first) = self.waiters.first_entry()
            && first.get().called_at.is_some_and(|at| at + GRACE <= now)
        {
            self.absent.extend([first.remove_entry()]);
        }
        let Some((ticket, due)) = self.first_due(limits) else { return };
        let waiter = &self.waiters[&ticket];
        if due <= now || due < waiter.alarm || waiter.needs_notice {
            wake.push(waiter.waker.clone());
        }
        self.alert_watchers(limits, now, wake);
    }

    fn is_watched(&self) -> bool {
        self.shaken_at.is_some() || self.is_slower_than_forecast
    }

    fn watchers(&self) -> impl Iterator<Item = (&u64, &Waiter<W>)> {
        self.waiters.iter().skip(1).take(if self.is_watched() { WATCHERS } else { 0 })
    }

    /// Wakes those who must set an earlier alarm to watch the first.
    fn alert_watchers(&self, limits: &Limits<'_>, now: Time, wake: &mut Vec<W>) {
        let Some((_, due)) = self.is_watched().then(|| self.first_due(limits)).flatten() else {
            return;
        };
        let late = self.watchers().filter(|(_, waiter)| waiter.alarm > due.max(now) + GRACE);
        wake.extend(late.map(|(_, waiter)| waiter.waker.clone()));
    }

    /// Calls a first waiter whose turn has come, and steps past one who was called in vain.
    /// Returns whether it called anyone. `caller` is the ticket of who is asking.
    fn call_first(
        &mut self,
        caller: u64,
        limits: &Limits<'_>,
        now: Time,
        wake: &mut Vec<W>,
    ) -> bool {
        let first_to_call = |queue: &Self| {
            let (first, due) = queue.first_due(limits)?;
            (first != caller && due <= now).then_some(first)
        };
        let Some(first) = first_to_call(self) else { return false };
        match self.waiters[&first].called_at {
            Some(at) if now < at + GRACE => return false,
            Some(at) => {
                self.step_past(caller, at, now, wake);
                self.pass_turn(limits, now, wake);
            }
            None => wake.push(self.waiters[&first].waker.clone()),
        }
        let called = first_to_call(self).and_then(|first| self.waiters.get_mut(&first));
        called.map(|waiter| waiter.called_at.get_or_insert(now)).is_some()
    }

    /// Sets aside the first waiter, and those next who have not answered an alarm since
    /// `called_at` either. Then it calls twice as many, so that a long run of waiters who are
    /// not polled does not cost a grace each.
    fn step_past(&mut self, caller: u64, called_at: Time, now: Time, wake: &mut Vec<W>) {
        let behind_first = self.waiters.range(..caller).skip(1);
        let gone = 1 + behind_first.take_while(|(_, waiter)| waiter.ignored(called_at)).count();
        self.absent.extend(std::iter::from_fn(|| self.waiters.pop_first()).take(gone));
        // The new first is woken when the turn is passed on.
        for (_, waiter) in self.waiters.range_mut(..caller).take(2 * gone).skip(1) {
            waiter.alarm = waiter.alarm.min(now);
            wake.push(waiter.waker.clone());
        }
    }
}

impl<W> Waiter<W> {
    /// Time spent behind someone who then left is not a late timer's, to be made up for.
    fn demand(&self, shaken_at: Option<Time>) -> Demand {
        Demand::Since(self.since.max(shaken_at.unwrap_or_default()))
    }

    /// Whether its alarm had rung by `time`. A waiter who shows up sets a later one.
    fn ignored(&self, time: Time) -> bool {
        self.alarm <= time && !self.needs_notice
    }

    fn is_too_costly(&self, limits: &Limits<'_>) -> bool {
        !self.may_exceed && !limits.fits(self.cost)
    }
}
