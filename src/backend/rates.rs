//! How fast a GPU is, for the models that choose a device, a method and an ordering.

use crate::Precision;

/// In seconds, bytes a second and operations a second.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Rates {
    /// Of a kernel that does next to nothing, among many.
    pub launch: f64,
    /// What waiting for a result adds.
    pub synchronisation: f64,
    /// Of one step in a serial chain inside a kernel: a few dependent loads and a barrier.
    pub serial_step: f64,
    /// From and to ordinary host memory.
    pub bus: f64,
    pub memory: f64,
    /// The peaks of FMAs in single and in double precision.
    pub flops: [f64; 2],
    pub multiprocessors: usize,
}

impl Rates {
    pub fn peak(&self, precision: Precision) -> f64 {
        self.flops[usize::from(precision == Precision::Double)]
    }
}

impl std::fmt::Display for Rates {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let [launch, wait, step] =
            [self.launch, self.synchronisation, self.serial_step].map(|seconds| 1e6 * seconds);
        let [bus, memory, single, double] =
            [self.bus, self.memory, self.flops[0], self.flops[1]].map(|rate| rate / 1e9);
        write!(
            formatter,
            "{launch:.1} µs a launch, {wait:.1} µs a wait, {step:.1} µs a serial step, {bus:.0} GB/s over the bus, \
             {memory:.0} GB/s in memory, {single:.0} and {double:.0} GFlop/s in single and double precision"
        )
    }
}
