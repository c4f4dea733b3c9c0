//! What is asked of a limiter.

#[derive(Clone, Copy)]
pub(crate) struct Request {
    pub(crate) cost: u64,
    /// It is for an item of a stream or iterator, which has no way to report a refusal. It may
    /// exceed the capacity and the queue's bound.
    pub(crate) is_item: bool,
    /// It is a thread's, which waits differently once it is the first.
    pub(super) is_blocking: bool,
    pub(super) priority: u8,
    pub(super) takes: Takes,
    /// See `Waiter::was_idle`.
    pub(super) was_idle: bool,
}

/// How much of its cost a request is charged when its turn comes.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Takes {
    All,
    /// As much as there is room for.
    Part,
    /// It keeps its place, to ask again.
    Nothing,
}

impl Request {
    #[inline]
    pub(crate) fn call(cost: u64) -> Self {
        Self {
            cost,
            is_item: false,
            is_blocking: false,
            priority: 0,
            takes: Takes::All,
            was_idle: false,
        }
    }

    #[cfg(feature = "redis")]
    pub(crate) fn item(cost: u64) -> Self {
        Self { is_item: true, ..Self::call(cost) }
    }
}
