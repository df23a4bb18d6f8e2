//! Host memory: how much there is, and allocation that fails with an error instead of an abort.

use crate::{Error, Result};

/// Smaller requests are not worth a look at the system's counters.
const CHECKED_FROM: usize = 64 << 20;

/// Bytes that can still be had without swapping, where the system says so.
pub fn available() -> Option<usize> {
    let number = |text: &str| text.split_whitespace().next()?.parse::<usize>().ok();
    let read = |path: &str| std::fs::read_to_string(path).ok();
    let machine = number(read("/proc/meminfo")?.split_once("MemAvailable:")?.1)? * 1024;
    let container = || {
        let used = number(read("/sys/fs/cgroup/memory.stat")?.strip_prefix("anon")?)?;
        Some(number(&read("/sys/fs/cgroup/memory.max")?)?.saturating_sub(used))
    };
    Some(container().map_or(machine, |left| left.min(machine)))
}

/// Refuses `bytes` for `purpose` at once, since Linux would grant them and kill the process later.
pub fn require(bytes: usize, purpose: &str) -> Result<()> {
    match (bytes >= CHECKED_FROM).then(available).flatten() {
        Some(left) if bytes > left => Err(Error::OutOfMemory(format!(
            "{purpose} needs {}, and {} is available",
            describe(bytes),
            describe(left)
        ))),
        _ => Ok(()),
    }
}

/// An empty vector with room for `len` values.
pub fn reserved<T>(len: usize, purpose: &str) -> Result<Vec<T>> {
    let bytes = len.saturating_mul(size_of::<T>());
    require(bytes, purpose)?;
    let mut values = Vec::new();
    match values.try_reserve_exact(len) {
        Ok(()) => Ok(on_huge_pages(values)),
        Err(_) => Err(Error::OutOfMemory(format!("{purpose} needs {}", describe(bytes)))),
    }
}

/// A vector of `len` zeros.
pub fn zeroed<T: bytemuck::Zeroable>(len: usize, purpose: &str) -> Result<Vec<T>> {
    let bytes = len.saturating_mul(size_of::<T>());
    require(bytes, purpose)?;
    bytemuck::try_zeroed_vec(len)
        .map(on_huge_pages)
        .map_err(|()| Error::OutOfMemory(format!("{purpose} needs {}", describe(bytes))))
}

/// A copy that, unlike `to_vec`'s, is on huge pages.
pub fn copied<T: Copy>(values: &[T]) -> Vec<T> {
    let mut copy = on_huge_pages(Vec::with_capacity(values.len()));
    copy.extend_from_slice(values);
    copy
}

/// Huge pages cost far fewer faults to fill, and fewer misses of the address cache to use.
fn on_huge_pages<T>(values: Vec<T>) -> Vec<T> {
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
    values
}

/// A byte count as people read it.
pub fn describe(bytes: usize) -> String {
    match bytes.max(1).ilog10() as usize / 3 {
        0 => format!("{bytes} B"),
        power => format!("{:.2} {}B", bytes as f64 / 1e3f64.powi(power as i32), &"kMGTPE"[power - 1..power]),
    }
}
