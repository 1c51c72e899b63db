//! An even grid over one or two parameters, spread from the peaks until the density is negligible.
//!
//! The trapezoid rule on a smooth density converges exponentially (Trefethen and Weideman 2014). So the
//! grid is checked against half of its own nodes, and its spacing halved until the two agree. Over two
//! parameters, each column climbs to its own top, so that the grid follows a ridge however it curves.

use super::columns::{GridColumns, GridPlace};
use super::cost::is_small;
use super::evaluator::Evaluator;
use super::nodes::{moments, weights, Node, Peak, Placement};
use crate::error::Result;
use crate::linalg::{Matrix, Vector};
use crate::model::{Model, Owner};
use crate::work;
use std::collections::BTreeMap;

const MOST_NODES: usize = 2500;
/// A grid that reaches this many columns from the mode has them too close together.
const FAR_COLUMN: i32 = 16;
/// How far every second column may differ from all of them. They are twice as far apart, which is a
/// much harder test than every second node.
const COLUMN_AGREEMENT: f64 = 0.12;
/// The longest leap in θ towards the top of a column.
const LONGEST_LEAP: f64 = 0.3;
/// Nodes this far below the top served only to find the ridge.
const NEGLIGIBLE: f64 = 20.0;

/// The node at each place that has been tried, or `None` where double precision gave out.
type Visited = BTreeMap<GridPlace, Option<Node>>;

/// How fine and how wide a grid is.
struct Resolution {
    /// The spacing in sds at the mode, and its greatest size in θ itself.
    spacing: (f64, f64),
    /// How far the log density may fall before the grid ends.
    depth: f64,
    /// How far the mean and sd, in sds, and the log mass may differ on half of the nodes.
    agreement: f64,
}

const ONE_UNKNOWN: Resolution = Resolution { spacing: (0.5, 0.3), depth: 11.0, agreement: 2e-3 };
const TWO_UNKNOWNS: Resolution = Resolution { spacing: (0.9, 0.5), depth: 8.0, agreement: 0.04 };

/// Whether the nodes with an even `number` give the same answer as all of them.
fn halves_agree(found: &Visited, number: fn(&GridPlace) -> i32, agreement: f64) -> bool {
    let (places, nodes): (Vec<GridPlace>, Vec<Node>) = found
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
        .map(|(weight, place)| if number(place) % 2 == 0 { 2.0 * weight } else { 0.0 })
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
struct GreatestMasses(Vec<f64>);

impl GreatestMasses {
    fn heights(node: &Node) -> impl Iterator<Item = f64> + '_ {
        // The cavities of a run that did not settle say nothing.
        let held_out = node.ep.log_masses.iter().take_while(|_| node.ep.converged);
        std::iter::once(&0.0).chain(held_out).map(|log_mass| node.log_mass() - log_mass)
    }

    fn raise(&mut self, node: &Node) {
        self.0
            .iter_mut()
            .zip(GreatestMasses::heights(node))
            .for_each(|(top, height)| *top = top.max(height));
    }

    fn is_within(&self, depth: f64, node: &Node) -> bool {
        self.0.iter().zip(GreatestMasses::heights(node)).any(|(top, height)| height > top - depth)
    }
}

/// The places on a straight line from the origin to `end`, on a grid with these axes.
fn path(axes: &Matrix, end: Vector) -> Vec<GridPlace> {
    let along = axes.clone().lu().solve(&end).unwrap_or_default();
    let end = [0, 1].map(|j| along.get(j).copied().unwrap_or(0.0));
    let steps = (end[0].abs().max(end[1].abs()).ceil() as usize).min(MOST_NODES / 4);
    let mut places: Vec<GridPlace> = (1..=steps)
        .map(|step| end.map(|end| (end * step as f64 / steps as f64).round() as i32))
        .collect();
    places.dedup();
    places
}

