//! The values of options that are set by name, and how each type of field reads them.

use std::fmt::Display;
use std::str::FromStr;
use std::sync::Arc;

use crate::error::require;
use crate::{BsrMatrix, Complex64, Error, Pattern, Result, Scalar, memory, names};

/// What [`Options::set`](crate::Options::set) takes. Numbers and choices go as text.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Value {
    /// A number, a truth value or the name of a choice.
    Text(String),
    /// Labels or indices, counted from 0.
    Integers(Vec<i64>),
    /// A dense matrix, row-major.
    Dense {
        /// The length of a row.
        columns: usize,
        /// All rows.
        values: Vec<Complex64>,
    },
    /// A sparse matrix.
    Sparse(Arc<BsrMatrix<Complex64>>),
}

impl Value {
    /// The text of option `name`.
    pub(super) fn text(&self, name: &str) -> Result<&str> {
        match self {
            Self::Text(text) => Ok(text),
            _ => Err(Error::invalid(name, "takes a number or a name, not an array")),
        }
    }

    /// Whether it leaves the choice to the library.
    pub(super) fn is_nothing(&self) -> bool {
        let words = ["", "none", "auto"];
        matches!(self, Self::Text(text) if words.iter().any(|word| word.eq_ignore_ascii_case(text.trim())))
    }

    /// A number or a choice, or nothing.
    pub(super) fn optional<T: FromStr<Err: Display>>(&self, name: &str) -> Result<Option<T>> {
        if self.is_nothing() { Ok(None) } else { names::parse(name, self.text(name)?).map(Some) }
    }

    /// Items between commas.
    pub(super) fn list<T: FromStr<Err: Display>>(&self, name: &str) -> Result<Vec<T>> {
        let items = self.text(name)?.split(',').filter(|_| !self.is_nothing());
        items.map(|item| names::parse(name, item)).collect()
    }

    fn numbers(&self, name: &str) -> Result<Vec<f64>> {
        if let Self::Text(_) = self {
            return self.list(name);
        }
        let columns = self.columns(name)?;
        let is_list = columns.len() == 1 || columns.iter().all(|column| column.len() == 1);
        require!(is_list, name, "takes a list, not a matrix");
        memory::collect(columns.into_iter().flatten(), name)
    }

    /// The columns of a real array.
    fn columns(&self, name: &str) -> Result<Vec<Vec<f64>>> {
        match self {
            _ if self.is_nothing() => Ok(Vec::new()),
            Self::Text(_) => Err(Error::invalid(name, "takes an array")),
            Self::Integers(values) => {
                Ok(vec![memory::collect(values.iter().map(|&value| value as f64), name)?])
            }
            &Self::Dense { columns, ref values } => {
                let (values, len) = (real(name, values)?, values.len());
                let whole = (1..=len.max(1)).contains(&columns) && len % columns == 0;
                require!(whole, name, "has {len} values, which are no rows of {columns}");
                let column = |j| memory::collect(values.iter().skip(j).step_by(columns).copied(), name);
                memory::try_collect((0..columns).map(column), name)
            }
            Self::Sparse(_) => {
                let matrix = self.matrix(name)?;
                let (rows, columns) = matrix.shape();
                memory::require(rows.max(4).saturating_mul(columns).saturating_mul(size_of::<f64>()), name)?;
                let mut dense = vec![vec![0.0; rows]; columns];
                matrix.entries().for_each(|(i, j, value)| dense[j][i] += value);
                Ok(dense)
            }
        }
    }

    /// Rows of up to three whole numbers, filled up with zeros.
    fn triples(&self, name: &str) -> Result<Vec<[i64; 3]>> {
        let columns = self.columns(name)?;
        require!(columns.len() <= 3, name, "has {} columns, but takes at most 3", columns.len());
        let mut rows = memory::zeroed::<[i64; 3]>(columns.first().map_or(0, Vec::len), name)?;
        for (axis, column) in columns.iter().enumerate() {
            for (row, &number) in column.iter().enumerate() {
                require!(number.fract() == 0.0, name, "row {row} has {number}, which is no whole number");
                rows[row][axis] = number as i64;
            }
        }
        Ok(rows)
    }

