//! Equilibration (Ruiz 2001).

use crate::{Result, memory};

/// The factors of rows and of columns that bring the largest entry of each near one. `sizes` lists the row,
/// column and size of each entry. Each round halves the logarithms of the rows' and the columns' sizes.
pub(super) fn ruiz<Sizes: Iterator<Item = (usize, usize, f64)>>(
    order: usize,
    rounds: usize,
    sizes: impl Fn() -> Sizes,
) -> Result<[Vec<f64>; 2]> {
    let filled = |value: f64| memory::filled(order, value, "the scaling of a matrix");
    let mut scales = [filled(1.0)?, filled(1.0)?];
    for _ in 0..rounds {
        let mut largest = [filled(0.0)?, filled(0.0)?];
        sizes().for_each(|(i, j, size)| {
            let size = size * scales[0][i] * scales[1][j];
            (largest[0][i], largest[1][j]) = (largest[0][i].max(size), largest[1][j].max(size));
        });
        if largest.iter().flatten().all(|size| *size == 0.0 || (0.7..1.4).contains(size)) {
            break;
        }
        let pairs = scales.iter_mut().flatten().zip(largest.iter().flatten());
        pairs.filter(|(_, size)| size.is_normal()).for_each(|(scale, size)| *scale /= size.sqrt());
    }
    Ok(scales)
}
