//! Spherical Bessel functions of a complex argument, real spherical harmonics, and a rule to integrate them.

use std::f64::consts::{PI, SQRT_2, TAU};

use num_complex::Complex64;

/// The angular momentum l of each orbital (l, m), in the order of [`harmonics`].
pub(super) fn angular_momenta(lmax: usize) -> Vec<usize> {
    (0..=lmax).flat_map(|l| std::iter::repeat_n(l, 2 * l + 1)).collect()
}

/// Climbs from orders −1 and 0 to order `l` by the recurrence that all spherical Bessel functions share.
fn recur_upward(l: usize, z: Complex64, first_two: (Complex64, Complex64)) -> Complex64 {
    (0..l).fold(first_two, |(below, here), order| (here, (2 * order + 1) as f64 / z * here - below)).1
}

/// The regular function jₗ(z).
pub(super) fn bessel(l: usize, z: Complex64) -> Complex64 {
    if z.norm() > l as f64 + 1.0 {
        return recur_upward(l, z, (z.cos() / z, z.sin() / z));
    }
    // Climbing loses the digits of an order above |z|; there the power series converges fast.
    let mut term: Complex64 = (1..=l).map(|order| z / (2 * order + 1) as f64).product();
    let mut sum = term;
    for k in 1..40 {
        term *= -z * z / (2 * k * (2 * (l + k) + 1)) as f64;
        sum += term;
    }
    sum
}

/// The outgoing wave hₗ(z) = jₗ(z) + i yₗ(z).
pub(super) fn hankel(l: usize, z: Complex64) -> Complex64 {
    let wave = (Complex64::I * z).exp() / z;
    recur_upward(l, z, (wave, -Complex64::I * wave))
}

/// The derivative of [`bessel`] or [`hankel`].
pub(super) fn derivative(function: fn(usize, Complex64) -> Complex64, l: usize, z: Complex64) -> Complex64 {
    l as f64 / z * function(l, z) - function(l + 1, z)
}

/// Real harmonics in a unit direction, at l(l + 1) + m, with the Condon–Shortley sign. Sines have m < 0.
pub(super) fn harmonics(lmax: usize, [x, y, z]: [f64; 3]) -> Vec<f64> {
    let mut values = vec![0.0; (lmax + 1).pow(2)];
    // The normalised Legendre function of degree m and order m, less the factor sinᵐθ that `turn` carries.
    let (mut corner, mut turn) = ((0.25 / PI).sqrt(), Complex64::ONE);
    for m in 0..=lmax {
        let (mut below, mut legendre) = (0.0, corner);
        let weight = |l: usize| ((l * l - m * m) as f64 / ((4 * l * l) as f64 - 1.0)).abs().sqrt();
        for l in m..=lmax {
            let centre = l * (l + 1);
            values[centre - m] = SQRT_2 * legendre * turn.im;
            values[centre + m] = if m == 0 { legendre } else { SQRT_2 * legendre * turn.re };
            (below, legendre) = (legendre, (z * legendre - weight(l) * below) / weight(l + 1));
        }
        corner *= -((2 * m + 3) as f64 / (2 * m + 2) as f64).sqrt();
        turn *= Complex64::new(x, y);
    }
    values
}

/// Directions and weights that integrate every polynomial up to `degree` over the sphere exactly.
pub(super) fn sphere_rule(degree: usize) -> Vec<([f64; 3], f64)> {
    let (rings, steps) = (degree / 2 + 1, degree + 1);
    let ring = |ring| {
        let (z, weight) = gauss_legendre(rings, ring);
        let radius = (1.0 - z * z).sqrt();
        (0..steps).map(move |step| {
            let (sin, cos) = (TAU * step as f64 / steps as f64).sin_cos();
            ([radius * cos, radius * sin, z], weight * TAU / steps as f64)
        })
    };
    (0..rings).flat_map(ring).collect()
}

/// One node of the rule with `count` nodes, by Newton's method, and its weight.
fn gauss_legendre(count: usize, node: usize) -> (f64, f64) {
    let (mut z, mut slope) = ((PI * (node as f64 + 0.75) / (count as f64 + 0.5)).cos(), 1.0);
    for _ in 0..8 {
        let (below, value) = (0..count).map(|k| k as f64).fold((0.0, 1.0), |(below, here), k| {
            (here, ((2.0 * k + 1.0) * z * here - k * below) / (k + 1.0))
        });
        slope = count as f64 * (z * value - below) / (z * z - 1.0);
        z -= value / slope;
    }
    (z, 2.0 / ((1.0 - z * z) * slope * slope))
}
