//! Takes the product and the model through a case, step by step, and compares them.

use super::case::{Case, Ending, How, Row, Runner, Step};
use super::expected::Expected;
use super::view::{Counts, View};
use super::wrapper::{Log, Output, Wrapper, build};
use crate::common::{Wakes, ms};
use futures::FutureExt;
use futures::future::{BoxFuture, LocalBoxFuture};
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, Waker};
use std::time::{Duration, Instant};
use streampace::call::Call;
use streampace::{ManualClock, NotRun};

/// How long the thread may take to do what it must. Only a failing case waits this long.
const PATIENCE: Duration = Duration::from_secs(10);

/// Polled only when it was woken, so that a lost wake-up shows.
struct Task<F> {
    future: F,
    wakes: Arc<Wakes>,
    waker: Waker,
}

impl<F: Future + Unpin> Task<F> {
    fn new(future: F) -> Self {
        let (wakes, waker) = Wakes::new();
        waker.wake_by_ref();
        Self { future, wakes, waker }
    }

    fn poll(&mut self) -> Option<F::Output> {
        while self.wakes.take() > 0 {
            if let Poll::Ready(output) =
                self.future.poll_unpin(&mut Context::from_waker(&self.waker))
            {
                return Some(output);
            }
        }
        None
    }
}

struct Caller<R> {
    task: Task<Call<R>>,
    answer: Option<Result<R, NotRun>>,
}

impl<R: Clone> Caller<R> {
    fn new(call: Call<R>) -> Self {
        Self { task: Task::new(call), answer: None }
    }

    fn answer(&mut self) -> Option<Result<R, NotRun>> {
        if self.answer.is_none() {
            self.answer = self.task.poll();
        }
        self.answer.clone()
    }
}

/// An `enqueue` that has not got in.
struct Producer {
    row: Row,
    task: Task<LocalBoxFuture<'static, Call<Output>>>,
    is_new: bool,
    found_no_room: bool,
}

struct Trial<'a> {
    case: &'a Case,
    model: Expected,
    clock: ManualClock,
    log: Arc<Mutex<Log>>,
    wrapper: Box<dyn Wrapper>,
    driver: Option<Task<BoxFuture<'static, ()>>>,
    callers: Vec<Option<Caller<Output>>>,
    producers: Vec<Producer>,
    drains: Vec<Caller<()>>,
    closed: Option<Caller<()>>,
    counts: Counts,
    /// The clock has moved, and neither the runner nor a caller has read it.
    is_time_unread: bool,
    /// It has been paused since the runner last ran.
    was_paused: bool,
}

pub fn check(case: &Case) {
    let mut trial = Trial::new(case);
    case.steps.iter().for_each(|step| trial.take(case.fit(*step)));
    trial.take(Step::Close);
    trial.take(Step::Run);
    while !trial.model.running().is_empty() {
        trial.take(Step::End(0, Ending::Return));
        trial.take(Step::Run);
    }
    while !trial.producers.is_empty() {
        trial.take(Step::Retry(0));
    }
    assert!(trial.driver.is_none(), "the driver outlived the wrapper");
    check_promise(&trial.view());
}

/// What must hold at the end whatever the timing, so it needs no model.
fn check_promise(view: &View) {
    let mut ran: Vec<usize> = view.started.iter().flatten().flatten().copied().collect();
    assert_eq!(view.counts.emitted, ran.len() as u64, "a call counted as emitted did not run");
    assert_eq!(view.counts.runs, view.started.iter().flatten().count() as u64);
    ran.sort_unstable();
    assert!(ran.is_sorted_by(|a, b| a < b), "a call ran twice");
    assert_eq!(view.counts.received, view.answers.iter().flatten().count() as u64);
    assert_eq!((view.counts.held, view.counts.is_running), (0, false));
    for id in ran {
        assert!(view.heard.contains(view.answers[id].as_ref().unwrap()), "no hook heard of {id}");
    }
    assert!(view.closed.is_some() && view.drains.iter().all(Option::is_some));
}

