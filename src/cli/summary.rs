//! What `solve` prints, for people and as JSON.

use std::time::Duration;

use serde_json::json;

use super::console::{counted, duration, grouped, row};
use super::task::{Coefficients, Task};
use crate::io::Matrix;
use crate::{Report, Result, Status, memory};

/// Such as "8,752 × 8,752, 5,940 blocks of 16×16".
pub(super) fn describe(matrix: &Matrix) -> String {
    let storage = match (matrix.pattern(), matrix.block_shape()) {
        (None, _) => "dense".into(),
        (Some(pattern), (1, 1)) => format!("{} stored", counted(pattern.blocks(), "value")),
        (Some(pattern), (n, m)) => format!("{} of {n}×{m}", counted(pattern.blocks(), "block")),
    };
    format!("{} × {}, {storage}", grouped(matrix.shape().0), grouped(matrix.shape().1))
}

pub(super) fn print_task(task: &Task) -> Result<()> {
    row("Problem", &task.title)?;
    let a = match &task.a {
        Coefficients::Stored(a) => describe(a),
        Coefficients::Stencil { .. } => {
            format!("{0} × {0}, a stencil with no stored matrix", grouped(task.rows))
        }
    };
    row("A", &format!("{a}, {}", task.scalar))?;
    row("B", &task.b.as_ref().map_or("none given, so b = A·1 and the exact x is all ones".into(), describe))?;
    let Some(pattern) = &task.pattern else { return Ok(()) };
    let (blocks, columns) = (counted(pattern.blocks(), "block"), counted(pattern.columns(), "block column"));
    row("X", &format!("{blocks} of {}×{} in {columns}", task.block_size, task.width))
}

pub(super) struct Outcome {
    pub x: Matrix,
    pub report: Report,
    pub rtol: f64,
    pub atol: f64,
    /// The Frobenius norm of X.
    pub norm: f64,
    /// For b = A·1, the largest distance of an entry from 1.
    pub error: Option<f64>,
}

impl Outcome {
    /// Such as "gmres with ilu".
    pub fn method(&self) -> String {
        let Report { method, preconditioner, .. } = self.report;
        preconditioner.map_or(method.to_string(), |preconditioner| format!("{method} with {preconditioner}"))
    }

    pub fn print(&self, load_time: Duration) -> Result<()> {
        let report = &self.report;
        row("Method", &format!("{} on {}", self.method(), report.device))?;
        row("Result", &format!("{} after {}", self.verdict(), counted(report.iterations, "iteration")))?;
        let worst = report.residuals.iter().copied().fold(0.0, f64::max);
        let which = if report.residuals.len() > 1 { " in the worst column" } else { "" };
        let atol = if self.atol > 0.0 { format!(", atol {:e}", self.atol) } else { String::new() };
        row("Residual", &format!("‖b − A x‖/‖b‖ = {worst:.2e}{which} (rtol {:e}{atol})", self.rtol))?;
        report
            .condition
            .map(|condition| row("Condition", &format!("at least {condition:.1e}, once scaled")))
            .transpose()?;
        let error = self.error.map_or(String::new(), |error| format!(", max |x − 1| = {error:.2e}"));
        let norm = if (0.1..1e4).contains(&self.norm) {
            format!("{:.11}", self.norm)
        } else {
            format!("{:.11e}", self.norm)
        };
        row("Solution", &format!("‖X‖_F = {norm}{error}"))?;
        let [load, setup, solve] = [load_time, report.timings.setup, report.timings.solve].map(duration);
        let rate = report.flops as f64 / report.timings.solve.as_secs_f64().max(1e-9) / 1e9;
        let rate = if rate >= 0.1 { format!(" at {rate:.1} GFlop/s") } else { String::new() };
        let workspace = memory::describe(report.workspace);
        row("Cost", &format!("load {load}, set-up {setup}, solve {solve}{rate}; workspace {workspace}"))
    }

    fn verdict(&self) -> String {
        let columns = &self.report.status;
        if self.report.converged {
            return if columns.len() > 1 {
                format!("all {} columns converged", grouped(columns.len()))
            } else {
                "converged".into()
            };
        }
        if self.report.accepted() {
            return "as accurate as rounding allows".into();
        }
        let mut tally: Vec<(Status, usize)> = Vec::new();
        for &status in columns {
            match tally.iter_mut().find(|(known, _)| *known == status) {
                Some((_, count)) => *count += 1,
                None => tally.push((status, 1)),
            }
        }
        let part = |&(status, count): &(Status, usize)| {
            let share =
                if columns.len() > 1 { format!(" in {}", counted(count, "column")) } else { String::new() };
            status.name().replace('_', " ") + &share
        };
        format!("NOT converged ({})", tally.iter().map(part).collect::<Vec<_>>().join(", "))
    }

    pub fn json(&self, load_time: Duration) -> serde_json::Value {
        let report = &self.report;
        let [load, setup, solve] =
            [load_time, report.timings.setup, report.timings.solve].map(|time| time.as_secs_f64());
        json!({
            "converged": report.converged,
            "iterations": report.iterations,
            "residuals": report.residuals,
            "status": report.status.iter().map(|status| status.name()).collect::<Vec<_>>(),
            "history": report.history,
            "backward_errors": report.backward_errors,
            "accepted": report.accepted(),
            "rounding_limited": report.rounding_limited,
            "warning": report.warning,
            // JSON has no infinity.
            "condition": report.condition.map(|condition| condition.min(f64::MAX)),
            "method": report.method.name(),
            "preconditioner": report.preconditioner,
            "device": report.device.to_string(),
            "timings": {"load": load, "setup": setup, "solve": solve},
            "flops": report.flops,
            "workspace": report.workspace,
            "rtol": self.rtol,
            "rhs": if self.error.is_some() { "A*1" } else { "given" },
            "x_norm": self.norm,
            "x_error": self.error,
        })
    }
}