    fn matrix(&self, name: &str) -> Result<Arc<BsrMatrix<f64>>> {
        let (pattern, shape, values) = match self {
            Self::Sparse(matrix) => (matrix.pattern().try_clone()?, matrix.block_shape(), matrix.values()),
            &Self::Dense { columns, ref values } => {
                (Pattern::full(values.len() / columns.max(1), columns)?, (1, 1), &values[..])
            }
            _ => return Err(Error::invalid(name, "takes a matrix")),
        };
        BsrMatrix::new(pattern, shape, real(name, values)?).map(Arc::new).map_err(|error| error.within(name))
    }
}

fn real(name: &str, values: &[Complex64]) -> Result<Vec<f64>> {
    require!(values.iter().all(|value| value.im == 0.0), name, "must be real");
    memory::collect(values.iter().map(|value| value.re), name)
}

/// The type of an option.
pub(super) trait Setting {
    const BY_LEVEL: bool = false;

    fn set(&mut self, name: &str, value: &Value) -> Result<()>;

    /// Sets the `part` that follows the dot in `name`, and returns whether it has parts.
    fn set_part(&mut self, _name: &str, _part: &str, _value: &Value) -> Result<bool> {
        Ok(false)
    }
}

/// Makes types options that are read as a whole.
macro_rules! settings {
    ($($($type:ty),+ => |$name:ident, $value:ident| $read:expr;)+) => {$($(
        impl $crate::options::value::Setting for $type {
            fn set(&mut self, $name: &str, $value: &$crate::options::value::Value) -> $crate::Result<()> {
                *self = $read;
                Ok(())
            }
        }
    )+)+};
}
pub(super) use settings;

settings! {
    bool, usize, f64 => |name, value| names::parse(name, value.text(name)?)?;
    Vec<f64> => |name, value| value.numbers(name)?;
    Vec<Vec<f64>> => |name, value| value.columns(name)?;
    Option<Arc<BsrMatrix<f64>>> => |name, value| Some(value.matrix(name)?);
    Option<Arc<BsrMatrix<Complex64>>> => |name, value| match value {
        Value::Sparse(matrix) => Some(matrix.clone()),
        _ if value.is_nothing() => None,
        _ => return Err(Error::invalid(name, "takes a sparse matrix")),
    };
    Vec<[i64; 3]> => |name, value| value.triples(name)?;
    Option<usize>, Option<f64>, Option<crate::Precision> => |name, value| value.optional(name)?;
    Vec<usize> => |name, value| {
        let index = |(place, number): (usize, f64)| {
            let valid = number >= 0.0 && number.fract() == 0.0;
            require!(valid, name, "entry {place} is {number}, but must be a whole number from 0");
            Ok(number as usize)
        };
        value.numbers(name)?.into_iter().enumerate().map(index).collect::<Result<_>>()?
    };
}

/// The first matrix goes by the list's name, and any by `name.INDEX`.
impl Setting for Vec<Arc<BsrMatrix<f64>>> {
    const BY_LEVEL: bool = true;

    fn set(&mut self, name: &str, value: &Value) -> Result<()> {
        self.set_part(name, "0", value).map(drop)
    }

    fn set_part(&mut self, name: &str, level: &str, value: &Value) -> Result<bool> {
        let level: usize = names::parse(name, level)?;
        require!(level <= self.len(), name, "is set before number {}", self.len());
        if value.is_nothing() {
            self.truncate(level);
        } else {
            self.splice(level..self.len().min(level + 1), [value.matrix(name)?]);
        }
        Ok(true)
    }
}

macro_rules! as_text {
    ($($type:ty),+) => {$(
        impl From<$type> for Value {
            fn from(value: $type) -> Self {
                Self::Text(value.to_string())
            }
        }
    )+};
}
as_text!(&str, String, bool, f64, i32, usize);

impl From<Vec<i64>> for Value {
    fn from(values: Vec<i64>) -> Self {
        Self::Integers(values)
    }
}

impl<T: Scalar> From<&BsrMatrix<T>> for Value {
    fn from(matrix: &BsrMatrix<T>) -> Self {
        Self::Sparse(Arc::new(matrix.cast()))
    }
}
