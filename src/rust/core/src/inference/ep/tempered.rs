//! Sites for scalar normal boxes of weight w < 1. A fractional power of their probability has no closed
//! form under a normal cavity, so the tilted distribution is found by quadrature on the row's marginal.

use super::totals::Totals;
use crate::law::normal_nodes;
use crate::model::{Canonical, Marginals};
use crate::normal::{interval_moments, log_sum_exp, MomentSlices};

const MOST_NODES: usize = 256;
/// A marginal sd of this many times the width of the powered probability's edge leaves that edge
/// between nodes. The site then matches moments, and does not use the probability's slopes.
const SHARP: f64 = 16.0;

/// A row's marginal, times its probability over its site to the power of its weight.
pub(super) struct TemperedRow<'a> {
    model: &'a Canonical<'a>,
    row: usize,
    /// The marginal's mean and variance, and the site's precision and shift for a weight of one.
    marginal: [f64; 2],
    site: [f64; 2],
    /// The sd of the row's error.
    sd: f64,
    /// At each node: its distance from the marginal's mean, the standard lower bound, and the
    /// standard error's moments within the bounds.
    apart: Vec<f64>,
    lower: Vec<f64>,
    errors: MomentSlices,
    /// The log of each node's share of the tilted distribution, and of the total that they share.
    log_shares: Vec<f64>,
    log_mass: f64,
}

impl<'a> TemperedRow<'a> {
    /// For a `row` whose `site` has this precision and shift.
    pub(super) fn new(
        model: &'a Canonical,
        marginals: &Marginals,
        row: usize,
        site: [f64; 2],
    ) -> TemperedRow<'a> {
        let (part, mean) = (&*model.factors, marginals.mean[row]);
        let (bound, sd) = (part.bounds[row], model.noise.sd[part.pattern[row] as usize]);
        let spread = marginals.cov[row].max(0.0).sqrt().max(1e-5 * sd);
        let nodes = normal_nodes(spread / sd, MOST_NODES);
        let apart: Vec<f64> = nodes.iter().map(|node| spread * node.0).collect();
        let lower: Vec<f64> = apart.iter().map(|d| (bound.lower - mean - d) / sd).collect();
        let errors = interval_moments(&lower, |_| bound.width / sd);
        let log_site = |d: f64| d * (site[1] - site[0] * (mean + 0.5 * d));
        let mut log_shares: Vec<f64> = (0..nodes.len())
            .map(|j| nodes[j].1 + part.weight[row] * (errors.log_mass[j] - log_site(apart[j])))
            .collect();
        let log_mass = log_sum_exp(&log_shares);
        log_shares.iter_mut().for_each(|log| *log -= log_mass);
        let marginal = [mean, spread * spread];
        TemperedRow { model, row, marginal, site, sd, apart, lower, errors, log_shares, log_mass }
    }

    fn weight(&self) -> f64 {
        self.model.factors.weight[self.row]
    }

    /// The precision and shift of the site that gives the marginal the tilted mean and variance.
    pub(super) fn new_site(&self) -> [f64; 2] {
        let shares: Vec<f64> = self.log_shares.iter().map(|log| log.exp()).collect();
        let mean_of = |value: &dyn Fn(usize) -> f64| -> f64 {
            shares.iter().enumerate().map(|(j, share)| share * value(j)).sum()
        };
        let ([mean, variance], most) = (self.marginal, self.sd.powi(-2));
        let moved = mean_of(&|j| self.apart[j]);
        let tilted_variance = mean_of(&|j| (self.apart[j] - moved).powi(2)).max(1e-6 * variance);
        let (precision, slope) = if self.weight() * variance * most > SHARP * SHARP {
            let gained = (1.0 / tilted_variance - 1.0 / variance) / self.weight();
            let pull = moved / (variance * self.weight());
            (self.site[0] + gained, pull + self.site[1] - self.site[0] * (mean + moved))
        } else {
            // Stein's identity, as in [`super::quadrature`].
            let slope = mean_of(&|j| self.errors.mean[j]);
            let cov = mean_of(&|j| (self.apart[j] - moved) * (self.errors.mean[j] - slope));
            (-cov / (self.sd * tilted_variance), slope / self.sd)
        };
        let precision = precision.clamp((1e-6 * slope * slope).min(1e-6 * most), most);
        [precision, slope + precision * (mean + moved)]
    }

    /// Adds the row's share of the evidence and of its gradient, and returns its log probability
    /// under its cavity.
    pub(super) fn add_to(&self, totals: &mut Totals) -> f64 {
        let (part, weight) = (&*self.model.factors, self.weight());
        let ([mean, variance], [precision, shift]) = (self.marginal, self.site);
        let MomentSlices { log_mass: log_probabilities, mean: slopes, shrink, .. } = &self.errors;
        let total = |value: &dyn Fn(usize) -> f64| -> f64 {
            self.log_shares.iter().enumerate().map(|(j, log)| weight * log.exp() * value(j)).sum()
        };
        totals.log_evidence += self.log_mass - weight * mean * (shift - 0.5 * precision * mean);
        totals.gradient_of(part.pattern[self.row] as usize, 1)[0] +=
            0.5 * total(&|j| slopes[j].powi(2) - shrink[j]) / self.sd.powi(2);
        if let Some(cut) = part.cut(self.row) {
            let by_log_width = total(&|j| slopes[j] * (self.lower[j] - slopes[j]) + shrink[j]);
            let by_width = by_log_width / part.bounds[self.row].width;
            cut.add_gradient(-total(&|j| slopes[j]) / self.sd, by_width, &mut totals.by_cutpoints);
        }
        let kept = (1.0 - weight * variance * precision).max(1e-14);
        let pull = weight * (shift - precision * mean);
        let with_rest = |(share, log): (&f64, &f64)| share + (1.0 - weight) * log;
        let whole: Vec<f64> =
            self.log_shares.iter().zip(log_probabilities).map(with_rest).collect();
        self.log_mass + log_sum_exp(&whole) + 0.5 * (kept.ln() - pull * pull * variance / kept)
    }
}
