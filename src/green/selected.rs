//! G by selected inversion: all entries on the pattern of the factors, for about twice the work of factoring.

use std::time::Instant;

use super::hamiltonian::Matrix;
use super::job::{Job, Point, Sample};
use crate::solver::{Observer, Session};
use crate::{Complex64, Method, Result};

/// `session` holds `a`, whose pattern covers the blocks that are kept. `None` if small pivots have spoilt them.
pub(super) fn evaluate(
    job: &Job,
    (point, a): (Point, &Matrix),
    session: &mut Session,
    observer: &mut Observer,
) -> Result<Option<Sample>> {
    let (started, device) = (Instant::now(), session.device());
    let sample = session.read_selected(a, observer, &|g, residuals| {
        let mut sample = job.zeros(Method::Direct, device.clone())?;
        for source in 0..job.sources.len() {
            let first = job.columns(source).start;
            job.take(&mut sample, (point.k, source), |i| {
                move |j| g(i, first + j).unwrap_or(Complex64::from(f64::NAN))
            });
        }
        job.report_columns()
            .zip(job.all_columns())
            .for_each(|(to, from)| sample.report.residuals[to] = residuals[from]);
        Ok(sample)
    })?;
    let Some(mut sample) = sample else { return Ok(None) };
    sample.report.iterations = 1;
    sample.report.timings.setup = std::mem::take(&mut session.setup_time);
    sample.report.timings.solve = started.elapsed();
    Ok(sample.meets(point.tolerance).then_some(sample))
}
