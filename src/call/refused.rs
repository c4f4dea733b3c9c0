use std::{error::Error, fmt};

/// A call that was turned away, with its argument.
///
/// ```
/// use streampace::{Denied, Rate, RateLimiter};
///
/// let send = RateLimiter::new(Rate::per_hour(1)).wrap(|mail: String| mail.len());
/// send.try_call("first".into())?;
///
/// let refused = send.try_call("second".into()).unwrap_err();
/// assert!(matches!(refused.reason(), Denied::RetryAfter(_)));
/// assert_eq!(refused.into_inner(), "second");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Refused<A, E> {
    pub(super) argument: A,
    pub(super) reason: E,
}

impl<A, E: Copy> Refused<A, E> {
    /// Why the function did not run.
    pub fn reason(&self) -> E {
        self.reason
    }

    /// The argument that was passed.
    pub fn into_inner(self) -> A {
        self.argument
    }
}

impl<A, E: fmt::Debug> fmt::Debug for Refused<A, E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Refused").field("reason", &self.reason).finish_non_exhaustive()
    }
}

impl<A, E: fmt::Display> fmt::Display for Refused<A, E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.reason.fmt(f)
    }
}

impl<A, E: Error> Error for Refused<A, E> {}
