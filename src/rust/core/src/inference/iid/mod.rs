//! Exact, independent draws. Two samplers fail in different places, and a pilot of each picks one.

mod cubic;
mod curvature;
mod envelope;
mod latent;
mod radial;
#[cfg(test)]
mod tests;

use crate::error::{Error, Result};
use crate::limits::Limits;
use crate::linalg::{Matrix, ViewMut};
use crate::model::{Canonical, Sites};
use crate::tmvn::rejection::{Pilot, Proposer};
use crate::work::Seed;

/// An exact sampler.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Algorithm {
    /// Minimax tilting of the latent rows, then β given them.
    Tilting,
    /// A radial envelope over β.
    Envelope,
}

/// A sampler for one canonical form.
pub trait Exact: Send + Sync {
    /// Its envelope.
    fn proposer(&self) -> &dyn Proposer;
    /// The log of what multiplies its target's mass to give the evidence.
    fn log_weight(&self) -> f64;
    /// Turns accepted proposals into raw coefficients, in the rows of `draws`.
    fn finish(&self, accepted: &[Matrix], seed: Seed, draws: ViewMut) -> Result<()>;
}

/// A sampler after its pilot.
pub struct Prepared<'a> {
    /// Which it is.
    pub algorithm: Algorithm,
    /// The sampler.
    pub sampler: Box<dyn Exact + 'a>,
    /// Its pilot.
    pub pilot: Pilot,
    /// The nominal seconds that it took to set up.
    pub setup: f64,
}

/// How the set-up of a sampler ended.
pub enum Setup<'a> {
    /// With a sampler.
    Ready(Prepared<'a>),
    /// Given up, at these nominal seconds.
    TooSlow(f64),
}

/// The work wanted of a sampler.
#[derive(Clone, Copy, Debug)]
pub struct Demand {
    /// The number of draws.
    pub draws: usize,
    /// The number of forms that will each need a set-up.
    pub forms: usize,
    /// The time and memory at which to give up.
    pub limits: Limits,
}

impl Demand {
    /// The nominal seconds that it would take this sampler.
    pub fn seconds(&self, prepared: &Prepared) -> f64 {
        self.forms as f64 * prepared.setup + prepared.pilot.seconds_for(self.draws)
    }
}

impl Algorithm {
    /// Its nominal seconds if every proposal were accepted, or `None` if it does not apply.
    pub fn least_seconds(self, model: &Canonical, job: Demand) -> Option<f64> {
        match self {
            Algorithm::Tilting => Some(latent::least_seconds(model.factors.total_rows(), job)),
            Algorithm::Envelope => envelope::least_seconds(model, job),
        }
    }

    /// Sets it up and runs its pilot.
    fn prepare<'a>(
        self,
        model: &'a Canonical,
        near: Option<&Sites>,
        job: Demand,
        seed: Seed,
    ) -> Result<Setup<'a>> {
        match self {
            Algorithm::Tilting => latent::prepare(model, job, seed),
            Algorithm::Envelope => envelope::prepare(model, near, job, seed).map(Setup::Ready),
        }
    }
}

/// The sampler predicted to be quicker, or `only` that one. A sampler is not even set up if its best
/// case is no better than what is in hand. EP's sites for this form or one `near` it shorten the set-up.
pub fn choose<'a>(
    model: &'a Canonical,
    near: Option<&Sites>,
    only: Option<Algorithm>,
    mut job: Demand,
    seed: Seed,
) -> Result<Setup<'a>> {
    let allowed = [Algorithm::Tilting, Algorithm::Envelope]
        .into_iter()
        .filter(|&algorithm| only.is_none_or(|only| only == algorithm));
    let mut candidates: Vec<(f64, Algorithm)> = allowed
        .filter_map(|algorithm| Some((algorithm.least_seconds(model, job)?, algorithm)))
        .collect();
    candidates.sort_by(|a, b| a.0.total_cmp(&b.0));
    let (mut best, mut least_refused, mut failure) = (None, f64::INFINITY, None);
    for (least, algorithm) in candidates {
        let attempt = if least > job.limits.seconds {
            Ok(Setup::TooSlow(least))
        } else {
            algorithm.prepare(model, near, job, seed)
        };
        match attempt {
            Ok(Setup::Ready(prepared)) if job.seconds(&prepared) <= job.limits.seconds => {
                job.limits.seconds = 0.7 * job.seconds(&prepared);
                best = Some(prepared);
            }
            Ok(Setup::Ready(prepared)) => least_refused = least_refused.min(job.seconds(&prepared)),
            Ok(Setup::TooSlow(seconds)) => least_refused = least_refused.min(seconds),
            Err(Error::Interrupted) => return Err(Error::Interrupted),
            Err(error) => failure = Some(error),
        }
    }
    match (best, failure) {
        (Some(best), _) => Ok(Setup::Ready(best)),
        (None, Some(failure)) if least_refused.is_infinite() => Err(failure),
        _ => Ok(Setup::TooSlow(least_refused)),
    }
}
