//! MATLAB's MAT-file of level 5, which `save -v6`, `save -v7`, Octave and `scipy.io.savemat` write.
//!
//! After a header of 128 bytes come *elements*, each a type, a length and data. A variable is an element whose
//! data are elements again: flags, dimensions, a name, and what its class needs. It may be compressed.

use std::borrow::Cow;

use super::assemble::{Entries, Symmetry, assemble, positions};
use super::binary::{Encoding, indices};
use super::limits::check_shape;
use super::matrix::{Matrix, Sparsity, from_columns, interleaved};
use super::source::read_up_to;
use super::{PURPOSE, Problem, ensure, fault, listed, within};
use crate::scalar::ScalarType;
use crate::{Error, Pattern, Precision, Result, memory};

const HEADER: usize = 128;

// Types of elements.
const VARIABLE: usize = 14;
const COMPRESSED: usize = 15;

// Classes of variables. Those from double to the last integer are dense and numeric.
const STRUCT: u8 = 2;
const SPARSE: u8 = 5;
const SINGLE: u8 = 7;
const LAST_INTEGER: u8 = 15;

const COMPLEX: usize = 0x800;
const LOGICAL: usize = 0x200;

fn damaged() -> Error {
    fault(None, "the MAT-file is damaged or cut short")
}

#[derive(Clone, Copy)]
struct Elements<'a> {
    rest: &'a [u8],
    big_endian: bool,
}

impl<'a> Elements<'a> {
    fn word(&mut self) -> Result<usize> {
        let (&bytes, rest) = self.rest.split_first_chunk().ok_or_else(damaged)?;
        self.rest = rest;
        Ok(if self.big_endian { u32::from_be_bytes(bytes) } else { u32::from_le_bytes(bytes) } as usize)
    }

    /// The type and the data of the next one.
    fn next(&mut self) -> Result<(usize, Self)> {
        let first = self.word()?;
        // Up to four bytes of data may share eight with their type and length.
        let (kind, length, room) = match first >> 16 {
            0 => self
                .word()
                .map(|n| (first, n, if first == COMPRESSED { n } else { n.next_multiple_of(8) }))?,
            length => (first & 0xffff, length, 4),
        };
        let data = self.rest.get(..length).filter(|_| length <= room).ok_or_else(damaged)?;
        self.rest = self.rest.get(room..).unwrap_or_default();
        Ok((kind, Self { rest: data, ..*self }))
    }

    /// MATLAB stores numbers in the narrowest type that holds them, whatever their class.
    fn numbers(&mut self) -> Result<Vec<f64>> {
        let (code, data) = self.next()?;
        let (kind, width) = match code {
            1..=6 => (b"ui"[code % 2], 1 << ((code - 1) / 2)),
            7 => (b'f', 4),
            9 => (b'f', 8),
            12 => (b'i', 8),
            13 => (b'u', 8),
            _ => return Err(damaged()),
        };
        Encoding { kind, width, big_endian: self.big_endian }.numbers(data.rest)
    }
}

/// A numeric array or a struct, of which only the head has been read.
struct Variable<'a> {
    name: &'a [u8],
    flags: usize,
    shape: Vec<usize>,
    body: Elements<'a>,
}

impl<'a> Variable<'a> {
    /// None for text, cells, objects and the like, and for what is empty.
    fn new(mut body: Elements<'a>) -> Result<Option<Self>> {
        if body.rest.is_empty() {
            return Ok(None);
        }
        let flags = body.next()?.1.word()?;
        if !matches!(flags as u8, STRUCT | SPARSE..=LAST_INTEGER) {
            return Ok(None);
        }
        let shape = indices("dimensions", body.numbers()?)?;
        let name = body.next()?.1.rest;
        Ok((!shape.contains(&0)).then_some(Self { name, flags, shape, body }))
    }

    fn class(&self) -> u8 {
        self.flags as u8
    }

    fn is_scalar(&self) -> bool {
        self.shape.iter().all(|&extent| extent == 1)
    }

    /// Adds itself, or the numeric fields of a single struct, as the SuiteSparse collection's `Problem` is.
    fn add_to(mut self, arrays: &mut Vec<Self>) -> Result<()> {
        if self.class() != STRUCT {
            return memory::push(arrays, self, PURPOSE);
        }
        if !self.is_scalar() {
            return Ok(());
        }
        let length = self.body.next()?.1.word()?;
        for name in self.body.next()?.1.rest.chunks(length.max(1)) {
            let name = name.split(|&byte| byte == 0).next().unwrap_or_default();
            let field = Self::new(self.body.next()?.1)?.filter(|field| field.class() != STRUCT);
            memory::extend(arrays, field.map(|field| Self { name, ..field }), PURPOSE)?;
        }
        Ok(())
    }

    fn to_matrix(&self) -> Result<Matrix> {
        self.read().map_err(|error| within(error, &String::from_utf8_lossy(self.name)))
    }

