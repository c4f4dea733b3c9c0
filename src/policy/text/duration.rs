//! Durations such as `250ms`, `1.5s` and `1h 30m`.

use super::Problem;
use super::tokens::{Number, Tokens, quoted};
use std::fmt;
use std::time::Duration;

const SECOND: u128 = 1_000_000_000;

/// Each in nanoseconds, largest first. The first name is the one that is printed.
const UNITS: [(u128, &[&str]); 8] = [
    (604_800 * SECOND, &["w", "wk", "week", "weeks"]),
    (86_400 * SECOND, &["d", "day", "days"]),
    (3600 * SECOND, &["h", "hr", "hrs", "hour", "hours"]),
    (60 * SECOND, &["m", "min", "mins", "minute", "minutes"]),
    (SECOND, &["s", "sec", "secs", "second", "seconds"]),
    (1_000_000, &["ms", "msec", "millis", "millisecond", "milliseconds"]),
    (1000, &["us", "µs", "μs", "usec", "micros", "microsecond", "microseconds"]),
    (1, &["ns", "nsec", "nanos", "nanosecond", "nanoseconds"]),
];

pub(super) fn from_nanos(nanos: u128) -> Option<Duration> {
    Some(Duration::new(u64::try_from(nanos / SECOND).ok()?, (nanos % SECOND) as u32))
}

/// After a larger unit, `M` can only be a minute.
fn unit(word: &str, is_first: bool) -> Result<u128, Problem> {
    let name = word.to_lowercase();
    match UNITS.iter().find(|(_, names)| names.contains(&&*name)) {
        _ if word == "M" && is_first => {
            Err(Problem::new("\"M\" could be a minute or a month, so use \"min\" or \"30d\""))
        }
        Some((nanos, _)) => Ok(*nanos),
        None if ["mo", "month", "months", "y", "yr", "year", "years"].contains(&&*name) => {
            Err(Problem::new("months and years differ in length, so count days, as in \"30d\""))
        }
        None => Err(Problem::new(format!(
            "{} is no unit of time, such as ms, s, min, h or day",
            quoted(word)
        ))),
    }
}

/// Reads one or more parts, largest first. `what` names it in a message.
pub(super) fn read(
    tokens: &mut Tokens<'_>,
    what: &str,
    may_omit_one: bool,
) -> Result<Duration, Problem> {
    if tokens.keyword(&["forever", "never"]) {
        return Ok(Duration::MAX);
    }
    let too_long = || Problem::new(format!("{what} is too large"));
    let (mut total, mut last_unit) = (0_u128, None);
    while let Some(Number { digits, decimals }) = tokens.number(what)? {
        let unit = match tokens.word() {
            Some(word) => unit(word, last_unit.is_none())?,
            None if digits == 0 && last_unit.is_none() => return Ok(Duration::ZERO),
            None => {
                return Err(Problem::new(format!(
                    "a number in {what} has no unit, such as ms or s"
                )));
            }
        };
        if last_unit.replace(unit).is_some_and(|last| last <= unit) {
            return Err(Problem::new(format!(
                "the units of {what} must go from large to small, as in \"1h 30m\""
            )));
        }
        let (scaled, divisor) =
            (digits.checked_mul(unit).ok_or_else(too_long)?, 10_u128.pow(decimals));
        if !scaled.is_multiple_of(divisor) {
            return Err(Problem::new(format!("{what} is finer than a nanosecond")));
        }
        total = total.checked_add(scaled / divisor).ok_or_else(too_long)?;
    }
    if last_unit.is_none() {
        total = match (*tokens, tokens.word()) {
            (_, Some(word)) if may_omit_one => unit(word, true)?,
            (before, _) if before.rest().is_empty() => {
                return Err(Problem::new(format!("{what} is missing")));
            }
            (before, _) => {
                return Err(Problem::new(format!(
                    "{what} cannot start with {}",
                    quoted(before.rest())
                )));
            }
        };
    }
    from_nanos(total).ok_or_else(too_long)
}

#[cfg(feature = "serde")]
pub(in crate::policy) fn parse(text: &str) -> Result<Duration, Problem> {
    let mut tokens = Tokens::new(text)?;
    let duration = read(&mut tokens, "the duration", false)?;
    tokens.end().map(|()| duration)
}

/// Prints a duration exactly.
pub(in crate::policy) struct Spelled(pub(in crate::policy) Duration);

impl fmt::Display for Spelled {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            Duration::MAX => return f.write_str("forever"),
            Duration::ZERO => return f.write_str("0s"),
            _ => {}
        }
        let (mut rest, mut gap) = (self.0.as_nanos(), "");
        // Thirty days read better than four weeks and two days.
        for (nanos, names) in &UNITS[1..] {
            if rest >= *nanos {
                write!(f, "{gap}{}{}", rest / nanos, names[0])?;
                (rest, gap) = (rest % nanos, " ");
            }
        }
        Ok(())
    }
}
