//! EP and VB at each node, mixed by EP's evidence. With no factors they are all exact.
//!
//! VB's own bound is a poor guide to θ, so EP weights its nodes too. The bound reported is then that
//! of this choice of q(θ): the evidence less the mean gap between the two.

use super::accuracy::Check;
use super::context::Context;
use super::cutpoints;
use super::mixture::{draw_labels, interleave, tally};
use super::outcome::{Outcome, Report, Thetas};
use super::settings::{Method, Settings};
use crate::error::{Error, Result};
use crate::hyper::{self, Node, Rule, Weights};
use crate::inference::ep::{self, Ep, Solved};
use crate::inference::{draw_gaussian, vb};
use crate::linalg::{
    self, reborrow, split_rows, view, view_mut, view_mut_of, view_of, Matrix, ViewMut,
};
use crate::model::{Absorbed, Compact, Detail, Model, Moments, Sites, Summary};
use crate::normal::log_sum_exp;
use crate::predict::{Mixture, Posterior};
use crate::work::{self, Seed};

/// Nodes lighter than this are left out of the moments.
const NEGLIGIBLE: f64 = 1e-7;
/// At nodes lighter than this, MF may stand in for a PFM fit that rounding has destroyed.
const LIGHT: f64 = 1e-3;

/// A Gaussian component as predictions keep it.
enum Saved {
    Moments(Compact),
    Sites(Sites),
}

/// Where one node's iteration ended, for the next to start from.
#[derive(Default)]
struct WarmStart {
    ep: Ep,
    vb_parameters: Option<Vec<f64>>,
}

/// Further draws for a check: the fixed coefficients and θ of each in turn, and their log weights.
#[derive(Default)]
struct CheckDraws {
    values: Vec<f64>,
    log_weights: Vec<f64>,
}

/// The result of the method at one node.
struct NodeFit {
    summary: Summary,
    saved: Option<Saved>,
    log_evidence: f64,
    converged: bool,
    iterations: usize,
    bounds: Vec<f64>,
    log_weights: Vec<f64>,
    check: CheckDraws,
    start: WarmStart,
}

fn save(model: &Model, absorbed: &dyn Absorbed, sites: &Sites) -> Result<Saved> {
    Ok(match absorbed.low_rank() {
        Some(low_rank) => Saved::Moments(low_rank.compact(&sites.shift)?),
        None => Saved::Sites(model.units.sites_by_row(sites)),
    })
}

/// What the method needs at every node.
struct NodeTask<'a> {
    model: &'a Model,
    method: Method,
    settings: &'a Settings,
    detail: Detail,
    /// The further draws to weigh, over all nodes.
    check: usize,
}

impl NodeTask<'_> {
    fn at(
        &self,
        node: Option<&Node>,
        weight: f64,
        start: &WarmStart,
        seed: Seed,
        draws: ViewMut,
    ) -> Result<NodeFit> {
        let (form, settings) =
            (self.model.at(node.map_or(&[], |node| &node.theta))?, self.settings);
        if matches!(self.method, Method::Mf | Method::Pfm) {
            let run = |partial: bool| {
                let near_mode = || Some(ep::near_mode(&form)?.mean);
                vb::run(
                    &form,
                    partial,
                    start.vb_parameters.clone().or_else(near_mode),
                    settings.stopping,
                )
            };
            // PFM's precisions cancel where an error's scale is nearly zero. MF is in its family.
            let fit = match run(self.method == Method::Pfm) {
                Err(Error::Numerical(_)) if self.method == Method::Pfm && weight < LIGHT => {
                    run(false)?
                }
                fit => fit?,
            };
            return Ok(NodeFit {
                summary: fit.summary(&form, self.detail)?,
                saved: (self.method == Method::Mf)
                    .then(|| save(self.model, &*fit.absorbed, &fit.sites))
                    .transpose()?,
                log_weights: fit.draw(&form, seed, draws, settings.importance, &settings.limits)?,
                check: CheckDraws::default(),
                log_evidence: fit.bound(),
                converged: fit.converged && node.is_none_or(|node| node.ep.converged),
                iterations: fit.bounds.len() - 1,
                bounds: fit.bounds,
                start: WarmStart { ep: Ep::default(), vb_parameters: Some(fit.parameters) },
            });
        }
        let Solved { state, absorbed } =
            match node.filter(|node| node.ep.sites.shift.len() == form.factors.layout.rows()) {
                Some(node) => Solved {
                    state: node.ep.clone(),
                    absorbed: form.gaussian.absorb(&node.ep.sites.precision)?,
                },
                None if node.is_none() => ep::solve(&form, settings.stopping, true)?,
                None => ep::run(&form, Some(&start.ep), settings.stopping, false)?,
            };
        let further = (weight * self.check as f64).round() as usize;
        let mut scratch = linalg::zeros(further, self.model.fixed_coefficients());
        let (check_seed, slopes) =
            (seed.child(usize::MAX - 1), Some(&state.corrections.slopes[..]));
        let mut check = CheckDraws::default();
        if further > 0 {
            check.log_weights = draw_gaussian(
                &form,
                &*absorbed,
                &state.sites,
                check_seed,
                view_mut(&mut scratch),
                slopes,
            )?;
            self.model.space.finish_draws(view_mut(&mut scratch));
            for row in scratch.row_iter() {
                check.values.extend(row.iter().chain(node.iter().flat_map(|node| &node.theta)));
            }
        }
        Ok(NodeFit {
            check,
            summary: absorbed.summary(&state.sites.shift, None, self.detail)?,
            saved: Some(save(self.model, &*absorbed, &state.sites)?),
            log_weights: draw_gaussian(
                &form,
                &*absorbed,
                &state.sites,
                seed,
                draws,
                settings.importance.then_some(&state.corrections.slopes),
            )?,
            log_evidence: state.log_evidence,
            converged: state.converged,
            iterations: state.sweeps,
            bounds: Vec::new(),
            start: WarmStart { ep: state, vb_parameters: None },
        })
    }
}

