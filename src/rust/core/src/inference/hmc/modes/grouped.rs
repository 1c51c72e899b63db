//! The modes of a grouped model: its fixed part is searched alone, and EP then adds the groups to each find.

use super::search::{search, Landscape, RegressionMode};
use super::starts::RobustRegression;
use crate::error::{lost, Error, Result};
use crate::inference::hmc::metric::Metric;
use crate::inference::hmc::posterior::PosteriorBuilder;
use crate::inference::hmc::theta_peak::{FindPeaks, ThetaPeak};
use crate::linalg::{Cholesky, Matrix, Vector};
use crate::model::{Grouped, LevelMap, Model, Owner, Units};

/// The number of modes from each search of the fixed part that are followed up with the groups.
const CANDIDATES: usize = 4;

/// A mode of a grouped model, by EP.
pub struct GroupedMode {
    pub peaks: Vec<ThetaPeak>,
    /// A normal approximation of the fixed coefficients and θ.
    pub extent: Metric,
    /// The log of its mass, up to a constant that all modes share.
    pub log_mass: f64,
}

impl GroupedMode {
    fn new(model: &Model, space: &Grouped, peaks: Vec<ThetaPeak>) -> Result<GroupedMode> {
        let ThetaPeak { theta, cov, ep, .. } = &peaks[0];
        let map = LevelMap::new(model, space, theta, &ep.sites)?;
        let (cols, dim) = (map.variances.len(), map.variances.len() + theta.len());
        let spread = Cholesky::new(cov.clone(), "the spread of the scales")?;
        let mut precision =
            (map.fixed_information().0 + Matrix::identity(cols, cols)).resize(dim, dim, 0.0);
        precision.view_mut((cols, cols), cov.shape()).copy_from(&spread.inverse()?);
        let centre = Vector::from_vec([&map.mean[map.effects..], theta].concat());
        let log_mass = ep.log_evidence + model.log_prior(theta) + spread.log_det();
        Ok(GroupedMode { extent: Metric::of_precision(0, centre, precision)?, log_mass, peaks })
    }

    /// Whether each mode is within three sds of the other.
    fn is_same_as(&self, other: &GroupedMode) -> bool {
        [(self, other), (other, self)]
            .iter()
            .all(|(a, b)| a.extent.squared_distance(b.extent.centre.as_slice()) < 9.0)
    }
}

/// The best modes of the `regression` on these `units`, or none if all its climbs end in one place.
fn candidates(regression: RobustRegression, units: &Units) -> Result<Vec<RegressionMode>> {
    let builder = PosteriorBuilder { units, ..regression.builder };
    let Landscape { modes, is_rugged } = search(RobustRegression { builder, ..regression })?;
    Ok(modes.into_iter().take(if is_rugged { CANDIDATES } else { 0 }).collect())
}

/// The candidates with the effects held at their means under a `peak`, as starts for the whole model.
fn candidates_given_effects(
    regression: RobustRegression,
    space: &Grouped,
    ThetaPeak { theta, ep, .. }: &ThetaPeak,
) -> Result<Vec<RegressionMode>> {
    let model = regression.builder.model;
    let mut effects = LevelMap::new(model, space, theta, &ep.sites)?.mean;
    effects[model.space.profile().effects..].fill(0.0);
    let (mut units, known) = (model.units.clone(), space.predictors(&effects));
    units.subtract(&known);
    let (mut found, prior) =
        (candidates(regression, &units)?, model.parameters.entries(Owner::Prior));
    let known = &known[units.points.layout.rows()..][..units.factors.layout.scalars];
    for mode in &mut found {
        mode.theta[prior.clone()].copy_from_slice(&theta[prior.clone()]);
        let sites = mode.sites.shift.iter_mut().zip(&mode.sites.precision);
        sites.zip(known).for_each(|((shift, precision), known)| *shift += precision * known);
    }
    Ok(found)
}

/// The distinct modes, greatest first. There is at least one.
///
/// The fixed coefficients are searched twice. Effects held at their usual fit can hide a mode, by taking
/// the place of a slope. Effects held at zero can too, by drowning it in noise.
pub fn find(
    regression: RobustRegression,
    space: &Grouped,
    peaks: FindPeaks,
) -> Result<Vec<GroupedMode>> {
    let model = regression.builder.model;
    let settle = |start: Option<&ThetaPeak>| GroupedMode::new(model, space, peaks(start)?);
    let (mut found, mut starts) = (Vec::new(), candidates(regression, &model.units)?);
    let mut failure = lost("the posterior's modes");
    match settle(None) {
        Ok(usual) => {
            starts.extend(candidates_given_effects(regression, space, &usual.peaks[0])?);
            found.push(usual);
        }
        Err(error @ Error::Numerical(_)) => failure = error,
        Err(error) => return Err(error),
    }
    for candidate in starts {
        match settle(Some(&candidate.start())) {
            Ok(mode) if !found.iter().any(|known| mode.is_same_as(known)) => found.push(mode),
            Ok(_) | Err(Error::Numerical(_)) => (),
            Err(error) => return Err(error),
        }
    }
    found.sort_by(|a, b| b.log_mass.total_cmp(&a.log_mass));
    (!found.is_empty()).then_some(found).ok_or(failure)
}
