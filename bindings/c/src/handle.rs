//! Opaque handles. A handle is a number that is never given out twice, not an address, so one that is
//! destroyed, made up or of another kind is an error instead of a wild pointer.

use std::collections::BTreeMap;
use std::marker::PhantomData;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, TryLockError};

use crate::status::{BSRSOLVE_ERROR_INTERNAL, BSRSOLVE_ERROR_ORDER, BSRSOLVE_ERROR_POINTER, Failure, Result};

/// Spaces handles like aligned addresses, since callers hold them in pointers.
const SPACING: usize = 16;

static NEXT: AtomicUsize = AtomicUsize::new(SPACING << 16);

#[repr(transparent)]
pub struct Handle<T>(usize, PhantomData<fn() -> T>);

impl<T> Clone for Handle<T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for Handle<T> {}

impl<T> Handle<T> {
    pub const NULL: Self = Self(0, PhantomData);

    pub fn is_null(self) -> bool {
        self.0 == 0
    }
}

/// For a lock that guards nothing which a panic could leave half done.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// The living objects of one kind.
pub struct Registry<T>(Mutex<BTreeMap<usize, Arc<Mutex<T>>>>);

impl<T> Registry<T> {
    pub const fn new() -> Self {
        Self(Mutex::new(BTreeMap::new()))
    }

    pub fn insert(&self, object: T) -> Handle<T> {
        let number = NEXT.fetch_add(SPACING, Ordering::Relaxed);
        lock(&self.0).insert(number, Arc::new(Mutex::new(object)));
        Handle(number, PhantomData)
    }

    /// A call that is still using the object keeps it alive until it returns.
    pub fn remove(&self, name: &str, handle: Handle<T>) -> Result {
        let object = self.find(name, handle)?;
        let mut objects = lock(&self.0);
        objects.remove(&handle.0);
        if objects.is_empty() {
            // An emptied tree keeps a node, which leak checkers would list.
            objects.clear();
        }
        drop((objects, object));
        Ok(())
    }

    pub fn find(&self, name: &str, handle: Handle<T>) -> Result<Arc<Mutex<T>>> {
        lock(&self.0).get(&handle.0).cloned().ok_or_else(|| {
            let fault = if handle.is_null() {
                "is a null pointer"
            } else {
                "has been destroyed, or is no such handle"
            };
            Failure::new(BSRSOLVE_ERROR_POINTER, format!("{name}: {fault}"))
        })
    }

    /// Gives `work` the object to itself. Waiting for it instead would hang a callback that calls back.
    pub fn with<R, E: From<Failure>>(
        &self,
        name: &str,
        handle: Handle<T>,
        work: impl FnOnce(&mut T) -> Result<R, E>,
    ) -> Result<R, E> {
        let object = self.find(name, handle)?;
        let (code, fault) = match object.try_lock() {
            Ok(mut object) => return work(&mut object),
            Err(TryLockError::WouldBlock) => {
                (BSRSOLVE_ERROR_ORDER, "is in use by a call that has not returned")
            }
            Err(TryLockError::Poisoned(_)) => {
                (BSRSOLVE_ERROR_INTERNAL, "has met an internal error; destroy it")
            }
        };
        Err(Failure::new(code, format!("{name}: {fault}")).into())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::status::guard;

    #[test]
    fn a_panic_becomes_a_status_and_spoils_only_its_handle() {
        let registry = Registry::new();
        let [spoilt, other] = [(); 2].map(|()| registry.insert(()));
        let call = |handle, work: fn(&mut ()) -> Result| guard(|| registry.with("handle", handle, work));
        assert_eq!(call(spoilt, |_| panic!("a fault")), BSRSOLVE_ERROR_INTERNAL);
        assert_eq!(call(spoilt, |_| Ok(())), BSRSOLVE_ERROR_INTERNAL);
        assert_eq!(call(other, |_| Ok(())), 0);
        assert_eq!(guard(|| registry.remove("handle", spoilt)), 0);
    }
}