/// The nodes that have been fitted so far, mixed by their weights.
#[derive(Default)]
struct NodeMixture {
    summary: Option<Summary>,
    weights: Vec<f64>,
    thetas: Vec<Vec<f64>>,
    /// The fixed coefficients' means at each node, in a model with cutpoints.
    means: Vec<f64>,
    saved: Vec<Saved>,
    /// Σ weight · (EP's evidence − the method's).
    gap: f64,
    log_weights: Vec<f64>,
    check: CheckDraws,
    /// For each factor of probability p under its cavity, which loses a weight s when it is left out: the log
    /// evidence without it, log Σ mass / p^s, and the log evidence once one whole copy is put back.
    log_held_out_evidence: Vec<[f64; 2]>,
    report: Report,
}

impl NodeMixture {
    fn add(
        &mut self,
        node: Option<&Node>,
        weight: f64,
        component: NodeFit,
        lost_weights: &[f64],
    ) -> WarmStart {
        let NodeFit {
            summary,
            saved,
            log_evidence,
            converged,
            iterations,
            bounds,
            log_weights,
            check,
            start,
        } = component;
        match &mut self.summary {
            Some(sum) => sum.blend(self.weights.iter().sum(), &summary, weight),
            None => self.summary = Some(summary),
        }
        if !bounds.is_empty() && self.weights.iter().all(|&other| other < weight) {
            self.report.bounds = Some(bounds);
        }
        let reference = node.map_or(0.0, |node| node.ep.log_evidence);
        self.gap += weight * (reference - log_evidence);
        self.log_weights.extend(log_weights.iter().map(|log| log - reference));
        self.check.values.extend(check.values);
        self.check.log_weights.extend(check.log_weights.iter().map(|log| log - reference));
        let is_slight = weight < 1e-4;
        self.report.converged &= converged || is_slight;
        self.report.iterations = self.report.iterations.max(Some(iterations));
        if !lost_weights.is_empty() && (converged || !is_slight) {
            let log_mass = node.map_or(0.0, Node::log_mass);
            self.log_held_out_evidence.resize(lost_weights.len(), [f64::NEG_INFINITY; 2]);
            let factors = start.ep.log_masses.iter().zip(lost_weights);
            for ([without, with], (log, lost)) in self.log_held_out_evidence.iter_mut().zip(factors)
            {
                *without = log_sum_exp(&[*without, log_mass - lost * log]);
                *with = log_sum_exp(&[*with, log_mass + (1.0 - lost) * log]);
            }
        }
        self.weights.push(weight);
        self.thetas.extend(node.map(|node| node.theta.clone()));
        self.saved.extend(saved);
        start
    }

    /// The cutpoints' moments, given those of the coefficients.
    fn cutpoints(&self, model: &Model, moments: &Moments) -> Moments {
        let sample = cutpoints::WeightedSample {
            coefficients: view_of(&self.means, model.fixed_coefficients(), self.weights.len())
                .transpose(),
            thetas: &self.thetas,
            weights: &self.weights,
            divisor: self.weights.iter().sum(),
        };
        cutpoints::moments(model, moments, sample)
    }

    fn posterior(&mut self) -> Option<Posterior<'static>> {
        let (count, saved) = (self.weights.len(), std::mem::take(&mut self.saved));
        let (is_moments, total) =
            (matches!(saved.first()?, Saved::Moments(_)), self.weights.iter().sum::<f64>());
        let columns = |values: Vec<f64>| Matrix::from_vec(values.len() / count, count, values);
        let (first, second): (Vec<_>, Vec<_>) = saved
            .into_iter()
            .map(|saved| match saved {
                Saved::Moments(Compact { mean, root }) => (mean, root.data.into()),
                Saved::Sites(Sites { shift, precision }) => (shift, precision),
            })
            .unzip();
        let mixture = Mixture {
            theta: columns(self.thetas.concat()),
            weights: self.weights.iter().map(|weight| weight / total).collect(),
            first: columns(first.concat()),
            second: columns(second.concat()),
        };
        Some(if is_moments { Posterior::Moments(mixture) } else { Posterior::Sites(mixture) })
    }
}

