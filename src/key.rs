//! Making a key from a reference to one. None of these traits is nameable outside the crate.

use std::rc::Rc;
use std::sync::Arc;

/// What a key `K` can be made from: anything whose owned form it is, and `str` for `Arc<str>`,
/// `Box<str>` and `Rc<str>`.
#[diagnostic::on_unimplemented(message = "a key of type `{K}` cannot be made from `&{Self}`")]
pub trait ToKey<K> {
    fn to_key(&self) -> K;
}

// `O` is named because `Q::Owned` inside `dyn` can crash the compiler as it reports an error.
impl<Q: ToOwned<Owned = O> + ?Sized, O: IntoKey<Q, K>, K> ToKey<K> for Q
where
    dyn Suggests<Q, O, Output = ()>: Suggests<Q, K, Output = ()>,
{
    #[inline]
    fn to_key(&self) -> K {
        self.to_owned().into_key()
    }
}

/// Narrower than `Into`, so that `K` can be inferred from a key such as `&7_u64`.
pub trait IntoKey<Q: ?Sized, K> {
    fn into_key(self) -> K;
}

impl<Q: ?Sized, K> IntoKey<Q, K> for K {
    #[inline]
    fn into_key(self) -> K {
        self
    }
}

/// Only steers inference: a `K` that is left open and looked up by `&str` must come out as
/// `String`. The compiler tries a trait object's own `Output` before the impls below.
pub trait Suggests<Q: ?Sized, K> {
    type Output;
}

macro_rules! from_str {
    ($($pointer:ident),+) => {$(
        impl IntoKey<str, $pointer<str>> for String {
            fn into_key(self) -> $pointer<str> {
                self.into()
            }
        }

        impl<T: ?Sized> Suggests<str, $pointer<str>> for T {
            type Output = ();
        }
    )+};
}

from_str!(Arc, Box, Rc);
