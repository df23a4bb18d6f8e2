//! The values of options that are set by name.

use std::sync::Arc;

use crate::{BsrMatrix, Complex64, Error, Result, Scalar, names};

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
    pub(crate) fn text(&self, name: &str) -> Result<&str> {
        match self {
            Self::Text(text) => Ok(text),
            _ => Err(Error::invalid(name, "takes a number or a name, not an array")),
        }
    }

    /// The number, truth value or choice that option `name` takes.
    pub(crate) fn parse<T: std::str::FromStr<Err: std::fmt::Display>>(&self, name: &str) -> Result<T> {
        names::parse(name, self.text(name)?)
    }

    /// As [`Value::parse`], with "none" or "auto" for the library's choice.
    pub(crate) fn parse_optional<T: std::str::FromStr<Err: std::fmt::Display>>(
        &self,
        name: &str,
    ) -> Result<Option<T>> {
        let text = self.text(name)?.trim();
        if ["none", "auto"].iter().any(|word| word.eq_ignore_ascii_case(text)) {
            return Ok(None);
        }
        self.parse(name).map(Some)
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
