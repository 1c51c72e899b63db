//! Sites for the units of any family, by quadrature.
//!
//! The nodes lie on each row's marginal, which is where its tilted distribution is once EP has settled. With g
//! the slope of the unit's log probability in the row's predictor f, Stein's identity gives the new site as
//! T = −cov(g, f)/var(f) and ν = E g + T E f under that distribution. That form does not cancel, and stays near
//! the local curvature where the nodes are badly placed.
//!
//! A unit of several rows is integrated on the product of their nodes, and each row keeps a site of its own. A
//! unit of weight w < 1 removes that share of its site and takes its probability to that power (Minka 2004).

use super::totals::Totals;
use crate::family::{Needs, Predictors, Terms};
use crate::law::{normal_nodes, Extent};
use crate::linalg::batch::{in_every_lane, lanes, mul_add, Lanes, LANES, ZERO};
use crate::linalg::tables::{amend, exp, pick, table};
use crate::linalg::{transpose_times, view};
use crate::model::{Canonical, FamilyAt, Marginals, Sites, SHAPE_STEP};
use crate::normal::log_sum_exp;
use crate::simd::kernel;
use std::iter::repeat_n;
use std::ops::Range;

/// The most nodes for a unit of one row.
const MOST_NODES: usize = 256;
/// The most nodes on the first row of a unit with several, and on each later row. Their numbers multiply,
/// and such sites only whiten a sampler.
const MOST_FIRST_NODES: usize = 48;
const MOST_LATER_NODES: usize = 24;
/// The rows that are worked on together.
const RUN: usize = 128;

/// Writes sites that put each scalar row near a plausible value, if any row is integrated by quadrature:
/// under a family, or with a weight below one. The prior alone is too wide for the nodes.
pub fn first_sites(model: &Canonical, sites: &mut Sites) {
    let (part, scalars) = (&*model.factors, model.factors.layout.scalars);
    let spreads = match FamilyAt::new(part, &model.noise, false) {
        Some(family) => family.spreads(),
        None if part.weight[..scalars].iter().any(|&weight| weight < 1.0) => {
            part.pattern[..scalars].iter().map(|&k| model.noise.sd[k as usize]).collect()
        }
        None => return,
    };
    for (i, (bound, sd)) in part.bounds.iter().zip(spreads).enumerate() {
        let (variance, value) = match Extent::of(*bound) {
            Some(Extent::HalfLine) => (4.0 * sd * sd, (bound.lower + 1.3 * sd).max(0.0)),
            _ => (sd * sd + bound.width.powi(2) / 12.0, bound.lower + 0.5 * bound.width),
        };
        (sites.precision[i], sites.shift[i]) = (1.0 / variance, value / variance);
    }
}

/// The sites of a run of scalar rows that holds whole units.
pub(super) struct RunSites<'a> {
    pub(super) rows: Range<usize>,
    pub(super) precision: &'a mut [f64],
    pub(super) shift: &'a mut [f64],
}

/// The work on one such run.
struct Integrand<'a> {
    model: &'a Canonical<'a>,
    family: FamilyAt<'a>,
    marginals: &'a Marginals,
    sites: RunSites<'a>,
    /// The run's units.
    units: Range<usize>,
    /// Their later predictors at the marginals' means.
    later: Vec<Vec<f64>>,
    /// The sd of each of the run's rows' nearest boxes there.
    spreads: Vec<f64>,
    /// Whether the derivatives in θ are wanted.
    with_gradient: bool,
}

/// The nodes of some units. An entry is [`LANES`] nodes of one unit.
struct UnitNodes {
    /// Each entry's unit.
    owners: Vec<usize>,
    /// For each of a unit's rows, the nodes' distances from its marginal's mean.
    apart: Vec<Vec<Lanes>>,
    /// The log of each node's weight under the cavity, up to a constant for each unit.
    log_weights: Vec<Lanes>,
}

