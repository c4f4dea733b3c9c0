//! Waiters at a shared budget, served by priority, and then in order of arrival.
//!
//! Only the first waiter may charge, and it does so when it runs. So a permit is never older
//! than its use, and a waiter that is dropped has cost nothing. On leaving it passes the turn on.

mod absence;
mod forecast;

use super::limits::Limits;
use super::{Demand, Time};
use absence::GRACE;
use forecast::Forecast;
use std::cmp::Ordering;
use std::collections::BTreeMap;

/// A ticket sorts by its priority, which is in its top byte, and then by its number.
const NUMBER_BITS: u32 = 56;

/// The last ticket that a waiter of this priority could have.
fn last_ticket(priority: u8) -> u64 {
    (u64::from(!priority) << NUMBER_BITS) + ((1 << NUMBER_BITS) - 1)
}

fn priority_of(ticket: u64) -> u8 {
    !((ticket >> NUMBER_BITS) as u8)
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
    /// It was woken, and has not shown up since.
    pub(crate) is_woken: bool,
    pub(crate) waker: W,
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

    /// Whether nobody of this priority or above waits, or the first is of this priority, due, and
    /// likely to give its turn back.
    pub(crate) fn is_turn_of_idle(&self, limits: &Limits<'_>, priority: u8, now: Time) -> bool {
        self.first_due(limits).is_none_or(|(first, due)| match priority_of(first).cmp(&priority) {
            Ordering::Less => true,
            Ordering::Equal => due <= now && self.waiters[&first].was_idle,
            Ordering::Greater => false,
        })
    }

    /// Adds a waiter, whose alarm is worked out here, and returns its ticket.
    pub(crate) fn join(&mut self, limits: &Limits<'_>, priority: u8, mut waiter: Waiter<W>) -> u64 {
        self.foresee(limits, priority, &mut waiter);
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
        let waiter = self.waiters.get_mut(&ticket)?;
        (waiter.called_at, waiter.is_woken) = (None, false);
        let has_called = self.call_first(ticket, limits, now, wake);
        let (first, due) = self.first_due(limits)?;
        if first == ticket && due <= now {
            // It may stay, for the overall limit, and must not be woken for an alarm that it had here.
            self.waiters.get_mut(&ticket)?.alarm = now;
            return Some(Turn::Due);
        }
        let alarm = self.set_alarm(ticket, (first, due), has_called, now)?;
        Some(Turn::Wait { alarm, is_first: first == ticket })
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
            self.absent.extend(self.waiters.remove_entry(&ticket));
            wake.extend(self.waiter(ticket).and_then(Waiter::wake));
        }
        // The first is woken below, and only if its turn is now sooner.
        let behind_first = self.waiters.values_mut().skip(1);
        for waiter in behind_first.filter(|waiter| waiter.alarm == Time::NEVER) {
            waiter.alarm = now;
            wake.extend(waiter.wake());
        }
        (self.forecast, self.shaken_at) = (None, Some(now));
        self.pass_turn(limits, now, wake);
    }

    pub(crate) fn wakers(&self) -> impl Iterator<Item = &W> {
        self.waiters.values().chain(self.absent.values()).map(|waiter| &waiter.waker)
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
            wake.extend(self.waiter(ticket).and_then(Waiter::wake));
        }
        self.alert_watchers(limits, now, wake);
    }
}

impl<W: Clone> Waiter<W> {
    /// Once is enough. A task that does not poll it, but uses the limiter, could else wake itself
    /// for ever.
    fn wake(&mut self) -> Option<W> {
        (!std::mem::replace(&mut self.is_woken, true)).then(|| self.waker.clone())
    }

    /// Time spent behind someone who then left is not a late timer's, to be made up for.
    fn demand(&self, shaken_at: Option<Time>) -> Demand {
        Demand::Since(self.since.max(shaken_at.unwrap_or_default()))
    }

    fn is_too_costly(&self, limits: &Limits<'_>) -> bool {
        !self.may_exceed && !limits.fits(self.cost)
    }
}
