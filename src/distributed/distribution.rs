//! Sets up a solver whose problem is distributed over ranks, by block columns or by rows.

use std::time::Instant;

use super::columns::ByColumns;
use super::fetch::OwnRows;
use super::ranks::{Ranks, fingerprint};
use super::rows::{ByRows, steering};
use crate::options::Table;
use crate::scalar::ScalarType;
use crate::solver::{Coefficients, Engine, views_of};
use crate::{BsrMatrix, Options, Pattern, Precision, Result, Scalar, Solver};

impl<T: Scalar> Solver<T> {
    /// Sets up for a problem that `ranks` share. `a` holds this rank's block rows, which follow those of
    /// the rank before, with all of A's columns.
    ///
    /// With a `pattern`, which has all block rows and this rank's own block columns, the rank solves for
    /// those by itself. Without one, the ranks solve together, and B and X are this rank's rows.
    /// All ranks make this call and every later one, and an error on one is returned on all.
    pub fn distributed(
        ranks: &Ranks,
        a: &BsrMatrix<T>,
        pattern: Option<&Pattern>,
        options: &Options,
    ) -> Result<Self> {
        let a = Coefficients::of(a).map_err(|error| ranks.abandon(error))?;
        Ok(Self::around(distribute(ranks, a, T::TYPE, pattern, options)?, pattern))
    }
}

/// Sets up for this rank's block rows of A, in the widest `scalar` of any rank. With a `pattern`, the
/// rank solves those block columns; without one the ranks share a dense X by rows. Collective.
pub fn distribute(
    ranks: &Ranks,
    a: Coefficients,
    scalar: ScalarType,
    pattern: Option<&Pattern>,
    options: &Options,
) -> Result<Box<dyn Engine>> {
    let started = Instant::now();
    let options = &ranks.localise(options);
    let order = a.pattern.columns();
    let checked = options.validate().and_then(|()| {
        crate::sparse::value_count(a.pattern, (a.block_size, a.block_size)).map_err(|e| e.within("A"))?;
        let views = pattern.map(|pattern| views_of(pattern, order)).transpose()?;
        let shared = pattern.map_or_else(|| fingerprint(steering(options)), |_| options.independent.into());
        let flags = [pattern.is_some(), scalar.complex, scalar.precision == Precision::Double];
        let [by_columns, complex, double] = flags.map(f64::from);
        Ok((views, [order as f64, a.block_size as f64, by_columns, shared, complex, double]))
    });
    let (views, [columns, size, by_columns, shared, complex, double]) = ranks.compare(checked)?;
    columns.common("A", "number of block columns")?;
    size.common("A", "block size")?;
    by_columns.require_same("pattern", "whether they have one")?;
    shared.require_same("options", "some that they must share")?;
    let precision = if double.most > 0.0 { Precision::Double } else { Precision::Single };
    let own = OwnRows::new(ranks, &a, ScalarType { precision, complex: complex.most > 0.0 }, options)?;
    let mut engine: Box<dyn Engine> = match pattern.zip(views) {
        Some((pattern, views)) => Box::new(ByColumns::new(own, &a, pattern, &views, options)?),
        None => Box::new(ByRows::new(own, &a, options)?),
    };
    engine.session_mut().setup_time = started.elapsed();
    Ok(engine)
}
