//! PCG64, seeded as NumPy's `default_rng` seeds it, so that a Python model can draw the same numbers.

use num_complex::Complex64;

pub(super) struct Random {
    state: u128,
    increment: u128,
    spare_half: Option<u32>,
}

impl Random {
    pub fn new(seed: u64) -> Self {
        let [a, b, c, d] = spread(seed).map(u128::from);
        let increment = ((c << 64 | d) << 1) | 1;
        let mut random = Self { state: increment.wrapping_add(a << 64 | b), increment, spare_half: None };
        random.next();
        random
    }

    fn next(&mut self) -> u64 {
        const MULTIPLIER: u128 = 0x2360_ed05_1fc6_5da4_4385_df64_9fcc_f645;
        self.state = self.state.wrapping_mul(MULTIPLIER).wrapping_add(self.increment);
        ((self.state >> 64) as u64 ^ self.state as u64).rotate_right((self.state >> 122) as u32)
    }

    /// As `integers(2)`, which spends half a word.
    pub fn coin(&mut self) -> bool {
        let half = self.spare_half.take().unwrap_or_else(|| {
            let word = self.next();
            self.spare_half = Some((word >> 32) as u32);
            word as u32
        });
        half >> 31 == 1
    }

    /// As `random()`: uniform on [0, 1).
    pub fn uniform(&mut self) -> f64 {
        (self.next() >> 11) as f64 / (1u64 << 53) as f64
    }

    /// A unit spinor whose direction is uniform on the sphere.
    pub fn spinor(&mut self) -> [Complex64; 2] {
        let (weight, turn) = (self.uniform(), self.uniform());
        [weight.sqrt().into(), Complex64::from_polar((1.0 - weight).sqrt(), std::f64::consts::TAU * turn)]
    }
}

/// O'Neill's seed sequence: four well-mixed words from one.
fn spread(seed: u64) -> [u64; 4] {
    let hasher = |mut key: u32, step: u32| {
        move |value: u32| {
            let keyed = value ^ key;
            key = key.wrapping_mul(step);
            let product = keyed.wrapping_mul(key);
            product ^ (product >> 16)
        }
    };
    let mut hash = hasher(0x43b0_d7e5, 0x931e_8875);
    let mut pool = [seed as u32, (seed >> 32) as u32, 0, 0].map(&mut hash);
    for from in 0..4 {
        for to in (0..4).filter(|&to| to != from) {
            let mixed =
                pool[to].wrapping_mul(0xca01_f9dd).wrapping_sub(hash(pool[from]).wrapping_mul(0x4973_f715));
            pool[to] = mixed ^ (mixed >> 16);
        }
    }
    let mut hash = hasher(0x8b51_f9dd, 0x58f3_8ded);
    [0, 2, 0, 2].map(|low| u64::from(hash(pool[low])) | u64::from(hash(pool[low + 1])) << 32)
}
