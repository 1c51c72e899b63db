//! Everything about a model's errors: their covariance, skew, cutpoints and family.

use super::family::spec::FamilySpec;
use super::parameters::{
    Chart, ChartPoint, Covariance, Cutpoints, Owner, ParameterBlock, Parameters,
};
use crate::error::{require, Result};
use crate::linalg::{Matrix, Vector};

/// The model's errors.
#[derive(Clone, Debug, Default)]
pub struct ErrorSpec {
    /// Their covariance, or its prior.
    pub covariance: Covariance,
    /// Their known skew-normal shapes, as α in Azzalini and Capitanio (1999).
    pub skew: Option<Vec<f64>>,
    /// The cutpoints of each ordered response.
    pub cutpoints: Vec<Cutpoints>,
    /// The family of a scalar response, unless its rows are normal boxes.
    pub family: Option<FamilySpec>,
}

impl From<Covariance> for ErrorSpec {
    fn from(covariance: Covariance) -> ErrorSpec {
        ErrorSpec { covariance, ..ErrorSpec::default() }
    }
}

impl ErrorSpec {
    /// Gaussian errors of this covariance.
    pub fn known(cov: Matrix) -> ErrorSpec {
        Covariance::known(cov).into()
    }

    /// The number of errors.
    pub fn dim(&self) -> usize {
        self.covariance.dim()
    }

    /// The number of linear predictors. A normal box has one.
    pub fn predictor_count(&self) -> usize {
        self.family.as_ref().map_or(1, |spec| spec.family.predictors().len())
    }

    /// The places of the family's estimated shapes in θ, of which `parameters` is the table.
    pub fn shape_places(&self, parameters: &Parameters) -> Vec<usize> {
        self.family
            .as_ref()
            .map_or_else(Vec::new, |spec| parameters.places(&spec.estimated_shapes()))
    }

    /// Checks the shapes and ranges.
    pub fn check(&self) -> Result<()> {
        let dim = self.dim();
        if let Some(spec) = &self.family {
            require(
                dim == 1 && self.skew.is_none(),
                "A law is for one error, and has its own skew.",
            )?;
            require(
                !spec.columns.is_empty() || self.covariance.typical_values().is_empty(),
                "This family has no scale to estimate.",
            )?;
        }
        self.covariance.check()?;
        require(
            self.cutpoints.iter().all(Cutpoints::is_valid),
            "A prior for cutpoints is out of range.",
        )?;
        require(
            self.skew
                .as_ref()
                .is_none_or(|skew| skew.len() == dim && skew.iter().all(|x| x.is_finite())),
            "`skew` needs one finite number per error.",
        )
    }

    /// The table of the errors' blocks, with which a model's table starts.
    pub fn parameters(&self) -> Parameters {
        Parameters::default()
            .with(Owner::Covariance, [self.covariance.clone()])
            .with_numbered(Owner::Cutpoints, &self.cutpoints)
            .with(Owner::Family, self.family.clone())
    }

    /// The number of cutpoints.
    pub fn cutpoint_count(&self) -> usize {
        self.cutpoints.iter().map(|set| set.mean.len()).sum()
    }

    /// All the centred cutpoints, from the entries of [`Owner::Cutpoints`].
    pub fn cutpoints_at(&self, mut log_gaps: &[f64]) -> Vec<f64> {
        let mut values = Vec::new();
        for set in &self.cutpoints {
            values.extend(set.at(&log_gaps[..set.gaps()]));
            log_gaps = &log_gaps[set.gaps()..];
        }
        values
    }

    /// The centred cutpoints that a search starts from.
    pub fn typical_cutpoints(&self) -> Vec<f64> {
        self.cutpoints.iter().flat_map(|set| set.at(&set.typical_values())).collect()
    }

    /// Adds a gradient in the centred cutpoints to one in the `log_gaps`.
    pub fn add_cutpoint_gradient(&self, log_gaps: &[f64], by_values: &[f64], out: &mut [f64]) {
        let mut first = 0;
        for (earlier, set) in self.cutpoints.iter().enumerate() {
            let gaps = first..first + set.gaps();
            let by_values = &by_values[gaps.start + earlier..=gaps.end + earlier];
            first = gaps.end;
            set.add_gradient(&log_gaps[gaps.clone()], by_values, &mut out[gaps]);
        }
    }

