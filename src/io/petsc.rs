//! PETSc's binary format, as `MatView` and `VecView` write it: big-endian objects, one after the other.
//!
//! The file does not say what its scalars are. Their width follows from where the next object starts.

use super::assemble::{Entries, Symmetry, assemble, positions};
use super::binary::{Encoding, indices};
use super::limits::check_shape;
use super::matrix::{Matrix, Sparsity, double};
use super::{PURPOSE, Problem, ensure, fault};
use crate::scalar::ScalarType;
use crate::{Pattern, Precision, Result, memory};

const VEC: i64 = 1_211_214;
const MAT: i64 = 1_211_216;
const INDEX_SET: i64 = 1_211_218;
/// Stands for the number of entries where a matrix has values alone, row after row.
const DENSE: i64 = -1;

/// The bytes of an integer, if the file starts with a PETSc object.
pub(super) fn integer_width(head: &[u8]) -> Option<usize> {
    let starts_object = |&integer: &usize| {
        Stream { rest: head, integer }.integer().is_some_and(|id| [VEC, MAT, INDEX_SET].contains(&id))
    };
    [4, 8].into_iter().find(starts_object)
}

struct Object<'a> {
    /// A vector has no columns.
    rows: usize,
    columns: Option<usize>,
    /// The lengths of the rows and the column indices of a sparse matrix.
    pattern: Option<[&'a [u8]; 2]>,
    values: &'a [u8],
    /// The bytes of a scalar.
    width: usize,
}

struct Stream<'a> {
    rest: &'a [u8],
    integer: usize,
}

impl<'a> Stream<'a> {
    fn take(&mut self, count: usize, width: usize) -> Option<&'a [u8]> {
        self.rest.split_off(..count.checked_mul(width)?)
    }

    fn integer(&mut self) -> Option<i64> {
        let bytes = self.take(1, self.integer)?;
        Some(bytes[1..].iter().fold(i64::from(bytes[0] as i8), |sum, &byte| sum << 8 | i64::from(byte)))
    }

    fn count(&mut self) -> Option<usize> {
        self.integer()?.try_into().ok()
    }

    /// The next object, which is `Some(None)` for an index set.
    fn object(&mut self) -> Option<Option<Object<'a>>> {
        let (id, rows) = (self.integer()?, self.count()?);
        let (columns, pattern, count) = match id {
            VEC => (None, None, rows),
            INDEX_SET => return self.take(rows, self.integer).map(|_| None),
            MAT => match (self.count()?, self.integer()?) {
                (columns, DENSE) => (Some(columns), None, rows.checked_mul(columns)?),
                (columns, count) => {
                    let count = count.try_into().ok()?;
                    let pattern = [self.take(rows, self.integer)?, self.take(count, self.integer)?];
                    (Some(columns), Some(pattern), count)
                }
            },
            _ => return None,
        };
        // Narrowest first, since too wide a guess could end at a later object.
        let ends_well = |&width: &usize| {
            let rest = count.checked_mul(width).and_then(|bytes| self.rest.get(bytes..));
            rest.is_some_and(|rest| rest.is_empty() || integer_width(rest) == Some(self.integer))
        };
        let width = [4, 8, 16].into_iter().find(ends_well)?;
        let width = if count == 0 { 8 } else { width };
        Some(Some(Object { rows, columns, pattern, values: self.take(count, width)?, width }))
    }
}

