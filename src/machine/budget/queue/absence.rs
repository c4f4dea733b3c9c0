//! Getting past waiters who do not show up.
//!
//! A waiter can be alive and yet not polled, like a stream whose consumer is busy. So everyone
//! sets an alarm for about their own turn, and steps past those ahead who do not show up.
//!
//! Any number of absent waiters in a row cost two graces at most, because their alarms show that
//! they are absent. After a departure or a change of rate those alarms are too late to show it. The
//! waiters are then woken in groups that double, at one grace a group; and behind more than
//! `WATCHERS` absent ones, a waiter may sleep until the turn that it had before. If the queue has
//! become slower than that, it may sleep for as long again as it has waited.

use super::{WaitQueue, Waiter};
use crate::machine::budget::limits::Limits;
use crate::machine::time::{Span, Time};

/// How long a waiter whose turn has come may take to show up.
pub(super) const GRACE: Span = Span::millis(100);
/// How many waiters behind the first watch it once the queue is shaken. More than one, because
/// they may not be polled either; not all, or every departure would wake the whole queue.
const WATCHERS: usize = 8;

impl<W: Clone> WaitQueue<W> {
    /// When the holder of `ticket`, whose turn has not come, is to look again.
    pub(super) fn set_alarm(
        &mut self,
        ticket: u64,
        (first, due): (u64, Time),
        has_called: bool,
        now: Time,
    ) -> Option<Time> {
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
            // The queue is slower than forecast.
            alarm if alarm <= now => look_again.min(waiter.as_long_again(now)),
            alarm => look_again.min(alarm),
        };
        Some(waiter.alarm)
    }

    /// Until when the first waiter, who waits at another queue until `alarm`, is not called here.
    /// Its turn there can come sooner, and only calling it shows that it has missed that.
    pub(crate) fn excuse_first(&self, alarm: Time, now: Time) -> Time {
        self.waiters.values().next().map_or(alarm, |first| alarm.min(first.as_long_again(now)))
    }

    fn is_watched(&self) -> bool {
        self.shaken_at.is_some() || self.is_slower_than_forecast
    }

    fn watchers(&mut self) -> impl Iterator<Item = (&u64, &mut Waiter<W>)> {
        let watchers = if self.is_watched() { WATCHERS } else { 0 };
        self.waiters.iter_mut().skip(1).take(watchers)
    }

    /// Wakes those who must set an earlier alarm to watch the first.
    pub(super) fn alert_watchers(&mut self, limits: &Limits<'_>, now: Time, wake: &mut Vec<W>) {
        let Some((_, due)) = self.is_watched().then(|| self.first_due(limits)).flatten() else {
            return;
        };
        let late = self.watchers().filter(|(_, waiter)| waiter.alarm > due.max(now) + GRACE);
        wake.extend(late.filter_map(|(_, waiter)| waiter.wake()));
    }

    /// Calls a first waiter whose turn has come, and steps past one who was called in vain.
    /// Returns whether it called anyone. `caller` is the ticket of who is asking.
    pub(super) fn call_first(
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
            None => wake.extend(self.waiters.get_mut(&first).and_then(Waiter::wake)),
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
            wake.extend(waiter.wake());
        }
    }
}

impl<W> Waiter<W> {
    /// When to look again for what nobody may announce. Doubling keeps such alarms few.
    fn as_long_again(&self, now: Time) -> Time {
        now + GRACE.max(now - self.since)
    }

    /// Whether its alarm had rung by `time`. A waiter who shows up sets a later one.
    fn ignored(&self, time: Time) -> bool {
        self.alarm <= time && !self.needs_notice
    }
}
