use super::answer::Call;
use super::rule::CallRule;
use super::wrapper::{Configure, Handle, Hooks, IfFull, Runner, Setting, Wrapper};
use super::{NotRun, Refused};
use crate::clock::{AnyClock, SharedClock};
use crate::control::{Changes, Control, Stats};
use crate::policy::{Batch, Debounce, Fault, Throttle, checked_bound, checked_weight};
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

/// A throttled, debounced or batched function from `A` to `R`, with policy `P` and key `K`.
///
/// It is made by `wrap` or `wrap_async` on [`Throttle`](crate::Throttle),
/// [`Debounce`](crate::Debounce) or [`Batch`]. Clones share one function.
///
/// - Runs never overlap. What falls due during a run starts when that run ends.
/// - A sync function runs on a thread that exists only while calls are pending. So does an async
///   one's tokio task, on the runtime of the call that finds the wrapper idle; or else it runs
///   [wherever you put it](Self::take_driver). A task that computes without awaiting can hold that
///   task up, even with workers to spare, so report from such code through a sync function.
/// - A panic spoils that run only.
/// - The function may call its own wrapper. If it holds a clone to do so, that clone keeps the
///   wrapper alive, so end it with [`close`](Self::close).
/// - The functions of two wrappers must not wait for each other: like two locks, they can deadlock.
/// - Dropping the last clone runs what is pending at once, then frees the function. For a sync
///   function the drop waits for that.
///
/// ```
/// use std::time::Duration;
/// use streampace::Throttle;
///
/// let (log, lines) = std::sync::mpsc::channel();
/// let report = Throttle::new(Duration::from_secs(60)).wrap(move |percent: u32| log.send(percent));
/// for percent in 1..=100 {
///     report.call(percent);
/// }
/// drop(report);
/// assert_eq!(lines.iter().collect::<Vec<_>>(), [1, 100]);
/// ```
///
/// # Give an async function some state
///
/// A run outlives the call that starts it, so its future must own what it uses. An `async move`
/// closure lends its captures instead, and fails with "does not implement `FnMut`". Clone them:
///
/// ```
/// # use {std::{sync::Arc, time::Duration}, streampace::Debounce};
/// # #[tokio::main(flavor = "current_thread", start_paused = true)] async fn main() {
/// let index = Arc::new(vec!["rust", "ruby"]);
/// let find = Debounce::new(Duration::from_millis(300)).wrap_async(move |query: String| {
///     let index = index.clone();
///     async move { index.iter().filter(|word| word.starts_with(&query)).count() }
/// });
/// assert_eq!(find.call("ru".into()).await, Ok(2));
/// # }
/// ```
pub struct PacedFn<A, R, P, K = ()>(Arc<Handles<A, R, P, K>>);

/// Lives as long as any clone does.
struct Handles<A, R, P, K> {
    wrapper: Arc<dyn Handle<A, R>>,
    settings: Arc<dyn Configure<A, P, K>>,
    control: Control<P, K>,
}

impl<A, R, P, K> Drop for Handles<A, R, P, K> {
    fn drop(&mut self) {
        #[cfg(not(target_os = "unknown"))]
        let closing = self.wrapper.is_on_thread().then(|| self.wrapper.closing().awaited());
        self.control.close();
        // On the function's own thread this returns at once.
        #[cfg(not(target_os = "unknown"))]
        let _ = closing.map(Call::wait);
    }
}

impl<A, R, P, K> PacedFn<A, R, P, K> {
    pub(super) fn new(
        wrapper: Arc<
            Wrapper<impl CallRule<Argument = A, Answer = R, Policy = P, Key = K>, impl Runner>,
        >,
    ) -> Self {
        Self(Arc::new(Handles {
            wrapper: wrapper.clone(),
            settings: wrapper.clone(),
            control: Control(wrapper),
        }))
    }

    #[inline]
    pub(super) fn wrapper(&self) -> &dyn Handle<A, R> {
        &*self.0.wrapper
    }

