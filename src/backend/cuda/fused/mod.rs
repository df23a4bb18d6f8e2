//! Fused passes. Their inner products come back through pinned memory, at one synchronisation in all.

mod program;

use program::{INSTRUCTIONS, Instruction, Program, SLOTS};

use super::kernel::{Family, Kernel, SHARED_BYTES, WARP};
use super::queue::{Queue, Scratch, argument};
use crate::backend::Fused;
use crate::scalar::ScalarType;
use crate::{Complex64, Error, Result};

/// Few, so that a pass over some ten thousand rows already reaches every multiprocessor.
const THREADS: usize = 64;
/// Of each vector, in a lane's registers at a time.
const LANE_BYTES: usize = 64;
/// Columns that a warp takes: few enough that their coefficients and sums weigh little beside the
/// vectors, and enough to fill whole sectors.
const STRIP_WIDTH: usize = 8;
/// The most warps on one block column, which fills any GPU. It fixes the order of summation, and so must
/// not depend on what else is in the pass.
const MOST_WARPS: usize = 4096;
/// Of a column, over which a warp sums at least, so that the partial sums weigh little beside the vectors.
const BYTES_PER_SUM: usize = 1024;

/// The twin of `Segment` in `fused.cu`.
#[repr(C)]
#[derive(Clone, Copy)]
struct Segment {
    first_row: usize,
    rows: usize,
    first_column: u32,
    first_position: u32,
    first_share: u32,
    shares: u32,
}

/// The twin of `Pass` in `fused.cu`.
#[repr(C)]
struct Pass {
    only: Segment,
    segments: usize,
    coefficients: usize,
    partial_sums: usize,
    segment_count: u32,
    most_shares: u32,
    columns: u32,
    width: u32,
    strips: u32,
    strip_width: u32,
    slots: u32,
    sums: u32,
    length: u32,
    program: [Instruction; INSTRUCTIONS],
}

/// The twin of `Reduction` in `fused.cu`.
#[repr(C)]
struct Reduction {
    only: Segment,
    segments: usize,
    partial_sums: usize,
    sums: usize,
    segment_count: u32,
    sums_each: u32,
}

pub(super) fn kernel(scalar: ScalarType) -> Kernel {
    let constants = [("OWN_ROWS", LANE_BYTES / scalar.bytes()), ("INSTRUCTIONS", INSTRUCTIONS)];
    Kernel::new(Family::Fused, THREADS).on(scalar).with(&constants)
}

/// How the rows and columns of a pass are partitioned among warps.
struct Layout {
    strips: usize,
    strip_width: usize,
    segments: Vec<Segment>,
    shares: usize,
    most_shares: usize,
    /// Of one inner product in one column.
    sum_bytes: usize,
}

impl Layout {
    fn new(pass: &Fused, reduces: bool) -> Self {
        let strip_width = pass.width.div_ceil((pass.width / STRIP_WIDTH).max(1));
        let strips = pass.width.div_ceil(strip_width);
        let tile_rows = WARP / strip_width * (LANE_BYTES / pass.scalar.bytes());
        let share_rows = tile_rows.max(if reduces { BYTES_PER_SUM / pass.scalar.bytes() } else { 0 });
        let sum_bytes = pass.scalar.parts() * size_of::<f64>();
        let mut layout =
            Self { strips, strip_width, segments: Vec::new(), shares: 0, most_shares: 0, sum_bytes };
        for segment in pass.segments.iter().filter(|segment| !segment.rows.is_empty()) {
            let shares = segment.rows.len().div_ceil(share_rows).min(MOST_WARPS.div_ceil(strips));
            layout.segments.push(Segment {
                first_row: segment.rows.start,
                rows: segment.rows.len(),
                first_column: segment.first_column as u32,
                first_position: segment.first_position,
                first_share: layout.shares as u32,
                shares: shares as u32,
            });
            (layout.shares, layout.most_shares) = (layout.shares + shares, layout.most_shares.max(shares));
        }
        layout
    }

    fn warps(&self) -> usize {
        self.segments.len() * self.most_shares * self.strips
    }

    /// Of one thread block.
    fn shared_bytes(&self, slots: usize, sums: usize) -> usize {
        THREADS * slots * LANE_BYTES + THREADS / WARP * sums * self.strip_width * self.sum_bytes
    }

