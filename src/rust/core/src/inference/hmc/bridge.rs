//! The evidence, by bridge sampling between the posterior and the distribution that the geometry stands for
//! (Meng and Wong 1996). The standard error follows Frühwirth-Schnatter (2004).

use crate::normal::log_sum_exp;

/// An estimate of the evidence.
#[derive(Clone, Copy, Debug)]
pub struct Bridge {
    /// The log evidence.
    pub log_evidence: f64,
    /// Its standard error.
    pub se: f64,
}

/// From this standard error on, the two distributions hardly overlap, and the error is not to be trusted.
const MOST_ERROR: f64 = 0.4;

fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

/// The squared relative error of the mean of independent values.
fn relative_variance(values: &[f64]) -> f64 {
    let (centre, count) = (mean(values), values.len() as f64);
    values.iter().map(|x| (x / centre - 1.0).powi(2)).sum::<f64>() / (count * (count - 1.0))
}

/// The logs of the posterior's unnormalised density over the geometry's density.
pub struct LogWeights {
    /// At the chains' draws, chain after chain.
    pub chains: Vec<f64>,
    /// At independent draws from the geometry.
    pub fresh: Vec<f64>,
}

impl LogWeights {
    /// The bridge sampling estimate, or `None` if the two distributions overlap too little.
    pub fn bridge(&self) -> Option<Bridge> {
        let LogWeights { chains, fresh } = self;
        // A chain's draws count for about half as many independent ones.
        let odds = 0.5 * chains.len() as f64 / fresh.len() as f64;
        // The chance that each draw came from the other distribution, given the evidence.
        let crossings = |log_evidence: f64| {
            let chance = |log: &f64, sign: f64| {
                1.0 / (1.0 + (sign * (log - log_evidence + odds.ln())).exp())
            };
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
                let runs: Vec<f64> =
                    from_chains.chunks_exact(chains.len() / 32).map(mean).collect();
                let se = (relative_variance(&runs) + relative_variance(&from_fresh)).sqrt();
                return (se < MOST_ERROR && step.is_finite())
                    .then_some(Bridge { log_evidence, se });
            }
        }
        None
    }

    /// A rough estimate for distributions that do not overlap. Importance sampling from the geometry is then
    /// too low, and its reverse from the chains too high. The estimate is midway between them, and its error
    /// is half their distance, or at least 1.
    pub fn bracket(&self) -> Bridge {
        let LogWeights { chains, fresh } = self;
        let log_mean = |logs: &[f64]| log_sum_exp(logs) - (logs.len() as f64).ln();
        let high = -log_mean(&chains.iter().map(|log| -log).collect::<Vec<_>>());
        let low = log_mean(fresh);
        Bridge { log_evidence: 0.5 * (low + high), se: (0.5 * (high - low).abs()).max(1.0) }
    }
}
