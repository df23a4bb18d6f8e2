use std::io::Write;
use std::path::{Path, PathBuf};

use bsrsolve::io::{Matrix, Problem, read_problem};
use bsrsolve::{Complex64, Error, Result};

/// The matrix that the samples hold, and the imaginary part of the complex ones.
pub const REAL: [f64; 16] = [4., -1., 0., 0.5, -2., 5., 0., 0., 0., 0., 6.25, 1., 0., 0., -3., 7.];
pub const IMAGINARY: [f64; 16] = [1., 0., 0., 2., 0.5, -1., 0., 0., 0., 0., 0., 0., 0., 0., 4., 0.25];

pub fn sample(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/data").join(name)
}

pub fn sample_bytes(name: &str) -> Vec<u8> {
    std::fs::read(sample(name)).unwrap()
}

pub fn sample_text(name: &str) -> String {
    std::fs::read_to_string(sample(name)).unwrap()
}

/// A file with this content, under a name that gives no hint of the format.
pub fn file(content: impl AsRef<[u8]>) -> tempfile::NamedTempFile {
    let mut file = tempfile::NamedTempFile::new().unwrap();
    file.write_all(content.as_ref()).unwrap();
    file
}

pub fn parse(content: impl AsRef<[u8]>) -> Result<Problem> {
    read_problem(file(content))
}

pub fn real(matrix: Matrix) -> Vec<f64> {
    matrix.into_dense().unwrap()
}

pub fn complex(matrix: Matrix) -> Vec<Complex64> {
    matrix.into_dense().unwrap()
}

pub fn gzip(content: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(content).unwrap();
    encoder.finish().unwrap()
}

pub fn bzip2(content: &[u8]) -> Vec<u8> {
    let mut encoder = bzip2::write::BzEncoder::new(Vec::new(), bzip2::Compression::fast());
    encoder.write_all(content).unwrap();
    encoder.finish().unwrap()
}

pub fn xz(content: &[u8]) -> Vec<u8> {
    let mut encoder = lzma_rust2::XzWriter::new(Vec::new(), lzma_rust2::XzOptions::with_preset(0)).unwrap();
    encoder.write_all(content).unwrap();
    encoder.finish().unwrap()
}

pub fn tar(members: &[(&str, &[u8])]) -> Vec<u8> {
    let mut archive = tar::Builder::new(Vec::new());
    for &(path, content) in members {
        let mut header = tar::Header::new_gnu();
        header.set_size(content.len() as u64);
        archive.append_data(&mut header, path, content).unwrap();
    }
    archive.into_inner().unwrap()
}

#[track_caller]
pub fn assert_fault<T: std::fmt::Debug>(result: Result<T>, at: impl Into<Option<usize>>, words: &str) {
    match result {
        Err(Error::Format { path, line, reason, .. }) => {
            assert!(reason.contains(words), "\"{words}\" is not in: {reason}");
            assert_eq!(line, at.into(), "{reason}");
            assert!(path.is_absolute());
        }
        other => panic!("expected a fault about \"{words}\", got {other:?}"),
    }
}

/// SplitMix64.
pub struct Random(pub u64);

impl Random {
    pub fn below(&mut self, bound: usize) -> usize {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mixed = (self.0 ^ self.0 >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let mixed = (mixed ^ mixed >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
        ((mixed ^ mixed >> 31) % bound as u64) as usize
    }
}