    fn with_hooks<T>(&self, change: impl FnOnce(&mut Hooks<R>) -> T) -> Option<T> {
        let (mut change, mut changed) = (Some(change), None);
        self.0.wrapper.with_hooks(&mut |hooks| changed = change.take().map(|change| change(hooks)));
        changed
    }

    /// Makes a call, timed now. It never blocks, and the answer need not be kept.
    ///
    /// ```
    /// use std::time::Duration;
    /// use streampace::{Debounce, NotRun};
    ///
    /// let save = Debounce::new(Duration::from_secs(60)).wrap(|draft: &str| draft.len());
    /// let (older, newer) = (save.call("dra"), save.call("draft"));
    /// save.flush();
    /// assert_eq!((older.wait(), newer.wait()), (Err(NotRun::Superseded), Ok(5)));
    /// ```
    pub fn call(&self, argument: A) -> Call<R> {
        self.0.wrapper.submit(&mut Some(argument), None, IfFull::Refuse)
    }

    /// [`call`](Self::call), but a call that is refused outright hands its argument back.
    ///
    /// # Errors
    ///
    /// If the backlog is full, there are too many keys, or the wrapper cannot run any more.
    pub fn try_call(&self, argument: A) -> Result<Call<R>, Refused<A, NotRun>> {
        let mut argument = Some(argument);
        let call = self.0.wrapper.submit(&mut argument, None, IfFull::Refuse);
        argument
            .zip(call.refusal())
            .map_or(Ok(call), |(argument, reason)| Err(Refused { argument, reason }))
    }

    /// [`call`](Self::call), but if a newer call replaces this one, the answer is that one's.
    ///
    /// A call that `Edges::Leading` drops is still [`NotRun::Superseded`]: the run before it
    /// would be a stale answer.
    ///
    /// ```
    /// # use {std::time::Duration, streampace::Debounce};
    /// let search = Debounce::new(Duration::from_secs(60)).wrap(|query: &str| query.len());
    /// let early = search.call_shared("ru");
    /// search.call("rust");
    /// search.flush();
    /// assert_eq!(early.wait(), Ok(4));
    /// ```
    pub fn call_shared(&self, argument: A) -> Call<R>
    where
        R: Clone,
    {
        self.0.wrapper.submit(&mut Some(argument), Some(R::clone), IfFull::Refuse)
    }

    /// Runs what is pending at once, as [`flush`](Self::flush) does. The answer comes when every
    /// call made so far has been answered, and its hooks have returned. The wrapper stays open.
    ///
    /// The answer is an error if a shutdown kept one of those calls from running. After an
    /// [`abort`](Self::abort) it is `Cancelled` at once, even while a run goes on; the abort's own
    /// answer says when that is over. `Ok` does not mean that the calls succeeded: keep their
    /// [`Call`]s, or use [`on_result`](Self::on_result).
    ///
    /// ```
    /// # use {std::time::Duration, streampace::Debounce};
    /// let save = Debounce::new(Duration::from_secs(60)).wrap(|draft: u32| draft).keep_last_result();
    /// save.call(7);
    /// save.drain().wait().unwrap();
    /// assert_eq!(save.last_result(), Some(7));
    /// ```
    #[must_use = "the pending calls have not run until this is awaited, so their results may be missed; use `flush` to not wait"]
    pub fn drain(&self) -> Call<()> {
        self.0.wrapper.drain()
    }

    /// Takes no more calls, and runs what is pending at once. The answer comes when that is done
    /// and the function is freed.
    ///
    /// ```
    /// # use {std::time::Duration, streampace::Debounce};
    /// let save = Debounce::new(Duration::from_secs(60)).wrap(|draft: u32| draft);
    /// save.call(7);
    /// save.close().wait().unwrap();
    /// assert_eq!(save.stats().runs(), 1);
    /// ```
    #[must_use = "unless this is awaited, the pending calls are lost if the program or runtime ends first"]
    pub fn close(&self) -> Call<()> {
        let closing = self.0.wrapper.closing();
        self.0.control.close();
        closing
    }

