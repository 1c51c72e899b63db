//! Choosing how to whiten a model.

use crate::model::{FamilyRows, Model, Owner, TermPrior};

/// The sd of fewer levels is so vague that it pays to factor again at each θ.
const FEW_LEVELS: usize = 8;

/// Whether a grouped model can afford to be factored again at each θ. Heavy tails need the levels'
/// own map for their jumps.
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

/// What makes the posterior nearly standard normal.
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
}

impl Whitener {
    /// A joint peak stands for the posterior only if the rows far outnumber the coefficients.
    /// Otherwise it fits them too well, and the errors' scale collapses.
    pub fn of(model: &Model, is_fixed: bool) -> Whitener {
        let (profile, units) = (model.space.profile(), &model.units);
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
            // Its rows seen exactly are sites, which would not follow the scale.
            Whitener::Evidence
        } else {
            Whitener::EachTheta
        }
    }
}
