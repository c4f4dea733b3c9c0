//! The model of a wrapper: what runs, and how each call ends.
//!
//! It walks from deadline to deadline as time passes, so it is never late itself.

use super::case::{Case, Ending, How, KEYS, NEVER, Policy, Row, Runner};
use super::timing::{Arrival, Group, Timing};
use super::view::{Answer, Counts, View};
use streampace::NotRun;

/// A group that has passed its key's rule. A key has one at most.
struct Passed {
    group: Group,
    stage: Stage,
}

#[derive(Clone, Copy, PartialEq)]
enum Stage {
    /// It waits for the thread, which another key has.
    Queued,
    Committed,
    Running,
    /// The body may return, which the runner has yet to see.
    Ending(Ending),
}

struct Key {
    timing: Timing,
    passed: Option<Passed>,
}

impl Key {
    fn stage(&self) -> Option<Stage> {
        self.passed.as_ref().map(|passed| passed.stage)
    }
}

/// Given the number of a run, says which call led it in the product.
pub type TieBreak = Box<dyn Fn(usize) -> Option<usize>>;

pub struct Expected {
    case: Case,
    tie_break: TieBreak,
    now: u64,
    keys: [Key; KEYS],
    is_paused: bool,
    is_closed: bool,
    stopped: Option<NotRun>,
    commits: usize,
    /// For each call, the shared calls that get its answer, itself among them if it is shared.
    followers: Vec<Vec<usize>>,
    /// For each drain, the calls that it still waits for.
    drains: Vec<Vec<usize>>,
    view: View,
}

impl Expected {
    pub fn new(case: &Case, tie_break: TieBreak) -> Self {
        Self {
            case: case.clone(),
            tie_break,
            now: 0,
            keys: [(); KEYS].map(|()| Key { timing: Timing::new(case.policy), passed: None }),
            is_paused: false,
            is_closed: false,
            stopped: None,
            commits: 0,
            followers: Vec::new(),
            drains: Vec::new(),
            view: View::default(),
        }
    }

    pub fn view(&self) -> View {
        let Counts { received, emitted, .. } = self.view.counts;
        let (held, is_running) = (self.held(), !self.running().is_empty());
        let dropped = received - emitted - held as u64;
        let lost = self.stopped.filter(|why| *why == NotRun::Shutdown);
        let closed = self.is_finished().then(|| lost.map_or(Ok(()), Err));
        View {
            counts: Counts { held, dropped, is_running, ..self.view.counts },
            closed,
            ..self.view.clone()
        }
    }

    fn is_sync(&self) -> bool {
        self.case.runner == Runner::Thread
    }

    fn held(&self) -> usize {
        let held = self.keys.iter().flat_map(|key| {
            let passed = key.passed.iter();
            let waiting = passed.filter(|it| matches!(it.stage, Stage::Queued | Stage::Committed));
            key.timing.groups().chain(waiting.map(|passed| &passed.group))
        });
        held.map(|group| group.calls.len()).sum()
    }

    /// The key and first call of each run in flight.
    pub fn running(&self) -> Vec<(usize, usize)> {
        let run = |(key, state): (usize, &Key)| {
            let Passed { group, stage } = state.passed.as_ref()?;
            matches!(stage, Stage::Running | Stage::Ending(_)).then(|| (key, group.calls[0]))
        };
        self.keys.iter().enumerate().filter_map(run).collect()
    }

    pub fn room(&self) -> usize {
        self.case
            .batching()
            .and_then(|it| it.max_backlog)
            .map_or(usize::MAX, |max| max - self.held())
    }

    pub fn is_paused(&self) -> bool {
        self.is_paused
    }

    pub fn is_closed(&self) -> bool {
        self.is_closed
    }

    /// How many calls have a free runner that has yet to wake.
    pub fn committed(&self) -> u64 {
        let passed = self.keys.iter().flat_map(|key| &key.passed);
        passed.filter(|it| it.stage == Stage::Committed).map(|it| it.group.calls.len() as u64).sum()
    }