/// The tilted distributions of some units.
struct TiltedUnits {
    units: Vec<TiltedUnit>,
    weights: Vec<Lanes>,
    /// As in [`UnitNodes`].
    apart: Vec<Vec<Lanes>>,
    /// The log probability at each node, with its slopes.
    terms: Terms,
    /// Its derivative in each estimated shape.
    by_shapes: Vec<Vec<Lanes>>,
}

/// One unit's part of some [`TiltedUnits`].
struct TiltedUnit {
    unit: usize,
    entries: Range<usize>,
    /// The log of the factor that was taken out of its weights, and their sum.
    log_factor: f64,
    mass: f64,
}

/// The sum of the lanes, in pairs.
#[inline(always)]
fn lane_sum(x: Lanes) -> f64 {
    ((x[0] + x[4]) + (x[2] + x[6])) + ((x[1] + x[5]) + (x[3] + x[7]))
}

impl TiltedUnits {
    /// One unit's mean of `values`, which has every unit's entries.
    #[inline(always)]
    fn mean(&self, of: &TiltedUnit, values: &[Lanes]) -> f64 {
        let mut sum = ZERO;
        for (weight, value) in
            self.weights[of.entries.clone()].iter().zip(&values[of.entries.clone()])
        {
            sum = lanes!(l => sum[l] + weight[l] * value[l]);
        }
        lane_sum(sum) / of.mass
    }
}

/// What Stein's identity needs of one row's tilted distribution.
#[derive(Clone, Copy, Default)]
struct SteinMoments {
    /// The means of the distance from the marginal's mean, and of the slope.
    apart: f64,
    slope: f64,
    /// The regression of the slope on that distance.
    curvature: f64,
}

kernel! {
    fn stein_moments<F>(tilted: &TiltedUnits, apart: &[Lanes], slopes: &[Lanes], out: &mut [SteinMoments]) {
        for (unit, out) in tilted.units.iter().zip(out) {
            let (mean_apart, slope) = (tilted.mean(unit, apart), tilted.mean(unit, slopes));
            let (mut variance, mut cov) = (ZERO, ZERO);
            for k in unit.entries.clone() {
                let (weight, apart, slopes) = (tilted.weights[k], apart[k], slopes[k]);
                let d = lanes!(l => apart[l] - mean_apart);
                let weighed = lanes!(l => weight[l] * d[l]);
                variance = mul_add::<F>(weighed, d, variance);
                cov = mul_add::<F>(weighed, lanes!(l => slopes[l] - slope), cov);
            }
            *out = SteinMoments { apart: mean_apart, slope, curvature: lane_sum(cov) / lane_sum(variance) };
        }
    }
}

kernel! {
    /// Takes from each unit's `logs` the greatest of them, and notes it.
    fn take_greatest<F>(units: &mut [TiltedUnit], logs: &mut [Lanes]) {
        let greater = |a: f64, b: f64| pick(b > a, b, a);
        for unit in units {
            let (logs, mut x) = (&mut logs[unit.entries.clone()], [f64::MIN; LANES]);
            for log in logs.iter() {
                x = lanes!(l => greater(x[l], log[l]));
            }
            let top = greater(
                greater(greater(x[0], x[4]), greater(x[2], x[6])),
                greater(greater(x[1], x[5]), greater(x[3], x[7])),
            );
            for log in logs {
                *log = lanes!(l => log[l] - top);
            }
            unit.log_factor = top;
        }
    }
}

impl<'a> Integrand<'a> {
    /// The power to which a row's probability is raised in its tilted distribution.
    fn power(&self, row: usize) -> f64 {
        self.model.factors.weight[row].min(1.0)
    }

    /// The slope and the precision of the log of a row's site, at its marginal's mean.
    fn site(&self, row: usize) -> (f64, f64) {
        let (k, mean) = (row - self.sites.rows.start, self.marginals.mean[row]);
        (self.sites.shift[k] - self.sites.precision[k] * mean, self.sites.precision[k])
    }

