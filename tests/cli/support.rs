use std::path::{Path, PathBuf};
use std::process::Command;

use bsrsolve::Complex64;
use bsrsolve::io::{Matrix, read_matrix, write_matrix};

pub fn repository(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

/// A scratch folder with the files that the manual's examples name.
pub struct Desk(tempfile::TempDir);

pub struct Run {
    pub status: i32,
    pub out: String,
    pub err: String,
}

impl Desk {
    pub fn new() -> Self {
        let desk = Self(tempfile::tempdir().unwrap());
        for (sample, name) in
            [("real.mtx", "matrix.mtx"), ("vector.npy", "b.npy"), ("problem.xml", "problem.xml")]
        {
            std::fs::copy(repository("tests/data").join(sample), desk.path(name)).unwrap();
        }
        desk.put("pattern.mtx", "%%MatrixMarket matrix coordinate pattern general\n2 1 2\n1 1\n2 1\n");
        desk
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn put(&self, name: &str, text: &str) {
        std::fs::write(self.path(name), text).unwrap();
    }

    pub fn save(&self, name: &str, matrix: impl Into<Matrix>) {
        write_matrix(self.path(name), &matrix.into()).unwrap();
    }

    pub fn text(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    pub fn matrix(&self, name: impl AsRef<Path>) -> Matrix {
        read_matrix(self.0.path().join(name)).unwrap()
    }

    pub fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_bsrsolve"));
        command.current_dir(&self.0).args(arguments.split_whitespace());
        command
    }

    #[track_caller]
    pub fn run(&self, arguments: &str, status: i32) -> Run {
        let output = self.command(arguments).output().unwrap();
        let [out, err] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        let run = Run { status: output.status.code().unwrap_or(-1), out, err };
        assert_eq!(run.status, status, "bsrsolve {arguments}\n{}{}", run.out, run.err);
        run
    }

    #[track_caller]
    pub fn json(&self, arguments: &str, status: i32) -> serde_json::Value {
        serde_json::from_str(&self.run(&format!("{arguments} --json"), status).out).unwrap()
    }
}

/// The largest ‖b − A x‖/‖b‖ of any column, over the rows at which a sparse X has blocks.
pub fn worst_residual(a: &Matrix, b: &Matrix, x: &Matrix) -> f64 {
    let (columns, (n, m)) = (x.shape().1, x.block_shape());
    let [mut residual, values] = [b, x].map(|matrix| matrix.clone().into_dense::<Complex64>().unwrap());
    let sides = residual.clone();
    for (i, j, entry) in a.clone().into_bsr::<Complex64>().unwrap().entries() {
        (0..columns).for_each(|k| residual[i * columns + k] -= entry * values[j * columns + k]);
    }
    let relative = |column: usize| {
        let rows: Vec<usize> = match x.pattern() {
            Some(pattern) => {
                let own = pattern.positions().filter(|block| block.1 == column / m);
                own.flat_map(|block| block.0 * n..(block.0 + 1) * n).collect()
            }
            None => (0..x.shape().0).collect(),
        };
        let square = |vector: &[Complex64]| {
            rows.iter().map(|row| vector[row * columns + column].norm_sqr()).sum::<f64>()
        };
        (square(&residual) / square(&sides)).sqrt()
    };
    (0..columns).map(relative).max_by(f64::total_cmp).unwrap()
}

#[track_caller]
pub fn assert_says(text: &str, phrases: &[&str]) {
    for phrase in phrases {
        assert!(text.contains(phrase), "\"{phrase}\" is not in:\n{text}");
    }
}