    /// Each skew-normal shape divided by its error's sd, if the errors are skewed.
    fn slant(&self, cov: &Matrix) -> Option<Vector> {
        let skew = self.skew.as_ref()?;
        Some(Vector::from_fn(skew.len(), |i, _| skew[i] / cov[(i, i)].sqrt()))
    }

    /// The covariance with, if the errors are skewed, a last coordinate that is known to be positive.
    /// Its covariance with the errors is ωδ, where δ = Ω̄α/√(1 + αᵀΩ̄α).
    pub fn extend(&self, cov: Matrix) -> Matrix {
        let Some(slant) = self.slant(&cov) else { return cov };
        let (dim, cov_slant) = (cov.nrows(), &cov * &slant);
        let norm = (1.0 + slant.dot(&cov_slant)).sqrt();
        Matrix::from_fn(dim + 1, dim + 1, |i, j| match (i.min(j), i.max(j)) {
            (low, _) if low == dim => 1.0,
            (low, high) if high == dim => cov_slant[low] / norm,
            _ => cov[(i, j)],
        })
    }

    /// The chain rule through [`Self::extend`]: turns a symmetric gradient in its result into one in `cov`.
    pub(super) fn unextend(&self, cov: &Matrix, by_extended: Matrix) -> Matrix {
        let Some(slant) = self.slant(cov) else { return by_extended };
        let (dim, cov_slant) = (cov.nrows(), cov * &slant);
        let square = 1.0 + slant.dot(&cov_slant);
        let by_column = by_extended.column(dim).rows(0, dim) * (2.0 / square.sqrt());
        let by_square = -0.5 * by_column.dot(&cov_slant) / square;
        let by_cov_slant = by_column + &slant * by_square;
        let by_slant = cov * &by_cov_slant + &cov_slant * by_square;
        let mut by_cov = by_extended.view((0, 0), (dim, dim))
            + (by_cov_slant * slant.transpose()).symmetric_part();
        (0..dim).for_each(|i| by_cov[(i, i)] -= 0.5 * by_slant[i] * slant[i] / cov[(i, i)]);
        by_cov
    }

    /// The [extended](Self::extend) covariance, from the entries of [`Owner::Covariance`].
    pub fn extended(&self, free: &[f64]) -> Matrix {
        self.extend(self.covariance.at(free))
    }
}

/// Coordinates for the entries of [`Owner::Errors`]. Those of the covariance are as in
/// [`Covariance::chart`], and the others are θ's.
pub fn chart(errors: &ErrorSpec, as_theta: bool) -> Box<dyn Chart> {
    let (covariance, parameters) = (errors.covariance.chart(as_theta), errors.parameters());
    if parameters.count(Owner::Covariance) == parameters.unknowns() {
        return covariance;
    }
    Box::new(ErrorChart { covariance, parameters })
}

/// A covariance's chart, plus the prior of the errors' other entries.
struct ErrorChart {
    covariance: Box<dyn Chart>,
    parameters: Parameters,
}

impl Chart for ErrorChart {
    fn at(&self, coordinates: &[f64]) -> Option<ChartPoint<'_>> {
        let entries = self.parameters.entries(Owner::Covariance);
        let point = self.covariance.at(&coordinates[entries.clone()])?;
        let mut by_prior = vec![0.0; coordinates.len()];
        let [cutpoints, family] = [Owner::Cutpoints, Owner::Family]
            .map(|owner| self.parameters.log_density(owner, coordinates, &mut by_prior));
        let (log_prior, by_covariance) = (point.log_prior + (cutpoints + family), point.pull_back);
        let pull_back = Box::new(move |by_cov: &Matrix| {
            let mut gradient = by_prior.clone();
            gradient[entries.clone()].copy_from_slice(&by_covariance(by_cov));
            gradient
        });
        log_prior.is_finite().then_some(ChartPoint { cov: point.cov, log_prior, pull_back })
    }

    fn theta(&self, coordinates: &[f64]) -> Vec<f64> {
        let (mut theta, entries) =
            (coordinates.to_vec(), self.parameters.entries(Owner::Covariance));
        theta[entries.clone()].copy_from_slice(&self.covariance.theta(&coordinates[entries]));
        theta
    }
}
