//! The timing rules. Each is told the time and answers what to emit and when to come back.
//!
//! Nothing here reads a clock, takes a lock or wakes a task.

pub(crate) mod backlog;
pub(crate) mod batch;
pub(crate) mod budget;
pub(crate) mod debounce;
pub(crate) mod exclusive;
pub(crate) mod flow;
pub(crate) mod keyed;
pub(crate) mod limits;
pub(crate) mod line;
pub(crate) mod margin;
pub(crate) mod operator;
pub(crate) mod rate;
#[cfg(feature = "redis")]
pub(crate) mod remote;
pub(crate) mod rule;
pub(crate) mod schedule;
pub(crate) mod single;
pub(crate) mod stride;
pub(crate) mod table;
pub(crate) mod tally;
pub(crate) mod throttle;
pub(crate) mod time;

#[cfg(test)]
mod tests;
