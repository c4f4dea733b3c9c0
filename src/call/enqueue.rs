//! Calls that wait for room in a batch wrapper's backlog.

use super::answer::Call;
use super::paced::PacedFn;
use super::wrapper::{Handle, IfFull};
use crate::policy::Batch;
#[cfg(not(target_os = "unknown"))]
use crate::sync::block_on;
use pin_project::{pin_project, pinned_drop};
use std::pin::Pin;
use std::task::{Context, Poll};

/// Gives up its place in line when it is dropped.
#[pin_project(PinnedDrop)]
struct Enqueue<'a, A, R> {
    wrapper: &'a dyn Handle<A, R>,
    argument: Option<A>,
    ticket: Option<u64>,
}

impl<A, R> Future for Enqueue<'_, A, R> {
    type Output = Call<R>;

    #[inline]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Call<R>> {
        let this = self.project();
        let call = this.wrapper.submit(this.argument, None, IfFull::Wait(this.ticket, cx.waker()));
        if this.ticket.is_some() { Poll::Pending } else { Poll::Ready(call) }
    }
}

#[pinned_drop]
impl<A, R> PinnedDrop for Enqueue<'_, A, R> {
    #[inline]
    fn drop(self: Pin<&mut Self>) {
        if let Some(ticket) = self.ticket {
            self.wrapper.stop_waiting(ticket);
        }
    }
}

impl<A, R, K> PacedFn<A, R, Batch, K> {
    /// [`call`](Self::call) with back-pressure: where that would be refused, because the
    /// [backlog](Self::max_backlog) is full or there is no room for its key, this waits.
    ///
    /// Producers that have to wait are served in order, so one that is kept but not polled holds
    /// up the others. Room comes as batches begin to run: keep `max_backlog` at least as large as
    /// a batch, or each batch waits out its time. The function itself cannot wait for room, and
    /// is refused as `call` would be. No room is kept for a key: while calls keep
    /// [`max_keys`](Self::max_keys) others live, a producer with a new key goes on waiting.
    ///
    /// # Cancel safety
    ///
    /// Dropping the future enqueues nothing, and drops the argument.
    ///
    /// ```
    /// use std::time::Duration;
    /// use streampace::Batch;
    ///
    /// # #[tokio::main(flavor = "current_thread", start_paused = true)] async fn main() {
    /// let insert = Batch::new(100, Duration::from_secs(1))
    ///     .wrap_async(async |rows: Vec<u32>| rows.len())
    ///     .max_backlog(200);
    /// for row in 0..10_000 {
    ///     insert.enqueue(row).await;
    /// }
    /// insert.close().await.unwrap();
    /// assert_eq!((insert.stats().emitted(), insert.stats().dropped()), (10_000, 0));
    /// # }
    /// ```
    pub fn enqueue(&self, argument: A) -> impl Future<Output = Call<R>> {
        Enqueue { wrapper: self.wrapper(), argument: Some(argument), ticket: None }
    }

    /// [`enqueue`](Self::enqueue) for a thread. Do not call it from async code.
    #[cfg(not(target_os = "unknown"))]
    pub fn enqueue_blocking(&self, argument: A) -> Call<R> {
        block_on(self.enqueue(argument))
    }
}
