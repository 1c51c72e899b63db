//! An even grid over one or two parameters, spread from the peaks until the density is negligible.
//!
//! The trapezoid rule on a smooth density converges exponentially. So the grid is checked against
//! half of its own nodes, and its spacing halved until the two agree.

use super::{is_small, moments, weights, Evaluator, Node, Peak, Placement, Rule};
use crate::error::Result;
use crate::linalg::{Matrix, Vector};
use crate::work;
use std::collections::BTreeMap;

const MOST_NODES: usize = 2500;

type Place = [i32; 2];

struct Resolution {
    /// The spacing in sds at the mode, and its greatest size in θ itself.
    spacing: (f64, f64),
    /// How far the log density may fall before the grid ends.
    depth: f64,
    /// How far the mean and sd, in sds, and the log mass may differ on half of the nodes.
    agreement: f64,
}

const ONE: Resolution = Resolution { spacing: (0.5, 0.3), depth: 11.0, agreement: 2e-3 };
const TWO: Resolution = Resolution { spacing: (0.9, 0.5), depth: 8.0, agreement: 0.04 };

/// Whether the nodes of even parity give the same answer as all of them.
fn halves_agree(found: &BTreeMap<Place, Option<Node>>, agreement: f64) -> bool {
    let (places, nodes): (Vec<Place>, Vec<Node>) = found
        .iter()
        .filter_map(|(place, node)| {
            node.as_ref().map(|node| {
                (*place, Node { ep: node.ep.outline(), theta: node.theta.clone(), ..*node })
            })
        })
        .unzip();
    let all = weights(&nodes).shares;
    let half: Vec<f64> = all
        .iter()
        .zip(&places)
        .map(|(weight, place)| if (place[0] + place[1]) % 2 == 0 { 2.0 * weight } else { 0.0 })
        .collect();
    let [(mean, cov), (half_mean, half_cov)] =
        [&all, &half].map(|weights| moments(nodes.iter().map(|node| &node.theta[..]), weights));
    let close = |j: usize| {
        (mean[j] - half_mean[j]).abs().max((cov[(j, j)].sqrt() - half_cov[(j, j)].sqrt()).abs())
            < agreement * cov[(j, j)].sqrt()
    };
    (half.iter().sum::<f64>() - 1.0).abs() < agreement && (0..mean.len()).all(close)
}

/// The greatest log mass so far of each posterior that the grid must cover: the full one, then for
/// leave-one-out predictions the one without each factor.
struct Tops(Vec<f64>);

impl Tops {
    fn heights(node: &Node) -> impl Iterator<Item = f64> + '_ {
        // The cavities of a run that did not settle say nothing.
        let held_out = node.ep.log_masses.iter().take_while(|_| node.ep.converged);
        std::iter::once(&0.0).chain(held_out).map(|own| node.log_mass() - own)
    }

    fn raise(&mut self, node: &Node) {
        self.0.iter_mut().zip(Tops::heights(node)).for_each(|(top, height)| *top = top.max(height));
    }

    fn is_within(&self, depth: f64, node: &Node) -> bool {
        self.0.iter().zip(Tops::heights(node)).any(|(top, height)| height > top - depth)
    }
}

/// The places on a straight line from the origin to `end`, on a grid with these orthogonal axes.
fn path(axes: &Matrix, end: Vector) -> Vec<Place> {
    let along = |j: usize| {
        axes.column_iter().nth(j).map_or(0.0, |axis| axis.dot(&end) / axis.norm_squared())
    };
    let end = [along(0), along(1)];
    let steps = (end[0].abs().max(end[1].abs()).ceil() as usize).min(MOST_NODES / 4);
    let mut places: Vec<Place> = (1..=steps)
        .map(|step| end.map(|end| (end * step as f64 / steps as f64).round() as i32))
        .collect();
    places.dedup();
    places
}

