//! The horseshoe's sampler: paths for the coefficients given their scales, and moves of the scales between.
//!
//! Given the scales the prior is normal, so each chain whitens its coefficients afresh after every change
//! of them. That leaves no funnel for a path to cross. The whitening needs each row's curvature, which short
//! pilot runs measure, as EP under any one normal prior is far from the posterior when columns outnumber rows.

mod data;
mod information;
mod map;
mod moves;
mod outline;
mod scales;
mod target;

use super::chains::{Chains, Geometry, SUPERCHAIN};
use super::sample::sample;
use super::start::ThetaPeak;
use super::warmup::{Tuner, WarmUp};
use super::{Job, Run, CHAINS};
use crate::error::{Error, Result};
use crate::linalg::batch::{lanes, Lanes, LANES, ZERO};
use crate::linalg::ViewMut;
use crate::model::{chart, Owner};
use crate::work;
use data::Data;
use outline::Outline;
use target::Shrunk;

/// The iterations of each pilot run. The last two thirds of each are measured.
const PILOTS: [usize; 4] = [12, 12, 18, 36];

/// The sum over rows.
fn sum(rows: &[Lanes]) -> Lanes {
    rows.iter().fold(ZERO, |sum, own| lanes!(l => sum[l] + own[l]))
}

fn geometry(target: &Shrunk, outline: &Outline) -> Result<Geometry> {
    let metric = outline.peak.metric(target.coefficients(), target.moving())?;
    Ok(Geometry { metric, peaks: Vec::new(), proposal: None })
}

/// Runs chains from an `outline`, and returns a better one.
fn pilot(
    job: &Job,
    rows: &Data,
    outline: &Outline,
    round: usize,
    tuner: &mut Tuner,
) -> Result<Outline> {
    let target = Shrunk::new(rows, outline, true)?;
    let mut geometry = geometry(&target, outline)?;
    let mut batches = work::try_map(0..CHAINS / LANES, |k| {
        let mut batch =
            Chains::new(&target, &geometry, LANES, job.seed.child(usize::MAX - 1 - round).child(k));
        batch.scatter(&geometry, k * LANES / SUPERCHAIN).map(|()| batch)
    })?;
    let mut warm_up = WarmUp {
        batches: &mut batches,
        geometry: &mut geometry,
        tuner,
        moving: 0,
        iterations: 0,
        steps: 0,
    };
    let mut draws = Vec::new();
    for iteration in 0..PILOTS[round] {
        warm_up.run(1, 0)?;
        if 3 * iteration >= PILOTS[round] {
            draws
                .extend(warm_up.batches.iter().flat_map(|batch| (0..LANES).map(|l| batch.draw(l))));
        }
    }
    Outline::measured(rows, &target.information.curvature, &draws)
}

/// Samples. `peaks` is asked for θ's peaks only if the rows are enough for EP to be a guide.
pub fn run(
    job: &Job,
    peaks: impl FnOnce() -> Result<Vec<ThetaPeak>>,
    draws: ViewMut,
) -> Result<Run> {
    let (model, chart) = (job.model, chart(&job.model.errors, true));
    let rows = Data::new(
        model,
        (model.parameters.count(Owner::Errors) > 0).then_some(&*chart),
        &job.limits,
    )?;
    let is_tall = model.units.points.total_rows() + model.units.factors.total_rows()
        > 3.0 * rows.fixed.ncols() as f64;
    let peak = match is_tall.then(peaks) {
        None | Some(Err(Error::Numerical(_))) => None,
        Some(peaks) => peaks?.into_iter().next(),
    };
    let (mut outline, mut tuner) = (Outline::first(&rows, peak)?, Tuner::new(4.0));
    for round in 0..PILOTS.len() {
        outline = pilot(job, &rows, &outline, round, &mut tuner)?;
        tuner = tuner.restarted();
    }
    let target = Shrunk::new(&rows, &outline, false)?;
    sample(job, &target, geometry(&target, &outline)?, target.moving(), draws)
}