    /// Like [`close`](Self::close), but cancels what is pending, and drops an async run that is
    /// in flight. A sync run is left to finish. A call whose time has come still starts.
    #[must_use = "unless this is awaited, a run in progress and its clean-up are lost if the program ends first"]
    pub fn abort(&self) -> Call<()> {
        let closing = self.0.wrapper.closing();
        self.0.wrapper.abort();
        closing
    }

    /// The future that runs an async function, to spawn on an executor of your choice. Take it
    /// before the first call. It ends when the wrapper is closed or dropped.
    ///
    /// `None` for a sync function, and once it was taken or spawned.
    ///
    /// ```
    /// # use {std::time::Duration, streampace::Debounce};
    /// let double = Debounce::new(Duration::from_millis(1)).wrap_async(async |n: u32| n * 2);
    /// smol::spawn(double.take_driver().unwrap()).detach();
    /// assert_eq!(smol::block_on(double.call(21)), Ok(42));
    /// ```
    #[must_use = "dropping the driver shuts the wrapper down"]
    pub fn take_driver(&self) -> Option<impl Future<Output = ()> + Send + use<A, R, P, K>> {
        self.0.wrapper.take_driver()
    }

    /// Replaces the clock. Call it before the first call. By default an async function uses the
    /// [`DefaultClock`](crate::DefaultClock), and a sync one the system's time.
    ///
    /// ```
    /// # use {std::time::Duration, streampace::{Debounce, ManualClock}};
    /// let (clock, hour) = (ManualClock::new(), Duration::from_secs(3600));
    /// let double = Debounce::new(hour).wrap(|n: u32| n * 2).with_clock(clock.clone());
    /// let answer = double.call(21);
    /// clock.advance(hour);
    /// assert_eq!(answer.wait(), Ok(42));
    /// ```
    #[must_use]
    pub fn with_clock(self, clock: impl SharedClock) -> Self {
        self.0.settings.set(Setting::Clock(AnyClock::custom(clock)));
        self
    }

    /// Bounds the live keys of a wrapper that has keys, by default at four million. Past it, a
    /// call with a new key is refused with [`NotRun::TooManyKeys`].
    ///
    /// # Panics
    ///
    /// If `max` is zero.
    ///
    /// ```
    /// # use {std::time::Duration, streampace::{Debounce, NotRun}};
    /// let lint = Debounce::new(Duration::from_secs(60)).wrap_by_key(|file: &&str| *file, drop).max_keys(1);
    /// lint.call("a.rs");
    /// assert_eq!(lint.call("b.rs").wait(), Err(NotRun::TooManyKeys));
    /// ```
    #[must_use]
    #[track_caller]
    pub fn max_keys(self, max: usize) -> Self {
        self.0.settings.set(Setting::MaxKeys(checked_bound(max, Fault::MaxKeys)));
        self
    }

    /// Gives each key the policy that `policy_for` returns, in place of the wrapper's own. It is
    /// asked for every call, and a new answer acts on that key as `set_policy` would.
    ///
    /// ```
    /// # use {std::time::Duration, streampace::Debounce};
    /// let minute = Duration::from_secs(60);
    /// let lint = Debounce::new(minute)
    ///     .wrap_by_key(|file: &&str| *file, str::len)
    ///     .policy_for(move |file| if file.ends_with(".toml") { Duration::ZERO } else { minute });
    /// assert_eq!(lint.call("a.toml").wait(), Ok(6));
    /// ```
    #[must_use]
    pub fn policy_for<Q: Into<P>>(
        self,
        policy_for: impl Fn(&K) -> Q + Send + Sync + 'static,
    ) -> Self {
        self.0.settings.set(Setting::PolicyFor(Arc::new(move |key| policy_for(key).into())));
        self
    }