pub(super) fn read(bytes: &[u8], integer: usize) -> Result<Problem> {
    let (mut stream, mut objects) = (Stream { rest: bytes, integer }, Vec::new());
    while !stream.rest.is_empty() {
        let reason =
            "the PETSc file is cut short or damaged, or holds more than matrices, vectors and index sets";
        memory::extend(&mut objects, stream.object().ok_or_else(|| fault(None, reason))?, PURPOSE)?;
    }
    let (a, b) = choose(&objects)?;
    let eights = [a].into_iter().chain(b).filter(|object| object.width == 8);
    let pairs = eights.flat_map(|object| object.values.as_chunks::<4>().0.as_chunks::<2>().0);
    let are_singles = a.width == 8 && are_complex_singles(pairs.map(|pair| pair.map(f32::from_be_bytes)));
    let convert = |object: &Object| {
        let single = |complex| ScalarType { precision: Precision::Single, complex };
        let scalar = match object.width {
            4 => single(false),
            8 if are_singles => single(true),
            width => double(width == 16),
        };
        object.to_matrix(integer, scalar)
    };
    Ok(Problem { b: b.map(convert).transpose()?, ..convert(a)?.into() })
}

/// As PETSc's examples have it, A is the first matrix and B the first vector, or else a further dense matrix.
fn choose<'a>(objects: &'a [Object]) -> Result<(&'a Object<'a>, Option<&'a Object<'a>>)> {
    let mut matrices = objects.iter().filter(|object| object.columns.is_some());
    let Some(a) = matrices.next() else {
        let count = objects.len();
        ensure!(count == 1, None, "the PETSc file holds no matrix and {count} vectors; write one alone");
        return Ok((&objects[0], None));
    };
    let vector = objects.iter().find(|object| object.columns.is_none());
    Ok((a, vector.or_else(|| matrices.find(|matrix| matrix.pattern.is_none()))))
}

/// A complex single is as wide as a real double, which is assumed unless the numbers rule it out.
fn are_complex_singles(pairs: impl Iterator<Item = [f32; 2]> + Clone) -> bool {
    // The last four bytes of a double are all but random, so only one in four reads as a single of ordinary
    // size. Twelve in a row are no accident. Those of a widened single have three bits at most, and tell nothing.
    let mut seen = Vec::new();
    for [_, im] in pairs.clone().filter(|[_, im]| im.to_bits() << 3 != 0) {
        if !(1e-12..1e7).contains(&im.abs()) {
            return false;
        }
        seen.extend((!seen.contains(&im)).then_some(im));
        if seen.len() == 32 {
            break;
        }
    }
    // As doubles, the small whole numbers of a stencil would be nothing but 2⁻⁷, 2, 32, 512 and the like.
    let moduli = || pairs.clone().map(|[re, _]| re.abs());
    seen.len() >= 12
        || pairs.clone().flatten().all(|part| part.fract() == 0.0)
            && moduli().any(|re| re == 1.0)
            && moduli().any(|re| re > 1.0)
}

impl Object<'_> {
    fn to_matrix(&self, integer: usize, scalar: ScalarType) -> Result<Matrix> {
        let decode = |kind, width, bytes| Encoding { kind, width, big_endian: true }.numbers(bytes);
        let (shape, count) = ((self.rows, self.columns.unwrap_or(1)), self.values.len() / scalar.bytes());
        check_shape(shape, count, None)?;
        let values = decode(b'f', scalar.bytes() / scalar.parts(), self.values)?;
        let Some([lengths, columns]) = self.pattern else {
            let layout =
                self.columns.map_or(Sparsity::Vector(self.rows), |_| Sparsity::Dense(shape.0, shape.1));
            return Ok(Matrix { layout, scalar, values });
        };
        let lengths = indices("row lengths", decode(b'i', integer, lengths)?)?;
        let mut starts: Vec<usize> = memory::zeroed(self.rows + 1, PURPOSE)?;
        (0..self.rows).for_each(|row| starts[row + 1] = starts[row].saturating_add(lengths[row]));
        let sum = starts[self.rows];
        ensure!(sum == count, None, "the rows have {sum} entries in all, but the header says {count}");
        let pattern =
            Pattern::new(shape.1, &starts, &indices("column indices", decode(b'i', integer, columns)?)?)?;
        let entries = Entries { positions: positions(&pattern, false)?, values };
        assemble(shape, scalar, Symmetry::General, &[entries], 1)
    }
}
