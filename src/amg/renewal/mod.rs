//! Updates a hierarchy on a GPU, without A visiting the host.
//!
//! R and P stay as the last set-up on the host made them, so the coarse matrices and the smoothers are products
//! on known patterns. A probe then tells whether that P still suits A.

mod finest;
pub(super) mod frozen;
mod galerkin;
mod probe;
pub(super) mod update;
