//! Plays the consumer and the commands of a case, against an adapter or against the model.

use super::case::{Case, Command, Cue, Output, Trace};

/// An adapter or the model. It starts at time 0.
pub trait Subject {
    fn start_ms(&mut self, now: u64);
    fn command(&mut self, command: Command);
    /// `None` stands for `Pending`.
    fn poll(&mut self) -> Option<Output>;
    /// Whether the task was woken since this was last asked.
    fn take_wake(&mut self) -> bool;
    /// From here on, only the waker of the next poll counts.
    fn drop_future(&mut self);
    /// When time alone will next wake the task, or `NEVER`.
    fn alarm(&self) -> u64;
    fn counts(&mut self) -> Option<Counts>;
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Counts {
    pub received: u64,
    pub emitted: u64,
    pub dropped: u64,
    pub held: u64,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Event {
    Gave(Command),
    Got(Output),
    /// The stats, where they have changed.
    Saw(Counts),
}

/// All that was seen of one run.
#[derive(Debug, Default)]
pub struct Log {
    pub events: Vec<(u64, Event)>,
    pub trace: Trace,
    /// Each millisecond that the consumer ended waiting, and the alarm that was set then.
    pub alarms: Vec<(u64, u64)>,
}

impl Log {
    pub fn has_ended(&self) -> bool {
        matches!(self.trace.last(), Some((_, Output::End)))
    }
}

/// Polls only when woken, or when back from work.
pub fn play(case: &Case, subject: &mut dyn Subject) -> Log {
    let mut consumer =
        Consumer { case, subject, log: Log::default(), now: 0, back_at: Some(0), seen: None };
    let last_event = case.last_event();
    for now in 0..=case.horizon {
        consumer.now = now;
        consumer.subject.start_ms(now);
        consumer.watch();
        consumer.give(case.commands_at(now));
        consumer.run(case.pokes.contains(&now));
        consumer.give(case.commands_on(Cue::Settled(now)));
        consumer.run(false);
        consumer.watch();
        if consumer.log.has_ended() {
            break;
        }
        if consumer.back_at.is_none() && !case.is_stalled(now) {
            let alarm = consumer.subject.alarm();
            consumer.log.alarms.push((now, alarm));
            if now >= last_event && alarm > case.horizon {
                break;
            }
        }
    }
    consumer.log
}

struct Consumer<'a> {
    case: &'a Case,
    subject: &'a mut dyn Subject,
    log: Log,
    now: u64,
    /// When its work ends. `None` while it waits for the adapter.
    back_at: Option<u64>,
    seen: Option<Counts>,
}

impl Consumer<'_> {
    fn run(&mut self, mut is_poked: bool) {
        let (case, now) = (self.case, self.now);
        for polls in 0.. {
            assert!(polls < 10_000, "the adapter wakes itself for ever");
            match self.back_at {
                _ if self.log.has_ended() => return,
                Some(at) if at > now => return,
                Some(_) => self.back_at = None,
                None if case.is_stalled(now) => return,
                None if std::mem::take(&mut is_poked) => self.subject.drop_future(),
                None if !self.subject.take_wake() => return,
                None => {}
            }
            // An executor forgets a wake-up when it polls, so an old one cannot hide a lost one.
            self.subject.take_wake();
            let Some(output) = self.subject.poll() else { continue };
            self.log.events.push((now, Event::Got(output.clone())));
            self.log.trace.push((now, output));
            self.back_at = Some(now + case.work_after(&self.log.trace));
            self.watch();
            self.give(case.commands_on(Cue::Outputs(self.log.trace.len())));
        }
    }

    fn give(&mut self, commands: impl Iterator<Item = Command>) {
        for command in commands {
            self.subject.command(command);
            self.log.events.push((self.now, Event::Gave(command)));
            self.watch();
        }
    }

    fn watch(&mut self) {
        if self.now >= self.case.watch_from
            && let Some(counts) = self.subject.counts()
            && self.seen.replace(counts) != Some(counts)
        {
            self.log.events.push((self.now, Event::Saw(counts)));
        }
    }
}
