//! The flags that become the solver's [`Options`].

use clap::Args;

use crate::error::require;
use crate::io::read_matrix;
use crate::{Complex64, Error, Options, Result, Value};

/// Values stay text, so that the library checks them as it does for every other language.
#[derive(Args)]
#[command(next_help_heading = "Solver")]
pub(super) struct SolverFlags {
    /// auto, tfqmr, direct, gmres, fgmres, gcr, bicgstab, cgs, cg, cocg, qmr, bicg, minres or craig [default: auto]
    #[arg(short, long, value_name = "M")]
    method: Option<String>,
    /// none, jacobi, ilu, amg, ... [default: none, or the choice of the method auto]
    #[arg(short, long, value_name = "P")]
    preconditioner: Option<String>,
    /// Relative tolerance of each column [default: the file's, else 1e-8, or 1e-5 in single precision]
    #[arg(long, value_name = "R", allow_hyphen_values = true)]
    rtol: Option<String>,
    /// Absolute tolerance of each column [default: 0]
    #[arg(long, value_name = "A", allow_hyphen_values = true)]
    atol: Option<String>,
    /// The most iterations of any column
    #[arg(long, value_name = "K", allow_negative_numbers = true)]
    maxiter: Option<String>,
    /// Steps of GMRES, FGMRES and GCR between restarts [default: 30]
    #[arg(long, value_name = "K", allow_negative_numbers = true)]
    restart: Option<String>,
    /// T to solve with the transpose of A, H with its adjoint [default: N]
    #[arg(long, value_name = "T")]
    transpose: Option<String>,
    /// auto, cpu, cuda, cuda:N or cuda:N,M [default: auto]
    #[arg(long, value_name = "D")]
    device: Option<String>,
    /// CPU threads [default: OMP_NUM_THREADS, or all cores]
    #[arg(long, value_name = "T", allow_negative_numbers = true)]
    threads: Option<String>,
    /// Any other option of the solver, or with "preconditioner." before its name of the preconditioner;
    /// NAME=@FILE reads an array
    #[arg(long = "set", value_name = "NAME=VALUE")]
    settings: Vec<String>,
}

impl SolverFlags {
    pub fn options(&self) -> Result<Options> {
        let mut options = Options::default();
        for (name, value) in [
            ("method", &self.method),
            ("preconditioner", &self.preconditioner),
            ("rtol", &self.rtol),
            ("atol", &self.atol),
            ("maxiter", &self.maxiter),
            ("restart", &self.restart),
            ("transpose", &self.transpose),
            ("device", &self.device),
            ("threads", &self.threads),
        ] {
            value.as_deref().map(|value| options.set(name, value)).transpose()?;
        }
        for setting in &self.settings {
            let unpaired = || Error::invalid("--set", format!("\"{setting}\" must have the form NAME=VALUE"));
            let (name, value) = setting.split_once('=').ok_or_else(unpaired)?;
            options.set(name, value.strip_prefix('@').map_or_else(|| Ok(value.into()), array)?)?;
        }
        Ok(options)
    }
}

/// A sparse matrix, a dense one, or from an array with one axis, labels.
fn array(path: &str) -> Result<Value> {
    let matrix = read_matrix(path)?;
    if matrix.pattern().is_some() {
        return Ok(Value::Sparse(matrix.into_bsr::<Complex64>()?.into()));
    }
    if !matrix.is_vector() {
        return Ok(Value::Dense { columns: matrix.shape().1, values: matrix.into_dense()? });
    }
    let labels = matrix.into_dense::<f64>()?;
    let whole = labels.iter().all(|label| label.fract() == 0.0);
    require!(whole, path, "a vector must hold whole numbers; save other values as a matrix of one column");
    Ok(Value::Integers(labels.into_iter().map(|label| label as i64).collect()))
}
