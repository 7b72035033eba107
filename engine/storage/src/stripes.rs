//! State that every transaction touches, kept once for each thread so that cores never fight over a cache line.

use std::ops::Deref;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

/// Threads beyond this many share stripes, which costs only speed.
const STRIPES: usize = 64;

/// Alone on its cache line, and on the one that is fetched with it.
#[derive(Debug, Default)]
#[repr(align(128))]
pub(crate) struct Padded<T>(pub(crate) T);

impl<T> Deref for Padded<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0
    }
}

pub(crate) type Stripe<T> = Arc<Padded<T>>;

pub(crate) struct Stripes<T>([Stripe<T>; STRIPES]);

impl<T> Stripes<T> {
    pub(crate) fn new(make: impl Fn() -> T) -> Self {
        Self(std::array::from_fn(|_| Arc::new(Padded(make()))))
    }

    /// That of the calling thread.
    #[inline]
    pub(crate) fn own(&self) -> &Stripe<T> {
        static THREADS: AtomicUsize = AtomicUsize::new(0);
        thread_local!(static OWN: usize = THREADS.fetch_add(1, Ordering::Relaxed) % STRIPES);
        &self.0[OWN.with(|own| *own)]
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &T> {
        self.0.iter().map(|stripe| &stripe.0)
    }
}

impl<T: Default> Default for Stripes<T> {
    fn default() -> Self {
        Self::new(T::default)
    }
}
