//! When to give up on a method because another would be quicker.

/// How a method is doing, for a caller who has another to offer.
pub(crate) struct Outlook {
    pub iterations: usize,
    /// The factor by which the worst column's residual still has to fall.
    pub remaining: f64,
}

/// Extrapolates the convergence seen so far. It counts iterations, never time, and so is deterministic.
#[derive(Default)]
pub(crate) struct RateMonitor {
    /// After each iteration, the logarithm of the factor by which the residual still had to fall.
    distances: Vec<f64>,
}

impl RateMonitor {
    pub fn spent(&self) -> usize {
        self.distances.len()
    }

    pub fn record(&mut self, outlook: &Outlook) {
        self.distances.push(outlook.remaining.ln());
    }

    /// Whether the method looks set to finish within `budget` more iterations. The first `grace` are free.
    pub fn is_hopeful(&self, grace: usize, budget: f64) -> bool {
        let spent = self.spent();
        if spent < grace.max(2) {
            return true;
        }
        // The first iterations are often the quickest, so only the later half tells the rate.
        let (window, distance) = (spent / 2, self.distances[spent - 1]);
        let rate = (self.distances[spent - 1 - window] - distance) / window as f64;
        // With a tolerance of zero there is no distance to go by.
        let hopeful = !distance.is_finite() || distance <= rate * budget;
        hopeful && spent as f64 <= grace as f64 + 3.0 * budget
    }
}
