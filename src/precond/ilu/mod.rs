//! Incomplete LU. Each subdomain of each view is factored on the host by itself, as L D U with unit
//! triangles, and the device solves with all of them at once.

mod eliminate;
mod matched;
mod solve;
mod stone;
mod subdomain;
mod sweeps;
mod triangular;
mod work;

use std::sync::{Arc, Mutex};

use eliminate::Ldu;
use matched::{Matched, exchange_rows};
use solve::{Ends, StoredLdu, Triangle};
use subdomain::Subdomain;
pub(crate) use triangular::Triangular;

use super::host::{Store, bad_row};
use super::{Ilu, PURPOSE, Preconditioning, Scaling};
use crate::operator::{Operator, System};
use crate::options::Table;
use crate::space::{Space, Vector};
use crate::sparse::on_host;
use crate::sync::cached;
use crate::{BsrMatrix, Pattern, Result, Scalar, memory};

/// Beside the unit diagonal of a triangle, smaller entries than this may lose digits in storage.
const LEAST_OF_NOTE: f64 = 1e-3;

struct Incomplete {
    options: Ilu,
    subdomains: Arc<[Subdomain]>,
    factors: StoredLdu,
    /// Made at first need.
    transposed: Mutex<Option<Arc<StoredLdu>>>,
}

impl Ilu {
    pub(crate) fn build(&self, system: &System) -> Result<Box<dyn Preconditioning>> {
        self.validate()?;
        if self.matching
            && let Some((p, exchanged)) = on_host!(system.scalar, exchange_rows(system))?
        {
            let inner = Self { matching: false, ..self.clone() }.build(&exchanged)?;
            return Ok(Box::new(Matched { p, inner }));
        }
        let subdomains = Arc::from(subdomain::cut(system.stored("ilu")?.pattern(), system, self)?);
        let factors = on_host!(system.scalar, factor(self, system, &subdomains, None))?;
        Ok(Box::new(Incomplete { options: self.clone(), subdomains, factors, transposed: Mutex::new(None) }))
    }
}

fn factor<T: Scalar>(
    options: &Ilu,
    system: &System,
    subdomains: &[Subdomain],
    old: Option<&StoredLdu>,
) -> Result<StoredLdu> {
    let a = system.stored("ilu")?.on_host::<T>()?;
    let n = if options.blocks { system.block_size } else { 1 };
    let per_block = system.block_size / n;
    let work = |subdomain: &Subdomain| {
        let is_scaled = options.scaling == Scaling::Ruiz;
        let is_all = n == system.block_size && subdomain.rows.iter().copied().eq(0..a.rows() as u32);
        let mut part = (is_scaled || !is_all).then(|| subdomain.matrix(&a, n)).transpose()?;
        let scales = part.as_mut().filter(|_| is_scaled).map(BsrMatrix::equilibrate).transpose()?;
        let own = part.as_ref().unwrap_or(&a);
        if options.drop_tolerance.is_none() && options.level > 0 && subdomain.filled.get().is_none() {
            let filled = eliminate::fill_pattern(own.pattern(), options.level)?;
            subdomain.filled.get_or_init(|| filled);
        }
        let fail = |row: usize, fault: &str| {
            bad_row(
                system,
                (subdomain.rows[row / per_block] as usize * per_block + row % per_block, n),
                fault,
            )
        };
        let epsilon = system.scalar.precision.epsilon();
        Ok((eliminate::factor(own, subdomain.filled.get(), options, epsilon, &fail)?, scales))
    };
    let parts =
        system.executor.pool().map(subdomains.iter(), work).into_iter().collect::<Result<Vec<_>>>()?;
    drop(a);

    let mut all = Ldu::<T>::new(n);
    let mut scales = [Vec::new(), Vec::new()];
    let mut chains = vec![0];
    for (part, own) in parts {
        all.append(part)?;
        for (scales, own) in scales.iter_mut().zip(own.into_iter().flatten()) {
            memory::extend(scales, own, PURPOSE)?;
        }
        chains.push(all.lower.rows());
    }
    let (store, rows) = (Store::new(system, options.precision), chains[chains.len() - 1]);
    let triangles = [all.lower.finish(rows)?, all.upper.finish(rows)?];
    let sweeps = match options.sweeps {
        None if system.executor.gpu().is_some() && !options.exact => sweeps::enough(&triangles)?,
        given => given,
    };
    let [lower, upper] = triangles;
    let triangle = |triangle: BsrMatrix<T>, backward: bool, old: Option<&Triangle>| {
        let matrix = store.keeping(LEAST_OF_NOTE, &triangle, old.map(Triangle::matrix))?;
        Triangle::new(&system.executor, matrix, backward, sweeps, &chains, old)
    };
    let inverses = BsrMatrix::diagonal(n, all.inverses)?;
    Ok(StoredLdu {
        lower: triangle(lower, false, old.map(|old| &old.lower))?,
        upper: triangle(upper, true, old.map(|old| &old.upper))?,
        inverses: store.matrix(&inverses, old.map(|old| &old.inverses))?,
        ends: ends(system, subdomains, &scales, old.and_then(|old| old.ends.as_ref()))?,
        chains,
        sweeps,
    })
}