/// The steps to the next column and the next row, which are uncorrelated under `cov`.
///
/// A column must cross the ridge once, wherever that leads. Scales whose squares add up are sharply
/// known given their ratio, so with groups it stretches both. Otherwise it lies on the shortest axis.
fn axes(model: &Model, cov: &Matrix, Resolution { spacing, .. }: &Resolution) -> Matrix {
    let spaced = |sd: Vector| &sd * spacing.0.min(spacing.1 / sd.norm());
    if cov.nrows() == 1 {
        return Matrix::from_columns(&[spaced(Vector::from_element(1, cov[(0, 0)].sqrt()))]);
    }
    let eigen = cov.clone().symmetric_eigen();
    let are_scales = model.effects() > 0
        && model.parameters.count(Owner::Errors) == model.parameters.count(Owner::Covariance);
    let across = if are_scales {
        Vector::from_element(2, 0.5f64.sqrt())
    } else {
        eigen.eigenvectors.column(eigen.eigenvalues.imin()).into_owned()
    };
    let normal = Vector::from_column_slice(&[-across[1], across[0]]);
    let (along, area) = (cov * &normal, eigen.eigenvalues.product().sqrt());
    let sd = along.dot(&normal).sqrt();
    Matrix::from_columns(&[spaced(along / sd), spaced(across * (area / sd))])
}

/// The places that lead to the top of each column that has not shown it, each with the column's highest
/// node: that node's neighbours, and the peak of a parabola within `longest` rows.
fn climbs(found: &Visited, longest: f64) -> Vec<(GridPlace, &Node)> {
    let nodes: Vec<(GridPlace, &Node)> =
        found.iter().filter_map(|(place, node)| Some((*place, node.as_ref()?))).collect();
    let mut places = Vec::new();
    for column in nodes.chunk_by(|a, b| a.0[0] == b.0[0]) {
        let highest = column.iter().max_by(|a, b| a.1.log_mass().total_cmp(&b.1.log_mass()));
        let Some(&([i, j], top)) = highest else { continue };
        for way in [-1, 1].into_iter().filter(|way| !found.contains_key(&[i, j + way])) {
            places.push(([i, j + way], top));
            let behind = |steps: i32| Some(found.get(&[i, j - steps * way])?.as_ref()?.log_mass());
            let Some((near, far)) = behind(1).zip(behind(2)) else { continue };
            let (rise, curvature) = (top.log_mass() - near, 2.0 * near - far - top.log_mass());
            let leap =
                if curvature > 0.0 { (rise / curvature - 0.5).min(longest) } else { longest };
            places.push(([i, j + way * (leap.round() as i32).max(1)], top));
        }
    }
    places.retain(|(place, _)| !found.contains_key(place));
    places
}

