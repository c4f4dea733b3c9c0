//! The methods and traits that every stream adapter has.

/// What `take_held` returns, from the held items and an error that waits behind them.
pub(super) mod held {
    pub(in crate::stream) fn one<T, E>((mut items, _): (Vec<T>, Option<E>)) -> Option<T> {
        items.pop()
    }

    pub(in crate::stream) fn all<T, E>((items, _): (Vec<T>, Option<E>)) -> Vec<T> {
        items
    }

    pub(in crate::stream) fn with_error<T, E>(
        (items, error): (Vec<T>, Option<E>),
    ) -> Vec<Result<T, E>> {
        items.into_iter().map(Ok).chain(error.map(Err)).collect()
    }
}

/// For an adapter with the fields `source` and `driver`, a clock as its last type parameter,
/// any further fields named beside their type parameter, and `Stream` implemented by hand.
macro_rules! surface {
    (
        $name:ident<S $(, $param:ident $(: $field:ident)?)*> where [$($bounds:tt)*];
        held: $held:ty = $convert:ident;
        control: $policy:ty, $key:ty, $item:ty;
    ) => {
        impl<S, $($param,)* C: $crate::Clock> $name<S, $($param,)* C> where $($bounds)* {
            /// Replaces the clock. Call it before the first poll.
            pub fn with_clock<D: $crate::Clock>(self, clock: D) -> $name<S, $($param,)* D> {
                $name { source: self.source, $($($field: self.$field,)?)* driver: self.driver.with_clock(clock) }
            }
        }

        surface! {
            @common [S, $($param,)* C: $crate::Clock] $name<S, $($param,)* C> where [$($bounds)*];
            held: $held = $convert;
            control: $policy, $key, $item;
        }
    };
    (
        @common [S, $($generics:tt)*] $name:ident<$($param:ident),*> where [$($bounds:tt)*];
        held: $held:ty = $convert:ident;
        control: $policy:ty, $key:ty, $item:ty;
    ) => {
        impl<S, $($generics)*> $name<$($param),*> where $($bounds)* {
            /// A handle that steers this adapter from any task or thread.
            ///
            /// The first call moves the adapter's state behind a lock, and from then on the
            /// clock is read for every item. An adapter that never asks pays nothing.
            pub fn control(&mut self) -> $crate::Control<$policy, $key>
            where
                $item: Send + 'static,
                $key: Send + 'static,
            {
                self.driver.control()
            }

            /// The source.
            pub fn get_ref(&self) -> &S {
                &self.source
            }

            /// The source. Items read from it directly bypass the adapter.
            pub fn get_mut(&mut self) -> &mut S {
                &mut self.source
            }

            /// [`get_mut`](Self::get_mut) for a pinned adapter.
            pub fn get_pin_mut(self: std::pin::Pin<&mut Self>) -> std::pin::Pin<&mut S> {
                self.project().source
            }

            /// Takes back what was read from the source and has not come out. Cooldowns run on.
            pub fn take_held(&mut self) -> $held {
                $crate::stream::surface::held::$convert(self.driver.take())
            }

            /// [`take_held`](Self::take_held) for a pinned adapter.
            pub fn take_held_pinned(self: std::pin::Pin<&mut Self>) -> $held {
                $crate::stream::surface::held::$convert(self.project().driver.take())
            }

            /// The source, and what [`take_held`](Self::take_held) would return.
            pub fn into_inner(mut self) -> (S, $held) {
                let held = self.take_held();
                (self.source, held)
            }
        }

        impl<S, $($generics)*> futures_core::FusedStream for $name<$($param),*>
        where
            Self: futures_core::Stream,
            $($bounds)*
        {
            fn is_terminated(&self) -> bool {
                self.driver.is_terminated()
            }
        }

        impl<S: std::fmt::Debug, $($generics)*> std::fmt::Debug for $name<$($param),*> where $($bounds)* {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.debug_struct(stringify!($name))
                    .field("source", &self.source)
                    .field("held", &self.driver.held())
                    .finish_non_exhaustive()
            }
        }

        sink_through!([S, $($generics)*] $name<$($param),*> where [$($bounds)*]);
    };
}

/// `max_keys`, for an adapter whose type parameters between `F` and `C` are given.
macro_rules! key_bound {
    ($name:ident<S, K, F $(, $param:ident)*> where S: $source:ident $(, $inner:ident)?) => {
        impl<S: $source, K: Hash + Eq + Clone, F, $($param,)* C: Clock> $name<S, K, F, $($param,)* C> {
            /// Bounds the live keys, by default at four million. At the bound, an item with a new
            /// key waits, and the source is not read, until another key is forgotten.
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
        }
    };
}

/// Sending goes straight to the source, unpaced.
macro_rules! sink_through {
    ([$($generics:tt)*] $adapter:ty where [$($bounds:tt)*]) => {
        impl<Message, $($generics)*> futures_sink::Sink<Message> for $adapter
        where
            S: futures_sink::Sink<Message>,
            $($bounds)*
        {
            type Error = <S as futures_sink::Sink<Message>>::Error;

            fn poll_ready(self: std::pin::Pin<&mut Self>, cx: &mut std::task::Context<'_>) -> std::task::Poll<Result<(), Self::Error>> {
                self.project().source.poll_ready(cx)
            }

            fn start_send(self: std::pin::Pin<&mut Self>, message: Message) -> Result<(), Self::Error> {
                self.project().source.start_send(message)
            }

            fn poll_flush(self: std::pin::Pin<&mut Self>, cx: &mut std::task::Context<'_>) -> std::task::Poll<Result<(), Self::Error>> {
                self.project().source.poll_flush(cx)
            }

            fn poll_close(self: std::pin::Pin<&mut Self>, cx: &mut std::task::Context<'_>) -> std::task::Poll<Result<(), Self::Error>> {
                self.project().source.poll_close(cx)
            }
        }
    };
}
