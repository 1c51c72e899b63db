//! Assumed-density filtering (Minka 2001): one forward pass that matches moments after each unit. It is
//! the Kalman filter if all rows are normal and seen exactly. Each value of θ has a pass, which is
//! reweighted as the data arrive.

use super::filtered::{Filtered, StateMoments};
use super::series::{Kalman, Series, UnitRows};
use crate::error::{lost, Result};
use crate::family::Tilted;
use crate::linalg::{Matrix, Vector};
use crate::normal::{box_mass, log_sum_exp, BoxMass};
use crate::work;

/// A value of θ at which to filter.
pub struct Particle {
    /// The free values of θ.
    pub theta: Vec<f64>,
    /// The log of the prior mass that it stands for, up to a constant.
    pub log_weight: f64,
}

/// One pass's states at one time, with the log weight that it has then.
struct Record {
    mean: Vector,
    variance: Vector,
    log_weight: f64,
}

/// The filter at one θ.
struct ForwardPass {
    kalman: Kalman,
    mean: Vector,
    log_weight: f64,
}

const WHAT: &str = "the filtered states";

/// The slope g and curvature H that move a predictor of this `mean` and `variance` V to the `tilted`
/// mean m + Vg and variance V − VHV.
fn matching(tilted: &Tilted, [mean, variance]: [f64; 2]) -> BoxMass {
    let rate = if variance > 0.0 { variance.recip() } else { 0.0 };
    BoxMass {
        log_mass: tilted.log_mass[0],
        slope: Vector::from_element(1, (tilted.mean[0] - mean) * rate),
        curvature: Matrix::from_element(1, 1, (variance - tilted.variance[0]) * rate * rate),
    }
}

/// The update by a `power` r < 1 of the normal site that gives the `whole` update to predictors of covariance
/// V. With A = I − (1 − r)HV, it has the slope rA⁻¹g and the curvature rA⁻¹H. It is exact for rows seen exactly.
fn powered(whole: BoxMass, cov: &Matrix, power: f64) -> Result<BoxMass> {
    let less = |share: f64| {
        (Matrix::identity(cov.nrows(), cov.nrows()) - &whole.curvature * cov * share).lu()
    };
    let (rest, kept) = (1.0 - power, less(1.0 - power));
    let inverse = kept.try_inverse().ok_or_else(|| lost(WHAT))?;
    let slope = &inverse * &whole.slope * power;
    let log_volume = kept.determinant().ln() - rest * less(1.0).determinant().max(1e-16).ln();
    let log_mass =
        power * whole.log_mass - 0.5 * (rest * whole.slope.dot(&(cov * &slope)) + log_volume);
    Ok(BoxMass { log_mass, slope, curvature: inverse * &whole.curvature * power })
}

impl ForwardPass {
    fn record(&self) -> Record {
        Record {
            mean: self.mean.clone(),
            variance: self.kalman.cov.diagonal(),
            log_weight: self.log_weight,
        }
    }

    /// Takes in one unit's probability, raised to a `power` of at most one.
    fn observe(&mut self, series: &Series, (unit, power): (usize, f64)) -> Result<()> {
        work::check()?;
        let UnitRows { design, errors, bounds } = self.kalman.rows(series, unit);
        let cross = &self.kalman.cov * design.transpose();
        let (means, spread) = (&design * &self.mean, &design * &cross);
        let first = [means[0], spread[0].max(0.0)];
        let as_box = || box_mass(means.as_slice(), &(&spread + &errors), &bounds, None);
        let mass = match self.kalman.tilted(series, unit, first, power) {
            Some(tilted) => matching(&tilted?, first),
            None if power < 1.0 => powered(as_box()?, &spread, power)?,
            None => as_box()?,
        };
        if !mass.log_mass.is_finite() {
            return Err(lost(WHAT));
        }
        let cov = &mut self.kalman.cov;
        self.mean += &cross * mass.slope;
        *cov = (&*cov - &cross * mass.curvature * cross.transpose()).symmetric_part();
        self.log_weight += mass.log_mass;
        Ok(())
    }

    /// Moves to time `t`, and returns the states before and after its data.
    fn advance(&mut self, series: &Series, t: usize) -> Result<[Record; 2]> {
        if t > 0 {
            self.mean = self.kalman.advance(series, t) * &self.mean;
        }
        let before = self.record();
        series.copies(t).try_for_each(|copy| self.observe(series, copy))?;
        Ok([before, self.record()])
    }
}

/// Fills `out` with the mixture of the passes from `particles`.
pub fn forward(series: &Series, particles: Vec<Particle>, out: &mut Filtered) -> Result<()> {
    let prior = series.prior;
    let start = |Particle { theta, log_weight }| ForwardPass {
        kalman: series.kalman(&theta, prior.initial_cov.clone()),
        mean: Vector::from_column_slice(&prior.initial_mean),
        log_weight,
    };
    let mut passes: Vec<ForwardPass> = particles.into_iter().map(start).collect();
    for times in work::pieces(0..prior.times + 1, 64) {
        let runs = work::map(passes, |mut pass| {
            times
                .clone()
                .map(|t| pass.advance(series, t))
                .collect::<Result<Vec<_>>>()
                .map(|records| (pass, records))
        });
        work::check()?;
        let failure = runs.iter().find_map(|run| run.as_ref().err().cloned());
        let records: Vec<Vec<[Record; 2]>>;
        (passes, records) = runs.into_iter().flatten().unzip();
        if let Some(failure) = failure.filter(|_| passes.is_empty()) {
            return Err(failure);
        }
        for (t, stage) in times.clone().filter(|&t| t > 0).flat_map(|t| [(t, 0), (t, 1)]) {
            let all = || records.iter().map(|records| &records[t - times.start][stage]);
            let total = log_sum_exp(&all().map(|record| record.log_weight).collect::<Vec<_>>());
            let StateMoments { means, sds } =
                if stage == 0 { &mut out.predicted } else { &mut out.filtered };
            for j in 0..prior.dim() {
                let mean: f64 =
                    all().map(|record| (record.log_weight - total).exp() * record.mean[j]).sum();
                means[(t - 1, j)] = mean;
                sds[(t - 1, j)] = all()
                    .map(|record| {
                        (record.log_weight - total).exp()
                            * (record.variance[j] + (record.mean[j] - mean).powi(2))
                    })
                    .sum::<f64>()
                    .max(0.0)
                    .sqrt();
            }
        }
        let best = passes.iter().map(|pass| pass.log_weight).fold(f64::NEG_INFINITY, f64::max);
        passes.retain(|pass| pass.log_weight > best - 100.0);
        work::report(times.end as f64 / prior.times as f64);
    }
    Ok(())
}
