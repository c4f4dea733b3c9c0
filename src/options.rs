//! The user's closures on an adapter: `bypass`, `flush_on`, `merge` and `policy_for`.
//!
//! They form a list in the adapter's type, so one that is not used costs nothing. Nothing here is
//! nameable outside the crate.

#![allow(missing_debug_implementations, reason = "they are closures")]

use crate::machine::flow::Input;

/// Where an item goes. Of several answers the last in this order holds.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Route {
    Rule,
    Bypass,
    Flush,
}

/// `I` is the source's whole item, `T` what the rule holds, `K` its key and `P` the policy.
pub trait Options<I, T, K, P> {
    const MERGES: bool = false;

    #[inline(always)]
    fn route(&mut self, _item: &I) -> Route {
        Route::Rule
    }

    fn merge(&mut self, _held: &mut T, _new: T) {}

    #[inline(always)]
    fn weight(&mut self, _value: &T) -> Option<u64> {
        None
    }

    #[inline(always)]
    fn policy_for(&mut self, _key: &K) -> Option<P> {
        None
    }
}

pub struct Bypass<F>(pub(crate) F);
pub struct FlushOn<F>(pub(crate) F);
pub struct Merge<F>(pub(crate) F);
pub struct PolicyFor<F>(pub(crate) F);
pub struct Weight<F>(pub(crate) F);

impl<I, T, K, P> Options<I, T, K, P> for () {}

impl<I, T, K, P, F: FnMut(&I) -> bool> Options<I, T, K, P> for Bypass<F> {
    #[inline]
    fn route(&mut self, item: &I) -> Route {
        if self.0(item) { Route::Bypass } else { Route::Rule }
    }
}

impl<I, T, K, P, F: FnMut(&I) -> bool> Options<I, T, K, P> for FlushOn<F> {
    #[inline]
    fn route(&mut self, item: &I) -> Route {
        if self.0(item) { Route::Flush } else { Route::Rule }
    }
}

impl<I, T, K, P, F: FnMut(&mut T, T)> Options<I, T, K, P> for Merge<F> {
    const MERGES: bool = true;

    #[inline]
    fn merge(&mut self, held: &mut T, new: T) {
        self.0(held, new);
    }
}

impl<I, T, K, P, Q: Into<P>, F: FnMut(&K) -> Q> Options<I, T, K, P> for PolicyFor<F> {
    #[inline]
    fn policy_for(&mut self, key: &K) -> Option<P> {
        Some(self.0(key).into())
    }
}

impl<I, T, K, P, F: FnMut(&T) -> u64> Options<I, T, K, P> for Weight<F> {
    #[inline]
    fn weight(&mut self, value: &T) -> Option<u64> {
        Some(self.0(value))
    }
}

/// The earlier options, and one more.
impl<I, T, K, P, A: Options<I, T, K, P>, B: Options<I, T, K, P>> Options<I, T, K, P> for (A, B) {
    const MERGES: bool = A::MERGES || B::MERGES;

    #[inline]
    fn route(&mut self, item: &I) -> Route {
        self.0.route(item).max(self.1.route(item))
    }

    #[inline]
    fn merge(&mut self, held: &mut T, new: T) {
        if B::MERGES { self.1.merge(held, new) } else { self.0.merge(held, new) }
    }

    #[inline]
    fn policy_for(&mut self, key: &K) -> Option<P> {
        self.1.policy_for(key).or_else(|| self.0.policy_for(key))
    }

    #[inline]
    fn weight(&mut self, value: &T) -> Option<u64> {
        self.1.weight(value).or_else(|| self.0.weight(value))
    }
}

/// An item that goes around the rule.
pub(crate) struct Passing<X> {
    pub(crate) item: X,
    /// What is held goes first.
    pub(crate) flushes: bool,
}

pub(crate) type Routed<K, T, P, X> = Result<Input<K, T, P>, Passing<X>>;

#[inline(always)]
fn input<I, T, K, P>(
    options: &mut impl Options<I, T, K, P>,
    item: T,
    label: impl FnOnce(&T) -> (K, u64),
    is_last: bool,
) -> Input<K, T, P> {
    let (key, cost) = label(&item);
    let cost = options.weight(&item).unwrap_or(cost);
    Input { policy: options.policy_for(&key), key, item, cost, is_last }
}

/// For a rule that keeps only the newest. `open` finds the value in an item, if it has one.
#[inline(always)]
pub(crate) fn route_lossy<I, T, K, P>(
    options: &mut impl Options<I, T, K, P>,
    item: I,
    open: impl FnOnce(I) -> Result<T, I>,
    label: impl FnOnce(&T) -> (K, u64),
) -> Routed<K, T, P, I> {
    let route = options.route(&item);
    match if route == Route::Rule { open(item) } else { Err(item) } {
        Ok(value) => Ok(input(options, value, label, false)),
        Err(item) => Err(Passing { item, flushes: route == Route::Flush }),
    }
}

/// For a rule that keeps everything. Only an error goes around it, and overtakes nothing.
#[inline(always)]
pub(crate) fn route_lossless<I, T, K, P, E>(
    options: &mut impl Options<I, T, K, P>,
    item: I,
    open: impl FnOnce(I) -> Result<T, E>,
    label: impl FnOnce(&T) -> (K, u64),
) -> Routed<K, T, P, E> {
    let is_last = options.route(&item) == Route::Flush;
    match open(item) {
        Ok(value) => Ok(input(options, value, label, is_last)),
        Err(item) => Err(Passing { item, flushes: true }),
    }
}