/// The nodes, and whether the grid both ended and passed its check.
pub fn fill(evaluator: Evaluator, peaks: &[Peak]) -> Result<Placement> {
    let Peak { node: mode, cov, .. } = &peaks[0];
    let dim = mode.theta.len();
    let resolution = if dim == 1 { ONE } else { TWO };
    let eigen = cov.clone().symmetric_eigen();
    let lengths = eigen
        .eigenvalues
        .map(|variance| (resolution.spacing.0 * variance.sqrt()).min(resolution.spacing.1));
    let mut axes = if dim == 1 { Matrix::identity(1, 1) } else { eigen.eigenvectors }
        * Matrix::from_diagonal(&lengths);
    let (origin, mut volume) = (Vector::from_column_slice(&mode.theta), lengths.product());
    let neighbours =
        |[i, j]: Place| [[i - 1, j], [i + 1, j], [i, j - 1], [i, j + 1]].into_iter().take(2 * dim);

    let mut found: BTreeMap<Place, Option<Node>> = BTreeMap::new();
    found.insert(
        [0, 0],
        Some(evaluator.at(mode.theta.clone(), Some(&mode.ep))?.unwrap_or_else(|| mode.clone())),
    );
    let units = &evaluator.model.units;
    let held_out = if units.as_factor.is_empty() { 0 } else { units.factors.layout.units() };
    let (mut tops, mut refinements) = (Tops(vec![f64::NEG_INFINITY; 1 + held_out]), 0);
    let passed = loop {
        let theta = |place: &Place| {
            (&origin + &axes * Vector::from_fn(dim, |j, _| f64::from(place[j]))).data.into()
        };
        // A row of nodes crosses the valley to each other peak.
        for other in &peaks[1..] {
            let mut places = path(&axes, Vector::from_column_slice(&other.node.theta) - &origin);
            places.retain(|place| !found.contains_key(place));
            let tasks = places.iter().map(|place| (theta(place), &other.node.ep)).collect();
            found.extend(places.into_iter().zip(evaluator.each(tasks, Ok)?));
        }
        let mut frontier: Vec<Place> = found.keys().copied().collect();
        let mut ended = true;
        while !frontier.is_empty() && found.len() < MOST_NODES {
            frontier.iter().flat_map(|place| &found[place]).for_each(|node| tops.raise(node));
            // Each new place starts from the sites of a neighbour that is worth spreading from.
            let mut parents: BTreeMap<Place, &Node> = BTreeMap::new();
            for (place, node) in frontier
                .iter()
                .filter_map(|place| Some((*place, found[place].as_ref()?)))
                .filter(|(_, node)| tops.is_within(resolution.depth, node))
            {
                neighbours(place)
                    .filter(|next| !found.contains_key(next))
                    .for_each(|next| _ = parents.entry(next).or_insert(node));
            }
            let tasks = parents
                .iter()
                .map(|(place, parent)| {
                    (
                        theta(place),
                        if parent.ep.sites.shift.is_empty() { &mode.ep } else { &parent.ep },
                    )
                })
                .collect();
            let nodes = evaluator.each(tasks, Ok)?;
            ended &= parents
                .values()
                .zip(&nodes)
                .all(|(parent, node)| node.is_some() || !tops.is_within(6.0, parent));

            let next: Vec<Place> = parents.into_keys().collect();
            if !is_small(evaluator.model) {
                found.values_mut().flatten().for_each(|node| node.ep = node.ep.outline());
            }
            found.extend(next.iter().copied().zip(nodes));
            frontier = next;
            work::report(
                0.2 + 0.4
                    * (1.0 - (-(found.len() as f64) / 20f64.powf(0.5 + 0.5 * dim as f64)).exp()),
            );
        }
        let agrees = halves_agree(&found, resolution.agreement);
        if agrees || refinements == 4 || found.len() << dim > MOST_NODES {
            break agrees && ended && frontier.is_empty();
        }
        found = found.into_iter().map(|([i, j], node)| ([2 * i, 2 * j], node)).collect();
        (axes, volume, refinements) = (axes / 2.0, volume / f64::from(1 << dim), refinements + 1);
    };
    let nodes = found
        .into_values()
        .flatten()
        .map(|node| Node { log_prior: node.log_prior + volume.ln(), ..node })
        .collect();
    Ok(Placement { nodes, rule: Rule::Grid, passed })
}
