//! The timing rules. Each is told the time and answers what to emit and when to come back.
//!
//! Nothing here reads a clock, takes a lock or wakes a task.

pub(crate) mod budget;
pub(crate) mod command;
mod consumer;
pub(crate) mod flow;
pub(crate) mod now;
#[cfg(feature = "redis")]
pub(crate) mod remote;
pub(crate) mod rule;
pub(crate) mod schedule;
pub(crate) mod table;
pub(crate) mod tally;
pub(crate) mod time;

#[cfg(test)]
mod tests;
