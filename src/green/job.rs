//! Which blocks of G are wanted, and what every algorithm makes of its columns.

use std::sync::{Arc, Mutex};

use super::check_sources;
use super::hamiltonian::{Hamiltonian, Matrix};
use crate::error::require;
use crate::scalar::ScalarType;
use crate::sparse::block::{frobenius_norm, largest};
use crate::sync::cached;
use crate::{Complex64, Device, Method, Options, Pattern, Report, Result, memory};

const PURPOSE: &str = "G";

/// Blocks of G, which are all n×n for the most orbitals n of any atom, with zeros where an atom has fewer.
#[derive(Clone, Copy)]
pub struct Selection<'a> {
    /// The atom of each block column.
    pub sources: &'a [usize],
    /// Of atoms by sources: the cluster to which each block column is truncated.
    pub views: Option<&'a Pattern>,
    /// Of atoms by sources: the blocks that are returned.
    pub kept: &'a Pattern,
}

impl Selection<'_> {
    /// The pattern of each source's own block.
    pub fn own_blocks(sources: &[usize], atoms: usize) -> Result<Pattern> {
        check_sources(sources, atoms)?;
        let own = memory::collect(sources.iter().map(|&atom| atom as u32), PURPOSE)?;
        Ok(Pattern::one_a_row(atoms, own)?.transposed()?.0)
    }

    /// Checks that its parts fit each other and this many atoms.
    pub fn check(&self, atoms: usize) -> Result<()> {
        let sources = self.sources.len();
        check_sources(self.sources, atoms)?;
        for (name, pattern) in
            self.views.map(|views| ("pattern", views)).into_iter().chain([("G", self.kept)])
        {
            let shape = (pattern.rows(), pattern.columns());
            require!(
                shape == (atoms, sources),
                name,
                "has shape {shape:?}, but there are {atoms} atoms and {sources} sources"
            );
        }
        let Some(views) = self.views else { return Ok(()) };
        let views = crate::solver::views_of(views, atoms)?;
        for (column, &atom) in self.sources.iter().enumerate() {
            require!(
                views.find(column, atom).is_some(),
                "pattern",
                "block column {column} lacks its source, atom {atom}"
            );
        }
        for (atom, column) in self.kept.positions() {
            require!(
                views.find(column, atom).is_some(),
                "G",
                "block ({atom}, {column}) is outside the pattern"
            );
        }
        Ok(())
    }
}

/// One energy at one k-point.
#[derive(Clone, Copy)]
pub(super) struct Point<'a> {
    pub energy: Complex64,
    pub k: usize,
    pub self_energy: Option<&'a Matrix>,
    /// For the residual of a unit column.
    pub tolerance: f64,
}

/// What is found at one energy.
pub struct Sample {
    /// The blocks that are kept, in the order of their pattern.
    pub values: Vec<Complex64>,
    /// For each source, the trace of its own block of S G.
    pub traces: Vec<Complex64>,
    /// For each source, a bound on the Frobenius norm of what truncation changes in its own block of G.
    pub truncation_errors: Vec<f64>,
    /// With n columns for each source.
    pub report: Report,
}

impl Sample {
    /// Adds another k-point.
    pub(super) fn add(&mut self, other: Self) -> Result<()> {
        for (sums, terms) in [(&mut self.values, &other.values), (&mut self.traces, &other.traces)] {
            sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum += term);
        }
        let errors = self.truncation_errors.iter_mut().zip(&other.truncation_errors);
        errors.for_each(|(sum, error)| *sum += error);
        let columns = 0..other.report.status.len();
        self.report.absorb(other.report, columns.map(|column| (column, column)))
    }

    pub(super) fn weighted(mut self, weight: f64) -> Self {
        if weight != 1.0 {
            self.values.iter_mut().chain(&mut self.traces).for_each(|value| *value *= weight);
            let scaled = |error: f64| if weight == 0.0 { 0.0 } else { weight.abs() * error };
            self.truncation_errors.iter_mut().for_each(|error| *error = scaled(*error));
        }
        self
    }

    /// Enters the worst residual as the history, and says whether it is within the tolerance.
    pub(super) fn meets(&mut self, tolerance: f64) -> bool {
        let Report { residuals, history, .. } = &mut self.report;
        *history = vec![1.0, residuals.iter().copied().fold(0.0, f64::max)];
        residuals.iter().all(|&residual| residual <= tolerance)
            && self.values.iter().chain(&self.traces).all(|value| value.is_finite())
    }
}

/// A block that is too small for the residual to vouch for.
pub(super) struct Blurred {
    pub atom: usize,
    pub source: usize,
    pub size: f64,
    pub noise: f64,
}

/// What stays the same through all energies and k-points.
pub(super) struct Job<'a> {
    pub hamiltonian: &'a Hamiltonian,
    pub sources: &'a [usize],
    /// Row `c` lists the atoms of source `c`'s view, unless nothing is cut off.
    pub views: Option<Pattern>,
    /// Row `c` lists the atoms whose blocks with source `c` are kept.
    pub kept: Pattern,
    /// Where those blocks go.
    pub places: Vec<u32>,
    pub n: usize,
    pub options: Options,
    /// Of column solves. All other algorithms compute in double precision.
    pub scalar: ScalarType,
    /// Whether each block has to be right relative to its own size, and some may be small.
    pub has_far_blocks: bool,
    /// Whether a point at which selected inversion fails gets infinite residuals instead of column solves.
    pub gives_up: bool,
    components: Mutex<Option<Arc<Vec<u32>>>>,
}

