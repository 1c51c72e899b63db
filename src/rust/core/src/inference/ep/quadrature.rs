//! Sites for rows whose errors follow a law, by quadrature.
//!
//! The nodes lie on each row's marginal, which is where its tilted distribution is once EP has settled.
//! With g the slope of the row's log probability, the new site is T = −cov(g, f)/var(f) and
//! ν = E g + T E f under that distribution. That form does not cancel, and stays near the local curvature
//! where the nodes are badly placed.

use super::sweep::{Piece, Totals};
use crate::law::{normal_nodes, Extent, Scales, Want};
use crate::linalg::batch::{lanes, Lanes, LANES};
use crate::linalg::tables::{exp, table};
use crate::linalg::{transpose_times, view};
use crate::model::{Canonical, LawRows, Marginals, Sites, NUDGE};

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

/// Σ a · b over some nodes.
fn sum(a: &[Lanes], b: &[Lanes]) -> f64 {
    a.as_flattened().iter().zip(b.as_flattened()).map(|(a, b)| a * b).sum()
}

/// [`super::sweep::update_scalars`] under a law.
pub(super) fn update(
    model: &Canonical,
    law: &LawRows,
    marginals: &Marginals,
    piece: Piece,
    step: f64,
) -> Totals {
    let (part, noise, first) = (&*model.factors, &model.noise, piece.units.start);
    let (point, terms) = (law.spec.shared(&noise.law, step == 0.0), law.spec.scale_terms());
    let log_scales = law.log_scales(part, noise, &point, piece.units.clone());
    let mut scales = log_scales.clone();
    crate::normal::exp_in_place(&mut scales);
    let (mut totals, grain) = (Totals::new(model), point.law.grain());
    let mut by_log_scales = vec![0.0; if step > 0.0 { 0 } else { scales.len() }];
    totals.log_masses = by_log_scales.clone();
    for rows in law.sets(part, piece.units.clone()).iter().flat_map(|set| set.chunks(RUN)) {
        // Each row takes as many entries as its nodes fill. `apart` is from its marginal's mean.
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
        let own_scales = Scales::new(table(if terms > 0 { count } else { 1 }, |i, _| {
            log_scales[owners[i] - first]
        }));
        let own = kind.terms(&*point.law, [&gaps, &widths], &own_scales, Want::Both);
        let nudged = point
            .nudged
            .iter()
            .map(|law| kind.terms(&**law, [&gaps, &widths], &own_scales, Want::Log).log);
        let by_shapes: Vec<_> =
            nudged.map(|log| table(count, |i, l| (log[i][l] - own.log[i][l]) / NUDGE)).collect();

        let mut logs = table(count, |i, l| log_weights[i][l] + own.log[i][l]);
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
        for (row, at, top) in spans {
            let (k, weights, slopes) =
                (row - first, &weights[at.clone()], &own.by_predictor[at.clone()]);
            let mass: f64 = weights.as_flattened().iter().sum();
            let mean_of = |values: &[Lanes]| sum(weights, values) / mass;
            let (mean, slope) = (marginals.mean[row], mean_of(slopes));
            if step > 0.0 {
                let (shift, mut variance, mut cov) = (mean_of(&apart[at.clone()]), 0.0, 0.0);
                let nodes = weights
                    .as_flattened()
                    .iter()
                    .zip(apart[at].as_flattened())
                    .zip(slopes.as_flattened());
                for ((weight, d), g) in nodes {
                    variance += weight * (d - shift) * (d - shift);
                    cov += weight * (d - shift) * (g - slope);
                }
                // Where the factor is convex the site matches only the mean, and keeps some pull.
                let least = if law.is_log_concave {
                    0.0
                } else {
                    (0.25 * slope * slope).min(0.1 / scales[k].powi(2))
                };
                let precision = (-cov / variance).max(least);
                piece.precision[k] += step * (precision - piece.precision[k]);
                piece.shift[k] += step * (slope + precision * (mean + shift) - piece.shift[k]);
                continue;
            }
            let (copies, precision, variance) =
                (part.count[row], piece.precision[k], marginals.cov[row]);
            let (log_mass, pull) = (top + mass.ln(), piece.shift[k] - precision * mean);
            let kept = (1.0 - variance * precision).max(1e-14);
            totals.log_evidence += copies * (log_mass - mean * (pull + 0.5 * precision * mean));
            totals.log_masses[k] = log_mass + 0.5 * (kept.ln() - pull * pull * variance / kept);
            by_log_scales[k] = copies * mean_of(&own.by_log_scale[at.clone()]);
            let pattern = part.pattern[row] as usize;
            totals.gradient_of(pattern, 1)[0] += 0.5 * by_log_scales[k] / noise.cov[pattern][0];
            for (total, by_shape) in totals.by_law[terms..].iter_mut().zip(&by_shapes) {
                *total += copies * mean_of(&by_shape[at.clone()]);
            }
            if let Some(cut) = part.cut(row) {
                let by_width =
                    own.by_log_width.get(at).map_or(0.0, mean_of) / part.bounds[row].width;
                cut.add_gradient(-copies * slope, copies * by_width, &mut totals.by_cutpoints);
            }
        }
    }
    if step == 0.0 && terms > 0 {
        let design = view(&law.scale_design).subrows(first, scales.len());
        totals.by_law[..terms].copy_from_slice(&transpose_times(design, &by_log_scales));
        let spread: Vec<Lanes> = totals.by_law.iter().map(|&x| [x; LANES]).collect();
        totals.by_law = law.spec.pull_back(&spread).iter().map(|own| own[0]).collect();
    }
    totals
}
