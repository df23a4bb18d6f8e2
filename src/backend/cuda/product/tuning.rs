//! Timing the variants of a product against each other, and remembering the winner.

use std::time::{Duration, Instant};

use crate::backend::Product;
use crate::backend::cuda::cache::Entry;
use crate::backend::cuda::gpu::Gpu;
use crate::backend::cuda::queue::Queue;
use crate::backend::cuda::variant::{Form, Variant};
use crate::sync::lock;
use crate::{Precision, Result};

const TRIALS: usize = 5;
/// A trial repeats the product until it lasts this long, so that the wait at its end is of no account.
const TRIAL: Duration = Duration::from_millis(5);

/// Users keep these records, so no byte of the key may ever change. Its end is a constant, not the version.
fn entry(gpu: &Gpu, Form { shape, scalar, a_precision, arithmetic }: Form) -> Entry {
    let size = |size: usize| (size as u64).to_le_bytes();
    let code = |precision| match precision {
        Precision::Half => size(0),
        Precision::Single => size(1),
        Precision::Double => size(2),
    };
    let key = [
        gpu.properties.name.as_bytes(),
        b"\xff",
        &gpu.target.to_le_bytes(),
        &[shape.rows, shape.inner, shape.columns].map(size).concat(),
        &code(scalar.precision),
        &[scalar.complex.into()],
        &code(a_precision),
        &code(arithmetic),
        b"0.1.0\xff",
    ];
    Entry::lasting("tuned", &key.concat())
}

fn rivals(gpu: &Gpu, form: Form) -> impl Iterator<Item = Variant> {
    Variant::all(gpu.target).filter(move |variant| variant.applies_to(form))
}

pub(in crate::backend::cuda) fn recorded(gpu: &Gpu, form: Form) -> Option<Variant> {
    let name = entry(gpu, form).read()?;
    rivals(gpu, form).find(|variant| variant.to_string().as_bytes() == name)
}

/// The recorded winner, or else the usual choice.
pub(super) fn choice(gpu: &Gpu, form: Form) -> Variant {
    *lock(&gpu.choices).entry(form).or_insert_with(|| {
        recorded(gpu, form).unwrap_or_else(|| Variant::usual(form, gpu.prefers_tensor_cores()))
    })
}

/// Makes the rival that takes the least time the choice, from now on and in later processes.
pub(in crate::backend::cuda) fn elect(
    gpu: &Gpu,
    form: Form,
    mut time: impl FnMut(Variant) -> Result<Duration>,
) -> Result<Variant> {
    let times = rivals(gpu, form).map(|variant| Ok((time(variant)?, variant))).collect::<Result<Vec<_>>>()?;
    let winner =
        times.into_iter().min_by_key(|&(time, _)| time).map_or(Variant::Thin, |(_, variant)| variant);
    lock(&gpu.choices).insert(form, winner);
    let written = entry(gpu, form).write(winner.to_string().as_bytes());
    written.unwrap_or_else(|reason| log::warn!("the fastest kernel is not recorded: {reason}"));
    Ok(winner)
}

/// Returns the winner's name. On a simulator the rivals run once, and none wins.
pub(in crate::backend::cuda) fn tune(queue: &mut Queue, product: &Product) -> Result<Option<String>> {
    let (gpu, form) = (queue.gpu.clone(), Form::of(product));
    let mut repeat = |variant: Variant, times: u32| {
        let started = Instant::now();
        (0..times).try_for_each(|_| super::run(queue, product, Some(variant)))?;
        queue.synchronise().map(|()| started.elapsed() / times)
    };
    // The first run of each compiles it.
    rivals(&gpu, form).try_for_each(|variant| repeat(variant, 1).map(drop))?;
    if gpu.properties.is_simulated() {
        return Ok(None);
    }
    let best_time = |variant| {
        let once = repeat(variant, 1)?;
        let times = TRIAL.div_duration_f64(once).clamp(1.0, 1000.0) as u32;
        let best = (0..TRIALS).try_fold(once, |best, _| repeat(variant, times).map(|time| time.min(best)))?;
        log::info!("{variant}: {best:?}");
        Ok(best)
    };
    elect(&gpu, form, best_time).map(|winner| Some(winner.to_string()))
}