/// The nodes, and whether the grid both ended and passed its checks.
pub fn fill(evaluator: Evaluator, peaks: &[Peak]) -> Result<Placement> {
    let Peak { node: mode, cov, .. } = &peaks[0];
    let (dim, origin) = (mode.theta.len(), Vector::from_column_slice(&mode.theta));
    let resolution = if dim == 1 { ONE_UNKNOWN } else { TWO_UNKNOWNS };
    let mut axes = axes(evaluator.model, cov, &resolution);
    let neighbours = |[i, j]: GridPlace| {
        [[i - 1, j], [i + 1, j], [i, j - 1], [i, j + 1]].into_iter().take(2 * dim)
    };

    let mut found = Visited::new();
    found.insert(
        [0, 0],
        Some(evaluator.at(mode.theta.clone(), Some(&mode.ep))?.unwrap_or_else(|| mode.clone())),
    );
    let units = &evaluator.model.units;
    let held_out = if units.as_factor.is_empty() { 0 } else { units.factors.layout.units() };
    let (mut tops, mut refinements) = (GreatestMasses(vec![f64::NEG_INFINITY; 1 + held_out]), 0);
    let theta = |axes: &Matrix, place: &GridPlace| -> Vec<f64> {
        (&origin + axes * Vector::from_fn(dim, |j, _| f64::from(place[j]))).data.into()
    };
    let (passed, columns) = loop {
        // A row of nodes crosses the valley to each other peak.
        for other in &peaks[1..] {
            let mut places = path(&axes, Vector::from_column_slice(&other.node.theta) - &origin);
            places.retain(|place| !found.contains_key(place));
            let tasks = places.iter().map(|place| (theta(&axes, place), &other.node.ep)).collect();
            found.extend(places.into_iter().zip(evaluator.each(tasks, Ok)?));
        }
        let mut frontier: Vec<GridPlace> = found.keys().copied().collect();
        let mut ended = true;
        while !frontier.is_empty() && found.len() < MOST_NODES {
            frontier.iter().flat_map(|place| &found[place]).for_each(|node| tops.raise(node));
            // Each new place starts from the sites of a neighbour that is worth spreading from.
            let mut parents: BTreeMap<GridPlace, &Node> = BTreeMap::new();
            for (place, node) in frontier
                .iter()
                .filter_map(|place| Some((*place, found[place].as_ref()?)))
                .filter(|(_, node)| tops.is_within(resolution.depth, node))
            {
                neighbours(place)
                    .filter(|next| !found.contains_key(next))
                    .for_each(|next| _ = parents.entry(next).or_insert(node));
            }
            if dim == 2 {
                for (place, top) in climbs(&found, LONGEST_LEAP / axes.column(1).norm()) {
                    parents.entry(place).or_insert(top);
                }
            }
            let tasks = parents
                .iter()
                .map(|(place, parent)| {
                    (
                        theta(&axes, place),
                        if parent.ep.sites.shift.is_empty() { &mode.ep } else { &parent.ep },
                    )
                })
                .collect();
            let nodes = evaluator.each(tasks, Ok)?;
            ended &= parents
                .values()
                .zip(&nodes)
                .all(|(parent, node)| node.is_some() || !tops.is_within(6.0, parent));

            let next: Vec<GridPlace> = parents.into_keys().collect();
            if !is_small(evaluator.model) {
                found.values_mut().flatten().for_each(|node| node.ep = node.ep.outline());
            }
            found.extend(next.iter().copied().zip(nodes));
            frontier = next;
            // On a curved ridge, the curvature at the mode overstates how well θ is known.
            let is_too_fine = frontier.iter().any(|place| place[0].abs() >= FAR_COLUMN)
                && 2.0 * axes.column(0).norm() <= resolution.spacing.1;
            if dim == 2 && peaks.len() == 1 && refinements == 0 && is_too_fine {
                found.retain(|place, _| place[0] % 2 == 0);
                found = found.into_iter().map(|([i, j], node)| ([i / 2, j], node)).collect();
                axes.column_mut(0).scale_mut(2.0);
                frontier = found.keys().copied().collect();
            }
            work::report(
                0.2 + 0.4
                    * (1.0 - (-(found.len() as f64) / 20f64.powf(0.5 + 0.5 * dim as f64)).exp()),
            );
        }
        let columns = (dim == 2).then(|| {
            found.retain(|_, node| {
                node.as_ref().is_some_and(|node| tops.is_within(NEGLIGIBLE, node))
            });
            let logs = found.iter().filter_map(|(at, node)| Some((*at, node.as_ref()?.log_mass())));
            GridColumns::new(
                origin.clone(),
                axes.clone(),
                &logs.collect::<Vec<_>>(),
                peaks.len() == 1,
            )
        });
        let has_columns = columns.as_ref().is_none_or(|columns| {
            columns.follow_ridge() && halves_agree(&found, |place| place[0], COLUMN_AGREEMENT)
        });
        let agrees =
            has_columns && halves_agree(&found, |place| place[0] + place[1], resolution.agreement);
        let rows = if has_columns && dim == 2 { 2 } else { 1 };
        if agrees || refinements == 4 || 2 * rows as usize * found.len() > MOST_NODES {
            break (agrees && ended && frontier.is_empty(), columns);
        }
        found = found.into_iter().map(|([i, j], node)| ([2 * i, rows * j], node)).collect();
        axes.column_iter_mut().zip([2, rows]).for_each(|(mut axis, by)| axis /= f64::from(by));
        refinements += 1;
    };
    let volume = axes.determinant().abs();
    let nodes = found
        .into_values()
        .flatten()
        .map(|node| Node { log_prior: node.log_prior + volume.ln(), ..node })
        .collect();
    Ok(Placement { columns, ..Placement::checked(nodes, passed) })
}
