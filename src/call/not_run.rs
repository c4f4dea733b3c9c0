use std::{error::Error, fmt};

/// Why a call to a [`PacedFn`](crate::call::PacedFn) has no result.
///
/// ```
/// use std::time::Duration;
/// use streampace::{Debounce, NotRun};
///
/// let save = Debounce::new(Duration::from_secs(60)).wrap(|draft: u32| draft);
/// let (first, second) = (save.call(1), save.call(2));
/// save.cancel();
/// assert_eq!((first.wait(), second.wait()), (Err(NotRun::Superseded), Err(NotRun::Cancelled)));
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum NotRun {
    /// Another call runs in its place: a newer one or, with `Edges::Leading`, an earlier one.
    Superseded,
    /// It was cancelled, or the wrapper was aborted.
    Cancelled,
    /// The function panicked.
    Panicked,
    /// The wrapper was closed before the call was made.
    Closed,
    /// The runtime that was to run the call shut down, or the wrapper's driver was dropped.
    Shutdown,
    /// An async wrapper found no tokio runtime, and its driver was not taken.
    NoRuntime,
    /// As many calls are waiting as `max_backlog` allows.
    BacklogFull,
    /// Its key is new, and as many are live as `max_keys` allows.
    TooManyKeys,
    /// The function waited for its own wrapper, or for one that was already waiting for that to
    /// close. The call stands, and runs in its turn.
    WouldDeadlock,
    /// The function of a `wrap_each` wrapper did not return one result for each call of the batch.
    WrongLength,
}

impl fmt::Display for NotRun {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Superseded => "another call runs in this one's place; use call_shared to get a newer call's result",
            Self::Cancelled => "the call was cancelled; call again if it is still wanted",
            Self::Panicked => "the function panicked; see the panic message",
            Self::Closed => "the wrapper is closed; make a new one",
            Self::Shutdown => "the wrapper's runtime shut down; await close() before it does",
            Self::NoRuntime => "there is no tokio runtime; call from inside one, or spawn take_driver() first",
            Self::BacklogFull => "too many calls are waiting; use enqueue, retry later or raise max_backlog",
            Self::TooManyKeys => "too many keys are live; retry later or raise max_keys",
            Self::WouldDeadlock => "the function waited for its own wrapper; call it without waiting",
            Self::WrongLength => "the batch's results had the wrong length; return one for each argument, in order",
        })
    }
}

impl Error for NotRun {}
