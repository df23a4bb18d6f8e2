//! The kernels' sources, and what specialises one.

use crate::scalar::ScalarType;

pub(super) const WARP: usize = 32;
/// What a thread block gets on every GPU without asking for more.
pub(super) const SHARED_BYTES: usize = 48 << 10;

macro_rules! source {
    ($name:literal) => {
        ($name, include_str!(concat!("../../../kernels/", $name)))
    };
}

pub(super) const HEADERS: [(&str, &str); 5] = [
    source!("common.cuh"),
    source!("product.cuh"),
    source!("pipeline.cuh"),
    source!("panels.cuh"),
    source!("panel_tile.cuh"),
];

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Family {
    Burn,
    Copy,
    Diagonal,
    Fourier,
    Fused,
    PanelInvert,
    PanelSolve,
    PanelUpdate,
    ProductMma,
    ProductThin,
    ProductTiled,
    RowSums,
    Stencil,
}

impl Family {
    /// The file's name and text.
    pub fn source(self) -> (&'static str, &'static str) {
        match self {
            Self::Burn => source!("burn.cu"),
            Self::Copy => source!("copy.cu"),
            Self::Diagonal => source!("diagonal.cu"),
            Self::Fourier => source!("fourier.cu"),
            Self::Fused => source!("fused.cu"),
            Self::PanelInvert => source!("panel_invert.cu"),
            Self::PanelSolve => source!("panel_solve.cu"),
            Self::PanelUpdate => source!("panel_update.cu"),
            Self::ProductMma => source!("product_mma.cu"),
            Self::ProductThin => source!("product_thin.cu"),
            Self::ProductTiled => source!("product_tiled.cu"),
            Self::RowSums => source!("row_sums.cu"),
            Self::Stencil => source!("stencil.cu"),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Format {
    /// Machine code, which any driver of the same major version takes.
    Cubin,
    /// For the driver to compile, which must be no older than NVRTC.
    Ptx,
}

/// A file of `kernels/` with values for the names that it leaves open.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Kernel {
    pub family: Family,
    /// In a thread block.
    pub threads: usize,
    constants: Vec<(&'static str, usize)>,
}

impl Kernel {
    pub fn new(family: Family, threads: usize) -> Self {
        Self { family, threads, constants: Vec::new() }
    }

    pub fn with(mut self, constants: &[(&'static str, usize)]) -> Self {
        self.constants.extend(constants);
        self
    }

    pub fn on(self, scalar: ScalarType) -> Self {
        self.with(&[("PARTS", scalar.parts()), ("X_BYTES", scalar.precision.bytes())])
    }

    pub fn options(&self, architecture: u32, format: Format) -> Vec<String> {
        let kind = if format == Format::Cubin { "sm" } else { "compute" };
        let general = [
            "--std=c++17".into(),
            format!("--gpu-architecture={kind}_{architecture}"),
            format!("-DTHREADS={}", self.threads),
        ];
        general
            .into_iter()
            .chain(self.constants.iter().map(|(name, value)| format!("-D{name}={value}")))
            .collect()
    }
}