    /// Appends one unit's nodes.
    fn place(&self, unit: usize, feature_width: f64, nodes: &mut UnitNodes) {
        let (stride, start) = (self.family.rows.stride(), nodes.owners.len());
        let (first, power) = (unit * stride, self.power(unit * stride));
        let spread = |row: usize| self.spreads[row - self.sites.rows.start];
        let sd_of = |row: usize| self.marginals.cov[row].max(0.0).sqrt().max(1e-5 * spread(row));
        let (sd, (slope, precision)) = (sd_of(first), self.site(first));
        // The first row's feature is finer at the nodes where its scale is small.
        let finer: f64 = (1..stride).map(|place| sd_of(first + place).min(1.0).exp()).product();
        let ratio = finer * sd / (feature_width * spread(first));
        let most = if stride > 1 { MOST_FIRST_NODES } else { MOST_NODES };
        for rule in normal_nodes(ratio, most).chunks_exact(LANES) {
            let d = lanes!(l => sd * rule[l].0);
            let log_site = |l: usize| d[l] * (slope - 0.5 * precision * d[l]);
            nodes.log_weights.push(lanes!(l => rule[l].1 - power * log_site(l)));
            nodes.apart[0].push(d);
        }
        for place in 1..stride {
            let (sd, (slope, precision)) = (sd_of(first + place), self.site(first + place));
            let (rule, before) =
                (normal_nodes(sd, MOST_LATER_NODES), nodes.log_weights.split_off(start));
            for &(node, log_weight) in rule.iter() {
                let d = sd * node;
                let added = log_weight - power * d * (slope - 0.5 * precision * d);
                nodes.log_weights.extend(before.iter().map(|logs| logs.map(|log| log + added)));
                nodes.apart[place].extend(repeat_n([d; LANES], before.len()));
            }
            for earlier in &mut nodes.apart[..place] {
                (1..rule.len())
                    .for_each(|_| earlier.extend_from_within(start..start + before.len()));
            }
        }
        nodes.owners.resize(nodes.log_weights.len(), unit);
    }

    /// The family's predictors at some nodes.
    fn predictors(&self, UnitNodes { owners, apart, .. }: &UnitNodes) -> Predictors {
        let (rows, count, stride) = (self.family.rows, owners.len(), self.family.rows.stride());
        let mut values = vec![table(count, |i, l| {
            rows.rates[owners[i]] * (self.marginals.mean[owners[i] * stride] + apart[0][i][l])
        })];
        for (k, centres) in (1..).zip(&self.later) {
            let centre = |i: usize| centres[owners[i] - self.units.start];
            values.push(match rows.place_of(k) {
                Some(place) => table(count, |i, l| centre(i) + apart[place][i][l]),
                None => table(if rows.varies(k) { count } else { 1 }, |i, _| centre(i)),
            });
        }
        let offsets = owners.iter().map(|&unit| rows.offset(0, unit, self.family.bounds)).collect();
        Predictors { offsets, values }
    }

    /// The tilted distributions of some `units` of one set.
    fn tilt(&self, units: &[usize]) -> TiltedUnits {
        let (FamilyAt { rows, point, bounds, .. }, stride) =
            (&self.family, self.family.rows.stride());
        let room = || Vec::with_capacity(2 * units.len());
        let mut nodes = UnitNodes {
            owners: Vec::with_capacity(2 * units.len()),
            apart: (0..stride).map(|_| room()).collect(),
            log_weights: room(),
        };
        let feature_width = point.distribution.feature_width();
        units.iter().for_each(|&unit| self.place(unit, feature_width, &mut nodes));
        let (seen, at) = (rows.observations(&nodes.owners, bounds), self.predictors(&nodes));
        let slopes = if self.with_gradient || stride > 1 { at.values.len() } else { 1 };
        let terms = seen.terms(&*point.distribution, &at, Needs { log: true, slopes });
        let by_shapes = point.stepped.iter().map(|stepped| {
            let log = seen.terms(&**stepped, &at, Needs::LOG).log;
            table(at.rows(), |i, l| (log[i][l] - terms.log[i][l]) / SHAPE_STEP)
        });
        let by_shapes = by_shapes.collect();

        let UnitNodes { owners, apart, log_weights: mut logs } = nodes;
        let powers = owners.iter().map(|unit| self.power(unit * stride));
        amend(&mut logs, powers.zip(&terms.log), |sum, (power, log), l| sum + power * log[l]);
        let (mut tilted, mut start) = (Vec::with_capacity(units.len()), 0);
        for same in owners.chunk_by(|a, b| a == b) {
            let entries = start..start + same.len();
            start = entries.end;
            tilted.push(TiltedUnit { unit: same[0], entries, log_factor: 0.0, mass: 0.0 });
        }
        take_greatest(&mut tilted, &mut logs);
        // A floor under the weights keeps their variance from vanishing. It falls with the square of a huge log,
        // so that the steep slope at such a node still counts for nothing.
        let mut weights = exp(logs.clone());
        amend(&mut weights, &logs, |size, log, l| size + 1e-13 / (1.0 + 1e-6 * log[l] * log[l]));
        for unit in &mut tilted {
            unit.mass = weights[unit.entries.clone()].iter().map(|&entry| lane_sum(entry)).sum();
        }
        TiltedUnits { units: tilted, weights, apart, terms, by_shapes }
    }

