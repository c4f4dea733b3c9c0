//! Rates and durations as people write them. `docs/configuration.md` is the stored format.

pub(super) mod duration;
mod rate;
mod tokens;

use std::{error::Error, fmt};

/// Longer input is refused before it is read.
const MOST_BYTES: usize = 256;

/// Text that is not a [`Rate`](crate::Rate). Its message names the cause and shows a spelling that
/// works.
///
/// ```
/// let error = "0.5/s".parse::<streampace::Rate>().unwrap_err();
/// assert_eq!(error.to_string(), "the count must be a whole number; write \"1/2s\"");
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ParseRateError(Problem);

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Problem {
    cause: String,
    /// What to write instead. Without it, an example is shown.
    fix: Option<String>,
}

impl Problem {
    fn new(cause: impl Into<String>) -> Self {
        Self { cause: cause.into(), fix: None }
    }

    fn write(self, fix: impl fmt::Display) -> Self {
        Self { fix: Some(fix.to_string()), ..self }
    }

    pub(super) fn message(&self, example: &str) -> String {
        match &self.fix {
            Some(fix) => format!("{}; write \"{fix}\"", self.cause),
            None => format!("{}; write it like \"{example}\"", self.cause),
        }
    }
}

impl fmt::Display for ParseRateError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.message("100/s"))
    }
}

impl Error for ParseRateError {}