    /// Numbers a call, which is not made yet.
    pub fn new_call(&mut self) -> usize {
        self.view.answers.push(None);
        self.followers.push(Vec::new());
        self.followers.len() - 1
    }

    /// `reserved` places in the backlog are kept for producers that wait.
    pub fn call(&mut self, Row { id, key, cost }: Row, how: How, reserved: usize) {
        self.view.counts.received += 1;
        if self.is_closed {
            let why = self.stopped.filter(|why| *why == NotRun::Shutdown);
            return self.answer(id, &Err(why.unwrap_or(NotRun::Closed)));
        } else if self.room() <= reserved {
            return self.answer(id, &Err(NotRun::BacklogFull));
        }
        if how == How::Shared {
            self.followers[id].push(id);
        }
        let may_pass = !self.keys[key].timing.has_sealed();
        if may_pass && matches!(self.case.policy, Policy::Debounce { .. }) {
            // This call starts the next burst, so it does not replace one that is due.
            self.queue_if_due(key);
        }
        let arrival = self.keys[key].timing.call(id, cost, self.now);
        match arrival {
            Arrival::Waits => {}
            Arrival::Dropped => return self.answer(id, &Err(NotRun::Superseded)),
            Arrival::Replaces(old) => {
                let followers = std::mem::take(&mut self.followers[old]);
                if !followers.contains(&old) {
                    self.view.answers[old] = Some(Err(NotRun::Superseded));
                }
                self.followers[id].extend(followers);
                let awaited = self.drains.iter_mut().flatten();
                awaited.filter(|call| **call == old).for_each(|call| *call = id);
            }
        }
        if may_pass && !self.is_sync() && self.keys[key].timing.has_sealed() && self.is_due(key) {
            // A batch that closes on a free runner does not wait for it to look.
            self.pass(key, Stage::Committed);
        }
        self.commit(false);
        if may_pass && arrival == Arrival::Waits {
            self.queue_if_due(key);
        }
    }

    /// While the thread is busy with another key, a call passes only when one is made.
    fn queue_if_due(&mut self, key: usize) {
        let timing = &self.keys[key].timing;
        if self.is_sync() && self.is_due(key) && (timing.has_sealed() || !timing.waits_for_runner())
        {
            self.pass(key, Stage::Queued);
            self.keys[key].passed.iter_mut().for_each(|it| it.group.due = self.now);
        }
    }

    pub fn advance(&mut self, by: u64) {
        let end = self.now + by;
        while self.now < end {
            self.commit_where(|timing, _| !timing.waits_for_runner());
            let deadlines = self.keys.iter().filter_map(|key| Some(key.timing.first()?.due));
            self.now = deadlines.filter(|due| *due > self.now).min().unwrap_or(NEVER).min(end);
        }
        self.commit(false);
    }

    fn is_ready(&self, group: &Group) -> bool {
        group.is_flushed || (!self.is_paused && group.due <= self.now)
    }

    fn is_due(&self, key: usize) -> bool {
        let Key { timing, passed } = &self.keys[key];
        passed.is_none() && timing.first().is_some_and(|first| self.is_ready(first))
    }

    fn pass(&mut self, key: usize, stage: Stage) {
        let key = &mut self.keys[key];
        let group = key.passed.take().map_or_else(|| key.timing.take(self.now), |it| it.group);
        key.passed = Some(Passed { group, stage });
    }

    /// Commits what is due and has a free runner, but for what waits until the runner looks.
    fn commit(&mut self, runner_looks: bool) {
        self.commit_where(|timing, now| {
            runner_looks || !(timing.waits_for_runner() || timing.cools_until(now))
        });
    }

    /// Only the first command at the very end of a cooldown comes before the held call.
    fn after_command(&mut self) {
        self.commit_where(|timing, _| !timing.waits_for_runner());
    }

