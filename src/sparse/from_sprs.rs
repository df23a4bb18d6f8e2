//! Conversions from sprs's matrices, by rows or by columns, to 1×1 blocks.

use sprs::{CsMatI, CsMatViewI, SpIndex};

use super::matrix::BsrMatrix;
use crate::{Error, Result, Scalar};

impl<T: Scalar, I: SpIndex, P: SpIndex> TryFrom<CsMatViewI<'_, T, I, P>> for BsrMatrix<T> {
    type Error = Error;

    fn try_from(matrix: CsMatViewI<'_, T, I, P>) -> Result<Self> {
        let triplets = matrix.iter().map(|(&value, (row, column))| (row.index(), column.index(), value));
        Self::from_triplets(matrix.shape(), (1, 1), triplets)
    }
}

impl<T: Scalar, I: SpIndex, P: SpIndex> TryFrom<&CsMatI<T, I, P>> for BsrMatrix<T> {
    type Error = Error;

    fn try_from(matrix: &CsMatI<T, I, P>) -> Result<Self> {
        matrix.view().try_into()
    }
}
