//! Energies z and weights w in the upper half plane, such that the occupation of a level x is
//! f(x) = −Im Σ w/(z − x) / π, and so ρ = (i/2π) Σ (w G − (w G)ᴴ).

use std::f64::consts::PI;

use super::eigenpairs::Eigenpairs;
use crate::error::require;
use crate::{Complex64, Result, memory};

/// Relative to the diameter of the arc: how far levels keep from its lower end, and by default from its upper.
pub(super) const MARGIN: f64 = 0.02;
pub(super) const RESOLUTION: f64 = 1e-8;
/// Their weights take a dense eigenproblem of twice this order.
const MOST_POLES: usize = 1500;

/// The Fermi function, and where it has to be right.
#[derive(Clone, Copy)]
pub struct Occupation {
    /// At zero temperature the contour starts here, and levels below do not count. Otherwise none lies below.
    pub lowest: f64,
    /// No level lies above. Only a finite temperature needs it.
    pub highest: Option<f64>,
    /// The chemical potential.
    pub fermi: f64,
    /// k_B T, in the unit of the energies.
    pub temperature: f64,
    /// At zero temperature, how near to `fermi` a level may lie and still count as wholly full or empty.
    pub gap: Option<f64>,
    /// The error in the occupation of any level.
    pub tolerance: f64,
}

/// The points of a quadrature.
#[derive(Default)]
pub struct Contour {
    /// z
    pub energies: Vec<Complex64>,
    /// w
    pub weights: Vec<Complex64>,
}

pub(super) fn check_temperature(temperature: f64) -> Result<()> {
    require!(
        temperature.is_finite() && temperature >= 0.0,
        "temperature",
        "is {temperature}, but must be finite and not negative"
    );
    Ok(())
}

impl Occupation {
    /// An arc at zero temperature, and else poles above the Fermi level.
    pub fn contour(&self) -> Result<Contour> {
        let &Self { lowest, highest, fermi, temperature, gap, tolerance } = self;
        for (name, value) in [("lowest", lowest), ("fermi", fermi), ("highest", highest.unwrap_or(0.0))] {
            require!(value.is_finite(), name, "is not finite");
        }
        check_temperature(temperature)?;
        require!(tolerance > 0.0 && tolerance < 1.0, "rtol", "is {tolerance}, but must lie between 0 and 1");
        let digits = (4.0 / tolerance.max(f64::EPSILON)).ln();
        if temperature == 0.0 {
            require!(
                lowest < fermi && (fermi - lowest).is_finite(),
                "lowest",
                "is {lowest}, but must lie below the Fermi level {fermi}"
            );
            require!(gap.is_none_or(|gap| gap > 0.0), "gap", "must be positive");
            return Ok(arc(lowest, fermi, gap.map_or(RESOLUTION, |gap| gap / (fermi - lowest)), digits));
        }
        let Some(highest) = highest else {
            return Err(crate::Error::invalid(
                "highest",
                "is needed at a finite temperature, where all levels count",
            ));
        };
        require!(lowest <= highest, "lowest", "is {lowest}, which is above the highest level {highest}");
        ozaki(fermi, temperature, (fermi - lowest).max(highest - fermi).max(temperature), digits)
    }
}

/// The map (z − fermi)/(z − lowest) turns the semicircle into the imaginary axis iy, and the levels under it
/// into negative numbers x. There ∫ x dy/(x² + y²) gives the sign of x, and the midpoint rule in u, with
/// y ∝ sc(u), converges as Zolotarev's approximation does: with the logarithm of the gap (Hale, Higham and
/// Trefethen, SIAM J. Numer. Anal. 46, 2008).
fn arc(lowest: f64, fermi: f64, gap: f64, digits: f64) -> Contour {
    let least = (gap / (1.0 + gap)).clamp(f64::EPSILON, 0.5);
    let modulus = least / (1.0 + MARGIN.recip());
    let mean = (0..12).fold([1.0, modulus], |[a, b]: [f64; 2], _| [a.midpoint(b), (a * b).sqrt()])[0];
    let period = PI / 2.0 / mean;
    let count = (digits * period / (PI * PI)).ceil() as usize;
    let step = period / count as f64;
    let point = |number: usize| {
        let sc = sc((number as f64 + 0.5) * step, modulus, 4);
        let dy = step * least * sc.hypot(1.0) * (modulus * sc).hypot(1.0);
        let share = Complex64::new(1.0, -least * sc).inv();
        // From the Fermi level, since the last points are so near to it.
        (
            fermi + Complex64::new(0.0, least * sc * (fermi - lowest)) * share,
            -Complex64::I * (fermi - lowest) * dy * share * share,
        )
    };
    let (energies, weights) = (0..count).rev().map(point).unzip();
    Contour { energies, weights }
}

/// Jacobi's sc(u), for this small complementary modulus, by Landen's transformation.
fn sc(u: f64, modulus: f64, steps: usize) -> f64 {
    if steps == 0 {
        return u.sinh();
    }
    let smaller = (modulus / (1.0 + (1.0 - modulus * modulus).sqrt())).powi(2);
    let inner = sc(u / (1.0 + smaller), smaller, steps - 1);
    (1.0 + smaller) * inner / (1.0 - smaller * inner * inner)
}

/// The poles of the continued fraction of tanh (Ozaki, Phys. Rev. B 75, 035123), for levels within `reach` of
/// the Fermi level. One point far up the imaginary axis gives the constant in f = 1/2 − tanh(x/2T)/2.
fn ozaki(fermi: f64, temperature: f64, reach: f64, digits: f64) -> Result<Contour> {
    let poles = ((digits * reach / (2.0 * temperature)).sqrt() / 2.0).ceil() + 3.0;
    require!(
        poles <= MOST_POLES as f64,
        "temperature",
        "is {temperature:e}, so small beside the {reach:.1e} that the levels span that it takes {poles:.0} poles: use zero"
    );
    let order = 2 * poles as usize;
    let mut fraction = memory::zeroed::<f64>(order * order, "the poles of the Fermi function")?;
    for j in 1..order {
        let coupling = ((4 * j * j - 1) as f64).sqrt().recip();
        (fraction[j * order + j - 1], fraction[(j - 1) * order + j]) = (coupling, coupling);
    }
    let Eigenpairs { levels, vectors } = Eigenpairs::new(order, fraction, None)?;
    let far = reach * (digits / 2.0).exp();
    let points = levels.iter().zip(&vectors).skip(order / 2).map(|(level, first)| {
        (
            Complex64::new(fermi, 2.0 * temperature / level),
            Complex64::new(0.0, -2.0 * PI * temperature * (first / level).powi(2)),
        )
    });
    let (energies, weights) =
        [(Complex64::new(fermi, far), Complex64::from(PI * far / 2.0))].into_iter().chain(points).unzip();
    Ok(Contour { energies, weights })
}
