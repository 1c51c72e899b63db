//! The states given the data up to their own time, and up to the time before.
//!
//! Exact draws refit each prefix of the series. Otherwise one forward pass matches moments after each
//! unit, which is the Kalman filter if all rows are seen exactly. Unknown parameters get nodes from
//! their prior, reweighted as the data arrive, because nodes placed by the posterior would know
//! the future.

use super::{fit, Method, Settings};
use crate::error::{require, Error, Result};
use crate::hyper::standard_points;
use crate::linalg::{self, view_mut, Matrix, Vector};
use crate::model::{at_time, Model, ModelSpec, Pattern, PriorSpec, StatePrior, UnitSpec};
use crate::normal::{box_mass, log_sum_exp, Bound};
use crate::work;

/// Means and sds, with one row per time.
pub struct Filtered {
    /// Given the data up to that time.
    pub filtered: [Matrix; 2],
    /// Given the data before it.
    pub predicted: [Matrix; 2],
}

/// The states' means and variances at one time, with the log weight that they have then.
type Record = (Vector, Vector, f64);

/// The filter at one θ.
struct Pass {
    errors: Vec<Matrix>,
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

impl Pass {
    fn observe(&mut self, series: &Series, unit: usize) -> Result<()> {
        let (spec, rows) = (series.spec, series.spec.layout.rows_of(unit));
        let own = &self.errors[spec.pattern_of(unit)] * spec.scale_of(unit).powi(2);
        let design = series
            .design
            .rows(rows.start, rows.len())
            .into_owned()
            .resize_vertically(own.nrows(), 0.0);
        let mut bounds: Vec<Bound> =
            rows.map(|row| Bound::new(spec.lower[row], spec.upper[row])).collect();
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
        let before = (self.mean.clone(), self.cov.diagonal(), self.log_weight);
        series.by_time[t].iter().try_for_each(|&unit| self.observe(series, unit))?;
        Ok([before, (self.mean.clone(), self.cov.diagonal(), self.log_weight)])
    }
}

/// Values of θ that cover the prior, mostly below its typical scales, with their log weights.
fn prior_nodes(model: &Model) -> Result<Vec<(Vec<f64>, f64)>> {
    let typical = model.typical();
    let offsets: Vec<(Vec<f64>, f64)> = match typical.len() {
        0 => vec![(Vec::new(), 0.0)],
        1 => (-240..=60).map(|step| (vec![0.05 * f64::from(step)], 0.0)).collect(),
        dim => standard_points(dim, 600, 0)?
            .row_iter()
            .map(|point| {
                (point.iter().map(|x| 1.8 * x - 1.0).collect(), 0.5 * point.norm_squared())
            })
            .collect(),
    };
    let place = |(offset, correction): (Vec<f64>, f64)| {
        let theta: Vec<f64> =
            typical.iter().zip(offset).map(|(typical, offset)| typical + offset).collect();
        let log_weight = model.log_prior(&theta) + correction;
        (theta, log_weight)
    };
    Ok(offsets.into_iter().map(place).collect())
}

fn forward(spec: &ModelSpec, prior: &StatePrior, model: &Model, out: &mut Filtered) -> Result<()> {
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
    let start = |(theta, log_weight): (Vec<f64>, f64)| {
        let (errors, scales) = theta.split_at(spec.errors.unknowns());
        let (extended, mean) =
            (spec.errors.extended(errors), Vector::from_column_slice(&prior.initial_mean));
        Pass {
            errors: patterns.iter().map(|pattern| pattern.covariance(&extended)).collect(),
            noise: prior.noise_at(scales).into_owned(),
            mean,
            cov: prior.initial_cov.clone(),
            log_weight,
        }
    };
    let mut passes: Vec<Pass> = prior_nodes(model)?.into_iter().map(start).collect();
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
            let total = log_sum_exp(&all().map(|record| record.2).collect::<Vec<_>>());
            let [means, sds] = if stage == 0 { &mut out.predicted } else { &mut out.filtered };
            for j in 0..prior.dim() {
                let mean: f64 = all().map(|record| (record.2 - total).exp() * record.0[j]).sum();
                means[(t - 1, j)] = mean;
                sds[(t - 1, j)] = all()
                    .map(|record| {
                        (record.2 - total).exp() * (record.1[j] + (record.0[j] - mean).powi(2))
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

fn refit_prefixes(
    spec: &ModelSpec,
    prior: &StatePrior,
    settings: &Settings,
    draws: usize,
    out: &mut Filtered,
) -> Result<()> {
    let (units, d) = (&spec.units, prior.dim());
    let progress = work::Counter::leading(prior.times * (prior.times + 1) / 2);
    let prefix = |t: usize| {
        let known = |unit: usize| units.time.as_ref().is_some_and(|time| time[unit] <= t);
        let times = (t + 1).min(prior.times);
        let cut = UnitSpec {
            count: Some(
                (0..units.layout.units())
                    .map(|unit| if known(unit) { units.count_of(unit) } else { 0.0 })
                    .collect(),
            ),
            time: units.time.as_ref().map(|time| time.iter().map(|&own| own.min(times)).collect()),
            ..units.clone()
        };
        let model = ModelSpec {
            units: cut,
            prior: PriorSpec::States(StatePrior { times, ..prior.clone() }),
            errors: spec.errors.clone(),
            log_constant: 0.0,
        };
        let own = Settings {
            seed: settings.seed.child(t),
            integrate: true,
            separation: false,
            covariance: false,
            ..*settings
        };
        let fitted = fit(&model, &own, view_mut(&mut linalg::zeros(draws, times * d)))?;
        progress.advance(t as u64);
        let from = t.saturating_sub(1) * d;
        Ok::<_, Error>((
            fitted.moments.mean[from..].to_vec(),
            fitted.moments.variance[from..].to_vec(),
            fitted.predicted_seconds,
        ))
    };
    let whole = prefix(prior.times)?;
    let seconds = whole.2.unwrap_or(0.0) * prior.times as f64 / 3.0;
    if seconds > settings.limits.seconds {
        return Err(settings.limits.too_slow(seconds, "Exact filtering refits the series at every time. Fit with `method = \"ep\"` for one forward pass."));
    }
    for (t, (mean, variance, _)) in
        work::try_map(0..prior.times, prefix)?.into_iter().chain([whole]).enumerate()
    {
        let stages = [
            (t > 0).then(|| (&mut out.filtered, t - 1)),
            (t < prior.times).then_some((&mut out.predicted, t)),
        ];
        for (k, ([means, sds], row)) in stages.into_iter().flatten().enumerate() {
            (0..d).for_each(|j| {
                (means[(row, j)], sds[(row, j)]) = (mean[k * d + j], variance[k * d + j].sqrt())
            });
        }
    }
    Ok(())
}

/// Filters a state-space model: by `draws` exact draws under [`Method::Iid`], otherwise in one pass.
pub fn filter(spec: &ModelSpec, settings: &Settings, draws: usize) -> Result<Filtered> {
    let PriorSpec::States(prior) = &spec.prior else {
        return Err(Error::Input("Only a state-space model can be filtered.".into()));
    };
    let model = Model::new(spec, false, &settings.limits)?;
    let blank = || [(); 2].map(|()| Matrix::zeros(prior.times, prior.dim()));
    let mut out = Filtered { filtered: blank(), predicted: blank() };
    if settings.method == Method::Iid && model.units.factors.layout.rows() > 0 {
        require(draws > 1, "Exact filtering needs `draws` to be at least 2.")?;
        settings.limits.reserve(
            3.0 * draws as f64 * spec.coefficients() as f64,
            "Exact filtering",
            "Ask for fewer draws.",
        )?;
        refit_prefixes(spec, prior, settings, draws, &mut out)?;
    } else {
        forward(spec, prior, &model, &mut out)?;
    }
    Ok(out)
}
