//! The rules of keys that have a policy of their own.

use crate::machine::rule::Rule;

/// In step with the entries of a key table. It stays empty unless a key has a policy.
pub(super) struct OwnRules<R: Rule>(Vec<Option<Own<R>>>);

pub(super) struct Own<R: Rule> {
    policy: R::Policy,
    pub(super) rule: R,
}

impl<R: Rule + Clone> Own<R> {
    /// Settings that are no part of a policy come from `common`.
    pub(super) fn new(common: &R, policy: R::Policy) -> Self {
        let mut rule = common.clone();
        rule.set_policy(policy);
        Self { policy, rule }
    }
}

impl<R: Rule> OwnRules<R> {
    pub(super) fn new() -> Self {
        Self(Vec::new())
    }

    #[inline]
    pub(super) fn get(&self, entry: usize) -> Option<&R> {
        Some(&self.0.get(entry)?.as_ref()?.rule)
    }

    /// `policy`, if there is one and `entry` does not have it yet.
    #[inline]
    pub(super) fn news(&self, entry: usize, policy: Option<R::Policy>) -> Option<R::Policy> {
        policy
            .filter(|policy| !matches!(self.0.get(entry), Some(Some(own)) if own.policy == *policy))
    }

    pub(super) fn set(&mut self, entry: usize, own: Own<R>) {
        self.0.resize_with(self.0.len().max(entry + 1), || None);
        self.0[entry] = Some(own);
    }

    /// The table has removed `entry`, and moved its `last` one there.
    #[inline]
    pub(super) fn remove(&mut self, entry: usize, last: usize) {
        if !self.0.is_empty() {
            self.0.resize_with(last + 1, || None);
            self.0.swap_remove(entry);
            if self.0.len() < self.0.capacity() / 4 {
                self.0.shrink_to(2 * self.0.len());
            }
        }
    }
}
