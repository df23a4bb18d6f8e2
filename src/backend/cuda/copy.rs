//! Copies within the GPU and between it and the host.
//!
//! Conversion is the GPU's work. A host array without gaps crosses the bus as it is, piece by piece
//! through the scratch memory; the host only gathers or scatters the entries of one that has gaps.

use super::context::Pointer;
use super::foreign::not_on_gpu;
use super::kernel::{Family, Kernel};
use super::queue::{Queue, Scratch, argument};
use crate::backend::{Array, Blocks, Location, RawTransfer, cpu};
use crate::threads::ThreadPool;
use crate::{Error, Precision, Result, memory};

/// The twin of `Array` in `copy.cu`.
#[repr(C)]
struct Side {
    values: usize,
    strides: [usize; 3],
    imaginary: usize,
    bytes: u32,
    complex: u32,
}

/// The twin of `Transfer` in `copy.cu`.
#[repr(C)]
struct Parameters {
    from: Side,
    to: Side,
    list: usize,
    extents: [usize; 3],
    scale: f64,
    imaginary_scale: f64,
    add: u32,
}

pub(super) fn kernel() -> Kernel {
    Kernel::new(Family::Copy, 256)
}

pub(super) fn run(queue: &mut Queue, copy: &RawTransfer) -> Result<()> {
    let RawTransfer { from, to, .. } = copy;
    for array in [from, to].into_iter().filter(|array| array.location == Location::Gpu) {
        require_reachable(queue, array)?;
    }
    let bytes = entries(copy) * from.scalar().bytes();
    // SAFETY: the executor has checked the bounds.
    unsafe {
        match (from.location, to.location, cpu::copy::is_verbatim(copy)) {
            (Location::Host, Location::Host, _) => on_host(copy),
            (Location::Gpu, Location::Gpu, true) if from.address == to.address => Ok(()),
            (Location::Gpu, Location::Gpu, true) => queue.duplicate(to.address, from.address, bytes),
            (Location::Host, Location::Gpu, true) => {
                queue.upload(to.address, host_bytes(from.address, bytes))
            }
            (Location::Gpu, Location::Host, true) => queue.download(to.address, from.address, bytes),
            (Location::Gpu, Location::Gpu, false) => in_pieces(queue, copy, 0, convert),
            (Location::Host, Location::Gpu, false) => in_pieces(queue, copy, from.scalar().bytes(), upload),
            (Location::Gpu, Location::Host, false) => {
                in_pieces(queue, copy, landing(copy).scalar().bytes(), download)
            }
        }
    }
}

/// A kernel that strays into other memory would end all use of the GPU by this process.
fn require_reachable(queue: &Queue, array: &Array) -> Result<()> {
    let own = queue.gpu.context.ordinal;
    match Pointer::at(array.address).ok_or_else(|| not_on_gpu(array.address))? {
        Pointer { ordinal, shared: false } if ordinal != own => Err(Error::invalid(
            "device",
            format!("names GPU {own}, but an array is in the memory of GPU {ordinal}"),
        )),
        _ => Ok(()),
    }
}

fn entries(copy: &RawTransfer) -> usize {
    copy.blocks.count() * copy.shape.0 * copy.shape.1
}

fn on_host(copy: &RawTransfer) -> Result<()> {
    cpu::copy::run(&ThreadPool::new(1), copy)
}

unsafe fn host_bytes<'a>(address: usize, bytes: usize) -> &'a [u8] {
    // SAFETY: the caller's promise.
    unsafe { std::slice::from_raw_parts(address as *const u8, bytes) }
}

/// Cuts a copy by blocks, rows and columns until each piece's entries, of this size, and its list fit the scratch.
unsafe fn in_pieces(
    queue: &mut Queue,
    copy: &RawTransfer,
    entry_bytes: usize,
    run: unsafe fn(&mut Queue, &RawTransfer) -> Result<()>,
) -> Result<()> {
    let &RawTransfer { from, to, shape: (rows, columns), blocks, .. } = copy;
    let room = queue.capacity(Scratch::Work).checked_div(entry_bytes).unwrap_or(usize::MAX);
    let (most_columns, most_rows) = (room.min(columns), (room / columns).clamp(1, rows));
    let most_listed =
        if let Blocks::Listed(_) = blocks { queue.capacity(Scratch::Table) / 32 } else { usize::MAX };
    let most_blocks = (room / (rows * columns)).clamp(1, most_listed);
    for block in (0..blocks.count()).step_by(most_blocks) {
        let count = most_blocks.min(blocks.count() - block);
        let (blocks, skipped) = match blocks {
            Blocks::First(_) => (Blocks::First(count), block),
            Blocks::Listed(list) => (Blocks::Listed(&list[block..block + count]), 0),
        };
        for row in (0..rows).step_by(most_rows) {
            for column in (0..columns).step_by(most_columns) {
                let [from, to] = [from, to].map(|array| array.skipping([skipped, row, column]));
                let shape = (most_rows.min(rows - row), most_columns.min(columns - column));
                // SAFETY: the piece lies inside the copy.
                unsafe { run(queue, &RawTransfer { from, to, shape, blocks, ..*copy }) }?;
            }
        }
    }
    Ok(())
}