/// Runs `method`. [`Method::Iid`] stands for a model with no factors. EP weighs `check` further draws.
pub fn run(context: Context, method: Method, check: usize, mut draws: ViewMut) -> Result<Outcome> {
    let (Context { model, settings, .. }, nodes) = (context, context.theta.nodes()?);
    let Weights { log_total, shares: weights } =
        nodes.map_or_else(Weights::single, |nodes| hyper::weights(&nodes.nodes));
    settings.limits.reserve(
        3.0 * check as f64 * model.fixed_coefficients() as f64,
        "Checking the approximation",
        "Name a `method`.",
    )?;
    let labels = draw_labels(draws.nrows(), &weights, &mut settings.seed.child(0).stream())?;
    let parts = split_rows(reborrow(&mut draws), tally(&labels, weights.len()));
    // Without an outlier, the weight moves to nodes that the full data rule out.
    let factors = &model.units.factors;
    let left_out = factors.layout.all().filter(|_| settings.leave_one_out);
    let lost_weights: Vec<f64> =
        left_out.map(|block| factors.weight[block.rows.start].min(1.0)).collect();
    let is_needed = |k: usize| settings.leave_one_out || weights[k] > NEGLIGIBLE;
    let mut tasks = parts
        .into_iter()
        .enumerate()
        .filter(|(k, part)| is_needed(*k) || part.nrows() > 0)
        .peekable();

    let detail = match nodes {
        _ if settings.covariance => Detail::Covariance,
        Some(_) => Detail::MixtureVariances,
        None => Detail::Variances,
    };
    let (task, node) = (NodeTask { model, method, settings, detail, check }, |k: usize| {
        nodes.map(|nodes| &nodes.nodes[k])
    });
    let converged = nodes.is_none_or(|nodes| nodes.converged);
    let mut mix =
        NodeMixture { report: Report { converged, ..Report::default() }, ..NodeMixture::default() };
    let mut start = WarmStart {
        ep: nodes.map(|nodes| nodes.mode.ep.clone()).unwrap_or_default(),
        vb_parameters: None,
    };
    while tasks.peek().is_some() {
        let group = tasks.by_ref().take(if hyper::is_small(model) { 8 } else { 1 });
        for (k, component) in work::try_map(group, |(k, part)| {
            Ok((k, task.at(node(k), weights[k], &start, settings.seed.child(1).child(k), part)?))
        })? {
            if !model.errors.cutpoints.is_empty() {
                let mean = model.space.finish(component.summary.clone(), detail)?.mean;
                mix.means.extend(&mean[..model.fixed_coefficients()]);
            }
            start = mix.add(node(k), weights[k].max(f64::MIN_POSITIVE), component, &lost_weights);
            work::report(0.6 + 0.4 * k as f64 / weights.len() as f64);
        }
    }
    interleave(reborrow(&mut draws), &labels, weights.len());
    model.space.finish_draws(draws);
    if settings.importance {
        interleave(view_mut_of(&mut mix.log_weights, labels.len(), 1), &labels, weights.len());
    }

    let name = match method {
        Method::Mf => "mf",
        Method::Pfm => "pfm",
        Method::Iid => "gaussian",
        _ => "ep",
    };
    let exact = method == Method::Iid
        && nodes.is_none_or(|nodes| nodes.rule == Rule::Mode || nodes.is_line());
    let held_out = |place: &Option<(usize, f64)>| {
        place.map_or(0.0, |(unit, constant)| {
            let [without, with] = mix.log_held_out_evidence[unit];
            constant + with - without
        })
    };
    let leave_one_out = (settings.leave_one_out && method == Method::Ep)
        .then(|| model.units.as_factor.iter().map(held_out).collect());
    let (posterior, CheckDraws { values, log_weights }) =
        (mix.posterior(), std::mem::take(&mut mix.check));
    let weighed =
        Matrix::from_row_slice(log_weights.len(), values.len() / log_weights.len().max(1), &values);
    let fixed = model.fixed_coefficients();
    let process = fixed - model.space.profile().process_values..fixed;
    let check =
        (check > 0).then(|| Check::new(view(&weighed), log_weights, process)).transpose()?;
    let moments =
        mix.summary.take().map(|summary| model.space.finish(summary, detail)).transpose()?;
    let ordered = moments.as_ref().filter(|_| !model.errors.cutpoints.is_empty());
    let report = Report {
        algorithm: name,
        exact,
        log_evidence: log_total - mix.gap,
        log_evidence_se: exact.then_some(0.0),
        evidence_method: match method {
            Method::Iid if exact => "exact",
            Method::Iid => "nodes",
            _ => name,
        },
        iterations: mix.report.iterations.filter(|_| method != Method::Iid),
        leave_one_out,
        check,
        cutpoints: ordered.map(|moments| mix.cutpoints(model, moments)),
        log_weights: settings.importance.then_some(mix.log_weights),
        ..mix.report
    };
    Ok(Outcome { method, report, moments, posterior, thetas: Thetas::Weighted(labels) })
}
