use std::{error::Error, fmt};

/// A setting that no policy can honour, such as a limit of zero.
///
/// ```
/// use std::time::Duration;
/// use streampace::Rate;
///
/// let error = Rate::try_new(0, Duration::from_secs(1)).unwrap_err();
/// assert_eq!(error.to_string(), "the rate limit is 0; it must be at least 1");
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct PolicyError(pub(crate) Fault);

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Fault {
    Limit,
    Window,
    Burst,
    MaxItems,
    MaxWeight,
    MaxKeys,
    MaxBuffered,
    MaxBacklog,
    Period,
    Frequency(f64),
    #[cfg(feature = "redis")]
    NoRates,
    #[cfg(feature = "redis")]
    RedisLimit(u64),
    #[cfg(feature = "redis")]
    RedisWindow(std::time::Duration),
}

impl Fault {
    pub(crate) const fn message(self) -> &'static str {
        match self {
            Self::Limit => "the rate limit is 0; it must be at least 1",
            Self::Window => "the window is 0ns; it must be longer than zero",
            Self::Period => "the period of a pace is 0ns; it must be longer than zero",
            Self::Frequency(_) => "the frequency must be finite and above zero",
            Self::MaxKeys => "max_keys is 0; it must be at least 1",
            Self::MaxBuffered => "max_buffered is 0; it must be at least 1",
            Self::MaxBacklog => "max_backlog is 0; it must be at least 1",
            #[cfg(feature = "redis")]
            Self::NoRates => "the list of rates is empty; a limiter needs at least one",
            #[cfg(feature = "redis")]
            Self::RedisLimit(_) => "in Redis a limit or burst must be at most 2^52",
            #[cfg(feature = "redis")]
            Self::RedisWindow(_) => "in Redis the whole budget must refill within 50 years",
            Self::Burst => "the burst is 0; it must be at least 1",
            Self::MaxItems => "the batch size (max_items) is 0; it must be at least 1",
            Self::MaxWeight => "the maximum batch weight is 0; it must be at least 1",
        }
    }
}

/// Turns a `try_` constructor into one that panics at the user's line.
#[track_caller]
pub(crate) const fn or_panic<T: Copy>(built: Result<T, PolicyError>) -> T {
    match built {
        Ok(policy) => policy,
        Err(PolicyError(fault)) => panic!("{}", fault.message()),
    }
}

/// A bound that would stop everything if it were zero.
#[track_caller]
pub(crate) fn checked_bound(max: usize, fault: Fault) -> usize {
    or_panic(if max == 0 { Err(PolicyError(fault)) } else { Ok(max) })
}

impl fmt::Display for PolicyError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.0.message())?;
        match self.0 {
            Fault::Frequency(hz) => write!(f, ", but is {hz} Hz"),
            #[cfg(feature = "redis")]
            Fault::RedisLimit(limit) => write!(f, ", but is {limit}"),
            #[cfg(feature = "redis")]
            Fault::RedisWindow(window) => {
                write!(f, ", but with a window of {window:?} it does not")
            }
            _ => Ok(()),
        }
    }
}

impl Error for PolicyError {}