    /// Moves the sites of some `tilted` units by `step` of the way to their updates.
    fn move_sites(&mut self, tilted: &TiltedUnits, step: f64) {
        let (rows, is_log_concave) = (self.family.rows, self.family.rows.is_log_concave());
        let mut moments = vec![SteinMoments::default(); tilted.units.len()];
        for (place, &predictor) in rows.row_predictors.iter().enumerate() {
            stein_moments(
                tilted,
                &tilted.apart[place],
                &tilted.terms.slopes[predictor],
                &mut moments,
            );
            for (unit, moments) in tilted.units.iter().zip(&moments) {
                let rate = if place == 0 { rows.rates[unit.unit] } else { 1.0 };
                let row = unit.unit * rows.stride() + place;
                let (k, slope) = (row - self.sites.rows.start, rate * moments.slope);
                // Where the factor is convex the site matches only the mean, and keeps some pull. Where it is
                // linear the site keeps a little precision, because a space of observations divides by that.
                let [of_slope, most] = if is_log_concave { [1e-6; 2] } else { [0.25, 0.1] };
                let least = (of_slope * slope * slope).min(most / self.spreads[k].powi(2));
                let precision = (-rate * moments.curvature).max(least);
                let shift = slope + precision * (self.marginals.mean[row] + moments.apart);
                self.sites.precision[k] += step * (precision - self.sites.precision[k]);
                self.sites.shift[k] += step * (shift - self.sites.shift[k]);
            }
        }
    }

    /// Adds one unit's share of the evidence, and writes its log probability under its cavity.
    fn add_evidence(&self, tilted: &TiltedUnits, unit: &TiltedUnit, totals: &mut Totals) {
        let first = unit.unit * self.family.rows.stride();
        let (power, log_mass) = (self.power(first), unit.log_factor + unit.mass.ln());
        let (mut log_sites, mut log_held_out) = (0.0, log_mass);
        for row in first..first + self.family.rows.stride() {
            let (mean, variance) = (self.marginals.mean[row], self.marginals.cov[row]);
            let (slope, precision) = self.site(row);
            let kept = (1.0 - power * variance * precision).max(1e-14);
            log_sites += mean * (slope + 0.5 * precision * mean);
            log_held_out += 0.5 * (kept.ln() - (power * slope).powi(2) * variance / kept);
        }
        totals.log_evidence += self.model.factors.weight[first] * (log_mass / power - log_sites);
        if power < 1.0 {
            // The tilted distribution holds only that power of the probability, so the rest is averaged over it.
            let [logs, weights] = [&tilted.terms.log, &tilted.weights]
                .map(|all| all[unit.entries.clone()].as_flattened());
            let rest: Vec<f64> = logs
                .iter()
                .zip(weights)
                .map(|(log, weight)| (1.0 - power) * log + weight.ln())
                .collect();
            log_held_out += log_sum_exp(&rest) - unit.mass.ln();
        }
        totals.log_masses[first - self.sites.rows.start] = log_held_out;
    }