/// Returns the first `Some`, or `None` once patience is out.
fn wait_for<T>(mut look: impl FnMut() -> Option<T>) -> Option<T> {
    let start = Instant::now();
    loop {
        let found = look();
        match start.elapsed() {
            waited if found.is_some() || waited > PATIENCE => return found,
            waited => std::thread::sleep(waited / 4),
        }
    }
}

impl<'a> Trial<'a> {
    fn new(case: &'a Case) -> Self {
        let clock = ManualClock::new();
        let log = Arc::new(Mutex::new(Log { gates: Some([].into()), ..Log::default() }));
        let (wrapper, seen) = (build(case, &clock, &log), log.clone());
        let leader = move |run| {
            wait_for(|| seen.lock().unwrap().view.started[0].get(run).map(|ids: &Output| ids[0]))
        };
        Self {
            case,
            model: Expected::new(case, Box::new(leader)),
            clock,
            log,
            driver: wrapper.take_driver().map(Task::new),
            wrapper,
            callers: Vec::new(),
            producers: Vec::new(),
            drains: Vec::new(),
            closed: None,
            counts: Counts::default(),
            is_time_unread: false,
            was_paused: false,
        }
    }

    fn take(&mut self, step: Step) {
        self.was_paused |= step == Step::Pause;
        self.is_time_unread = match step {
            Step::Advance(_) => true,
            Step::End(..) | Step::Retry(_) | Step::GiveUp(_) => self.is_time_unread,
            _ => false,
        };
        match step {
            Step::Call { key, cost, how } => {
                let row = Row { id: self.model.new_call(), key, cost };
                self.callers.push(None);
                if how == How::Enqueue {
                    let task = Task::new(self.wrapper.enqueue(row));
                    self.producers.push(Producer { row, task, is_new: true, found_no_room: false });
                    self.retry(self.producers.len() - 1);
                } else {
                    self.callers[row.id] = Some(Caller::new(self.wrapper.call(row, how)));
                    self.model.call(row, how, self.producers.len());
                }
            }
            Step::Advance(by) => {
                self.clock.advance(ms(by));
                self.model.advance(by);
            }
            Step::Run => self.run(),
            Step::End(n, ending) => self.end(n, ending),
            Step::Retry(n) if n < self.producers.len() => self.retry(n),
            Step::GiveUp(n) if n < self.producers.len() => drop(self.producers.remove(n)),
            Step::Retry(_) | Step::GiveUp(_) => {}
            Step::DropDriver => {
                self.driver = None;
                // The one case in which a count goes down: what counted as begun is dropped after all.
                self.counts.emitted = self.counts.emitted.min(self.model.view().counts.emitted);
                self.model.stop(NotRun::Shutdown);
                self.model.run();
            }
            command => self.command(command),
        }
        // What these hold and refuse depends on when the thread looks, so it may not be late.
        let is_racy =
            self.case.batching().is_some_and(|it| it.max_wait == 0 || it.max_backlog.is_some());
        match self.case.runner {
            Runner::Thread if is_racy => self.run(),
            // Just after answering its last caller, the thread may still owe a drain its answer.
            Runner::Thread
                if step == Step::Drain
                    && self.model.running().is_empty()
                    && self.model.committed() == 0 =>
            {
                self.run()
            }
            Runner::Thread => _ = self.view(),
            Runner::Task | Runner::QuickTask => self.compare_while_late(),
        }
    }

    fn command(&mut self, step: Step) {
        let answer = self.wrapper.command(step).map(Caller::new);
        match step {
            Step::Flush(key) => self.model.flush(key),
            Step::Cancel(key) => self.model.cancel(key),
            Step::Reset => self.model.reset(),
            Step::Pause | Step::Resume => self.model.set_paused(step == Step::Pause),
            Step::Drain => self.model.drain(),
            Step::Close => self.model.close(),
            _ => self.model.stop(NotRun::Cancelled),
        }
        if step == Step::Drain {
            self.drains.extend(answer);
        } else if self.closed.is_none() {
            self.closed = answer;
        }
    }