unsafe fn convert(queue: &mut Queue, copy: &RawTransfer) -> Result<()> {
    let side = |array: &Array| Side {
        values: array.address,
        strides: array.strides,
        imaginary: array.imaginary.unwrap_or(0),
        bytes: array.precision.bytes() as u32,
        complex: array.imaginary.is_some().into(),
    };
    let parameters = Parameters {
        from: side(&copy.from),
        to: side(&copy.to),
        list: match copy.blocks {
            Blocks::First(_) => 0,
            Blocks::Listed(list) => queue.table(Scratch::Table, bytemuck::cast_slice(list))?,
        },
        extents: [copy.blocks.count(), copy.shape.0, copy.shape.1],
        scale: copy.scale,
        imaginary_scale: if copy.from.conjugate == copy.to.conjugate { copy.scale } else { -copy.scale },
        add: copy.add.into(),
    };
    let function = queue.gpu.function(&kernel(), c"copy")?;
    // SAFETY: the caller's promise.
    unsafe { queue.launch(function, entries(copy), 0, &[argument(&parameters)]) }
}

/// Whether the copy takes every number from the start of this side's array to its last.
fn is_gapless(copy: &RawTransfer, array: &Array) -> bool {
    matches!(copy.blocks, Blocks::First(count) if array.span(count, copy.shape) == entries(copy) * array.scalar().parts())
}

/// The same layout at another place.
fn moved<'a>(mut array: Array<'a>, address: usize, location: Location) -> Array<'a> {
    (array.address, array.location) = (address, location);
    array
}

/// Host memory for the copy's entries, and an array that packs them there as numbers of `like`.
fn packed(copy: &RawTransfer, like: &Array) -> Result<(Vec<u64>, Array<'static>)> {
    let mut words: Vec<u64> =
        memory::zeroed((entries(copy) * like.scalar().bytes()).div_ceil(8), "a copy on the host")?;
    // SAFETY: the words have room, and the callers keep them as long as the array.
    let mut array = unsafe {
        Array::from_raw(words.as_mut_ptr() as usize, entries(copy), like.scalar(), copy.shape, Location::Host)
    };
    array.conjugate = like.conjugate;
    Ok((words, array))
}

/// Splits a copy at a packed array in its middle: the blocks on the way there, and from there on.
fn split(blocks: Blocks) -> [Vec<[u32; 2]>; 2] {
    let Blocks::Listed(list) = blocks else { return Default::default() };
    let pairs = || list.iter().zip(0..);
    [
        pairs().map(|(&[from, _], middle)| [from, middle]).collect(),
        pairs().map(|(&[_, to], middle)| [middle, to]).collect(),
    ]
}

fn listed_or<'a>(list: &'a [[u32; 2]], blocks: Blocks<'a>) -> Blocks<'a> {
    if list.is_empty() { blocks } else { Blocks::Listed(list) }
}

unsafe fn upload(queue: &mut Queue, copy: &RawTransfer) -> Result<()> {
    let [gathered, placed] = split(copy.blocks);
    let packed = (!is_gapless(copy, &copy.from)).then(|| packed(copy, &copy.from)).transpose()?;
    if let Some((_, packed)) = &packed {
        let blocks = listed_or(&gathered, copy.blocks);
        on_host(&RawTransfer { to: *packed, blocks, scale: 1.0, add: false, ..*copy })?;
    }
    let from = packed.as_ref().map_or(copy.from, |&(_, packed)| packed);
    let bytes = entries(copy) * from.scalar().bytes();
    let staging = queue.scratch(Scratch::Work, bytes)?;
    // SAFETY: the source has no gaps, and the scratch has room for it.
    unsafe {
        queue.upload(staging, host_bytes(from.address, bytes))?;
        convert(
            queue,
            &RawTransfer {
                from: moved(from, staging, Location::Gpu),
                blocks: listed_or(&placed, copy.blocks),
                ..*copy
            },
        )
    }
}

/// The destination as the GPU writes it: what the host has yet to add is not rounded before.
fn landing<'a>(copy: &RawTransfer<'a>) -> Array<'a> {
    let mut array = copy.to;
    array.precision = if copy.add { Precision::Double } else { array.precision };
    array
}

unsafe fn download(queue: &mut Queue, copy: &RawTransfer) -> Result<()> {
    let [gathered, placed] = split(copy.blocks);
    let packed =
        (copy.add || !is_gapless(copy, &copy.to)).then(|| packed(copy, &landing(copy))).transpose()?;
    let to = packed.as_ref().map_or(copy.to, |&(_, packed)| packed);
    let bytes = entries(copy) * to.scalar().bytes();
    let staging = queue.scratch(Scratch::Work, bytes)?;
    // SAFETY: the destination has no gaps, and the scratch has room for it.
    unsafe {
        let blocks = listed_or(&gathered, copy.blocks);
        convert(queue, &RawTransfer { to: moved(to, staging, Location::Gpu), blocks, add: false, ..*copy })?;
        queue.download(to.address, staging, bytes)?;
    }
    let scatter = RawTransfer { from: to, blocks: listed_or(&placed, copy.blocks), scale: 1.0, ..*copy };
    packed.as_ref().map_or(Ok(()), |_| on_host(&scatter))
}