    /// Adds a hook for the end of every run: its result, or why it has none. Hooks run where the
    /// function does, before its callers are answered. With
    /// [`wrap_each`](crate::Batch::wrap_each) they hear the answer of each call.
    #[must_use]
    pub fn on_result(self, hook: impl Fn(Result<&R, NotRun>) + Send + Sync + 'static) -> Self {
        self.with_hooks(|hooks| hooks.on_result.push(Arc::new(hook)));
        self
    }

    /// Keeps a copy of each result for [`last_result`](Self::last_result). Put an error that is not
    /// `Clone`, such as `io::Error`, in an `Arc`.
    #[must_use]
    pub fn keep_last_result(self) -> Self
    where
        R: Clone,
    {
        self.with_hooks(|hooks| hooks.keep_last = Some(R::clone));
        self
    }

    /// What the last run that returned gave, since [`keep_last_result`](Self::keep_last_result).
    #[must_use]
    pub fn last_result(&self) -> Option<R>
    where
        R: Clone,
    {
        self.with_hooks(|hooks| hooks.last.clone()).flatten()
    }

    /// A handle that steers this wrapper without keeping it open. It also has the commands for
    /// single keys.
    #[must_use]
    pub fn control(&self) -> Control<P, K> {
        self.0.control.clone()
    }

    /// See [`Control::flush`]. It does not wait for the run; [`drain`](Self::drain) does.
    pub fn flush(&self) {
        self.0.control.flush();
    }

    /// See [`Control::cancel`]. A run that has begun is not affected.
    pub fn cancel(&self) {
        self.0.control.cancel();
    }

    /// See [`Control::reset`].
    pub fn reset(&self) {
        self.0.control.reset();
    }

    /// See [`Control::pause`]. Batches wait in the backlog.
    pub fn pause(&self) {
        self.0.control.pause();
    }

    /// See [`Control::resume`].
    pub fn resume(&self) {
        self.0.control.resume();
    }

    /// See [`Control::set_policy`].
    pub fn set_policy(&self, policy: impl Into<P>) {
        self.0.control.set_policy(policy);
    }

    /// See [`Control::policy`].
    #[must_use]
    pub fn policy(&self) -> P {
        self.0.control.policy()
    }

    /// See [`Control::stats`].
    #[must_use]
    pub fn stats(&self) -> Stats {
        self.0.control.stats()
    }

    /// See [`Control::changes`].
    pub fn changes(&self) -> Changes<P, K> {
        self.0.control.changes()
    }
}

impl<A, T, E, P, K> PacedFn<A, Result<T, E>, P, K> {
    /// [`on_result`](Self::on_result) for the runs that return `Ok`.
    ///
    /// ```
    /// # use {std::time::Duration, streampace::Debounce};
    /// let parse = Debounce::new(Duration::from_secs(1)).wrap(|text: &str| text.parse::<u32>());
    /// parse.on_success(|number| println!("got {number}")).call("42");
    /// ```
    #[must_use]
    pub fn on_success(self, hook: impl Fn(&T) + Send + Sync + 'static) -> Self {
        self.on_result(move |result| {
            if let Ok(Ok(value)) = result {
                hook(value);
            }
        })
    }

    /// [`on_result`](Self::on_result) for the runs that return `Err`.
    ///
    /// ```
    /// # use {std::time::Duration, streampace::Debounce};
    /// let parse = Debounce::new(Duration::from_secs(1)).wrap(|text: &str| text.parse::<u32>());
    /// parse.on_error(|error| eprintln!("{error}")).call("forty-two");
    /// ```
    #[must_use]
    pub fn on_error(self, hook: impl Fn(&E) + Send + Sync + 'static) -> Self {
        self.on_result(move |result| {
            if let Ok(Err(error)) = result {
                hook(error);
            }
        })
    }
}

