//! The CPU kernels on data that stay in cache, on each instruction set: `cargo bench`.

use bsrsolve::gallery;
use bsrsolve_simd::fused::{self, Layout, Step};
use bsrsolve_simd::panels::invert_block;
use bsrsolve_simd::product::Product;
use bsrsolve_simd::{Float, Isa};
use criterion::{BenchmarkId, Criterion, Throughput, criterion_group, criterion_main};

/// Numbers of either width, aligned as the solver's are.
struct Numbers(Vec<u8>);

impl Numbers {
    fn new(count: usize, float: Float) -> Self {
        let mut numbers = Self(vec![0; count * float as usize + 64]);
        let start = numbers.0.as_ptr().align_offset(64);
        for (bytes, position) in numbers.0[start..].chunks_exact_mut(float as usize).zip(0..) {
            match (float, fused::shadow(position, 0)) {
                (Float::Double, value) => bytes.copy_from_slice(&value.to_ne_bytes()),
                (_, value) => bytes.copy_from_slice(&(value as f32).to_ne_bytes()),
            }
        }
        numbers
    }

    fn address(&mut self) -> usize {
        (self.0.as_mut_ptr() as usize).next_multiple_of(64)
    }
}

/// Throughput is in operations.
fn product(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("product");
    for (n, m) in [1, 4, 8, 9, 16, 18, 25, 32, 64].map(|n| (n, n)).into_iter().chain([(1, 16), (8, 32)]) {
        let grid = gallery::poisson(&[3, 3, 256 / (n * n) + 1]).expect("a small grid");
        let pattern = grid.pattern();
        group.throughput(Throughput::Elements((8 * n * n * m * pattern.blocks()) as u64));
        for (isa, float) in
            Isa::available().into_iter().flat_map(|isa| [(isa, Float::Single), (isa, Float::Double)])
        {
            let mut a = Numbers::new(2 * n * n * pattern.blocks(), float);
            let [mut x, mut y] = [(); 2].map(|()| Numbers::new(2 * n * m * pattern.rows(), float));
            let product = Product {
                starts: pattern.starts(),
                x_blocks: pattern.indices(),
                a_blocks: None,
                results: None,
                rows: n,
                inner: n,
                columns: m,
                complex: true,
                float,
                a_float: float,
                arithmetic: float,
                alpha: 1.0,
                a: a.address(),
                x: x.address(),
                y: y.address(),
                base: None,
            };
            group.bench_function(
                BenchmarkId::new(format!("{}/{float:?}", isa.name()), format!("{n}x{m}")),
                |bencher| {
                    // SAFETY: the three arrays are distinct and hold every block of the pattern.
                    bencher.iter(|| unsafe { product.run(isa, 0..pattern.rows()) })
                },
            );
        }
    }
}

/// w = u − α v, ‖w‖² and ⟨s, w⟩. Throughput is in bytes.
fn fused_pass(criterion: &mut Criterion) {
    const SCALARS: usize = 9 * 1024;
    let mut group = criterion.benchmark_group("fused");
    group.throughput(Throughput::Bytes(3 * 16 * SCALARS as u64));
    for (isa, width) in Isa::available().into_iter().flat_map(|isa| [1, 9, 16].map(|width| (isa, width))) {
        let layout = Layout { float: Float::Double, complex: true, width };
        let mut vectors = [(); 3].map(|()| Numbers::new(2 * SCALARS, layout.float));
        let [u, v, w] = vectors.each_mut().map(Numbers::address);
        let steps = [
            Step::Combine {
                target: w,
                terms: vec![layout.term(u, &|_| [1.0, 0.0]), layout.term(v, &|_| [-0.5, 0.25])],
            },
            Step::Dot { left: w, right: w, conjugate: true },
            Step::Shadow { vector: w, seed: 0 },
        ];
        group.bench_function(BenchmarkId::new(isa.name(), width), |bencher| {
            // SAFETY: each vector holds these rows.
            bencher.iter(|| unsafe { fused::run(isa, layout, &steps, 0..SCALARS / width, 0) })
        });
    }
}

fn inversion(criterion: &mut Criterion) {
    for (isa, n) in Isa::available().into_iter().flat_map(|isa| [16, 32].map(|n| (isa, n))) {
        let mut block = Vec::from_iter((0..2 * n * n).map(|place| fused::shadow(place as u32, 0)));
        criterion.bench_function(&format!("inversion/{}/{n}", isa.name()), |bencher| {
            bencher.iter(|| invert_block(isa, &mut block, n))
        });
    }
}

criterion_group! {
    name = kernels;
    config = Criterion::default()
        .warm_up_time(std::time::Duration::from_millis(200))
        .measurement_time(std::time::Duration::from_millis(800));
    targets = product, fused_pass, inversion
}
criterion_main!(kernels);