    /// The addresses of the segments, or 0 if there is only one, and of the coefficients.
    fn upload(&self, queue: &mut Queue, coefficients: &[f64]) -> Result<(usize, usize)> {
        let listed = if self.segments.len() > 1 { &self.segments[..] } else { &[] };
        if listed.is_empty() && coefficients.is_empty() {
            return Ok((0, 0));
        }
        // SAFETY: a segment is integers without padding.
        let segments =
            unsafe { std::slice::from_raw_parts(listed.as_ptr().cast::<u8>(), size_of_val(listed)) };
        let table = queue.table(Scratch::Table, &[segments, bytemuck::cast_slice(coefficients)].concat())?;
        Ok((if listed.is_empty() { 0 } else { table }, table + segments.len()))
    }
}

pub(super) fn run(queue: &mut Queue, pass: &Fused, sums: &mut [Complex64]) -> Result<()> {
    let layout = Layout::new(pass, !sums.is_empty());
    let most_sums = (SHARED_BYTES - layout.shared_bytes(SLOTS, 0)) / layout.shared_bytes(0, 1);
    let programs = program::translate(pass, most_sums);
    let bytes_per_sum = layout.segments.len() * pass.width * layout.sum_bytes;
    let all_bytes = sums.len() / pass.columns * bytes_per_sum;
    if layout.warps().max(all_bytes / layout.sum_bytes) > i32::MAX as usize {
        return Err(Error::Unsupported("there are too many columns for one pass on a GPU".into()));
    }
    let results = queue.scratch(Scratch::Sums, all_bytes)?;
    let mut place = results;
    for program in &programs {
        launch(queue, pass, &layout, program, place)?;
        place += program.sums.len() * bytes_per_sum;
    }
    if sums.is_empty() {
        return Ok(());
    }

    queue.synchronise()?;
    // SAFETY: the kernels have written this much of the pinned memory, and are done.
    let found = unsafe { std::slice::from_raw_parts(results as *const f64, all_bytes / size_of::<f64>()) };
    let mut found = found
        .chunks_exact(pass.scalar.parts())
        .map(|parts| Complex64::new(parts[0], parts.get(1).copied().unwrap_or(0.0)));
    for program in &programs {
        for segment in &layout.segments {
            for &index in &program.sums {
                let columns = &mut sums[index * pass.columns + segment.first_column as usize..][..pass.width];
                columns.iter_mut().zip(&mut found).for_each(|(sum, found)| *sum += found);
            }
        }
    }
    Ok(())
}

/// Runs one program, whose inner products go to `results`.
fn launch(queue: &mut Queue, pass: &Fused, layout: &Layout, program: &Program, results: usize) -> Result<()> {
    let (kernel, sums_each) = (kernel(pass.scalar), program.sums.len() * pass.width);
    let (segments, coefficients) = layout.upload(queue, &program.coefficients)?;
    // The sums of a warp that has a whole block column are the results already.
    let has_shares = sums_each > 0 && layout.most_shares > 1;
    let partial_sums = if has_shares {
        queue.scratch(Scratch::Work, layout.shares * sums_each * layout.sum_bytes)?
    } else {
        results
    };
    let (only, segment_count) = (layout.segments[0], layout.segments.len() as u32);
    let parameters = Pass {
        only,
        segments,
        coefficients,
        partial_sums,
        segment_count,
        most_shares: layout.most_shares as u32,
        columns: pass.columns as u32,
        width: pass.width as u32,
        strips: layout.strips as u32,
        strip_width: layout.strip_width as u32,
        slots: program.slots as u32,
        sums: program.sums.len() as u32,
        length: program.instructions.len() as u32,
        program: std::array::from_fn(|index| {
            program.instructions.get(index).copied().unwrap_or(Instruction::UNUSED)
        }),
    };
    let (function, shared_bytes) =
        (queue.gpu.function(&kernel, c"fused")?, layout.shared_bytes(program.slots, program.sums.len()));
    // SAFETY: the executor has checked the vectors, and the scratch has room for the sums.
    unsafe { queue.launch(function, layout.warps() * WARP, shared_bytes, &[argument(&parameters)]) }?;
    if !has_shares {
        return Ok(());
    }
    let reduction =
        Reduction { only, segments, partial_sums, sums: results, segment_count, sums_each: sums_each as u32 };
    let function = queue.gpu.function(&kernel, c"reduce")?;
    // SAFETY: as above.
    unsafe { queue.launch(function, layout.segments.len() * sums_each * WARP, 0, &[argument(&reduction)]) }
}
