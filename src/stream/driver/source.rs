//! What the poll loop reads from.

use crate::machine::flow::InputOf;
use crate::machine::rule::Rule;
use crate::options::{Options, Passing};
use std::marker::PhantomData;
use std::task::{Context, Poll};

/// `E` is an item that goes around the rule: an error, or one that the user lets through.
pub(super) type Pulled<T, E> = Poll<Option<Result<T, E>>>;

/// The source, with the adapter's closures.
pub(super) trait Source<R: Rule, E> {
    const MERGES: bool;

    fn pull(&mut self, cx: &mut Context<'_>) -> Pulled<InputOf<R>, Passing<E>>;

    fn merge(&mut self, held: &mut R::Item, new: R::Item);
}

/// A function that pulls and routes an item, and the options that it uses.
pub(super) struct WithOptions<'a, I, F, O>(
    pub(super) F,
    pub(super) &'a mut O,
    pub(super) PhantomData<I>,
);

impl<R: Rule, E, I, F, O> Source<R, E> for WithOptions<'_, I, F, O>
where
    F: FnMut(&mut Context<'_>, &mut O) -> Pulled<InputOf<R>, Passing<E>>,
    O: Options<I, R::Item, R::Key, R::Policy>,
{
    const MERGES: bool = O::MERGES;

    #[inline(always)]
    fn pull(&mut self, cx: &mut Context<'_>) -> Pulled<InputOf<R>, Passing<E>> {
        self.0(cx, self.1)
    }

    #[inline(always)]
    fn merge(&mut self, held: &mut R::Item, new: R::Item) {
        self.1.merge(held, new);
    }
}
