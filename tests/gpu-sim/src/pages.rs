//! Mapped pages that back an allocation.

use libc::{MAP_ANONYMOUS, MAP_FAILED, MAP_NORESERVE, MAP_PRIVATE, MAP_SHARED, PROT_READ, PROT_WRITE};
use std::ops::Range;

pub struct Pages {
    pub address: u64,
    len: usize,
}

impl Pages {
    fn map(len: usize, flags: i32, file: i32) -> Option<Self> {
        // SAFETY: a new mapping, at an address of the system's choice, disturbs nothing.
        let start = unsafe { libc::mmap(std::ptr::null_mut(), len, PROT_READ | PROT_WRITE, flags, file, 0) };
        (start != MAP_FAILED).then(|| Self { address: start as u64, len })
    }

    /// Costs memory only where it is touched, so that a test can use offsets past 2^31.
    pub fn private(len: usize) -> Option<Self> {
        Self::map(len, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1)
    }

    /// Two views of the same memory: the program's can be locked while the simulator uses its own.
    pub fn twins(len: usize) -> Option<(Self, Self)> {
        // SAFETY: the file is new, and closed only here.
        unsafe {
            let file = libc::memfd_create(c"gpu-sim".as_ptr(), libc::MFD_CLOEXEC);
            let sized = libc::ftruncate(file, len as libc::off_t) == 0;
            let views = Self::map(len, MAP_SHARED, file).zip(Self::map(len, MAP_SHARED, file));
            libc::close(file);
            views.filter(|_| sized)
        }
    }

    #[inline]
    pub fn bytes(&mut self) -> &mut [u8] {
        // SAFETY: the mapping is `len` bytes long and lives as long as `self`.
        unsafe { std::slice::from_raw_parts_mut(self.address as *mut u8, self.len) }
    }

    /// Sets the protection of every page that holds one of these offsets.
    pub fn protect(&self, offsets: Range<usize>, protection: i32) {
        // SAFETY: the pages belong to this mapping, to which no reference is alive.
        unsafe {
            let start = offsets.start - offsets.start % libc::sysconf(libc::_SC_PAGESIZE) as usize;
            libc::mprotect(
                (self.address as usize + start) as _,
                offsets.end.min(self.len) - start,
                protection,
            );
        }
    }
}

impl Drop for Pages {
    fn drop(&mut self) {
        // SAFETY: `self` owns the mapping.
        unsafe { libc::munmap(self.address as _, self.len) };
    }
}
