//! Pointers from a foreign caller, checked for null and alignment before each use.
//!
//! These types arise only as arguments of exported functions, so the headers' terms hold for them.

use std::ffi::{CStr, c_char};

use crate::status::{BSRSOLVE_ERROR_POINTER, Failure, Result};

/// `const T *`
#[repr(transparent)]
pub struct In<T>(*const T);

impl<T> Clone for In<T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for In<T> {}

/// `T *`
#[derive(Clone, Copy)]
#[repr(transparent)]
pub struct Out<T>(*mut T);

pub fn check_address(name: &str, address: usize, alignment: usize) -> Result {
    let fault = match address {
        0 => "is a null pointer".into(),
        _ if !address.is_multiple_of(alignment) => format!("is not aligned to {alignment} bytes"),
        _ => return Ok(()),
    };
    Err(Failure::new(BSRSOLVE_ERROR_POINTER, format!("{name}: {fault}")))
}

/// A size or count that is at least `least`.
pub fn count(name: &str, value: impl Into<i64>, least: usize) -> Result<usize> {
    let value = value.into();
    let fault = || Failure::invalid(name, format!("is {value}, but must be at least {least}"));
    usize::try_from(value).ok().filter(|&count| count >= least).ok_or_else(fault)
}

impl<T> In<T> {
    pub fn address(self) -> usize {
        self.0 as usize
    }

    pub fn cast<U>(self) -> In<U> {
        In(self.0.cast())
    }
}

impl<T: Copy> In<T> {
    pub fn read(self, name: &str) -> Result<T> {
        check_address(name, self.address(), align_of::<T>())?;
        // SAFETY: a pointer that is not null points to a `T`.
        Ok(unsafe { self.0.read() })
    }

    /// # Safety
    /// The header must promise `len` values here, and nothing may write them while the slice lives.
    pub unsafe fn slice<'a>(self, name: &str, len: usize) -> Result<&'a [T]> {
        if len == 0 {
            return Ok(&[]);
        }
        check_address(name, self.address(), align_of::<T>())?;
        if len > isize::MAX as usize / size_of::<T>() {
            return Err(Failure::invalid(name, format!("{len} entries are too many to address")));
        }
        // SAFETY: the caller's promise.
        Ok(unsafe { std::slice::from_raw_parts(self.0, len) })
    }
}

impl In<c_char> {
    pub fn text(self, name: &str) -> Result<String> {
        check_address(name, self.address(), 1)?;
        // SAFETY: the headers ask for strings that end in a NUL.
        Ok(unsafe { CStr::from_ptr(self.0) }.to_string_lossy().into_owned())
    }

    /// As `text`, with null for the empty string.
    pub fn optional_text(self) -> String {
        self.text("").unwrap_or_default()
    }
}

impl<T> Out<T> {
    pub fn address(self) -> usize {
        self.0 as usize
    }
}

impl<T: Copy> Out<T> {
    pub fn is_null(self) -> bool {
        self.0.is_null()
    }

    pub fn read(self, name: &str) -> Result<T> {
        In(self.0).read(name)
    }

    pub fn write(self, name: &str, value: T) -> Result {
        // SAFETY: a pointer that is not null has room for a `T`.
        unsafe { self.write_all(name, &[value]) }
    }

    pub fn replace(self, name: &str, value: T) -> Result<T> {
        let old = self.read(name)?;
        self.write(name, value).map(|()| old)
    }

    /// For a result that the caller declines with a null pointer.
    pub fn offer(self, name: &str, value: T) -> Result {
        if self.is_null() { Ok(()) } else { self.write(name, value) }
    }

    /// # Safety
    /// The header must promise room for all of `values` here.
    pub unsafe fn write_all(self, name: &str, values: &[T]) -> Result {
        if !values.is_empty() {
            check_address(name, self.address(), align_of::<T>())?;
            // SAFETY: the caller's promise.
            unsafe { self.0.copy_from(values.as_ptr(), values.len()) };
        }
        Ok(())
    }
}