/// The methods that add an option, inside an `impl` for `$name<.., O>` that has `with_option`.
macro_rules! option_methods {
    (lossy $name:ident<$($param:ident),*>, $item:ty, $value:ty) => {
        /// Lets an item through at once if `is_urgent` says so, and leaves the timer and what is
        /// held alone. It needs no key. See the
        /// [example](crate::stream#let-control-messages-through).
        pub fn bypass<B: FnMut(&$item) -> bool>(
            self,
            is_urgent: B,
        ) -> $name<$($param,)* (O, $crate::options::Bypass<B>)> {
            self.with_option($crate::options::Bypass(is_urgent))
        }

        /// Lets an item through at once if `is_final` says so, after flushing all that is held.
        /// See the [example](crate::stream#let-control-messages-through).
        pub fn flush_on<B: FnMut(&$item) -> bool>(
            self,
            is_final: B,
        ) -> $name<$($param,)* (O, $crate::options::FlushOn<B>)> {
            self.with_option($crate::options::FlushOn(is_final))
        }

        /// Combines a new item with the held one, instead of replacing it. `Edges::Leading` holds
        /// nothing, so it still drops items. See the
        /// [example](crate::stream#thin-out-deltas-without-loss).
        ///
        /// `merge` must not use this adapter's control, whose lock is held while it runs.
        pub fn merge<M: FnMut(&mut $value, $value)>(
            self,
            merge: M,
        ) -> $name<$($param,)* (O, $crate::options::Merge<M>)> {
            self.with_option($crate::options::Merge(merge))
        }
    };
    (batch $name:ident<$($param:ident),*>, $item:ty) => {
        /// Closes a batch with an item for which `is_last` says so.
        pub fn flush_on<B: FnMut(&$item) -> bool>(
            self,
            is_last: B,
        ) -> $name<$($param,)* (O, $crate::options::FlushOn<B>)> {
            self.with_option($crate::options::FlushOn(is_last))
        }
    };
    (weighted $name:ident<$($param:ident),*>, $item:ty $(, $inner:ident)?) => {
        /// See the stream's [`weighted`](crate::stream::Batched::weighted).
        ///
        /// # Panics
        ///
        /// If `max` is zero.
        #[track_caller]
        pub fn weighted<W: FnMut(&$item) -> u64>(
            mut self,
            max: u64,
            cost: W,
        ) -> $name<$($param,)* (O, $crate::options::Weight<W>)> {
            let max = $crate::policy::checked_weight(max);
            self.driver.configure(|rule| rule$(.$inner)?.max_weight = max);
            self.with_option($crate::options::Weight(cost))
        }
    };
    (keyed $name:ident<$($param:ident),*>, $policy:ty $(, $inner:ident)?) => {
        /// Gives each key the policy that `policy_for` returns, in place of the adapter's own.
        /// It is asked for every item, and a new answer acts on that key as `set_policy` would.
        /// See the [example](crate::stream#give-each-key-its-own-policy).
        pub fn policy_for<Q: Into<$policy>, G: FnMut(&K) -> Q>(
            mut self,
            policy_for: G,
        ) -> $name<$($param,)* (O, $crate::options::PolicyFor<G>)> {
            self.driver.configure(|rule| rule$(.$inner)?.use_own_policies());
            self.with_option($crate::options::PolicyFor(policy_for))
        }

        /// Bounds the live keys, by default at four million. At the bound, an item with a new
        /// key waits, and the source is not read, until another key is forgotten. A flush lets that
        /// item in at once, which can take one key over the bound each time.
        ///
        /// # Panics
        ///
        /// If `max` is zero.
        #[track_caller]
        pub fn max_keys(mut self, max: usize) -> Self {
            let max = $crate::policy::checked_bound(max, $crate::policy::Fault::MaxKeys);
            self.driver.configure(|rule| rule$(.$inner)?.set_max_keys(max));
            self
        }
    };
}

/// Gives `$name<.., O>`, which has the fields `source`, `driver`, `options` and those named here,
/// the methods of each kind that is listed.
macro_rules! options {
    (
        $name:ident $params:tt {$($field:ident),*} where [$($bounds:tt)*];
        $($kind:ident($($argument:tt)*)),+
    ) => {
        options!(@impl $name $params {$($field),*} [$($bounds)*] {
            $(options!(@methods $kind $name $params $($argument)*);)+
        });
    };
    (@methods $kind:ident $name:ident [$($param:ident),*] $($argument:tt)*) => {
        option_methods!($kind $name<$($param),*>, $($argument)*);
    };
    (@impl $name:ident [$($param:ident),*] {$($field:ident),*} [$($bounds:tt)*] {$($methods:tt)*}) => {
        impl<$($param,)* O> $name<$($param,)* O> where $($bounds)* {
            fn with_option<N>(self, option: N) -> $name<$($param,)* (O, N)> {
                let Self { source, $($field,)* driver, options } = self;
                $name { source, $($field,)* driver, options: (options, option) }
            }

            $($methods)*
        }
    };
}
