//! Blocks on their way into or out of messages.

use std::ops::Range;

use crate::backend::{Array, ArrayMut};
use crate::scalar::ScalarType;
use crate::space::{Space, Vector};
use crate::{Complex32, Complex64, Precision, Result, Scalar, memory};

/// Row-major blocks of interleaved scalars, whose type is known at run time.
pub(crate) struct MessageBuffer {
    /// Only for its size and alignment, which suit every type.
    words: Vec<Complex64>,
    scalar: ScalarType,
    shape: (usize, usize),
}

/// Views `$words` as the scalar type, and makes an array of that.
macro_rules! typed {
    ($staged:expr, $array:path, $cast:ident, $words:expr) => {
        match ($staged.scalar.precision, $staged.scalar.complex) {
            (Precision::Double, true) => $array(bytemuck::$cast::<_, Complex64>($words), $staged.shape),
            (Precision::Double, false) => $array(bytemuck::$cast::<_, f64>($words), $staged.shape),
            (_, true) => $array(bytemuck::$cast::<_, Complex32>($words), $staged.shape),
            (_, false) => $array(bytemuck::$cast::<_, f32>($words), $staged.shape),
        }
    };
}

impl MessageBuffer {
    pub fn zeros(blocks: usize, shape: (usize, usize), scalar: ScalarType) -> Result<Self> {
        let bytes = blocks.saturating_mul(shape.0 * shape.1 * scalar.bytes());
        let words = memory::zeroed(bytes.div_ceil(size_of::<Complex64>()), "the rows that ranks exchange")?;
        Ok(Self { words, scalar, shape })
    }

    /// For a halo, which is small beside the vectors, and must be had if the ranks are to stay in step.
    pub fn small(blocks: usize, shape: (usize, usize), scalar: ScalarType) -> Self {
        let bytes = blocks * shape.0 * shape.1 * scalar.bytes();
        Self { words: vec![Complex64::ZERO; bytes.div_ceil(size_of::<Complex64>())], scalar, shape }
    }

    pub fn array(&self) -> Array<'_> {
        typed!(self, Array::of, cast_slice, &self.words)
    }

    /// The first so many scalars, if they are of this type.
    pub fn scalars<T: Scalar>(&self, count: usize) -> Option<&[T]> {
        (self.scalar == T::TYPE).then(|| &bytemuck::cast_slice(&self.words)[..count])
    }

    pub fn array_mut(&mut self) -> ArrayMut<'_> {
        typed!(self, ArrayMut::of, cast_slice_mut, &mut self.words)
    }

    /// The blocks, cut into messages of so many for each rank.
    pub fn messages(&mut self, counts: &[(usize, usize)]) -> Vec<(usize, &mut [u8])> {
        let block = self.shape.0 * self.shape.1 * self.scalar.bytes();
        let mut rest: &mut [u8] = bytemuck::cast_slice_mut(&mut self.words);
        let cut = |&(rank, count): &(usize, usize)| Some((rank, rest.split_off_mut(..count * block)?));
        counts.iter().map_while(cut).collect()
    }

    /// As [`MessageBuffer::messages`], to be sent.
    pub fn outgoing(&mut self, counts: &[(usize, usize)]) -> Vec<(usize, &[u8])> {
        self.messages(counts).into_iter().map(|(rank, bytes)| (rank, &*bytes)).collect()
    }
}

/// Rows of a vector, laid out as in a [`MessageBuffer`] wherever they are: the rank at the other end cannot tell.
pub(super) enum HaloBuffer {
    Host(MessageBuffer),
    Gpu(GpuMessages),
}

pub(super) struct GpuMessages {
    memory: Vector,
    scalar: ScalarType,
    shape: (usize, usize),
}

impl HaloBuffer {
    /// For this many blocks of `n` rows.
    pub fn new(space: &Space, (blocks, n): (usize, usize), on_gpu: bool) -> Result<Self> {
        let (scalar, shape) = (space.scalar, (n, space.width));
        Ok(match on_gpu {
            true => Self::Gpu(GpuMessages {
                memory: space.with_bounds(vec![0, blocks * n]).vector()?,
                scalar,
                shape,
            }),
            false => Self::Host(MessageBuffer::small(blocks, shape, scalar)),
        })
    }

    pub fn array(&self) -> Array<'_> {
        match self {
            Self::Host(buffer) => buffer.array(),
            Self::Gpu(messages) => messages.array(),
        }
    }

    pub fn array_mut(&mut self) -> ArrayMut<'_> {
        match self {
            Self::Host(buffer) => buffer.array_mut(),
            Self::Gpu(messages) => messages.array().into(),
        }
    }
}

impl GpuMessages {
    fn array(&self) -> Array<'_> {
        let (parts, (rows, columns)) = (self.scalar.parts(), self.shape);
        let strides = [rows * columns * parts, columns * parts, parts];
        Array::native(self.memory.buffer(), self.scalar, self.shape).with_layout(strides, 1)
    }

    /// As [`MessageBuffer::messages`], by their addresses.
    pub fn addresses(&self, counts: &[(usize, usize)]) -> Vec<(usize, Range<usize>)> {
        let (block, mut end) =
            (self.shape.0 * self.shape.1 * self.scalar.bytes(), self.memory.buffer().address());
        let cut = |&(rank, count): &(usize, usize)| {
            end += count * block;
            (rank, end - count * block..end)
        };
        counts.iter().map(cut).collect()
    }
}
