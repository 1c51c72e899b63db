//! Sites for rows whose errors follow a law, by quadrature.
//!
//! The nodes lie on each row's marginal, which is where its tilted distribution is once EP has settled.
//! With g the slope of the row's log probability, the new site is T = −cov(g, f)/var(f) and
//! ν = E g + T E f under that distribution. That form does not cancel, and stays near the local curvature
//! where the nodes are badly placed.

use super::sweep::{Piece, Totals};
use crate::law::{normal_nodes, ErrorScales, Extent, Terms, Want};
use crate::linalg::batch::{in_every_lane, lanes, Lanes, LANES};
use crate::linalg::tables::{exp, table};
use crate::linalg::{transpose_times, view};
use crate::model::{Canonical, LawPoint, LawRows, Marginals, Sites, NUDGE};
use crate::simd::dot;
use std::ops::Range;

const MOST_NODES: usize = 256;
/// The rows that are worked on together.
const RUN: usize = 128;

/// Sites that put each row near a plausible value. The prior alone is too wide for the nodes.
pub fn first_sites(model: &Canonical, law: &LawRows, sites: &mut Sites) {
    let (part, point) = (&*model.factors, law.spec.shared(&model.noise.law, false));
    let log_scales = law.log_scales(part, &model.noise, &point, 0..part.layout.scalars);
    for (i, (bound, log)) in part.bounds.iter().zip(log_scales).enumerate() {
        let scale = log.exp();
        let (variance, value) = match Extent::of(*bound) {
            Some(Extent::HalfLine) => (4.0 * scale * scale, (bound.lower + 1.3 * scale).max(0.0)),
            _ => (scale * scale + bound.width.powi(2) / 12.0, bound.lower + 0.5 * bound.width),
        };
        (sites.precision[i], sites.shift[i]) = (1.0 / variance, value / variance);
    }
}

/// What is integrated for one piece's rows.
struct Integrand<'a> {
    model: &'a Canonical<'a>,
    law: &'a LawRows,
    marginals: &'a Marginals,
    point: LawPoint,
    /// Each of the piece's rows' scales, and their logs.
    scales: Vec<f64>,
    log_scales: Vec<f64>,
    /// Whether the derivatives in θ are wanted.
    with_gradient: bool,
}

/// The tilted distributions of some rows. Each takes as many entries as its nodes fill.
struct Tilted {
    rows: Vec<TiltedRow>,
    weights: Vec<Lanes>,
    /// Each node's distance from its marginal's mean.
    apart: Vec<Lanes>,
    /// The row's log probability there, and its derivative in each unknown shape.
    terms: Terms,
    by_shapes: Vec<Vec<Lanes>>,
}

/// One row's share of them.
struct TiltedRow {
    row: usize,
    entries: Range<usize>,
    /// The log of its weights' unit, and their sum.
    log_unit: f64,
    mass: f64,
}

impl Tilted {
    /// One row's mean of `values`, which has every row's entries.
    fn mean(&self, of: &TiltedRow, values: &[Lanes]) -> f64 {
        let at = of.entries.clone();
        dot(self.weights[at.clone()].as_flattened(), values[at].as_flattened()) / of.mass
    }
}