/// The way into the subdomains' rows and back, with the scales of rows and of columns; `None` if it is
/// the identity. Rows that subdomains share are averaged.
fn ends(
    system: &System,
    subdomains: &[Subdomain],
    scales: &[Vec<f64>; 2],
    old: Option<&Ends>,
) -> Result<Option<Ends>> {
    let (n, unknowns) = (system.block_size, system.stack.block_rows() * system.block_size);
    let block_rows = || subdomains.iter().flat_map(|subdomain| &subdomain.rows).map(|&row| row as usize);
    if scales[0].is_empty() && block_rows().eq(0..system.stack.block_rows()) {
        return Ok(None);
    }
    let rows =
        memory::collect(block_rows().flat_map(|row| row * n..(row + 1) * n).map(|row| row as u32), PURPOSE)?;
    let count = rows.len();
    crate::sparse::check_size(count, unknowns, count)?;
    let gather = Pattern::one_a_row(unknowns, rows)?;
    let (scatter, _) = gather.transposed()?;
    let scale = |side: usize, row: usize| scales[side].get(row).copied().unwrap_or(1.0);
    let kept = memory::collect(subdomains.iter().flat_map(Subdomain::kept), PURPOSE)?;
    let weight = |copy: usize| f64::from(kept[copy / n]);
    let total = |row: usize| scatter.row(row).iter().map(|&copy| weight(copy as usize)).sum::<f64>();
    let shares = scatter.positions().map(|(row, copy)| scale(1, copy) * weight(copy) / total(row));
    let shares = memory::collect(shares, PURPOSE)?;
    let gather =
        BsrMatrix::new(gather, (1, 1), memory::collect((0..count).map(|row| scale(0, row)), PURPOSE)?)?;
    let mut bounds = vec![0; system.stack.bounds.len()];
    subdomains.iter().for_each(|subdomain| bounds[subdomain.view + 1] += subdomain.rows.len() * n);
    (1..bounds.len()).for_each(|view| bounds[view] += bounds[view - 1]);
    let store = Store::exact(system);
    Ok(Some(Ends {
        gather: store.matrix(&gather, old.map(|old| &old.gather))?,
        scatter: store.matrix(&BsrMatrix::new(scatter, (1, 1), shares)?, old.map(|old| &old.scatter))?,
        bounds,
    }))
}

impl Operator for Incomplete {
    fn apply(&self, space: &Space, r: &Vector, z: &Vector) -> Result<()> {
        self.factors.solve(space, r, z)
    }

    fn apply_transpose(&self, space: &Space, r: &Vector, z: &Vector) -> Result<()> {
        let transpose = || self.factors.transposed(&space.executor).map(Arc::new);
        cached(&self.transposed, transpose)?.solve(space, r, z)
    }
}

impl Preconditioning for Incomplete {
    fn updated(&self, system: &System) -> Result<Option<Box<dyn Preconditioning>>> {
        // New values may need other rows on the diagonal.
        if self.options.matching {
            return Ok(None);
        }
        let factors =
            on_host!(system.scalar, factor(&self.options, system, &self.subdomains, Some(&self.factors)))?;
        let (options, subdomains) = (self.options.clone(), self.subdomains.clone());
        Ok(Some(Box::new(Self { options, subdomains, factors, transposed: Mutex::new(None) })))
    }

    /// Dropping by size, compensating, and averaging the rows that subdomains share, treat L and U differently.
    fn is_symmetric(&self) -> bool {
        self.options.drop_tolerance.is_none()
            && self.options.relaxation == 0.0
            && self.options.subdomains == 1
    }

    fn entries(&self) -> Option<usize> {
        let StoredLdu { lower, inverses, upper, .. } = &self.factors;
        let parts = [lower.matrix(), inverses, upper.matrix()];
        Some(parts.iter().map(|part| part.pattern().blocks() * part.block_shape.0.pow(2)).sum())
    }

    fn summary(&self) -> Option<String> {
        let StoredLdu { lower, inverses, upper, sweeps, .. } = &self.factors;
        let parts = [lower.matrix(), inverses, upper.matrix()];
        let entries = self.entries()?;
        let bytes = crate::memory::describe(parts.iter().map(|part| part.values.bytes()).sum());
        let solves = sweeps.map_or(String::new(), |steps| format!("; {steps} Jacobi steps a triangle"));
        Some(format!("ilu: {entries} entries in the factors, whose values take {bytes}{solves}"))
    }
}
