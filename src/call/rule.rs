//! The rules as a wrapper uses them: calls go in, and runs come out.

use super::answer::Reply;
use crate::machine::rule::{
    BatchRule, DebounceRule, Exclusive, Keyed, Rule, ThrottleRule, Unpack, WithKey,
};
use crate::machine::table::KeyHasher;
use crate::machine::time::Time;
use std::hash::Hash;

/// A call that is held.
pub(super) struct Job<A, R> {
    pub(super) argument: A,
    pub(super) reply: Reply<R>,
}

/// One run's worth of calls.
pub(super) struct Run<K, I, R> {
    pub(super) input: I,
    pub(super) callers: Callers<K, R>,
}

pub(super) struct Callers<K, R> {
    pub(super) key: K,
    pub(super) replies: Vec<Reply<R>>,
}

pub(super) type RunOf<R> = Run<<R as Rule>::Key, <R as CallRule>::Input, <R as CallRule>::Answer>;
pub(super) type CallersOf<R> = Callers<<R as Rule>::Key, <R as CallRule>::Answer>;

pub(super) trait CallRule:
    Rule<
        Item = Job<Self::Argument, Self::Answer>,
        Key: PartialEq + Send,
        Policy: Send,
        State: Send,
        Out: Send,
    > + Send
    + 'static
{
    type Argument: Send;
    type Answer: Send;
    /// What the function is given.
    type Input: Send;

    fn into_run(out: Self::Out) -> RunOf<Self>;

    fn set_max_weight(&mut self, _max: u64) {}

    fn set_max_keys(&mut self, _max: usize) {}

    fn use_own_policies(&mut self) {}

    /// Whether there is room for a new key, or `key` is live.
    fn admits(&self, _state: &mut Self::State, _key: Option<&Self::Key>, _now: Time) -> bool {
        true
    }

    fn hash(_key: &Self::Key, _hasher: &KeyHasher) -> Option<u64> {
        None
    }
}

impl<A, R> Job<A, R> {
    fn into_run(self) -> Run<(), A, R> {
        Run { input: self.argument, callers: Callers { key: (), replies: vec![self.reply] } }
    }
}

impl<A: Send + 'static, R: Send + 'static> CallRule for ThrottleRule<Job<A, R>> {
    type Argument = A;
    type Answer = R;
    type Input = A;

    fn into_run(job: Job<A, R>) -> RunOf<Self> {
        job.into_run()
    }
}

impl<A: Send + 'static, R: Send + 'static> CallRule for DebounceRule<Job<A, R>> {
    type Argument = A;
    type Answer = R;
    type Input = A;

    fn into_run(job: Job<A, R>) -> RunOf<Self> {
        job.into_run()
    }
}

impl<A: Send + 'static, R: Send + 'static> CallRule for BatchRule<Job<A, R>> {
    type Argument = A;
    type Answer = R;
    type Input = Vec<A>;

    fn into_run(jobs: Vec<Job<A, R>>) -> RunOf<Self> {
        let (input, replies) = jobs.into_iter().map(|job| (job.argument, job.reply)).unzip();
        Run { input, callers: Callers { key: (), replies } }
    }

    fn set_max_weight(&mut self, max: u64) {
        self.max_weight = max;
    }
}

impl<R: CallRule<Key = (), Out: Unpack<R::Item>>> CallRule for Exclusive<R> {
    type Argument = R::Argument;
    type Answer = R::Answer;
    type Input = R::Input;

    fn into_run(out: R::Out) -> RunOf<Self> {
        R::into_run(out)
    }

    fn set_max_weight(&mut self, max: u64) {
        self.0.set_max_weight(max);
    }
}

impl<K: Hash + Eq + Clone + Send + 'static, R: CallRule<Key = ()> + Clone> CallRule
    for Keyed<K, R, WithKey>
{
    type Argument = R::Argument;
    type Answer = R::Answer;
    type Input = R::Input;

    fn into_run((key, out): (K, R::Out)) -> RunOf<Self> {
        let Run { input, callers } = R::into_run(out);
        Run { input, callers: Callers { key, replies: callers.replies } }
    }

    fn set_max_weight(&mut self, max: u64) {
        self.rule.set_max_weight(max);
    }

    fn set_max_keys(&mut self, max: usize) {
        Keyed::set_max_keys(self, max);
    }

    fn use_own_policies(&mut self) {
        Keyed::use_own_policies(self);
    }

    fn admits(&self, state: &mut Self::State, key: Option<&K>, now: Time) -> bool {
        Keyed::admits(self, state, key, now)
    }

    fn hash(key: &K, hasher: &KeyHasher) -> Option<u64> {
        Some(hasher.hash(key))
    }
}

impl<A, R> Unpack<Self> for Job<A, R> {
    fn unpack(self, into: &mut Vec<Self>) {
        into.push(self);
    }
}

impl<A, R> Unpack<Job<A, R>> for Vec<Job<A, R>> {
    fn unpack(mut self, into: &mut Self) {
        into.append(&mut self);
    }
}
