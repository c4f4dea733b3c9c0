//! A rule applied to one flow of items.

use super::operator::Operator;
use super::rule::{Arrival, Moment, Outcome, Rule, Sight, Traits, Work};
use super::time::Time;

pub(crate) struct Single<R: Rule<T>, T> {
    pub(crate) rule: R,
    state: R::State,
}

impl<R: Rule<T>, T> Single<R, T> {
    pub(crate) fn new(rule: R) -> Self {
        Self { rule, state: R::State::default() }
    }
}

impl<R: Rule<T>, T> Operator for Single<R, T> {
    type Policy = R::Policy;
    type Key = ();
    type Item = T;
    type Out = R::Out;

    #[inline]
    fn traits(&self) -> Traits {
        self.rule.traits()
    }

    /// A limit holds one item, so that back-pressure reaches the source.
    #[inline]
    fn has_room(&self) -> bool {
        !self.traits().keeps_limit || self.held() == 0
    }

    #[inline]
    fn offer(&mut self, (): (), arrival: Arrival<T>, at: Moment) -> Outcome<R::Out, T> {
        self.rule.offer(&mut self.state, arrival, at)
    }

    #[inline]
    fn can_skim(&self, sight: Sight) -> bool {
        self.rule.can_skim(&self.state, sight)
    }

    #[inline]
    fn skim(&mut self, (): &(), arrival: Arrival<T>) -> Result<Option<R::Out>, Arrival<T>> {
        self.rule.skim(&mut self.state, arrival)
    }

    #[inline]
    fn skim_run(&mut self, most: u32, next: impl FnMut() -> Option<T>) -> u32 {
        self.rule.skim_run(&mut self.state, most, next)
    }

    #[inline]
    fn needs_stamp(&self) -> bool {
        self.rule.needs_stamp(&self.state)
    }

    #[inline]
    fn stamp(&mut self, now: Time) {
        self.rule.stamp(&mut self.state, now);
    }

    #[inline]
    fn deadline(&self) -> Time {
        self.rule.deadline(&self.state)
    }

    #[inline]
    fn next_change(&self) -> Time {
        if self.held() > 0 { self.deadline() } else { self.rule.opens_at(&self.state) }
    }

    #[inline]
    fn release(&mut self, _: Time, now: Time) -> Option<R::Out> {
        self.rule.release(&mut self.state, now)
    }

    #[inline]
    fn work(&mut self, _: Option<&()>, work: Work, now: Time) {
        self.rule.work(&mut self.state, work, now);
    }

    fn resume(&mut self, now: Time) {
        self.rule.resume(now);
    }

    #[inline]
    fn held(&self) -> usize {
        R::held(&self.state)
    }

    #[inline]
    fn count(out: &R::Out) -> usize {
        R::count(out)
    }

    fn fewest(&self, coming: usize) -> usize {
        self.rule.fewest(&self.state, coming)
    }

    fn take(&mut self) -> Vec<T> {
        let mut items = Vec::new();
        self.rule.take(&mut self.state, &mut items);
        items
    }

    fn flush(&mut self, _: Option<&()>) {
        self.rule.flush(&mut self.state);
    }

    fn cancel(&mut self, _: Option<&()>) -> Vec<T> {
        let mut items = Vec::new();
        self.rule.cancel(&mut self.state, &mut items);
        items
    }

    fn reset(&mut self) {
        self.rule.reset(&mut self.state);
    }

    fn set_policy(&mut self, policy: R::Policy, now: Time) {
        self.rule.migrate(&mut self.state, &policy, now);
        self.rule.set_policy(policy);
    }
}