    /// Adds one unit's share of the gradient in the cutpoints and the shapes.
    fn add_gradient(&self, tilted: &TiltedUnits, unit: &TiltedUnit, totals: &mut Totals) {
        let (part, rows) = (&*self.model.factors, self.family.rows);
        let row = unit.unit * rows.stride();
        let total = |values: &[Lanes]| part.weight[row] * tilted.mean(unit, values);
        let by_shapes = &mut totals.by_family[rows.spec.coefficient_count()..];
        by_shapes.iter_mut().zip(&tilted.by_shapes).for_each(|(sum, slopes)| *sum += total(slopes));
        if let Some(cut) = part.cut(row) {
            let Terms { slopes, by_log_width, .. } = &tilted.terms;
            let by_log_width = if by_log_width.is_empty() { 0.0 } else { total(by_log_width) };
            let by_lower = -rows.rates[unit.unit] * total(&slopes[0]);
            cut.add_gradient(
                by_lower,
                by_log_width / part.bounds[row].width,
                &mut totals.by_cutpoints,
            );
        }
    }

    /// The run's share of the evidence and of its gradient, from its units in these `batches`.
    fn totals(&self, batches: impl Iterator<Item = &'a [usize]>) -> Totals {
        let (model, rows) = (self.model, self.family.rows);
        let mut by_later = vec![vec![0.0; self.units.len()]; self.later.len()];
        let mut totals =
            Totals { log_masses: vec![0.0; self.sites.rows.len()], ..Totals::new(model) };
        for tilted in batches.map(|units| self.tilt(units)) {
            for unit in &tilted.units {
                self.add_evidence(&tilted, unit, &mut totals);
                self.add_gradient(&tilted, unit, &mut totals);
                let weight = model.factors.weight[unit.unit * rows.stride()];
                for (all, slopes) in by_later.iter_mut().zip(&tilted.terms.slopes[1..]) {
                    all[unit.unit - self.units.start] = weight * tilted.mean(unit, slopes);
                }
            }
        }
        if let Some(by_log_scales) = by_later.first() {
            totals.gradient_of(rows.pattern, 1)[0] =
                0.5 * by_log_scales.iter().sum::<f64>() / model.noise.cov[rows.pattern][0];
        }
        for (columns, slopes) in
            rows.spec.columns.iter().zip(&by_later).filter(|pair| !pair.0.is_empty())
        {
            let design = view(&rows.design).subrows(self.units.start, self.units.len());
            let by_coefficients =
                transpose_times(design.subcols(columns.start, columns.len()), slopes);
            totals.by_family[columns.clone()].copy_from_slice(&by_coefficients);
        }
        let pulled = rows.spec.pull_back(&in_every_lane(&totals.by_family));
        Totals { by_family: pulled.iter().map(|lanes| lanes[0]).collect(), ..totals }
    }
}

/// Moves each of some `sites` of a model with a family by `step` of the way to its update. A step of zero
/// collects the totals instead.
pub(super) fn update(
    model: &Canonical,
    marginals: &Marginals,
    sites: RunSites,
    step: f64,
) -> Totals {
    let with_gradient = step == 0.0;
    let family =
        FamilyAt::new(&model.factors, &model.noise, with_gradient).expect("the model has a family");
    let (rows, stride) = (family.rows, family.rows.stride());
    let units = sites.rows.start / stride..sites.rows.end / stride;
    let mut later = family.later(units.clone());
    for (place, &predictor) in rows.row_predictors.iter().enumerate().skip(1) {
        let effects = marginals.mean[sites.rows.clone()].iter().skip(place).step_by(stride);
        later[predictor - 1].iter_mut().zip(effects).for_each(|(sum, effect)| *sum += effect);
    }
    let spreads = family.spreads_given(units.clone(), &later);
    let batches = rows.sets(units.clone()).flat_map(|set| set.chunks(RUN / (stride * stride)));
    let mut integrand =
        Integrand { model, family, marginals, sites, units, later, spreads, with_gradient };
    if with_gradient {
        return integrand.totals(batches);
    }
    for units in batches {
        let tilted = integrand.tilt(units);
        integrand.move_sites(&tilted, step);
    }
    Totals::default()
}
