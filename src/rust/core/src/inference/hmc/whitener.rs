//! Choosing how to whiten a model.

use crate::model::{FamilyRows, Model, Owner, TermPrior};

/// With fewer levels than this, a term's sd is so vague that it pays to factor again at each θ.
const FEW_LEVELS: usize = 8;
/// The iterations of each of the pilot runs that [`Whitener::Horseshoe`] makes.
pub const PILOT_ITERATIONS: [usize; 4] = [12, 12, 18, 36];

/// Whether a grouped model can afford to be factored again at each θ. Under heavy tails the levels'
/// effects also jump, which only [`Whitener::Levels`] allows.
pub fn can_refactor(model: &Model) -> bool {
    let profile = model.space.profile();
    model.parameters.count(Owner::Family) == 0
        && !model.units.factors.has_heavy_tails()
        && model.unknowns() <= 4
        && profile.whiten_seconds + profile.root_seconds < 3e-4
}

/// Whether a model is a truncated normal regression of unknown scale, whose coefficients may follow σ².
pub fn is_stretched(model: &Model) -> bool {
    let is_truncated_normal =
        |family: &FamilyRows| family.spec.properties.is_normal && family.is_truncated();
    (model.parameters.place("sigma").is_some() || model.parameters.count(Owner::Family) > 0)
        && model.units.factors.family.as_deref().is_some_and(is_truncated_normal)
}

/// Whether a horseshoe's pilot runs start from EP under a normal prior. That is no guide with few rows, and
/// too slow where units are large or have many correlations.
pub fn can_start_from_ep(model: &Model) -> bool {
    let (units, covariance) = (&model.units, &model.errors.covariance);
    units.points.total_rows() + units.factors.total_rows() > 3.0 * model.fixed_coefficients() as f64
        && units.factors.layout.blocks().all(|block| block.rows.len() <= 3)
        && covariance.utilities.is_empty()
        && model.parameters.places(&["rho"]).len() <= 2
}

/// The approximation that makes the posterior nearly standard normal. `start.rs` builds each one's map.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Whitener {
    /// EP's Gaussian, with θ fixed.
    Fixed,
    /// The peak of the coefficients and the errors together.
    Peak,
    /// θ's peak by EP's evidence, and EP's Gaussian there.
    Evidence,
    /// EP's sites with the Gaussian of each θ.
    EachTheta,
    /// EP's Gaussian at θ's mode, with each level of a group rescaled as θ moves.
    Levels,
    /// Sites from pilot runs, with the Gaussian of each chain's own scales of a horseshoe.
    Horseshoe,
}

impl Whitener {
    /// The whitener that suits a model, whose θ stays at its peak if it `is_fixed`.
    ///
    /// A joint peak stands for the posterior only if the rows far outnumber the coefficients.
    /// Otherwise it fits them too well, and the errors' scale collapses.
    pub fn of(model: &Model, is_fixed: bool) -> Whitener {
        let (profile, units) = (model.space.profile(), &model.units);
        if model.horseshoe.is_some() {
            return Whitener::Horseshoe;
        }
        if let Some(groups) = model.space.grouped() {
            let is_vague =
                |term: &TermPrior| term.levels < FEW_LEVELS && term.covariance.unknowns() > 0;
            let is_refactored =
                !is_fixed && can_refactor(model) && groups.prior.terms.iter().any(is_vague);
            return if is_refactored { Whitener::EachTheta } else { Whitener::Levels };
        }
        if is_fixed || model.unknowns() == 0 {
            return if profile.rank > 0 { Whitener::Fixed } else { Whitener::EachTheta };
        }
        let rows = units.points.total_rows() + units.factors.total_rows();
        let is_tall = if model.parameters.count(Owner::Covariance) == 0 {
            rows >= 2.0 * profile.rank as f64
        } else if units.factors.layout.is_scalar() && units.points.layout.is_scalar() {
            let two_sided = units
                .factors
                .two_sided()
                .iter()
                .map(|&(row, _)| units.factors.weight[row])
                .sum::<f64>();
            units.points.total_rows() + two_sided >= 10.0 + 5.0 * profile.rank as f64
        } else {
            rows >= 4.0 * profile.rank as f64
        };
        if model.parameters.count(Owner::Prior) > 0 {
            Whitener::EachTheta
        } else if is_stretched(model) {
            Whitener::Evidence
        } else if is_tall && profile.is_regression && model.parameters.count(Owner::Family) == 0 {
            Whitener::Peak
        } else if model.errors.family.is_some() {
            // Under a law the rows seen exactly are sites too, which `EachTheta` would not rescale with σ.
            Whitener::Evidence
        } else {
            Whitener::EachTheta
        }
    }
}
