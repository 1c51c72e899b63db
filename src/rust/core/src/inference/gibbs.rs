//! Gibbs sampling by data augmentation, with θ updated in the chain.

use super::collapsed::{Coupling, Latent};
use super::copies::{self, Copies};
use super::metropolis::Updater;
use crate::error::Result;
use crate::limits::Limits;
use crate::linalg::{self, split_rows, view_of, Matrix, ViewMut};
use crate::model::{Absorbed, Canonical, Model, Sites};
use crate::work::{self, Seed, Stream};

/// How to run the chains.
#[derive(Clone, Copy, Debug)]
pub struct Plan {
    /// Whether to integrate β out of the latent step, as Holmes and Held do.
    pub collapsed: bool,
    /// The number of chains.
    pub chains: usize,
    /// The iterations that each discards.
    pub warmup: usize,
}

/// Where the chains begin: each at its own draw from an approximation to the posterior.
pub struct Start<'a> {
    /// Each chain's θ.
    pub theta: &'a [Vec<f64>],
    /// Sites that approximate the factors there.
    pub sites: &'a Sites,
    /// Roughly θ's posterior covariance, or `None` to hold θ fixed.
    pub theta_cov: Option<&'a Matrix>,
}

/// Draws whose coefficients are made later, in one batch, from their shifts.
struct Output<'a> {
    draws: ViewMut<'a>,
    filled: usize,
    pending: Vec<f64>,
    waiting: usize,
}

impl Output<'_> {
    fn push(&mut self, raw: Option<&[f64]>, shift: &[f64]) {
        if let Some(raw) = raw {
            raw.iter().enumerate().for_each(|(j, &value)| self.draws[(self.filled, j)] = value);
            self.filled += 1;
        } else {
            self.pending.extend_from_slice(shift);
            self.waiting += 1;
        }
    }

    fn flush(&mut self, absorbed: &dyn Absorbed, stream: &mut Stream) -> Result<()> {
        if let Some(rows) = self.pending.len().checked_div(self.waiting) {
            let target = linalg::reborrow(&mut self.draws).subrows_mut(self.filled, self.waiting);
            absorbed.sampler(&vec![0.0; rows])?(
                Some(view_of(&self.pending, rows, self.waiting).transpose()),
                stream,
                target,
                None,
            );
            self.filled += std::mem::take(&mut self.waiting);
            self.pending.clear();
        }
        Ok(())
    }
}

/// What all chains read.
struct ChainInputs<'a> {
    model: &'a Model,
    plan: Plan,
    start: &'a Start<'a>,
    copies: Copies,
    progress: work::Counter,
}

