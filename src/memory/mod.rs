//! Host memory: how much there is, and allocation that fails with an error instead of an abort.
//!
//! Whatever grows with the input is allocated here, or under a [`claim`].

mod budget;
mod limits;

pub use budget::{Claim, available, claim, claim_thread, describe, require};

use crate::{Error, Result};

/// An empty vector with room for `len` values.
pub fn reserved<T>(len: usize, purpose: &str) -> Result<Vec<T>> {
    let mut values = Vec::new();
    enlarge(&mut values, len, purpose, |values| {
        values.try_reserve_exact(len).ok().map(|()| use_huge_pages(values))
    })?;
    Ok(values)
}

/// A vector of `len` zeros.
pub fn zeroed<T: bytemuck::Zeroable>(len: usize, purpose: &str) -> Result<Vec<T>> {
    let mut values = Vec::new();
    enlarge(&mut values, len, purpose, |values| {
        *values = bytemuck::try_zeroed_vec(len).ok()?;
        use_huge_pages(values);
        Some(())
    })?;
    Ok(values)
}

pub fn filled<T: Clone>(len: usize, value: T, purpose: &str) -> Result<Vec<T>> {
    collect(std::iter::repeat_n(value, len), purpose)
}

pub fn copied<T: Copy>(values: &[T], purpose: &str) -> Result<Vec<T>> {
    let mut copy = reserved(values.len(), purpose)?;
    copy.extend_from_slice(values);
    Ok(copy)
}

/// A vector of the items.
#[inline]
pub fn collect<T>(items: impl IntoIterator<Item = T>, purpose: &str) -> Result<Vec<T>> {
    let items = items.into_iter();
    let (least, most) = items.size_hint();
    if most != Some(least) {
        return try_collect(items.map(Ok), purpose);
    }
    let mut values = reserved(least, purpose)?;
    values.extend(items);
    Ok(values)
}

/// Stops at the first error. Memory follows what arrives, not what the iterator promises.
pub fn try_collect<T>(items: impl IntoIterator<Item = Result<T>>, purpose: &str) -> Result<Vec<T>> {
    let mut values = Vec::new();
    items.into_iter().try_for_each(|item| push(&mut values, item?, purpose)).map(|()| values)
}

#[inline]
pub fn push<T>(values: &mut Vec<T>, value: T, purpose: &str) -> Result<()> {
    grow(values, 1, purpose).map(|()| values.push(value))
}

#[inline]
pub fn extend<T, Items>(values: &mut Vec<T>, items: Items, purpose: &str) -> Result<()>
where
    Items: IntoIterator<Item = T, IntoIter: ExactSizeIterator>,
{
    let items = items.into_iter();
    grow(values, items.len(), purpose).map(|()| values.extend(items))
}

/// Makes room for `more` values, at least doubling the vector if it has too little.
#[inline]
pub fn grow<T>(values: &mut Vec<T>, more: usize, purpose: &str) -> Result<()> {
    if values.capacity() - values.len() >= more {
        return Ok(());
    }
    enlarge(values, more.max(values.capacity()), purpose, |values| values.try_reserve(more).ok())
}

/// Has `allocate` add about `more` values to the capacity, under a claim.
#[cold]
fn enlarge<T>(
    values: &mut Vec<T>,
    more: usize,
    purpose: &str,
    allocate: impl FnOnce(&mut Vec<T>) -> Option<()>,
) -> Result<()> {
    const PAGE: usize = 4096;
    let bytes = more.saturating_mul(size_of::<T>());
    let claim = budget::reserve(bytes, purpose, true)?;
    allocate(values).ok_or_else(|| Error::OutOfMemory(format!("{purpose} needs {}", describe(bytes))))?;
    if claim.is_large {
        // Pages that are granted but untouched would still pass for free once the claim has ended.
        let start = values.as_mut_ptr().cast::<std::mem::MaybeUninit<u8>>();
        for offset in (0..values.capacity() * size_of::<T>()).step_by(PAGE) {
            // SAFETY: the byte is inside the allocation, and keeps its content.
            unsafe { start.add(offset).write_volatile(start.add(offset).read()) };
        }
    }
    Ok(())
}

/// Huge pages cost far fewer faults to fill, and fewer misses of the address cache to use.
fn use_huge_pages<T>(values: &mut Vec<T>) {
    #[cfg(target_os = "linux")]
    {
        const HUGE_PAGE: usize = 2 << 20;
        let (address, bytes) = (values.as_ptr() as usize, values.capacity() * size_of::<T>());
        let (start, end) = (address.next_multiple_of(HUGE_PAGE), (address + bytes) / HUGE_PAGE * HUGE_PAGE);
        if start < end {
            // SAFETY: the range is inside the allocation, and the advice changes no content.
            unsafe { libc::madvise(start as *mut libc::c_void, end - start, libc::MADV_HUGEPAGE) };
        }
    }
}
