//! The evidence by bridge sampling between the posterior and the geometry (Meng and Wong 1996).

use crate::normal::log_sum_exp;

/// An estimate.
#[derive(Clone, Copy, Debug)]
pub struct Bridge {
    /// The log evidence.
    pub log_evidence: f64,
    /// Its standard error.
    pub se: f64,
}

/// From this standard error on, the two hardly overlap and the error itself is not to be trusted.
const MOST_ERROR: f64 = 0.4;

fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

/// The squared relative error of the mean of independent values.
fn relative_variance(values: &[f64]) -> f64 {
    let (centre, count) = (mean(values), values.len() as f64);
    values.iter().map(|x| (x / centre - 1.0).powi(2)).sum::<f64>() / (count * (count - 1.0))
}

/// From the log of posterior over geometry along the `chains`, and at `fresh` draws from the geometry.
/// `None` if they overlap too little.
pub fn bridge(chains: &[f64], fresh: &[f64]) -> Option<Bridge> {
    // A chain's draws count for about half as many independent ones.
    let odds = 0.5 * chains.len() as f64 / fresh.len() as f64;
    // The chance that each draw came from the other distribution, given the evidence.
    let crossings = |log_evidence: f64| {
        let chance =
            |log: &f64, sign: f64| 1.0 / (1.0 + (sign * (log - log_evidence + odds.ln())).exp());
        [(chains, 1.0), (fresh, -1.0)]
            .map(|(logs, sign)| logs.iter().map(|log| chance(log, sign)).collect::<Vec<_>>())
    };
    let mut log_evidence = log_sum_exp(fresh) - (fresh.len() as f64).ln();
    for _ in 0..200 {
        let [from_chains, from_fresh] = crossings(log_evidence);
        let step = (mean(&from_fresh) / (odds * mean(&from_chains))).ln();
        log_evidence += step;
        if step.is_nan() || step.abs() < 1e-5 {
            // Means of long runs are nearly independent.
            let runs: Vec<f64> = from_chains.chunks_exact(chains.len() / 32).map(mean).collect();
            let se = (relative_variance(&runs) + relative_variance(&from_fresh)).sqrt();
            return (se < MOST_ERROR && step.is_finite()).then_some(Bridge { log_evidence, se });
        }
    }
    None
}

/// Where they do not overlap: midway between importance sampling from the geometry, which is then too
/// low, and its reverse from the chains, which is too high. The error is half their distance, and at least 1.
pub fn bracket(chains: &[f64], fresh: &[f64]) -> Bridge {
    let log_mean = |logs: &[f64]| log_sum_exp(logs) - (logs.len() as f64).ln();
    let high = -log_mean(&chains.iter().map(|log| -log).collect::<Vec<_>>());
    let low = log_mean(fresh);
    Bridge { log_evidence: 0.5 * (low + high), se: (0.5 * (high - low).abs()).max(1.0) }
}