    fn retry(&mut self, n: usize) {
        let (room, ahead) = (self.model.room(), &self.producers[..n]);
        let Producer { row, is_new, .. } = self.producers[n];
        // A newcomer may take room that is left over, but not ahead of one who was kept out.
        let may_pass = is_new && room > n && !ahead.iter().any(|it| it.found_no_room);
        let must_enter = self.model.is_closed() && (n == 0 || is_new) || (n == 0 && room > 0);
        let may_enter = must_enter || may_pass || self.model.is_closed();
        let task = &mut self.producers[n].task;
        if !must_enter {
            // A poll that nobody asked for must not jump the queue.
            task.waker.wake_by_ref();
        }
        // The thread wakes a producer a moment after the room shows in the counts.
        let is_sync = self.case.runner == Runner::Thread;
        let call = if is_sync && must_enter { wait_for(|| task.poll()) } else { task.poll() };
        if let Some(call) = call {
            assert!(may_enter, "the enqueue of {} did not wait", row.id);
            self.callers[row.id] = Some(Caller::new(call));
            self.model.call(row, How::Enqueue, 0);
            self.producers.remove(n);
        } else {
            assert!(!must_enter, "the enqueue of {} still waits", row.id);
            self.producers[n].is_new = false;
            self.producers[n].found_no_room |= room == 0;
        }
    }

    fn end(&mut self, n: usize, ending: Ending) {
        // The thread reads the clock when a run ends, so the test must not move on meanwhile.
        let is_sync = self.case.runner == Runner::Thread;
        if is_sync {
            self.run();
        }
        let running = self.model.running();
        if let Some(&(key, id)) = running.get(n % running.len().max(1))
            && self.model.let_end(key, ending)
        {
            let gate = self.log.lock().unwrap().gates.as_mut().unwrap().remove(&id);
            gate.unwrap().send(ending).expect("the run was dropped");
        }
        if is_sync {
            self.run();
        }
    }

    fn run(&mut self) {
        self.driver.take_if(|driver| driver.poll().is_some());
        self.model.run();
        self.was_paused = self.model.is_paused();
        let expected = self.expected();
        if self.case.runner == Runner::Thread {
            wait_for(|| (self.view() == expected).then_some(()));
        }
        assert_eq!(self.view(), expected, "the product is on the left");
    }

    fn compare_while_late(&mut self) {
        let (view, mut expected) = (self.view(), self.expected());
        // A committed call counts as emitted and running. It may still show as held if it fell
        // due unseen, or was flushed in a pause.
        let mut begun = self.model.committed();
        if self.is_time_unread || self.was_paused {
            begun = begun.min(view.counts.emitted.saturating_sub(expected.counts.emitted));
        }
        expected.counts.emitted += begun;
        expected.counts.held -= begun as usize;
        expected.counts.is_running |= begun > 0;
        // A drain or a close may need the runner for its answer, but must never have it early.
        let waits = view.drains.iter().chain([&view.closed]);
        for (seen, due) in waits.zip(expected.drains.iter_mut().chain([&mut expected.closed])) {
            due.take_if(|_| seen.is_none());
        }
        assert_eq!(view, expected, "the product is on the left");
    }

    fn expected(&self) -> View {
        let view = self.model.view();
        View { closed: view.closed.filter(|_| self.closed.is_some()), ..view }
    }

    fn view(&mut self) -> View {
        let closed = self.closed.as_mut().and_then(Caller::answer);
        let drains = self.drains.iter_mut().map(Caller::answer).collect();
        let answers = self.callers.iter_mut().map(|caller| caller.as_mut()?.answer()).collect();
        let counts = Counts::from(self.wrapper.stats());
        let totals = |it: Counts| [it.received, it.emitted, it.dropped, it.runs, it.panics];
        let before = std::mem::replace(&mut self.counts, counts);
        let grew = totals(before).into_iter().zip(totals(counts)).all(|(old, new)| old <= new);
        assert!(grew, "a count went down, from {before:?} to {counts:?}");
        View { answers, counts, drains, closed, ..self.log.lock().unwrap().view.clone() }
    }
}

impl Drop for Trial<'_> {
    /// Dropping a sync wrapper waits for its runs, which a failed case has left at their gates.
    fn drop(&mut self) {
        self.log.lock().unwrap().gates = None;
    }
}
