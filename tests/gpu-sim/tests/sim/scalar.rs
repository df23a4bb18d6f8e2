//! Scalar instructions, and divergence, against the host's arithmetic.

use crate::harness::*;

const SOURCE: &str = include_str!("kernels/scalar.cu");

#[test]
fn integer_instructions() {
    passes(&[], || {
        let gpu = Gpu::new(0, SOURCE);
        let mut input = random_bits(128, 1);
        input[..6].copy_from_slice(&[0, 0, u64::MAX, u64::MAX, 1 << 63, 1 << 31]);
        let out = gpu.unwritten::<u64>(64 * 26);
        launch!(gpu.stream, gpu.kernel("integers"), shape(1, 64, 0), &gpu.upload(&input), &out).unwrap();
        let (primes, odd) = ([2i64, -3, 5, 7], input.iter().step_by(2).filter(|&a| a & 1 == 1).count());
        for (thread, actual) in gpu.download(&out).chunks(26).enumerate() {
            let (a, b) = (input[2 * thread], input[2 * thread + 1]);
            let (x, y, both) = (a as u32, b as u32, b << 32 | a & 0xffff_ffff);
            let (wide, bytes) = (i64::from(x as i32) * i64::from(y as i32), both.to_le_bytes());
            let x_of = |thread: usize| input[2 * thread] & 0xffff_ffff;
            let expected: [u64; 26] = [
                a / (b >> 40 | 1),
                (a as i64 % (b >> 9 | 1) as i64) as u64,
                (x as i32 / (y >> 20 | 1) as i32) as u64,
                (x % 25).into(),
                ((u128::from(a) * u128::from(b)) >> 64) as u64,
                (wide >> 32) as u64,
                wide as u64,
                (a as i64 >> (y & 63)) as u64,
                both << (a >> 32 & 31) >> 32,
                both >> (a >> 58).min(32) & 0xffff_ffff,
                u32::from_le_bytes([bytes[0], bytes[5], bytes[2], bytes[7]]).into(),
                (a.count_ones() + 100 * (x >> (y & 31)).leading_zeros()).into(),
                x.reverse_bits().into(),
                (x as i32).min(y as i32) as u64,
                a.max(b),
                (x as i32).unsigned_abs().into(),
                (i32::from(x as i16) * i32::from(y as i8)) as u64,
                input[thread / 8].to_le_bytes()[thread % 8] as i8 as u64,
                (((x << 18) as i32 >> 23) as u32).into(),
                (y & 0x0fff_ffff | x << 28).into(),
                (x & y | !x & (a >> 32) as u32).into(),
                a.wrapping_mul(3).wrapping_add_signed(primes[a as usize % 4]),
                primes[y as usize % 4] as u64,
                x_of(if thread % 16 < 3 { thread } else { thread - 3 }),
                x_of(thread / 8 * 8 + 5),
                if thread < 32 { 2 } else { 1 } + 4 * odd as u64,
            ];
            assert_eq!(actual, expected, "thread {thread}");
        }
    });
}

#[test]
fn float_instructions() {
    passes(&[], || {
        let gpu = Gpu::new(0, SOURCE);
        let (input, out, total) = (random(100, 2), gpu.unwritten::<f64>(50 * 14), gpu.upload(&[0.0]));
        launch!(gpu.stream, gpu.kernel("floats"), shape(1, 50, 0), &gpu.upload(&input), &out, &total)
            .unwrap();
        for (thread, (actual, pair)) in gpu.download(&out).chunks(14).zip(input.chunks(2)).enumerate() {
            let (a, b, x, y) = (pair[0], pair[1], pair[0] as f32, pair[1] as f32);
            let exact = [
                a.mul_add(b, -a * b),
                (x / y).into(),
                x.abs().sqrt().into(),
                1.0 / a,
                (a * 1e3).trunc(),
                (a * 9.0).round_ties_even() + f64::from((y * 9.0).floor()),
                a.copysign(b),
                f64::from(!(0.0..0.25).contains(&a)) + 2.0 * f64::from(b < 0.0),
                if a < 0.0 { b } else { a.sqrt().min(b) },
            ];
            assert_eq!(actual[..9], exact);
            assert_close(&actual[9..12], &[a.hypot(b), a.exp() + b.abs().ln(), a.abs().powf(-0.5)], 2e-15);
            assert_close(&actual[12..], &[a * 2f64.powi(thread as i32), a.abs().powf(b) + b.cbrt()], 1e-6);
        }
        assert_close(&gpu.download(&total), &[input.iter().step_by(2).sum()], 1e-14);
    });
}

#[test]
fn halves_round_to_nearest_even() {
    passes(&[], || {
        let gpu = Gpu::new(0, SOURCE);
        let (step, tiny) = (2f32.powi(-10), 2f32.powi(-24));
        let input = gpu.upload(&[-2.0, 1.0 + step / 2.0, 1.0 + 1.5 * step, 65520.0, tiny]);
        let (bits, back) = (gpu.unwritten::<u16>(5), gpu.unwritten::<f32>(5));
        launch!(gpu.stream, gpu.kernel("halves"), shape(1, 5, 0), &input, &bits, &back).unwrap();
        assert_eq!(gpu.download(&bits), [0xc000, 0x3c00, 0x3c02, 0x7c00, 1]);
        assert_eq!(gpu.download(&back), [-2.0, 1.0, 1.0 + 2.0 * step, f32::INFINITY, tiny]);
    });
}

#[test]
fn diverged_lanes_reconverge() {
    passes(&[], || {
        let gpu = Gpu::new(0, SIMPLE);
        let (steps, active) = (gpu.upload(&[0u32; 32]), gpu.upload(&[0u32; 33]));
        launch!(gpu.stream, gpu.kernel("collatz"), shape(1, 32, 0), &steps, &active).unwrap();
        let next = |&n: &u32| (n != 1).then_some(if n % 2 == 1 { 3 * n + 1 } else { n / 2 });
        let expected: Vec<_> =
            (1..=32).map(|n| std::iter::successors(Some(n), next).count() as u32 - 1).collect();
        assert_eq!(gpu.download(&steps), expected);
        assert_eq!(gpu.download(&active)[..32], [u32::MAX; 32]);
    });
}

#[test]
fn generic_pointers_device_variables_and_separate_warp_barriers() {
    passes(&[], || {
        let gpu = Gpu::new(0, SIMPLE);
        for call in 0..2 {
            let out = gpu.upload(&[0u8; 64]);
            launch!(gpu.stream, gpu.kernel("exchange"), shape(1, 32, 0), &out, &i32::from(call)).unwrap();
            assert_eq!(
                gpu.download(&out)[..32],
                std::array::from_fn::<_, 32, _>(|lane| (lane as u8 ^ 1) + call)
            );
        }
    });
}
