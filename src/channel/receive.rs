//! What a blocking channel must be able to do.

use std::fmt;
use std::sync::mpsc::{Receiver, RecvTimeoutError, TryRecvError};
use std::time::Duration;

/// Not nameable outside the crate.
pub trait Receive {
    type Item;

    fn receive(&mut self, wait: Duration) -> Result<Self::Item, RecvTimeoutError>;
}

impl<T> Receive for &Receiver<T> {
    type Item = T;

    #[inline]
    fn receive(&mut self, wait: Duration) -> Result<T, RecvTimeoutError> {
        if !wait.is_zero() {
            return self.recv_timeout(wait);
        }
        self.try_recv().map_err(|error| match error {
            TryRecvError::Empty => RecvTimeoutError::Timeout,
            TryRecvError::Disconnected => RecvTimeoutError::Disconnected,
        })
    }
}

impl<T> Receive for Receiver<T> {
    type Item = T;

    #[inline]
    fn receive(&mut self, wait: Duration) -> Result<T, RecvTimeoutError> {
        (&*self).receive(wait)
    }
}

/// Makes a receiver of any blocking channel, such as crossbeam's or flume's, from its
/// `recv_timeout` and the error that means a timeout. Any other error is the end.
///
/// ```
/// use std::sync::mpsc::{RecvTimeoutError, channel}; // Or the same names from another crate.
/// use std::time::Duration;
/// use streampace::{channel::from_fn, prelude::*};
///
/// let (sender, receiver) = channel();
/// (1..=3).for_each(move |row| sender.send(row).unwrap());
/// let rows = from_fn(|wait| receiver.recv_timeout(wait), RecvTimeoutError::Timeout);
/// assert!(rows.batch(2, Duration::from_secs(1)).eq([vec![1, 2], vec![3]]));
/// ```
pub fn from_fn<T, E: PartialEq, F: FnMut(Duration) -> Result<T, E>>(
    recv_timeout: F,
    timeout: E,
) -> FromFn<F, E> {
    FromFn { recv_timeout, timeout }
}

/// The receiver made by [`from_fn`].
pub struct FromFn<F, E> {
    recv_timeout: F,
    timeout: E,
}

impl<T, E: PartialEq, F: FnMut(Duration) -> Result<T, E>> Receive for FromFn<F, E> {
    type Item = T;

    #[inline]
    fn receive(&mut self, wait: Duration) -> Result<T, RecvTimeoutError> {
        (self.recv_timeout)(wait).map_err(|error| {
            if error == self.timeout {
                RecvTimeoutError::Timeout
            } else {
                RecvTimeoutError::Disconnected
            }
        })
    }
}

impl<F, E> fmt::Debug for FromFn<F, E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("FromFn").finish_non_exhaustive()
    }
}