impl<A, R, K> PacedFn<A, R, Throttle, K> {
    /// Changes the period, and keeps the other options.
    pub fn set_period(&self, period: Duration) {
        self.0.control.set_period(period);
    }

    /// Combines a new argument with the pending one, instead of replacing it. The older call is
    /// still answered [`NotRun::Superseded`], unless it was made with
    /// [`call_shared`](Self::call_shared).
    ///
    /// `merge` runs under the wrapper's lock, so it must not use the wrapper. If it panics, the
    /// pending argument stays as it was left.
    ///
    /// ```
    /// # use {std::time::Duration, streampace::Throttle};
    /// let (log, totals) = std::sync::mpsc::channel();
    /// let scroll = Throttle::new(Duration::from_secs(60))
    ///     .wrap(move |pixels: i32| log.send(pixels))
    ///     .merge(|held, new| *held += new);
    /// [5, 10, -3, 8].into_iter().for_each(|pixels| drop(scroll.call(pixels)));
    /// drop(scroll);
    /// assert_eq!(totals.iter().collect::<Vec<_>>(), [5, 15]);
    /// ```
    #[must_use]
    pub fn merge(self, merge: impl FnMut(&mut A, A) + Send + 'static) -> Self {
        self.0.settings.set(Setting::Merge(Box::new(merge)));
        self
    }
}

impl<A, R, K> PacedFn<A, R, Debounce, K> {
    /// Changes the quiet time, and keeps the edges and `max_wait`.
    pub fn set_period(&self, quiet: Duration) {
        self.0.control.set_period(quiet);
    }

    /// Combines a new argument with the pending one, as on a [throttle](Self#method.merge).
    #[must_use]
    pub fn merge(self, merge: impl FnMut(&mut A, A) + Send + 'static) -> Self {
        self.0.settings.set(Setting::Merge(Box::new(merge)));
        self
    }
}

impl<A, R, K> PacedFn<A, R, Batch, K> {
    /// Bounds the calls that wait, in open batches or behind a slow run. The default is 100,000.
    /// Past it a call is refused with [`NotRun::BacklogFull`], and
    /// [`try_call`](Self::try_call) hands its argument back. [`enqueue`](Self::enqueue) waits.
    ///
    /// # Panics
    ///
    /// If `max` is zero.
    ///
    /// ```
    /// # use {std::time::Duration, streampace::Batch};
    /// let insert = Batch::new(10, Duration::from_secs(60)).wrap(|_: Vec<u32>| ()).max_backlog(1);
    /// insert.call(1);
    /// assert_eq!(insert.try_call(2).unwrap_err().into_inner(), 2);
    /// ```
    #[must_use]
    #[track_caller]
    pub fn max_backlog(self, max: usize) -> Self {
        self.0.settings.set(Setting::MaxBacklog(checked_bound(max, Fault::MaxBacklog)));
        self
    }

    /// Also closes a batch before the call that would take its total `cost` over `max`. A heavier
    /// call goes alone.
    ///
    /// # Panics
    ///
    /// If `max` is zero.
    ///
    /// ```
    /// # use {std::time::Duration, streampace::Batch};
    /// let send = Batch::new(100, Duration::from_secs(60))
    ///     .wrap(|lines: Vec<&str>| lines.concat())
    ///     .weighted(5, |line| line.len() as u64);
    /// let [first, _, _] = ["ab", "cd", "ef"].map(|line| send.call(line));
    /// assert_eq!(first.wait().unwrap(), "abcd");
    /// ```
    #[must_use]
    #[track_caller]
    pub fn weighted(self, max: u64, cost: impl Fn(&A) -> u64 + Send + Sync + 'static) -> Self {
        self.0.settings.set(Setting::Weight(checked_weight(max), Arc::new(cost)));
        self
    }
}

impl<A, R, P, K> Clone for PacedFn<A, R, P, K> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<A, R, P, K> fmt::Debug for PacedFn<A, R, P, K> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("PacedFn").field(&self.stats()).finish()
    }
}
