//! The errors' covariance as a function of unconstrained parameters, and its prior.
//!
//! The parameters are the logs of the unknown scales, then each group's log ratios of variances to
//! its first, then the atanh of each free partial correlation. Any values give a valid covariance.
//! The logs of any cutpoints' gaps follow, and then the entries of a law.

use super::parameters::{Cutpoints, Group, Parameters, PartialCorrelation};
use super::{scale, LawSpec, ParameterBlock, Scale};
use crate::error::{require, Result};
use crate::linalg::{Matrix, Vector};

/// The Cholesky factor of I + 11ᵀ, the covariance of differences of independent utilities.
pub fn utility_root(size: usize) -> Matrix {
    Matrix::from_fn(size, size, |i, j| {
        let entry = if i == j { j + 2 } else { usize::from(i > j) };
        entry as f64 / (((j + 1) * (j + 2)) as f64).sqrt()
    })
}

/// The model's errors.
#[derive(Clone, Debug, Default)]
pub struct ErrorSpec {
    /// Their covariance, if it is known. The next three fields are then empty.
    pub known: Option<Matrix>,
    /// Their scales.
    pub scales: Vec<Scale>,
    /// The free partial correlations, as (row, column, Beta shape), ordered by column.
    pub correlations: Vec<(usize, usize, f64)>,
    /// The groups of fixed trace.
    pub groups: Vec<Group>,
    /// Their skew-normal shapes.
    pub skew: Option<Vec<f64>>,
    /// The cutpoints of each ordered response.
    pub cutpoints: Vec<Cutpoints>,
    /// The law of a lone error, unless it is normal or has a known `skew` and nothing else.
    pub law: Option<LawSpec>,
}

impl ErrorSpec {
    /// Gaussian errors of this covariance.
    pub fn known(cov: Matrix) -> ErrorSpec {
        ErrorSpec { known: Some(cov), ..ErrorSpec::default() }
    }

    /// The number of errors.
    pub fn dim(&self) -> usize {
        self.known.as_ref().map_or(self.scales.len(), Matrix::nrows)
    }

    /// Whether the covariance was left to estimate, even if nothing in it is free.
    pub fn is_estimated(&self) -> bool {
        self.known.is_none()
    }

    /// Checks the shapes and ranges.
    pub fn check(&self) -> Result<()> {
        let dim = self.dim();
        if let Some(law) = &self.law {
            require(
                dim == 1 && self.skew.is_none(),
                "A law is for one error, and has its own skew.",
            )?;
            law.check()?;
        }
        require(
            self.known
                .as_ref()
                .is_none_or(|cov| cov.is_square() && cov.clone().cholesky().is_some()),
            "The error covariance must be positive definite.",
        )?;
        require(
            self.scales.iter().all(Scale::is_valid),
            "A prior for an error scale is out of range.",
        )?;
        require(
            self.correlations.iter().all(|&(i, j, shape)| j < i && i < dim && shape > 0.0),
            "A prior for a correlation is out of range.",
        )?;
        let placed = |group: &Group| {
            !group.rows.is_empty()
                && group.rows.iter().all(|&row| row < dim)
                && group.concentration > 0.0
        };
        require(
            self.cutpoints.iter().all(Cutpoints::is_valid),
            "A prior for cutpoints is out of range.",
        )?;
        require(self.groups.iter().all(placed), "A group of utilities is out of range.")?;
        require(
            self.skew
                .as_ref()
                .is_none_or(|skew| skew.len() == dim && skew.iter().all(|x| x.is_finite())),
            "`skew` needs one finite number per error.",
        )
    }

    /// The number of parameters.
    pub fn unknowns(&self) -> usize {
        self.law_entries().end
    }

    /// The law's, which are the last.
    pub fn law_entries(&self) -> std::ops::Range<usize> {
        let first =
            self.covariance_unknowns() + self.cutpoints.iter().map(Cutpoints::gaps).sum::<usize>();
        first..first + self.law.as_ref().map_or(0, LawSpec::unknowns)
    }

    /// Those of its shapes.
    pub fn shape_entries(&self) -> std::ops::Range<usize> {
        self.unknowns() - self.law.as_ref().map_or(0, LawSpec::free_shapes)..self.unknowns()
    }

    /// What users see of the law's parameters.
    pub fn law_values(&self, theta: &[f64]) -> Vec<f64> {
        self.law.as_ref().map_or_else(Vec::new, |law| law.reported(&theta[self.law_entries()]))
    }

    /// The number of those before the cutpoints'.
    pub fn covariance_unknowns(&self) -> usize {
        self.unknown_scales()
            + self.groups.iter().map(|group| group.rows.len() - 1).sum::<usize>()
            + self.correlations.len()
    }

    /// The number of the first ones, which are the logs of scales.
    pub fn unknown_scales(&self) -> usize {
        self.scales.iter().filter(|scale| scale.is_unknown()).count()
    }

    /// The parameters' blocks.
    pub fn parameters(&self) -> Parameters {
        let correlations = self.correlations.iter().map(|entry| PartialCorrelation::new(entry.2));
        Parameters::default()
            .with(scale::unknown(&self.scales))
            .with(self.groups.iter().cloned())
            .with(correlations)
            .then(&self.other_parameters())
    }