    fn read(&self) -> Result<Matrix> {
        let [rows, columns] = self.shape[..] else {
            return Err(fault(None, format!("an array of {} dimensions is not a matrix", self.shape.len())));
        };
        let precision = if self.class() == SINGLE { Precision::Single } else { Precision::Double };
        let (scalar, mut body) = (ScalarType { precision, complex: self.flags & COMPLEX != 0 }, self.body);
        if self.class() != SPARSE {
            check_shape((rows, columns), rows.saturating_mul(columns), None)?;
            let values = self.values(body, rows * columns)?;
            // MATLAB has no array with a single axis.
            return if rows == 1 || columns == 1 {
                Ok(Matrix { layout: Sparsity::Vector(rows * columns), scalar, values })
            } else {
                from_columns((rows, columns), scalar, &values)
            };
        }
        let (mut row_indices, starts) = (body.numbers()?, indices("column starts", body.numbers()?)?);
        ensure!(
            starts.len() > columns,
            None,
            "there are {} column starts for {columns} columns",
            starts.len()
        );
        let count = starts[columns];
        check_shape((rows, columns), count, None)?;
        // The arrays may have room to spare.
        row_indices.truncate(count);
        let pattern = Pattern::new(rows, &starts[..=columns], &indices("row indices", row_indices)?)?;
        let entries = Entries { positions: positions(&pattern, true)?, values: self.values(body, count)? };
        assemble((rows, columns), scalar, Symmetry::General, &[entries], 1)
    }

    fn values(&self, mut body: Elements, count: usize) -> Result<Vec<f64>> {
        let is_sparse = self.class() == SPARSE;
        if is_sparse && self.flags & (LOGICAL | COMPLEX) == LOGICAL {
            // MATLAB labels these bytes as doubles.
            let bytes = { body }.next()?.1.rest;
            if (count..8 * count).contains(&bytes.len()) {
                return memory::collect(bytes[..count].iter().map(|&byte| f64::from(byte)), PURPOSE);
            }
        }
        let mut part = || {
            let mut numbers = body.numbers()?;
            let found = numbers.len();
            ensure!(
                found == count || is_sparse && found > count,
                None,
                "there are {found} values, not {count}"
            );
            numbers.truncate(count);
            Ok(numbers)
        };
        let real = part()?;
        if self.flags & COMPLEX == 0 { Ok(real) } else { interleaved(&real, &part()?) }
    }
}

pub(super) fn read(bytes: &[u8]) -> Result<Problem> {
    let (header, rest) = bytes.split_at_checked(HEADER).ok_or_else(damaged)?;
    let mut file = Elements { rest, big_endian: header.ends_with(b"MI") };
    let mut contents = Vec::new();
    while !file.rest.is_empty() {
        let content = match file.next()? {
            (VARIABLE, data) => (false, Cow::Borrowed(data.rest)),
            (COMPRESSED, data) => {
                let mut inflated = read_up_to(&mut flate2::bufread::ZlibDecoder::new(data.rest), usize::MAX)?;
                inflated.shrink_to_fit();
                (true, inflated.into())
            }
            _ => return Err(damaged()),
        };
        memory::push(&mut contents, content, PURPOSE)?;
    }
    let mut arrays = Vec::new();
    for (is_wrapped, rest) in &contents {
        let mut elements = Elements { rest, ..file };
        let body = if *is_wrapped { elements.next()?.1 } else { elements };
        // The one without a name is MATLAB's own.
        if let Some(variable) = Variable::new(body)?.filter(|variable| !variable.name.is_empty()) {
            variable.add_to(&mut arrays)?;
        }
    }
    choose(&arrays)
}

/// A is the array of that name, or else the only one besides B, X and scalars.
fn choose(arrays: &[Variable]) -> Result<Problem> {
    const SIDES: [&[u8]; 4] = [b"b", b"rhs", b"B", b"RHS"];
    let is_side_or_x =
        |array: &Variable| SIDES.contains(&array.name) || array.name.eq_ignore_ascii_case(b"x");
    let sole = |test: &dyn Fn(&Variable) -> bool| {
        let mut found = arrays.iter().filter(|array| test(array));
        let first = found.next()?;
        Some(if found.next().is_none() {
            Ok(first)
        } else {
            let names = listed(arrays.iter().filter(|array| test(array)).map(|array| array.name));
            Err(fault(
                None,
                format!("it is unclear which of {names} is meant; save one alone, or name them A and b"),
            ))
        })
    };
    let a = sole(&|array| array.name == b"A")
        .or_else(|| sole(&|array| !array.is_scalar() && !is_side_or_x(array)))
        .or_else(|| sole(&|array| !array.is_scalar()))
        .or_else(|| sole(&|_| true))
        .ok_or_else(|| fault(None, "the MAT-file holds no numeric array"))??;
    let b = SIDES.iter().find_map(|&name| sole(&|array| array.name == name && !std::ptr::eq(array, a)));
    Ok(Problem { b: b.map(|b| b?.to_matrix()).transpose()?, ..a.to_matrix()?.into() })
}