    /// `may` is for a task. A thread has no tie to lose, and is never late for a batch with no wait,
    /// because the test waits for it.
    fn commit_where(&mut self, may: impl Fn(&Timing, u64) -> bool) {
        let ready = (0..KEYS).filter_map(|key| match &self.keys[key] {
            Key { passed: Some(Passed { group, stage: Stage::Queued }), .. } => {
                self.is_ready(group).then(|| (key, group.clone()))
            }
            Key { timing, .. } if self.is_due(key) && (self.is_sync() || may(timing, self.now)) => {
                Some((key, timing.first()?.clone()))
            }
            _ => None,
        });
        let mut ready: Vec<_> = ready.collect();
        if self.is_sync() {
            if self.keys.iter().any(|key| key.stage().is_some_and(|it| it != Stage::Queued)) {
                ready.clear();
            }
            ready = self.first_of(ready).into_iter().collect();
        }
        for (key, _) in ready {
            self.pass(key, Stage::Committed);
            self.commits += 1;
        }
        // A flush takes effect at once, even if the thread is busy with another key.
        for key in 0..KEYS {
            if self.is_due(key) && self.keys[key].timing.first().is_some_and(|it| it.is_flushed) {
                self.pass(key, Stage::Queued);
            }
        }
    }

    /// Flushed calls go first, then what has been due longest. Among equals the product picks.
    fn first_of(&self, mut ready: Vec<(usize, Group)>) -> Option<(usize, Group)> {
        let rank = |group: &Group| (!group.is_flushed).then_some(group.due);
        let best = ready.iter().map(|(_, group)| rank(group)).min()?;
        ready.retain(|(_, group)| rank(group) == best || (group.was_reset && best.is_some()));
        let picked = if ready.len() > 1 { (self.tie_break)(self.commits) } else { None };
        let index = ready.iter().position(|(_, group)| Some(group.calls[0]) == picked);
        Some(ready.swap_remove(index.unwrap_or(0)))
    }

    /// The runner does all that it can.
    pub fn run(&mut self) {
        // After an abort, runs are polled only along with a committed call's one poll.
        if let Some(why) = self.stopped.filter(|_| !self.is_sync() && self.committed() == 0) {
            self.running().into_iter().for_each(|(key, _)| self.end(key, Err(why)));
        }
        loop {
            self.commit(true);
            let mut moved = false;
            for key in 0..KEYS {
                match (self.keys[key].stage(), self.stopped.filter(|_| !self.is_sync())) {
                    (Some(Stage::Running), Some(why)) => self.end(key, Err(why)),
                    (Some(Stage::Committed), _) => self.start(key),
                    (Some(Stage::Ending(Ending::Return)), _) => self.end(key, Ok(())),
                    (Some(Stage::Ending(Ending::Panic)), _) => self.end(key, Err(NotRun::Panicked)),
                    (Some(Stage::Ending(Ending::Short)), _) => {
                        self.end(key, Err(NotRun::WrongLength));
                    }
                    _ => continue,
                }
                moved = true;
            }
            if !moved {
                break;
            }
        }
    }

    fn is_finished(&self) -> bool {
        self.is_closed && self.held() == 0 && self.running().is_empty()
    }

    fn start(&mut self, key: usize) {
        let passed = self.keys[key].passed.as_mut().unwrap();
        let is_quick = self.case.runner == Runner::QuickTask;
        passed.stage = if is_quick { Stage::Ending(Ending::Return) } else { Stage::Running };
        self.view.counts.emitted += passed.group.calls.len() as u64;
        self.view.started[if self.case.runner == Runner::Thread { 0 } else { key }]
            .push(passed.group.calls.clone());
    }

    /// Returns whether the run was still waiting to be told.
    pub fn let_end(&mut self, key: usize, ending: Ending) -> bool {
        let passed = self.keys[key].passed.as_mut().filter(|it| it.stage == Stage::Running);
        passed.map(|passed| passed.stage = Stage::Ending(ending)).is_some()
    }

