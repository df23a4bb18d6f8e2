//! Operators that borrow. A solver may keep a [`Callback`] for ever, so the loan is revoked instead.

use std::sync::{Arc, PoisonError, RwLock};

use super::callback::{Callback, CallbackError, LinearOperator, no_transpose};
use crate::Scalar;

type Applied = Result<(), CallbackError>;
type Apply<'a, T> = &'a (dyn Fn(&[T], &mut [T], usize) -> Applied + Sync);

/// The product and that with the transpose, while the scope lasts. Each call holds the lock for reading.
type Slot<T> = Arc<RwLock<Option<[Apply<'static, T>; 2]>>>;

impl Callback {
    /// Lends `scope` an operator of this order, whose `apply` is as [`LinearOperator::apply`] but may borrow.
    ///
    /// A solver that outlives `scope` gets [`Error::Callback`](crate::Error::Callback) if it applies the operator.
    ///
    /// ```
    /// use bsrsolve::{Options, Solver, operator::Callback};
    ///
    /// let diagonal = vec![2.0, 4.0];
    /// let apply = |x: &[f64], y: &mut [f64], columns: usize| {
    ///     (0..x.len()).for_each(|k| y[k] = diagonal[k / columns] * x[k]);
    ///     Ok(())
    /// };
    /// let solution = Callback::scoped(2, apply, |a| {
    ///     Solver::from_callback(a, 1, None, &Options::default())?.solve_dense(&[2.0, 4.0], 1, None)
    /// })?;
    /// assert!(solution.converged);
    /// # Ok::<(), bsrsolve::Error>(())
    /// ```
    pub fn scoped<T: Scalar, R>(
        order: usize,
        apply: impl Fn(&[T], &mut [T], usize) -> Result<(), CallbackError> + Sync,
        scope: impl FnOnce(Self) -> R,
    ) -> R {
        let absent = |_: &[T], _: &mut [T], _| Err(no_transpose().into());
        Self::scoped_with_transpose(order, apply, absent, |callback| scope(callback.without_transpose()))
    }

    /// As [`Callback::scoped`], with the [`LinearOperator::apply_transpose`] that QMR and BiCG need.
    pub fn scoped_with_transpose<T: Scalar, R>(
        order: usize,
        apply: impl Fn(&[T], &mut [T], usize) -> Result<(), CallbackError> + Sync,
        apply_transpose: impl Fn(&[T], &mut [T], usize) -> Result<(), CallbackError> + Sync,
        scope: impl FnOnce(Self) -> R,
    ) -> R {
        // SAFETY: `loan` is dropped before the functions, also in a panic, and then nothing can reach them.
        let lent = unsafe {
            std::mem::transmute::<[Apply<T>; 2], [Apply<'static, T>; 2]>([&apply, &apply_transpose])
        };
        let loan = Loan(Arc::new(RwLock::new(Some(lent))));
        scope(Self::new(Borrowed { order, slot: loan.0.clone() }))
    }
}

/// Dropping it waits for the calls that other threads have begun, and empties the slot.
struct Loan<T: Scalar>(Slot<T>);

impl<T: Scalar> Drop for Loan<T> {
    fn drop(&mut self) {
        *self.0.write().unwrap_or_else(PoisonError::into_inner) = None;
    }
}

struct Borrowed<T: Scalar> {
    order: usize,
    slot: Slot<T>,
}

impl<T: Scalar> Borrowed<T> {
    fn call(&self, transpose: bool, x: &[T], y: &mut [T], columns: usize) -> Applied {
        // Only the end of the scope writes, so there is nothing to wait for.
        match self.slot.try_read().as_deref() {
            Ok(Some(functions)) => functions[usize::from(transpose)](x, y, columns),
            _ => Err("a borrowed operator is applied after its scope has ended".into()),
        }
    }
}

impl<T: Scalar> LinearOperator<T> for Borrowed<T> {
    fn order(&self) -> usize {
        self.order
    }

    fn apply(&self, x: &[T], y: &mut [T], columns: usize) -> Applied {
        self.call(false, x, y, columns)
    }

    fn apply_transpose(&self, x: &[T], y: &mut [T], columns: usize) -> Applied {
        self.call(true, x, y, columns)
    }
}
