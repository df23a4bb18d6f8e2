//! Realistic kernels on every model, against references computed on the host.

use crate::harness::*;
use cudarc::driver::{DevicePtr, DeviceRepr};

const SOURCE: &str = include_str!("kernels/solver.cu");

fn on_every_model(test: impl Fn(&Gpu)) {
    passes(&[("GPU_SIM_DEVICES", "V100,A100,H100")], || {
        (0..3).for_each(|device| test(&Gpu::new(device, SOURCE)))
    });
}

fn product(a: &[f64], b: &[f64], [m, k, n]: [usize; 3]) -> Vec<f64> {
    (0..m * n).map(|at| (0..k).map(|inner| a[at / n * k + inner] * b[inner * n + at % n]).sum()).collect()
}

#[test]
fn tiled_complex_block_product() {
    on_every_model(|gpu| {
        let (blocks, pairs) = (3, 5);
        let (a, b) = (random(blocks * pairs * 512, 1), random(blocks * pairs * 512, 2));
        let mut expected = vec![0.0; blocks * 512];
        for (pair, (a, b)) in a.chunks(512).zip(b.chunks(512)).enumerate() {
            for (at, c) in expected[pair / pairs * 512..][..512].chunks_mut(2).enumerate() {
                for k in 0..16 {
                    let (u, v) = (&a[2 * (at / 16 * 16 + k)..], &b[2 * (k * 16 + at % 16)..]);
                    c[0] += u[0] * v[0] - u[1] * v[1];
                    c[1] += u[0] * v[1] + u[1] * v[0];
                }
            }
        }
        let (a, b, c) = (gpu.upload(&a), gpu.upload(&b), gpu.unwritten(blocks * 512));
        reset_counters();
        launch!(
            gpu.stream,
            gpu.kernel("block_product"),
            shape(blocks as u32, 128, 16384),
            &a,
            &b,
            &c,
            &(pairs as i32)
        )
        .unwrap();
        assert_close(&gpu.download(&c), &expected, 1e-13);

        let count = |name| counter("block_product", name) as usize;
        let fmas = blocks * pairs * 4 * 16 * 16 * 16;
        let has_mma = gpu.context.ordinal() > 0;
        assert_eq!(
            [count("f64_fma"), count("mma_fma"), count("mma")],
            if has_mma { [0, fmas, fmas / 256] } else { [fmas, 0, 0] }
        );
        assert_eq!(count("barriers"), blocks * (2 * pairs + 1));
        assert_eq!(count("global_bytes_read"), blocks * pairs * 2 * 4096);
    });
}

#[test]
fn mma_of_hopper() {
    passes(&[("GPU_SIM_DEVICES", "H100")], || {
        let gpu = Gpu::new(0, SOURCE);
        let (a, b, c) = (random(128, 1), random(64, 2), gpu.unwritten(128));
        launch!(gpu.stream, gpu.kernel("wide_mma"), shape(1, 32, 0), &gpu.upload(&a), &gpu.upload(&b), &c)
            .unwrap();
        assert_close(&gpu.download(&c), &product(&a, &b, [16, 8, 8]), 1e-14);
    });
}

#[test]
fn csr_product() {
    on_every_model(|gpu| {
        let rows = 101;
        let mut starts = vec![0];
        random_bits(rows, 1)
            .iter()
            .for_each(|bits| starts.push(starts[starts.len() - 1] + (bits % 70) as i32));
        let columns: Vec<_> =
            random_bits(starts[rows] as usize, 2).iter().map(|bits| (bits % rows as u64) as i32).collect();
        let [values, x] = [columns.len(), rows]
            .map(|len| random(len, 3).iter().map(|&value| value as f32).collect::<Vec<_>>());
        let term = |at: i32| f64::from(values[at as usize]) * f64::from(x[columns[at as usize] as usize]);
        let expected: Vec<f64> = starts.windows(2).map(|row| (row[0]..row[1]).map(term).sum()).collect();
        let (starts, columns, y) = (gpu.upload(&starts), gpu.upload(&columns), gpu.unwritten::<f32>(rows));
        let (values, x) = (gpu.upload(&values), gpu.upload(&x));
        launch!(
            gpu.stream,
            gpu.kernel("csr_product"),
            shape(9, 96, 0),
            &(rows as i32),
            &starts,
            &columns,
            &values,
            &x,
            &y
        )
        .unwrap();
        assert_close(&gpu.download(&y).into_iter().map(f64::from).collect::<Vec<_>>(), &expected, 1e-5);
    });
}

#[repr(C)]
struct Combination {
    terms: i32,
    vectors: [u64; 250],
    weights: [f64; 250],
}
// SAFETY: the layout is that of the kernel's struct.
unsafe impl DeviceRepr for Combination {}

#[test]
fn reduction_with_a_large_struct_parameter() {
    on_every_model(|gpu| {
        let (n, weights) = (1000, random(250, 0));
        let vectors = random(250 * n, 1);
        let expected =
            product(&weights, &vectors, [1, 250, n]).iter().map(|value| value * value).sum::<f64>().sqrt();
        let vectors: Vec<_> = vectors.chunks(n).map(|vector| gpu.upload(vector)).collect();
        let vectors = std::array::from_fn(|term| vectors[term].device_ptr(&gpu.stream).0);
        let combination = Combination { terms: 250, vectors, weights: weights.try_into().unwrap() };
        let (partial, finished, norm) = (gpu.unwritten::<f64>(3), gpu.upload(&[0u32]), gpu.unwritten(1));
        launch!(
            gpu.stream,
            gpu.kernel("combined_norm"),
            shape(3, 128, 0),
            &combination,
            &(n as i64),
            &partial,
            &finished,
            &norm
        )
        .unwrap();
        assert_close(&gpu.download(&norm), &[expected], 1e-13);
        assert_eq!(gpu.download(&finished), [0]);
    });
}

#[test]
fn inversion_with_pivoting() {
    on_every_model(|gpu| {
        for n in [2, 9, 16] {
            let mut a = random(n * n, 4);
            a[0] = 0.0;
            let inverse = gpu.unwritten(n * n);
            launch!(
                gpu.stream,
                gpu.kernel("invert"),
                shape(1, 32, 0),
                &gpu.upload(&a),
                &inverse,
                &(n as i32)
            )
            .unwrap();
            let identity: Vec<_> = (0..n * n).map(|at| f64::from(at / n == at % n)).collect();
            assert_close(&product(&a, &gpu.download(&inverse), [n; 3]), &identity, 1e-11);
        }
    });
}