impl<'a> Job<'a> {
    pub fn new(
        hamiltonian: &'a Hamiltonian,
        selection @ Selection { sources, views, kept }: Selection<'a>,
        scalar: ScalarType,
        options: Options,
    ) -> Result<Self> {
        selection.check(hamiltonian.atoms())?;
        let views = views.filter(|views| views.blocks() < views.rows() * views.columns());
        let has_far_blocks = kept.positions().any(|(atom, column)| atom != sources[column]);
        let (kept, places) = kept.transposed()?;
        Ok(Self {
            hamiltonian,
            sources,
            views: views.map(|views| views.transposed().map(|(views, _)| views)).transpose()?,
            kept,
            places,
            n: hamiltonian.block_size(),
            options,
            scalar,
            has_far_blocks,
            gives_up: false,
            components: Mutex::default(),
        })
    }

    /// The orbitals of a source.
    #[inline]
    pub fn columns(&self, source: usize) -> std::ops::Range<usize> {
        self.hamiltonian.orbitals(self.sources[source])
    }

    /// The orbitals of all sources.
    pub fn all_columns(&self) -> impl Iterator<Item = usize> {
        (0..self.sources.len()).flat_map(|source| self.columns(source))
    }

    /// Where a report has each of those.
    pub fn report_columns(&self) -> impl Iterator<Item = usize> {
        (0..self.sources.len())
            .flat_map(|source| source * self.n..source * self.n + self.columns(source).len())
    }

    /// The atom and the place among the values of each block that is kept of a source.
    #[inline]
    pub fn blocks(&self, source: usize) -> impl Iterator<Item = (usize, usize)> {
        let blocks = self.kept.row(source).iter().zip(&self.places[self.kept.span(source)]);
        blocks.map(|(&atom, &place)| (atom as usize, place as usize * self.n * self.n))
    }

    /// The scalars in them all, less the padding.
    pub fn entries(&self) -> usize {
        let rows = |source| {
            self.blocks(source).map(|(atom, _)| self.hamiltonian.orbitals(atom).len()).sum::<usize>()
        };
        (0..self.sources.len()).map(|source| rows(source) * self.columns(source).len()).sum()
    }

    pub fn zeros(&self, method: Method, device: Device) -> Result<Sample> {
        let (sources, n) = (self.sources.len(), self.n);
        Ok(Sample {
            values: memory::zeroed(self.kept.blocks().saturating_mul(n).saturating_mul(n), PURPOSE)?,
            traces: memory::zeroed(sources, PURPOSE)?,
            truncation_errors: memory::zeroed(sources, PURPOSE)?,
            report: Report::converged(sources * n, method, &self.options, device)?,
        })
    }

    /// Takes the blocks and the trace of one source from `g`, which gives for an orbital its row of that block
    /// column.
    pub fn take<Line: Fn(usize) -> Complex64>(
        &self,
        sample: &mut Sample,
        (k, source): (usize, usize),
        g: impl Fn(usize) -> Line,
    ) {
        let columns = self.columns(source);
        for (atom, place) in self.blocks(source) {
            for (row, to) in self.hamiltonian.orbitals(atom).zip(sample.values[place..].chunks_mut(self.n)) {
                let line = g(row);
                to[..columns.len()].iter_mut().enumerate().for_each(|(j, to)| *to = line(j));
            }
        }
        let diagonal = |(j, orbital): (usize, usize)| match self.hamiltonian.overlap(k) {
            None => g(orbital)(j),
            Some(s) => {
                s.scalars(orbital).filter(|entry| entry.1 != Complex64::ZERO).map(|(i, s)| s * g(i)(j)).sum()
            }
        };
        sample.traces[source] = columns.enumerate().map(diagonal).sum();
    }

    /// The first block that is not `margin` times as large as the error that the residuals allow.
    pub fn blurred(&self, sample: &Sample, point: Point, margin: f64) -> Result<Option<Blurred>> {
        let block = |place: usize| &sample.values[place..][..self.n * self.n];
        for (column, &source) in self.sources.iter().enumerate().filter(|_| self.has_far_blocks) {
            let residuals = &sample.report.residuals[column * self.n..][..self.n];
            let length =
                self.blocks(column).fold(0f64, |length, (_, place)| length.max(frobenius_norm(block(place))));
            let noise = length * residuals.iter().copied().fold(f64::EPSILON, f64::max);
            for (atom, place) in self.blocks(column).filter(|&(atom, _)| atom != source) {
                let size = largest(block(place));
                if size >= margin * noise {
                    continue;
                }
                if size == 0.0 && point.self_energy.is_none() {
                    let components =
                        cached(&self.components, || self.hamiltonian.components().map(Arc::new))?;
                    if components[atom] != components[source] {
                        continue;
                    }
                }
                return Ok(Some(Blurred { atom, source, size, noise }));
            }
        }
        Ok(None)
    }

    /// The size of a source's own block, or where that is not kept, of its trace.
    pub fn own_size(&self, sample: &Sample, source: usize) -> f64 {
        let own = self.blocks(source).find(|&(atom, _)| atom == self.sources[source]);
        own.map_or(sample.traces[source].norm(), |(_, place)| {
            frobenius_norm(&sample.values[place..][..self.n * self.n])
        })
    }
}

/// Unless a block is this many times as large as its error may be, `auto` takes it from factors instead.
pub(super) const SHARP: f64 = 1e4;