    fn end(&mut self, key: usize, outcome: Result<(), NotRun>) {
        let calls = self.keys[key].passed.take().unwrap().group.calls;
        self.keys[key].timing.run_ended(self.now);
        self.view.counts.runs += 1;
        self.view.counts.panics += u64::from(outcome == Err(NotRun::Panicked));
        for callers in calls.chunks(if self.case.answers_each() { 1 } else { calls.len() }) {
            let answer = outcome.map(|()| callers.to_vec());
            callers.iter().for_each(|id| self.answer(*id, &answer));
            self.view.hear(answer);
        }
        self.commit(false);
    }

    fn answer(&mut self, id: usize, answer: &Answer) {
        for id in std::mem::take(&mut self.followers[id]).into_iter().chain([id]) {
            self.view.answers[id] = Some(answer.clone());
        }
        self.drains.iter_mut().for_each(|awaited| awaited.retain(|call| *call != id));
        self.answer_drains();
    }

    fn answer_drains(&mut self) {
        for (awaited, answer) in self.drains.iter().zip(&mut self.view.drains) {
            if awaited.is_empty() {
                answer.get_or_insert(Ok(()));
            }
        }
    }

    fn chosen(&mut self, only: Option<usize>) -> &mut [Key] {
        &mut self.keys[only.map_or(0..KEYS, |key| key..key + 1)]
    }

    pub fn flush(&mut self, only: Option<usize>) {
        for key in self.chosen(only) {
            key.timing.flush();
            key.passed.iter_mut().for_each(|passed| passed.group.is_flushed = true);
        }
        self.after_command();
    }

    pub fn cancel(&mut self, only: Option<usize>) {
        let (now, mut calls) = (self.now, Vec::new());
        for key in self.chosen(only) {
            calls.extend(key.timing.cancel(true));
            let goes = |it: &mut Passed| it.stage == Stage::Queued && !it.group.is_flushed;
            if let Some(queued) = key.passed.take_if(goes) {
                calls.extend(queued.group.calls);
                key.timing.run_ended(now);
            }
        }
        calls.into_iter().for_each(|id| self.answer(id, &Err(NotRun::Cancelled)));
        self.after_command();
    }

    pub fn reset(&mut self) {
        self.keys.iter_mut().for_each(|key| key.timing.reset(self.now));
        self.after_command();
    }

    pub fn set_paused(&mut self, is_paused: bool) {
        self.is_paused = is_paused;
        self.after_command();
    }

    pub fn drain(&mut self) {
        self.flush(None);
        let groups = self.keys.iter().flat_map(|key| {
            key.timing.groups().chain(key.passed.as_ref().map(|passed| &passed.group))
        });
        self.drains.push(groups.flat_map(|group| group.calls.clone()).collect());
        self.view.drains.push(self.stopped.map(Err));
        self.answer_drains();
    }

    pub fn close(&mut self) {
        self.is_closed = true;
        self.flush(None);
    }

    /// An abort, or the loss of the driver.
    pub fn stop(&mut self, why: NotRun) {
        if self.is_finished() {
            self.stopped = self.stopped.or(Some(why).filter(|why| *why == NotRun::Cancelled));
            return;
        }
        self.stopped = Some(why);
        self.is_closed = true;
        self.view.drains.iter_mut().for_each(|answer| _ = answer.get_or_insert(Err(why)));
        let mut calls = Vec::new();
        for key in &mut self.keys {
            calls.extend(key.timing.cancel(false));
            let goes = |it: &mut Passed| {
                it.stage == Stage::Queued
                    || (it.stage == Stage::Committed && why == NotRun::Shutdown)
            };
            calls.extend(key.passed.take_if(goes).into_iter().flat_map(|it| it.group.calls));
        }
        calls.into_iter().for_each(|id| self.answer(id, &Err(why)));
    }
}
