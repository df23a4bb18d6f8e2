//! The communicator of the `mpi` crate.

use std::ffi::CString;
use std::mem::{ManuallyDrop, MaybeUninit};

use mpi::collective::SystemOperation;
use mpi::topology::SimpleCommunicator;
use mpi::traits::{AsRaw, Communicator as _, CommunicatorCollectives, FromRaw};
use mpi::{environment, ffi};

use super::communicator::{Communicator, Place, Reduce};
use super::ranks::Ranks;
use crate::Result;
use crate::error::require;

struct Duplicate {
    communicator: ManuallyDrop<SimpleCommunicator>,
    place: Place,
}

// SAFETY: a communicator is a handle that any thread may hold. Which threads may call MPI is up to the
// level of thread support that the program asked for, and the library calls it only from its caller's.
unsafe impl Send for Duplicate {}
// SAFETY: as above.
unsafe impl Sync for Duplicate {}

impl Ranks {
    /// The ranks of an intracommunicator, which is duplicated. All of them call this.
    pub fn from_mpi(communicator: &impl mpi::traits::Communicator) -> Result<Self> {
        // SAFETY: the borrow keeps the communicator alive.
        unsafe { Self::duplicate(|| communicator.as_raw()) }
    }

    /// As [`Ranks::from_mpi`], for the integer by which Fortran knows a communicator.
    ///
    /// # Safety
    /// `handle` must be that of a live communicator, or of `MPI_COMM_NULL`.
    #[doc(hidden)]
    pub unsafe fn from_fortran(handle: i32) -> Result<Self> {
        // SAFETY: the caller vouches for the handle, and `duplicate` converts it only while MPI runs.
        unsafe { Self::duplicate(|| ffi::RSMPI_Comm_f2c(handle)) }
    }

    /// # Safety
    /// `handle` must return a live communicator, or `MPI_COMM_NULL`.
    unsafe fn duplicate(handle: impl FnOnce() -> ffi::MPI_Comm) -> Result<Self> {
        let runs = environment::is_initialized() && !environment::is_finalized();
        require!(runs, "communicator", "can be used only between MPI_Init and MPI_Finalize");
        // SAFETY: MPI runs, the handle is live once it is not null, and the duplicate is ours alone.
        let communicator = unsafe {
            let (handle, mut is_inter, mut copy) = (handle(), 0, ffi::RSMPI_COMM_NULL);
            require!(handle != ffi::RSMPI_COMM_NULL, "communicator", "is MPI_COMM_NULL");
            ffi::MPI_Comm_test_inter(handle, &mut is_inter);
            require!(is_inter == 0, "communicator", "is an intercommunicator");
            require!(ffi::MPI_Comm_dup(handle, &mut copy) == 0, "communicator", "cannot be duplicated");
            // The crate ignores MPI's return codes, so a failure must not return.
            ffi::MPI_Comm_set_errhandler(copy, ffi::RSMPI_ERRORS_ARE_FATAL);
            SimpleCommunicator::from_raw(copy)
        };
        let node = communicator.split_shared(communicator.rank());
        let [rank, size, node_rank, node_size] =
            [communicator.rank(), communicator.size(), node.rank(), node.size()].map(|count| count as usize);
        let place = Place { rank, size, node_rank, node_size };
        Ok(Self::new(Box::new(Duplicate { communicator: ManuallyDrop::new(communicator), place })))
    }
}

impl Drop for Duplicate {
    fn drop(&mut self) {
        // A solver may outlive MPI, which has then freed the communicator itself.
        if !environment::is_finalized() {
            // SAFETY: nothing uses it after this.
            unsafe { ManuallyDrop::drop(&mut self.communicator) }
        }
    }
}

impl Communicator for Duplicate {
    fn place(&self) -> Place {
        self.place
    }

    fn all_reduce(&self, values: &mut [f64], how: Reduce) -> Result<()> {
        let operation = if how == Reduce::Sum { SystemOperation::sum() } else { SystemOperation::max() };
        let own = values.to_vec();
        self.communicator.all_reduce_into(&own[..], values, operation);
        Ok(())
    }

    fn all_to_all(&self, counts: &[u64]) -> Result<Vec<u64>> {
        let mut received = vec![0; counts.len()];
        self.communicator.all_to_all_into(counts, &mut received[..]);
        Ok(received)
    }

    fn exchange(
        &self,
        sends: &[(usize, &[u8])],
        receives: &mut [(usize, &mut [u8])],
        meanwhile: &mut dyn FnMut(),
    ) -> Result<()> {
        let sends = Vec::from_iter(sends.iter().map(|(rank, it)| (*rank, (it.as_ptr() as usize, it.len()))));
        let receives = receives.iter_mut().map(|(rank, it)| (*rank, (it.as_mut_ptr() as usize, it.len())));
        // SAFETY: the borrows last until it returns.
        unsafe { self.exchange_at(&sends, &Vec::from_iter(receives), meanwhile) }
    }

    fn mpi_file(&self) -> Option<CString> {
        Some(CString::default())
    }

    unsafe fn exchange_at(
        &self,
        sends: &[(usize, (usize, usize))],
        receives: &[(usize, (usize, usize))],
        meanwhile: &mut dyn FnMut(),
    ) -> Result<()> {
        let mut requests = Requests(Vec::with_capacity(sends.len() + receives.len()));
        for (number, &(rank, (address, bytes))) in receives.iter().chain(sends).enumerate() {
            let (rank, bytes, all) = (rank as i32, bytes as i32, self.communicator.as_raw());
            let mut request = MaybeUninit::uninit();
            // SAFETY: the caller's promise. A call that returns has set the request.
            requests.0.push(unsafe {
                let (kind, place) = (ffi::RSMPI_UINT8_T, request.as_mut_ptr());
                if number < receives.len() {
                    ffi::MPI_Irecv(address as _, bytes, kind, rank, 0, all, place);
                } else {
                    ffi::MPI_Isend(address as _, bytes, kind, rank, 0, all, place);
                }
                request.assume_init()
            });
        }
        meanwhile();
        Ok(())
    }
}

/// Messages under way. They are awaited on drop, so that not even a panic frees their memory before.
struct Requests(Vec<ffi::MPI_Request>);

impl Drop for Requests {
    fn drop(&mut self) {
        // SAFETY: the requests are live, and ours alone.
        unsafe { ffi::MPI_Waitall(self.0.len() as i32, self.0.as_mut_ptr(), ffi::RSMPI_STATUSES_IGNORE) };
    }
}
