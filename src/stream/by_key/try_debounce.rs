use crate::clock::{Clock, DefaultClock};
use crate::machine::debounce::DebounceRule;
use crate::machine::keyed::Keyed;
use crate::policy::Debounce;
use crate::stream::driver::Driver;
use futures_core::{Stream, TryStream};
use pin_project::pin_project;
use std::hash::Hash;
use std::pin::Pin;
use std::task::{Context, Poll};

/// The stream made by [`try_debounce_by_key`](crate::prelude::PaceTryStreamExt::try_debounce_by_key).
#[pin_project]
#[must_use = "streams do nothing unless polled"]
pub struct TryDebouncedByKey<S: TryStream, K: Hash + Eq + Clone, F, C: Clock = DefaultClock> {
    #[pin]
    source: S,
    key: F,
    driver: Driver<Keyed<K, DebounceRule, S::Ok>, C, S::Error>,
}

impl<S: TryStream, K: Hash + Eq + Clone, F> TryDebouncedByKey<S, K, F> {
    pub(in crate::stream) fn new(source: S, policy: Debounce, key: F) -> Self {
        Self { source, key, driver: Driver::new(Keyed::new(DebounceRule::from(policy))) }
    }
}

key_bound! {
    TryDebouncedByKey<S, K, F> where S: TryStream;
    example: "stream::iter([Ok(1_u64), Err(())]).try_debounce_by_key(second, |n| n % 2)";
}

impl<S: TryStream, K: Hash + Eq + Clone, F: FnMut(&S::Ok) -> K, C: Clock> Stream
    for TryDebouncedByKey<S, K, F, C>
{
    type Item = Result<S::Ok, S::Error>;

    #[inline]
    fn poll_next(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        let this = self.project();
        this.driver.try_poll(this.source, cx, |item| ((this.key)(item), 1))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.driver.size_hint(self.source.size_hint())
    }
}

surface! {
    TryDebouncedByKey<S, K, F: key> where [S: TryStream, K: Hash + Eq + Clone];
    held: Vec<S::Ok> = all;
    control: Debounce, K, S::Ok;
    example: "stream::iter([Ok(1_u64), Err(())]).try_debounce_by_key(second, |n| n % 2)";
}