impl Integrand<'_> {
    /// For some rows of one of [`LawRows::sets`].
    fn tilt(&self, piece: &Piece, rows: &[usize]) -> Tilted {
        let Integrand { law, marginals, point, scales, log_scales, .. } = self;
        let (part, first, grain) = (&*self.model.factors, piece.units.start, point.law.grain());
        let (mut owners, mut apart, mut log_weights) = (Vec::new(), Vec::new(), Vec::new());
        for &row in rows {
            let (k, sd) =
                (row - first, marginals.cov[row].max(0.0).sqrt().max(1e-5 * scales[row - first]));
            let pull = piece.shift[k] - piece.precision[k] * marginals.mean[row];
            for nodes in normal_nodes(sd / (grain * scales[k]), MOST_NODES).chunks_exact(LANES) {
                let d = lanes!(l => sd * nodes[l].0);
                log_weights.push(
                    lanes!(l => nodes[l].1 - d[l] * (pull - 0.5 * piece.precision[k] * d[l])),
                );
                apart.push(d);
                owners.push(row);
            }
        }
        let (kind, count) = (law.describe(part, &owners), owners.len());
        let gaps = table(count, |i, l| {
            part.bounds[owners[i]].lower - marginals.mean[owners[i]] - apart[i][l]
        });
        let widths = table(count * usize::from(kind.extent == Extent::Interval), |i, _| {
            part.bounds[owners[i]].width
        });
        let distinct = if law.spec.scale_terms() > 0 { count } else { 1 };
        let own_scales = ErrorScales::new(table(distinct, |i, _| log_scales[owners[i] - first]));
        let terms =
            kind.terms(&*point.law, [&gaps, &widths], &own_scales, Want::Both, self.with_gradient);
        let nudged = point
            .nudged
            .iter()
            .map(|law| kind.terms(&**law, [&gaps, &widths], &own_scales, Want::Log, false).log);
        let by_shapes =
            nudged.map(|log| table(count, |i, l| (log[i][l] - terms.log[i][l]) / NUDGE)).collect();

        let mut logs = table(count, |i, l| log_weights[i][l] + terms.log[i][l]);
        let (mut spans, mut start) = (Vec::with_capacity(rows.len()), 0);
        for same in owners.chunk_by(|a, b| a == b) {
            let logs = logs[start..][..same.len()].as_flattened_mut();
            let top = logs.iter().fold(f64::MIN, |top, &log| if log > top { log } else { top });
            // A floor under the weights keeps their variance from vanishing.
            logs.iter_mut().for_each(|log| *log = (*log - top).max(-30.0));
            spans.push((same[0], start..start + same.len(), top));
            start += same.len();
        }
        let weights = exp(logs);
        let weigh = |(row, entries, log_unit): (usize, Range<usize>, f64)| {
            let mass = weights[entries.clone()].as_flattened().iter().sum();
            TiltedRow { row, entries, log_unit, mass }
        };
        Tilted { rows: spans.into_iter().map(weigh).collect(), weights, apart, terms, by_shapes }
    }

    /// Moves the `tilted` rows' sites by `step` of the way to their updates.
    fn move_sites(&self, tilted: &Tilted, piece: &mut Piece, step: f64) {
        for own in &tilted.rows {
            let (k, mean) = (own.row - piece.units.start, self.marginals.mean[own.row]);
            let (slope, shift) =
                (tilted.mean(own, &tilted.terms.by_predictor), tilted.mean(own, &tilted.apart));
            let [weights, apart, slopes] =
                [&tilted.weights, &tilted.apart, &tilted.terms.by_predictor]
                    .map(|all| all[own.entries.clone()].as_flattened());
            let (mut variance, mut cov) = (0.0, 0.0);
            for ((weight, d), g) in weights.iter().zip(apart).zip(slopes) {
                variance += weight * (d - shift) * (d - shift);
                cov += weight * (d - shift) * (g - slope);
            }
            // Where the factor is convex the site matches only the mean, and keeps some pull.
            let least = if self.law.is_log_concave {
                0.0
            } else {
                (0.25 * slope * slope).min(0.1 / self.scales[k].powi(2))
            };
            let precision = (-cov / variance).max(least);
            piece.precision[k] += step * (precision - piece.precision[k]);
            piece.shift[k] += step * (slope + precision * (mean + shift) - piece.shift[k]);
        }
    }

    /// The piece's share of the evidence and of its gradient, from all its rows' tilted distributions.
    fn totals(&self, runs: impl Iterator<Item = Tilted>, piece: &Piece) -> Totals {
        let Integrand { model, law, marginals, .. } = *self;
        let (part, first, terms) = (&*model.factors, piece.units.start, law.spec.scale_terms());
        let mut by_log_scales = vec![0.0; piece.units.len()];
        let mut totals = Totals { log_masses: by_log_scales.clone(), ..Totals::new(model) };
        for tilted in runs {
            for own in &tilted.rows {
                let (row, k) = (own.row, own.row - first);
                let mean_of = |values: &[Lanes]| tilted.mean(own, values);
                let (mean, variance) = (marginals.mean[row], marginals.cov[row]);
                let (copies, precision) = (part.weight[row], piece.precision[k]);
                let (log_mass, pull) =
                    (own.log_unit + own.mass.ln(), piece.shift[k] - precision * mean);
                let kept = (1.0 - variance * precision).max(1e-14);
                totals.log_evidence += copies * (log_mass - mean * (pull + 0.5 * precision * mean));
                totals.log_masses[k] = log_mass + 0.5 * (kept.ln() - pull * pull * variance / kept);
                by_log_scales[k] = copies * mean_of(&tilted.terms.by_log_scale);
                let pattern = part.pattern[row] as usize;
                totals.gradient_of(pattern, 1)[0] +=
                    0.5 * by_log_scales[k] / model.noise.cov[pattern][0];
                for (total, by_shape) in totals.by_law[terms..].iter_mut().zip(&tilted.by_shapes) {
                    *total += copies * mean_of(by_shape);
                }
                if let Some(cut) = part.cut(row) {
                    let Terms { by_predictor, by_log_width, .. } = &tilted.terms;
                    let by_log = if by_log_width.is_empty() { 0.0 } else { mean_of(by_log_width) };
                    let (slope, by_width) =
                        (mean_of(by_predictor), by_log / part.bounds[row].width);
                    cut.add_gradient(-copies * slope, copies * by_width, &mut totals.by_cutpoints);
                }
            }
        }
        if terms > 0 {
            let design = view(&law.scale_design).subrows(first, piece.units.len());
            totals.by_law[..terms].copy_from_slice(&transpose_times(design, &by_log_scales));
            let spread = in_every_lane(&totals.by_law);
            totals.by_law = law.spec.pull_back(&spread).iter().map(|own| own[0]).collect();
        }
        totals
    }
}

/// [`super::sweep::update_scalars`] under a law.
pub(super) fn update(
    model: &Canonical,
    law: &LawRows,
    marginals: &Marginals,
    mut piece: Piece,
    step: f64,
) -> Totals {
    let with_gradient = step == 0.0;
    let point = law.spec.shared(&model.noise.law, with_gradient);
    let log_scales = law.log_scales(&model.factors, &model.noise, &point, piece.units.clone());
    let mut scales = log_scales.clone();
    crate::normal::exp_in_place(&mut scales);
    let integrand = Integrand { model, law, marginals, point, scales, log_scales, with_gradient };
    let runs = law.sets(piece.units.clone()).flat_map(|set| set.chunks(RUN));
    if with_gradient {
        return integrand.totals(runs.map(|rows| integrand.tilt(&piece, rows)), &piece);
    }
    for rows in runs {
        let tilted = integrand.tilt(&piece, rows);
        integrand.move_sites(&tilted, &mut piece, step);
    }
    Totals::default()
}
