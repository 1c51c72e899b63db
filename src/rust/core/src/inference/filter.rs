//! Assumed-density filtering: one forward pass that matches moments after each unit. It is the Kalman
//! filter if all rows are seen exactly. Each value of θ has its own pass, reweighted as the data arrive.

use crate::error::Result;
use crate::linalg::{Matrix, Vector};
use crate::model::{at_time, ModelSpec, Pattern, StatePrior, UnitSpec};
use crate::normal::{box_mass, log_sum_exp, Bound};
use crate::work;

/// The states' moments, with one row per time.
pub struct StateMoments {
    /// Their means.
    pub means: Matrix,
    /// Their sds.
    pub sds: Matrix,
}

/// The states given the past.
pub struct Filtered {
    /// Given the data up to their own time.
    pub filtered: StateMoments,
    /// Given the data before it.
    pub predicted: StateMoments,
}

impl Filtered {
    /// Room for this many times and states.
    pub fn zeros(times: usize, dim: usize) -> Filtered {
        let blank =
            || StateMoments { means: Matrix::zeros(times, dim), sds: Matrix::zeros(times, dim) };
        Filtered { filtered: blank(), predicted: blank() }
    }
}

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
    errors: Vec<Matrix>,
    cutpoints: Vec<f64>,
    noise: Vec<Matrix>,
    mean: Vector,
    cov: Matrix,
    log_weight: f64,
}

struct Series<'a> {
    spec: &'a UnitSpec<'a>,
    prior: &'a StatePrior,
    design: Matrix,
    by_time: Vec<Vec<usize>>,
}

impl ForwardPass {
    fn record(&self) -> Record {
        Record {
            mean: self.mean.clone(),
            variance: self.cov.diagonal(),
            log_weight: self.log_weight,
        }
    }

    fn observe(&mut self, series: &Series, unit: usize) -> Result<()> {
        let (spec, rows) = (series.spec, series.spec.layout.rows_of(unit));
        let own = &self.errors[spec.pattern_of(unit)] * spec.scale_of(unit).powi(2);
        let design = series
            .design
            .rows(rows.start, rows.len())
            .into_owned()
            .resize_vertically(own.nrows(), 0.0);
        let mut bounds: Vec<Bound> = rows.map(|row| spec.bound(row, &self.cutpoints)).collect();
        bounds.resize(own.nrows(), Bound::new(0.0, f64::INFINITY));
        for _ in 0..spec.count_of(unit) as usize {
            work::check()?;
            let cross = &self.cov * design.transpose();
            let mass = box_mass(
                (&design * &self.mean).as_slice(),
                &(&design * &cross + &own),
                &bounds,
                None,
            )?;
            self.mean += &cross * mass.slope;
            self.cov = (&self.cov - &cross * mass.curvature * cross.transpose()).symmetric_part();
            self.log_weight += mass.log_mass;
        }
        Ok(())
    }

    /// Moves to time `t`, and returns the states before and after its data.
    fn advance(&mut self, series: &Series, t: usize) -> Result<[Record; 2]> {
        if t > 0 {
            let g = at_time(&series.prior.transition, t);
            self.mean = g * &self.mean;
            self.cov = g * &self.cov * g.transpose() + at_time(&self.noise, t);
        }
        let before = self.record();
        series.by_time[t].iter().try_for_each(|&unit| self.observe(series, unit))?;
        Ok([before, self.record()])
    }
}

/// Fills `out` with the mixture of the passes from `particles`.
pub fn forward(
    spec: &ModelSpec,
    prior: &StatePrior,
    particles: Vec<Particle>,
    out: &mut Filtered,
) -> Result<()> {
    let units = &spec.units;
    let mut series = Series {
        spec: units,
        prior,
        design: units.design.rows_of(0..units.design.rows()),
        by_time: vec![Vec::new(); prior.times + 1],
    };
    units.time.iter().flatten().enumerate().for_each(|(unit, &t)| series.by_time[t].push(unit));
    let patterns: Vec<Pattern> = units
        .patterns
        .iter()
        .map(|pattern| if spec.errors.skew.is_some() { pattern.skewed() } else { pattern.clone() })
        .collect();
    let start = |Particle { theta, log_weight }| {
        let (errors, scales) = theta.split_at(spec.errors.unknowns());
        let (extended, mean) =
            (spec.errors.extended(errors), Vector::from_column_slice(&prior.initial_mean));
        ForwardPass {
            errors: patterns.iter().map(|pattern| pattern.covariance(&extended)).collect(),
            cutpoints: spec.errors.cutpoints_at(errors),
            noise: prior.noise_at(scales).into_owned(),
            mean,
            cov: prior.initial_cov.clone(),
            log_weight,
        }
    };
    let mut passes: Vec<ForwardPass> = particles.into_iter().map(start).collect();
    for times in work::pieces(0..prior.times + 1, 64) {
        let runs = work::map(passes, |mut pass| {
            times
                .clone()
                .map(|t| pass.advance(&series, t))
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
