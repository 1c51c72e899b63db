//! The choice of how to find the probability of a unit's bounded rows, and what it costs.

use crate::limits::{FLOP, KERNEL};

/// From this weight on, three bounded rows are cheaper to integrate once than to simulate each time.
const WORTH_INTEGRATING: f64 = 8.0;

/// In place of a number of lattice points, it asks for three bounded rows to be integrated, so that their
/// probability is a smooth function with no error of simulation.
pub const SMOOTH: usize = 0;

/// How the probability of the bounded rows is found.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Integration {
    /// By quadrature, for two or three rows.
    Exact,
    /// One row after another on this many points. A single row needs one, and is then exact.
    Sequential(usize),
}

impl Integration {
    /// For a unit with this many bounded rows and this weight, simulated on `points` if need be.
    /// A fractional weight gets a finer lattice, which shrinks the bias that [`Self::powers`] leaves.
    pub fn suiting(bounded: usize, weight: f64, points: usize) -> Integration {
        let is_whole = weight.fract() == 0.0;
        match bounded {
            0 | 1 => Integration::Sequential(1),
            2 => Integration::Exact,
            3 if weight >= WORTH_INTEGRATING || !is_whole || points == SMOOTH => Integration::Exact,
            _ => Integration::Sequential(if is_whole { points } else { 2 * points }),
        }
    }

    /// The powers of independent evaluations whose product stands for a probability raised to `weight`.
    ///
    /// A power of an unbiased estimate is biased, so each whole copy has an estimate of its own. For an
    /// estimate whose log has variance v, a power a adds a(a − 1)v/2 to the log of its mean. The
    /// remaining fraction r is therefore split into two powers with a + b = r and a² + b² = r, which
    /// cancels that term and leaves a bias of third order in the estimate's error.
    pub fn powers(self, weight: f64) -> impl Iterator<Item = f64> {
        let (copies, power, fraction) = match self.is_simulated() {
            true => (weight as usize, 1.0, weight.fract()),
            false => (1, weight, 0.0),
        };
        let gap = (fraction * (2.0 - fraction)).sqrt();
        let pair = (fraction > 0.0).then_some([0.5 * (fraction + gap), 0.5 * (fraction - gap)]);
        std::iter::repeat_n(power, copies).chain(pair.into_iter().flatten())
    }

    /// The number of [`Self::powers`], without listing them.
    pub fn evaluations(self, weight: f64) -> f64 {
        if self.is_simulated() {
            weight.floor() + 2.0 * weight.fract().ceil()
        } else {
            1.0
        }
    }

    /// Whether the probability is only estimated.
    pub fn is_simulated(self) -> bool {
        self > Integration::Sequential(1)
    }

    /// Nominal seconds for one unit of `size` rows, of which some are `seen` exactly.
    pub fn seconds(self, size: usize, seen: usize) -> f64 {
        let open = (size - seen) as f64;
        let bounded = match self {
            Integration::Exact => KERNEL * if open == 2.0 { 8.0 } else { 500.0 },
            Integration::Sequential(points) => {
                points as f64 * open * (KERNEL * (3.0 - 1.5 / open.max(1.0)) + 9.0 * open * FLOP)
            }
        };
        bounded + size as f64 * (30.0 + 9.0 * seen as f64) * FLOP
    }
}
