//! Assumed-density filtering: one forward pass that matches moments after each unit. It is the Kalman
//! filter if all rows are seen exactly. Each value of θ has its own pass, reweighted as the data arrive.

use super::{Filtered, Kalman, Series, StateMoments, UnitRows};
use crate::error::Result;
use crate::linalg::Vector;
use crate::normal::{box_mass, log_sum_exp};
use crate::work;

/// A value of θ at which to filter.
pub struct Particle {
    /// θ.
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

impl ForwardPass {
    fn record(&self) -> Record {
        Record {
            mean: self.mean.clone(),
            variance: self.kalman.cov.diagonal(),
            log_weight: self.log_weight,
        }
    }

    fn observe(&mut self, series: &Series, unit: usize) -> Result<()> {
        work::check()?;
        let UnitRows { design, errors, bounds } = self.kalman.rows(series, unit);
        let cov = &mut self.kalman.cov;
        let cross = &*cov * design.transpose();
        let total = &design * &cross + errors;
        let mass = box_mass((&design * &self.mean).as_slice(), &total, &bounds, None)?;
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
        series.copies(t).try_for_each(|unit| self.observe(series, unit))?;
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
