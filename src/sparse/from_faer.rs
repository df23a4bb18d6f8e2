//! Conversions from faer's sparse matrices, to 1×1 blocks.

use faer::Index;
use faer::sparse::{SparseColMat, SparseColMatRef, SparseRowMat, SparseRowMatRef};

use super::matrix::BsrMatrix;
use crate::{Error, Result, Scalar};

macro_rules! conversions {
    ($($matrix:ty),+) => {$(
        impl<I: Index, T: Scalar> TryFrom<$matrix> for BsrMatrix<T> {
            type Error = Error;

            fn try_from(matrix: $matrix) -> Result<Self> {
                let triplets = matrix.triplet_iter().map(|entry| (entry.row, entry.col, *entry.val));
                Self::from_triplets((matrix.nrows(), matrix.ncols()), (1, 1), triplets)
            }
        }
    )+};
}
conversions!(SparseColMatRef<'_, I, T>, SparseRowMatRef<'_, I, T>, &SparseColMat<I, T>, &SparseRowMat<I, T>);
