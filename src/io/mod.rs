//! Limits on the bytes that are read or written.
//!
//! They work with std's [`Read`](std::io::Read) and [`Write`](std::io::Write), with tokio's traits
//! under the `tokio` feature, and with futures-io's under `futures-io`. The other direction passes
//! through, so to limit both, nest the two. Do not nest two shared limiters, or one twice, on the
//! same direction: their turns may never meet, and then nothing moves. For a limit inside another,
//! use a key of a [`KeyedRateLimiter`](crate::KeyedRateLimiter) that has an `overall` rate.
//!
//! A byte costs 1. A large buffer is split, and only the bytes that moved are charged, as of when
//! they did. If the limiter is closed, the error is of the kind `BrokenPipe`.
//!
//! A sliding rate lets a whole window's bytes through at once. For an even flow, use a `smooth`
//! rate whose burst is the bytes of about 10 ms.

#[cfg(not(target_os = "unknown"))]
mod blocking;
#[cfg(feature = "futures-io")]
mod futures;
#[cfg(feature = "tokio")]
mod tokio;

use crate::limiter::{ByteLimit, RateLimiter};
use pin_project::pin_project;
use std::fmt;
use std::pin::Pin;

/// Reads from `inner` no faster than `limit`, which is a [`Rate`](crate::Rate) or a shared
/// [`RateLimiter`].
///
/// ```
/// use streampace::{Rate, io::limit_reads};
/// use tokio::io::AsyncReadExt;
///
/// # #[tokio::main(flavor = "current_thread", start_paused = true)] async fn main() {
/// # #[cfg(feature = "tokio")] {
/// let start = tokio::time::Instant::now();
/// let mut download = limit_reads(tokio::io::repeat(7), Rate::per_second(40_000));
/// download.read_exact(&mut vec![0; 100_000]).await.unwrap();
/// assert_eq!(start.elapsed().as_secs(), 2);
/// # }}
/// ```
pub fn limit_reads<T>(inner: T, limit: impl Into<RateLimiter>) -> LimitedReads<T> {
    LimitedReads { inner, limit: ByteLimit::new(limit.into()) }
}

/// Writes to `inner` no faster than `limit`, which is a [`Rate`](crate::Rate) or a shared
/// [`RateLimiter`]. To buffer, write `BufWriter::new(limit_writes(..))`: a buffer inside would let
/// bytes go in bursts.
///
/// ```
/// use std::io::Write;
/// use streampace::{ManualClock, Rate, RateLimiter, io::limit_writes};
///
/// let clock = ManualClock::new();
/// let uplink = RateLimiter::new(Rate::per_second(40_000)).with_clock(clock.clone());
/// limit_writes(std::io::sink(), uplink).write_all(&[0; 100_000])?;
/// assert_eq!(clock.elapsed().as_secs(), 2);
/// # Ok::<(), std::io::Error>(())
/// ```
pub fn limit_writes<T>(inner: T, limit: impl Into<RateLimiter>) -> LimitedWrites<T> {
    LimitedWrites { inner, limit: ByteLimit::new(limit.into()) }
}

macro_rules! limited {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        #[pin_project]
        pub struct $name<T> {
            #[pin]
            inner: T,
            limit: ByteLimit,
        }

        impl<T> $name<T> {
            /// What it wraps.
            pub fn get_ref(&self) -> &T {
                &self.inner
            }

            /// What it wraps. Bytes that move through that directly are not limited.
            pub fn get_mut(&mut self) -> &mut T {
                &mut self.inner
            }

            /// [`get_mut`](Self::get_mut) for one that is pinned.
            pub fn get_pin_mut(self: Pin<&mut Self>) -> Pin<&mut T> {
                self.project().inner
            }

            /// What it wraps. No bytes are held, so none are lost.
            pub fn into_inner(self) -> T {
                self.inner
            }
        }

        impl<T: fmt::Debug> fmt::Debug for $name<T> {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.debug_struct(stringify!($name)).field("inner", &self.inner).finish_non_exhaustive()
            }
        }
    };
}

limited! {
    /// The reader made by [`limit_reads`].
    LimitedReads
}

limited! {
    /// The writer made by [`limit_writes`].
    LimitedWrites
}
