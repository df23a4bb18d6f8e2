//! Numbers as binary formats store them.

use super::{PURPOSE, ensure, fault};
use crate::{Result, memory};

#[derive(Clone, Copy)]
pub(super) struct Encoding {
    /// NumPy's letter: `f`, `i` or `u`, or `c` for the parts of complex numbers and `b` for truth values.
    pub kind: u8,
    /// The bytes of one number.
    pub width: usize,
    pub big_endian: bool,
}

impl Encoding {
    pub fn numbers(self, bytes: &[u8]) -> Result<Vec<f64>> {
        let mut numbers = memory::reserved(bytes.len() / self.width, "an array")?;
        macro_rules! decode {
            ($type:ty, $convert:expr) => {{
                let chunks = bytes.as_chunks().0.iter().copied();
                if self.big_endian {
                    numbers.extend(chunks.map(<$type>::from_be_bytes).map($convert))
                } else {
                    numbers.extend(chunks.map(<$type>::from_le_bytes).map($convert))
                }
            }};
        }
        match (self.kind, self.width) {
            (b'f' | b'c', 8) => decode!(f64, |x| x),
            (b'f' | b'c', 4) => decode!(f32, f64::from),
            (b'f', 2) => decode!(half::f16, f64::from),
            (b'i', 8) => decode!(i64, |x| x as f64),
            (b'i', 4) => decode!(i32, f64::from),
            (b'i', 2) => decode!(i16, f64::from),
            (b'i', 1) => decode!(i8, f64::from),
            (b'u', 8) => decode!(u64, |x| x as f64),
            (b'u', 4) => decode!(u32, f64::from),
            (b'u', 2) => decode!(u16, f64::from),
            (b'u' | b'b', 1) => decode!(u8, f64::from),
            _ => return Err(fault(None, "an array holds text where numbers should be")),
        }
        Ok(numbers)
    }
}

/// The numbers of the array `name` as indices or counts.
pub(super) fn indices(name: &str, numbers: Vec<f64>) -> Result<Vec<usize>> {
    let index = |(place, number): (usize, f64)| {
        ensure!(
            number >= 0.0 && number.fract() == 0.0,
            None,
            "{name}[{place}] is {number}, which is no index"
        );
        Ok(number as usize)
    };
    memory::try_collect(numbers.into_iter().enumerate().map(index), PURPOSE)
}
