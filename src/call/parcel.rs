//! Calls as the machines carry them, and how their output is taken apart for a run.

use super::answer::Reply;
use crate::machine::rule::Unpack;

pub(super) struct Job<A, R> {
    pub(super) argument: A,
    pub(super) reply: Reply<R>,
}

pub(super) struct Opened<K, I, R> {
    pub(super) key: K,
    pub(super) input: I,
    pub(super) replies: Vec<Reply<R>>,
}

/// One run's worth of calls.
pub(super) trait Parcel<R>: Send + 'static {
    type Key;
    /// What the function is given.
    type Input;

    fn open(self) -> Opened<Self::Key, Self::Input, R>;
}

impl<A: Send + 'static, R: Send + 'static> Parcel<R> for Job<A, R> {
    type Key = ();
    type Input = A;

    fn open(self) -> Opened<(), A, R> {
        Opened { key: (), input: self.argument, replies: vec![self.reply] }
    }
}

impl<A: Send + 'static, R: Send + 'static> Parcel<R> for Vec<Job<A, R>> {
    type Key = ();
    type Input = Vec<A>;

    fn open(self) -> Opened<(), Vec<A>, R> {
        let (input, replies) = self.into_iter().map(|job| (job.argument, job.reply)).unzip();
        Opened { key: (), input, replies }
    }
}

impl<K: Send + 'static, P: Parcel<R, Key = ()>, R> Parcel<R> for (K, P) {
    type Key = K;
    type Input = P::Input;

    fn open(self) -> Opened<K, P::Input, R> {
        let Opened { key: (), input, replies } = self.1.open();
        Opened { key: self.0, input, replies }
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