/// Runs one chain, and returns θ at each kept iteration.
fn chain(inputs: &ChainInputs, index: usize, seed: Seed, draws: ViewMut) -> Result<Vec<Vec<f64>>> {
    let ChainInputs { model, plan, start, copies, progress } = inputs;
    let (part, stream, total) =
        (&model.units.factors, &mut seed.child(index).stream(), plan.warmup + draws.nrows());
    let mut output = Output { draws, filled: 0, pending: Vec::new(), waiting: 0 };
    let (mut theta, mut kept) = (start.theta[index].clone(), Vec::new());
    let [mut f, mut shift] = [(); 2].map(|()| vec![0.0; part.layout.rows()]);

    let first = model.at(&theta)?;
    let approximation = first.gaussian.absorb(&start.sites.precision)?;
    let raw = approximation.step(&start.sites.shift, stream, &mut f)?;
    let mut updater = start.theta_cov.map(|cov| {
        Updater::new(model, cov, raw.and_then(|raw| approximation.point_values(&raw)).is_some())
    });
    drop(approximation);
    let mut latent = Latent::new(&first, &f, plan.collapsed, stream);
    let scalar_sds = |form: &Canonical| {
        part.pattern[..part.layout.scalars]
            .iter()
            .map(|&pattern| form.noise.sd[pattern as usize])
            .collect::<Vec<_>>()
    };
    let moved_copies =
        |form: &Canonical| (!form.noise.cutpoints.is_empty()).then(|| Copies::new(&form.factors));
    if !plan.collapsed {
        latent.refresh_given(
            &first,
            moved_copies(&first).as_ref().unwrap_or(copies),
            &scalar_sds(&first),
            &f,
            stream,
        );
    }
    drop(first);

    // Data augmentation drags each draw towards the last, more so the more rows are censored.
    // Overrelaxation pulls the other way. It needs a last draw that has not been integrated out.
    let correlation =
        -0.85 * part.total_rows() / (part.total_rows() + model.units.points.total_rows()).max(1.0);
    let mut previous: Option<Vec<f64>> = None;
    let mut iteration = 0;
    while iteration < total {
        // All that depends on θ alone, which lasts until θ moves.
        let form = model.at(&theta)?;
        let absorbed = form.gaussian.absorb_noise(&form.noise, part)?;
        let (precision, sd) = (form.noise.precisions(part), scalar_sds(&form));
        let coupling = plan.collapsed.then(|| Coupling::new(&form, &*absorbed)).transpose()?;
        let (own_copies, mut moved) = (moved_copies(&form), false);
        while iteration < total && !moved {
            work::check()?;
            if let Some(coupling) = &coupling {
                latent.refresh_collapsed(
                    &form,
                    coupling,
                    &absorbed.solve(&part.layout.multiply(&precision, &latent.mean)).mean,
                    stream,
                )?;
            }
            part.layout.multiply_into(&precision, &latent.mean, &mut shift);
            let mut raw = match previous.as_ref().zip(absorbed.low_rank()) {
                Some((previous, low_rank)) => {
                    Some(low_rank.overrelaxed_step(previous, correlation, &shift, stream, &mut f))
                }
                None => absorbed.step(&shift, stream, &mut f)?,
            };
            let tuning = iteration < plan.warmup;
            if !tuning {
                output.push(raw.as_deref(), &shift);
                kept.push(theta.clone());
            }
            if coupling.is_none() {
                latent.refresh_given(&form, own_copies.as_ref().unwrap_or(copies), &sd, &f, stream);
            }
            if let Some(updater) = &mut updater {
                if let Some(points) = raw
                    .as_ref()
                    .filter(|_| updater.slices())
                    .and_then(|raw| absorbed.point_values(raw))
                {
                    updater.slice(model, &mut theta, &latent, [&f, &points], tuning, stream)?;
                    moved = true;
                }
                let current = (!moved).then_some((&form, &*absorbed));
                if updater.metropolis(model, &mut theta, current, &mut latent, tuning, stream)? {
                    (moved, raw) = (true, None);
                }
            }
            previous = raw.filter(|_| coupling.is_none());
            iteration += 1;
            if moved || iteration == total || output.waiting == 240 {
                output.flush(&*absorbed, stream)?;
            }
            if iteration % 16 == 0 {
                progress.advance(16);
            }
        }
    }
    Ok(kept)
}

/// Fills `draws` with raw coefficients, chain after chain, and returns each draw's θ.
pub fn run(
    model: &Model,
    plan: Plan,
    start: &Start,
    seed: Seed,
    draws: ViewMut,
    limits: &Limits,
) -> Result<Vec<Vec<f64>>> {
    let part = &model.units.factors;
    copies::reserve(
        part,
        if plan.collapsed || !part.layout.is_scalar() { 8.0 * plan.chains as f64 } else { 1.0 },
        limits,
    )?;
    if plan.collapsed && model.at(&start.theta[0])?.gaussian.quadratic().is_none() {
        limits.reserve(
            3.0 * (plan.chains * part.layout.rows().pow(2)) as f64,
            "Holmes and Held's sampler",
            "Use `gibbs = \"albert-chib\"`.",
        )?;
    }
    let (copies, total) = (Copies::new(part), draws.nrows());
    let inputs = ChainInputs {
        model,
        plan,
        start,
        copies,
        progress: work::Counter::new(total + plan.chains * plan.warmup),
    };
    let parts = split_rows(
        draws,
        (0..plan.chains)
            .map(|chain| total / plan.chains + usize::from(chain < total % plan.chains)),
    );
    Ok(work::try_map(parts.into_iter().enumerate(), |(index, part)| {
        chain(&inputs, index, seed, part)
    })?
    .concat())
}

/// The nominal seconds for this many draws.
pub fn nominal_seconds(model: &Model, plan: Plan, draws: usize) -> f64 {
    let (profile, rows) = (model.space.profile(), model.units.factors.total_rows());
    let absorbing = if model.unknowns() > 0 { profile.whiten_seconds } else { 0.0 };
    let each = profile.root_seconds + absorbing + crate::limits::KERNEL * (2.0 * rows + 100.0);
    (draws + plan.chains * plan.warmup) as f64 * each
}
