//! Runs a sync function on a thread that lives only while there is work.

use super::NotRun;
use super::answer::catching;
use super::engine::{Body, Engine, Next, Shape};
use super::inside;
use crate::clock::{AnyClock, Timeline, Timer};
use crate::machine::time::Time;
use crate::sync::{thread, thread_waker};
use std::sync::Arc;

struct Worker<S: Shape> {
    engine: Arc<Engine<S>>,
    /// `None` once it is handed back.
    body: Option<Body<S>>,
}

pub(super) fn start<S: Shape>(engine: Arc<Engine<S>>, body: Body<S>) {
    let lane = engine.lane(None);
    let worker = Worker { engine, body: Some(body) };
    // If no thread can be had the worker is dropped, which tells the callers.
    let _ = thread::Builder::new()
        .name("streampace".into())
        .spawn(move || inside::within(lane, || worker.run()));
}

impl<S: Shape> Worker<S> {
    fn run(mut self) {
        let (waker, mut timer) = (thread_waker(), Timer::new());
        loop {
            match (self.engine.next(&waker, &mut self.body), &mut self.body) {
                (Next::Run(run), Some(Body::Sync(function))) => {
                    let answer = catching(|| function(&run.key, run.input));
                    self.engine.report(&run.key, run.replies, answer);
                }
                (Next::Wait(Time::NEVER, _), _) => thread::park(),
                (Next::Wait(until, AnyClock::System), _) => {
                    thread::park_timeout((until - Timeline::new(AnyClock::System).now()).into());
                }
                (Next::Wait(until, clock), _) => {
                    timer.wake_at(until, &clock, &waker);
                    thread::park();
                }
                (Next::Stop(why), _) => return self.engine.stop(why),
                _ => return,
            }
        }
    }
}

impl<S: Shape> Drop for Worker<S> {
    fn drop(&mut self) {
        if let Some(body) = self.body.take() {
            self.engine.stop(NotRun::Shutdown);
            let _ = catching(|| drop(body));
            self.engine.finish();
        }
    }
}
