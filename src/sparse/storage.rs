//! The values of a host matrix: its own, or a device's that are read in place.

use std::fmt::{self, Debug};
use std::ops::Deref;
use std::panic::UnwindSafe;

pub(crate) enum Storage<T> {
    Owned(Vec<T>),
    /// Only inside a `MatrixRef`, which holds the borrow and gives out shared references alone.
    Lent(*const [T]),
}

// SAFETY: it stands for a `Vec<T>`, or for a `&[T]` of scalars, which are `Sync`.
unsafe impl<T: Send> Send for Storage<T> {}
// SAFETY: as above.
unsafe impl<T: Sync> Sync for Storage<T> {}
impl<T: UnwindSafe> UnwindSafe for Storage<T> {}

impl<T> Storage<T> {
    #[inline]
    pub fn owned(&mut self) -> &mut Vec<T> {
        let Self::Owned(values) = self else { unreachable!("lent values are never borrowed mutably") };
        values
    }
}

impl<T> Deref for Storage<T> {
    type Target = [T];

    #[inline]
    fn deref(&self) -> &[T] {
        match self {
            Self::Owned(values) => values,
            // SAFETY: the `MatrixRef` around this one lives no longer than the slice.
            Self::Lent(values) => unsafe { &**values },
        }
    }
}

/// A clone owns its values, since it may outlive the loan.
impl<T: Clone> Clone for Storage<T> {
    fn clone(&self) -> Self {
        Self::Owned(self.to_vec())
    }
}

impl<T: PartialEq> PartialEq for Storage<T> {
    fn eq(&self, other: &Self) -> bool {
        **self == **other
    }
}

impl<T: Debug> Debug for Storage<T> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        (**self).fmt(formatter)
    }
}
