//! Outputs with their key, or without.

/// Whether an output says which key it is for.
pub(crate) trait Label<K, O> {
    type Out;
    fn attach(key: &K, out: O) -> Self::Out;
    fn inner(out: &Self::Out) -> &O;
}

pub(crate) struct Bare;
pub(crate) struct WithKey;

impl<K, O> Label<K, O> for Bare {
    type Out = O;

    fn attach(_: &K, out: O) -> O {
        out
    }

    fn inner(out: &O) -> &O {
        out
    }
}

impl<K: Clone, O> Label<K, O> for WithKey {
    type Out = (K, O);

    fn attach(key: &K, out: O) -> (K, O) {
        (key.clone(), out)
    }

    fn inner(out: &(K, O)) -> &O {
        &out.1
    }
}
