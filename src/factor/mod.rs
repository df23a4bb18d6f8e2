//! Sparse LU: by blocks on any device, or by scalars with full pivoting on the host.

mod analysis;
mod block_lu;
mod cache;
mod dissection;
mod pivoting_lu;
mod schedule;

pub(crate) use analysis::{Analysis, Fill};
pub(crate) use block_lu::BlockLu;
pub(crate) use cache::{Cache, Structure};
pub(crate) use pivoting_lu::PivotingLu;

use crate::names::named_enum;

named_enum! {
    /// How the direct method orders the blocks to cut fill.
    #[derive(Default)]
    pub enum Ordering {
        /// Whichever of the other two needs less work.
        #[default]
        Auto = "auto",
        /// Approximate minimum degree.
        MinimumDegree = "minimum_degree",
        /// Nested dissection.
        NestedDissection = "nested_dissection",
    }
}
