//! The methods and traits that every stream adapter has.

/// For an adapter with the fields `source` and `driver`, a clock and then any options as its last
/// type parameters, any further fields named beside their type parameter, and `Stream` implemented
/// by hand.
macro_rules! surface {
    (
        $name:ident<S $(, $param:ident $(: $field:ident)?)* $(; $options:ident: $options_field:ident)?>
        where [$($bounds:tt)*];
        held: $held:ty = |$driver:ident| $take:expr;
        control: $policy:ty, $key:ty, $item:ty;
    ) => {
        impl<S, $($param,)* C: $crate::Clock $(, $options)?> $name<S, $($param,)* C $(, $options)?>
        where
            $($bounds)*
        {
            /// Replaces the clock. Call it before the first poll.
            pub fn with_clock<D: $crate::Clock>(
                self,
                clock: D,
            ) -> $name<S, $($param,)* D $(, $options)?> {
                $name {
                    source: self.source,
                    $($($field: self.$field,)?)*
                    $($options_field: self.$options_field,)?
                    driver: self.driver.with_clock(clock),
                }
            }
        }

        surface! {
            @common [S, $($param,)* C: $crate::Clock $(, $options)?]
            $name<S, $($param,)* C $(, $options)?> where [$($bounds)*];
            held: $held = |$driver| $take;
            control: $policy, $key, $item;
        }
    };
    (
        @common [S, $($generics:tt)*] $name:ident<$($param:ident),*> where [$($bounds:tt)*];
        held: $held:ty = |$driver:ident| $take:expr;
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
                let $driver = &mut self.driver;
                $take
            }

            /// [`take_held`](Self::take_held) for a pinned adapter.
            pub fn take_held_pinned(self: std::pin::Pin<&mut Self>) -> $held {
                let $driver = self.project().driver;
                $take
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

/// Sending goes straight to the source, unpaced.
macro_rules! sink_through {
    ([$($generics:tt)*] $adapter:ty where [$($bounds:tt)*]) => {
        impl<Message, $($generics)*> futures_sink::Sink<Message> for $adapter
        where
            S: futures_sink::Sink<Message>,
            $($bounds)*
        {
            type Error = <S as futures_sink::Sink<Message>>::Error;

            fn poll_ready(
                self: std::pin::Pin<&mut Self>,
                cx: &mut std::task::Context<'_>,
            ) -> std::task::Poll<Result<(), Self::Error>> {
                self.project().source.poll_ready(cx)
            }

            fn start_send(
                self: std::pin::Pin<&mut Self>,
                message: Message,
            ) -> Result<(), Self::Error> {
                self.project().source.start_send(message)
            }

            fn poll_flush(
                self: std::pin::Pin<&mut Self>,
                cx: &mut std::task::Context<'_>,
            ) -> std::task::Poll<Result<(), Self::Error>> {
                self.project().source.poll_flush(cx)
            }

            fn poll_close(
                self: std::pin::Pin<&mut Self>,
                cx: &mut std::task::Context<'_>,
            ) -> std::task::Poll<Result<(), Self::Error>> {
                self.project().source.poll_close(cx)
            }
        }
    };
}