    /// Those after the covariance's.
    pub(super) fn other_parameters(&self) -> Parameters {
        Parameters::default().with(self.cutpoints.iter().cloned()).with(self.law.clone())
    }

    /// Each set of cutpoints, with its entries of θ.
    fn cutpoint_sets(&self) -> impl Iterator<Item = (&Cutpoints, std::ops::Range<usize>)> {
        self.cutpoints.iter().scan(self.covariance_unknowns(), |end, set| {
            *end += set.gaps();
            Some((set, *end - set.gaps()..*end))
        })
    }

    /// The number of cutpoints.
    pub fn cutpoint_count(&self) -> usize {
        self.cutpoints.iter().map(|set| set.mean.len()).sum()
    }

    /// All the centred cutpoints at these parameters.
    pub fn cutpoints_at(&self, theta: &[f64]) -> Vec<f64> {
        self.cutpoint_sets().flat_map(|(set, at)| set.values(&theta[at])).collect()
    }

    /// Adds a gradient in those to one in the parameters.
    pub fn add_cutpoint_gradient(&self, theta: &[f64], mut by_values: &[f64], out: &mut [f64]) {
        for (set, at) in self.cutpoint_sets() {
            set.add_gradient(&theta[at.clone()], &by_values[..=set.gaps()], &mut out[at]);
            by_values = &by_values[set.gaps() + 1..];
        }
    }

    /// Whether double precision can tell all the cutpoints apart at these parameters, and hold the shapes.
    pub fn is_representable(&self, theta: &[f64]) -> bool {
        let gaps = &theta[self.covariance_unknowns()..self.law_entries().start];
        gaps.iter().all(|log| (-25.0..7.0).contains(log))
            && theta[self.shape_entries()].iter().all(|x| x.abs() < 25.0)
    }

    /// Parameters typical of the prior.
    pub fn typical(&self) -> Vec<f64> {
        self.parameters().typical().to_vec()
    }

    /// Whether some scale is under a hundredth of what its prior expects.
    pub fn has_vanished(&self, theta: &[f64]) -> bool {
        scale::unknown(&self.scales)
            .iter()
            .zip(theta)
            .any(|(scale, log)| *log < scale.typical() - 4.6)
    }

    /// A lower triangular root before its groups are mixed. Each row spends its length on one column
    /// after another.
    pub(super) fn unmixed_root(&self, theta: &[f64]) -> Matrix {
        let (dim, mut theta) = (self.dim(), theta.iter());
        let mut left: Vec<f64> = self.scales.iter().map(|scale| scale.value(&mut theta)).collect();
        for Group { rows, .. } in &self.groups {
            let ratios: Vec<f64> = theta.by_ref().take(rows.len() - 1).copied().collect();
            for (&row, log) in rows.iter().zip(Group::log_shares(&ratios)) {
                left[row] = (0.5 * log).exp();
            }
        }
        let mut root = Matrix::zeros(dim, dim);
        for (&(i, j, _), x) in self.correlations.iter().zip(theta) {
            root[(i, j)] = left[i] * x.tanh();
            left[i] /= x.cosh();
        }
        root.set_partial_diagonal(left.into_iter());
        root
    }

    /// Centres each group's rows on independent utilities, and gives them their fixed trace.
    pub(super) fn mix_groups(&self, mut root: Matrix) -> Matrix {
        for Group { rows, .. } in &self.groups {
            let mixed = utility_root(rows.len()) * root.select_rows(rows);
            let factor = (2.0 * rows.len() as f64).sqrt() / mixed.norm();
            rows.iter()
                .enumerate()
                .for_each(|(k, &row)| root.set_row(row, &(factor * mixed.row(k))));
        }
        root
    }

    /// The covariance at these parameters.
    pub fn covariance(&self, theta: &[f64]) -> Matrix {
        self.known.clone().unwrap_or_else(|| {
            let root = self.mix_groups(self.unmixed_root(theta));
            &root * root.transpose()
        })
    }

    /// What users see of a covariance: the sds that are free, then the free correlations.
    pub fn reported(&self, cov: &Matrix) -> Vec<f64> {
        let is_grouped = |i: usize| {
            self.groups.iter().any(|group| group.rows.len() > 1 && group.rows.contains(&i))
        };
        let free = (0..self.scales.len()).filter(|&i| self.scales[i].is_unknown() || is_grouped(i));
        let rho =
            |&(i, j, _): &(usize, usize, f64)| cov[(i, j)] / (cov[(i, i)] * cov[(j, j)]).sqrt();
        free.map(|i| cov[(i, i)].sqrt()).chain(self.correlations.iter().map(rho)).collect()
    }

    /// The shapes over the errors' sds, if they are skewed.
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

    /// Back through [`Self::extend`]: a symmetric gradient in its result as one in `cov`.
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

    /// The [extended](Self::extend) covariance at these parameters.
    pub fn extended(&self, theta: &[f64]) -> Matrix {
        self.extend(self.covariance(theta))
    }
}
