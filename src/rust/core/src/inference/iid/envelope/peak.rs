//! Building an envelope: the mode, the metric, and the curvature bounds at each radius.

use super::plan::Kind;
use super::row_squeeze::RowSqueeze;
use super::squeeze::TensorSqueeze;
use super::Envelope;
use crate::error::Result;
use crate::inference::iid::cubic::Tensor;
use crate::inference::iid::curvature::RowCurvatures;
use crate::inference::iid::radial::Radial;
use crate::inference::{ep, vb, Stopping};
use crate::linalg::{self, view, Cholesky, Matrix};
use crate::model::{Canonical, Detail, Quadratic, Sites};
use crate::simd::{add_scaled, dot};
use crate::work::{self};

/// The target about its mode.
pub(super) struct Laplace<'a> {
    pub(super) gaussian: Quadratic<'a>,
    pub(super) model: &'a Canonical<'a>,
    pub(super) mode: Vec<f64>,
    /// The factors in pieces, at the mode.
    pub(super) rows: Vec<RowCurvatures>,
    /// One over each factor's noise sd.
    pub(super) rate: Vec<f64>,
    pub(super) log_likelihood: f64,
    /// The Gaussian's gradient at the mode, and the whole target's.
    pub(super) gaussian_slope: Vec<f64>,
    pub(super) slope: Vec<f64>,
}

/// A choice of L, as L⁻¹, with each |aᵢ|.
pub(super) struct Ellipsoid {
    pub(super) whiten: Matrix,
    pub(super) lengths: Vec<f64>,
}

pub(super) const PIECE: usize = 4096;
/// The share of an envelope's mass that is not worth further shells, however many draws are wanted.
const LEAST_WASTE: f64 = 0.15;

impl<'a> Laplace<'a> {
    /// With scalar factors, the mean-field mean is the mode. The search for it starts from the mean under the
    /// sites of a `near` problem, if there are any.
    pub(super) fn new(model: &'a Canonical, near: Option<&Sites>) -> Result<Laplace<'a>> {
        let (gaussian, part) =
            (model.gaussian.quadratic().expect("the envelope applies"), &*model.factors);
        let start = match near {
            Some(sites) => Some(model.gaussian.absorb(&sites.precision)?.solve(&sites.shift).mean),
            None => ep::near_mode(model).map(|marginals| marginals.mean),
        };
        let fit = vb::run(model, false, start, Stopping { tolerance: 1e-3, iterations: 200 })?;
        let mode = fit.absorbed.summary(&fit.sites.shift, None, Detail::Variances)?.mean;
        drop(fit);
        let (f, rate): (_, Vec<f64>) = (
            linalg::times(gaussian.design, &mode),
            part.pattern.iter().map(|&pattern| 1.0 / model.noise.sd[pattern as usize]).collect(),
        );
        let rows = work::map(work::pieces(0..f.len(), PIECE), |at| {
            let (t, width) = at
                .map(|i| ((f[i] - part.bounds[i].lower) * rate[i], part.bounds[i].width * rate[i]))
                .unzip();
            RowCurvatures::new(t, width)
        });
        let log_likelihood = rows
            .iter()
            .zip(part.weight.chunks(PIECE))
            .map(|(rows, count)| dot(&rows.at.log_mass, count))
            .sum();
        let mut gaussian_slope = gaussian.shift.to_vec();
        add_scaled(&mut gaussian_slope, -1.0, &linalg::times(view(gaussian.precision), &mode));
        let pulls: Vec<f64> = rows
            .iter()
            .flat_map(|rows| &rows.at.mean)
            .enumerate()
            .map(|(i, slope)| slope * rate[i] * part.weight[i])
            .collect();
        let mut slope = linalg::transpose_times(gaussian.design, &pulls);
        add_scaled(&mut slope, 1.0, &gaussian_slope);
        Ok(Laplace { gaussian, model, mode, rows, rate, log_likelihood, gaussian_slope, slope })
    }

    /// The piece that holds a row, and the row's place in it.
    pub(super) fn row(&self, i: usize) -> (&RowCurvatures, usize) {
        (&self.rows[i / PIECE], i % PIECE)
    }

    /// `each(rows, first, reach)` for every piece, joined, where a row's reach is `radius` · |aᵢ|.
    pub(super) fn by_rows(
        &self,
        lengths: &[f64],
        radius: f64,
        each: impl Fn(&RowCurvatures, usize, &[f64]) -> Vec<f64> + Sync + Send,
    ) -> Vec<f64> {
        work::map(
            self.rows.iter().zip(lengths.chunks(PIECE)).enumerate(),
            |(k, (rows, lengths))| {
                each(
                    rows,
                    k * PIECE,
                    &lengths.iter().map(|length| radius * length).collect::<Vec<_>>(),
                )
            },
        )
        .concat()
    }

    /// P + Σ count · cᵢxᵢxᵢᵀ.
    pub(super) fn matrix(&self, mut curvatures: Vec<f64>) -> Matrix {
        curvatures
            .iter_mut()
            .zip(&self.rate)
            .zip(&self.model.factors.weight)
            .for_each(|((c, rate), count)| *c *= count * rate * rate);
        linalg::weighted_gram(self.gaussian.design, &curvatures) + self.gaussian.precision
    }

    pub(super) fn plain(&self, metric: &Ellipsoid, radius: f64) -> Matrix {
        self.matrix(self.by_rows(&metric.lengths, radius, |rows, _, reach| rows.least(reach)))
    }

    /// The matrix of least or greatest curvatures, once the rows with a `cubic` term have lost it.
    pub(super) fn remainder(
        &self,
        metric: &Ellipsoid,
        cubic: &[f64],
        radius: f64,
        upper: bool,
    ) -> Matrix {
        self.matrix(self.by_rows(&metric.lengths, radius, |rows, first, reach| {
            let (taylor, cubic) = (rows.remainder(reach, upper), &cubic[first..][..reach.len()]);
            if cubic.iter().all(|&k| k != 0.0) {
                return taylor;
            }
            let plain = if upper { rows.greatest(reach) } else { rows.least(reach) };
            (0..reach.len()).map(|i| if cubic[i] == 0.0 { plain[i] } else { taylor[i] }).collect()
        }))
    }

    pub(super) fn metric(&self, matrix: Matrix) -> Result<Ellipsoid> {
        let whiten = Cholesky::new(matrix, "the curvature of the posterior")?.inverse_factor()?;
        let lengths = linalg::row_norms_after(self.gaussian.design, view(&whiten))
            .iter()
            .zip(&self.rate)
            .map(|(squared, rate)| squared.sqrt() * rate)
            .collect();
        Ok(Ellipsoid { whiten, lengths })
    }

    pub(super) fn typical_radius(&self) -> f64 {
        (self.mode.len() as f64 + 1.0).sqrt()
    }

    pub(super) fn hessian_metric(&self) -> Result<Ellipsoid> {
        self.metric(
            self.matrix(self.rows.iter().flat_map(|rows| rows.at.shrink.iter().copied()).collect()),
        )
    }

    /// An envelope of some `kind`, with its metric.
    pub(super) fn envelope(&self, kind: Kind) -> Result<(Envelope<'a>, Ellipsoid)> {
        let refinements = if self.rate.len() > 2000 * self.mode.len() { 1 } else { 3 };
        match kind {
            Kind::Rough => self.plain_envelope(1, 0.4),
            Kind::Plain => self.plain_envelope(refinements, LEAST_WASTE),
            Kind::Cubic => self.cubic_envelope(),
        }
    }

    fn radial_envelope(
        &self,
        metric: &Ellipsoid,
        most_waste: f64,
        lambda: impl FnMut(f64) -> Result<f64>,
    ) -> Result<Envelope<'a>> {
        let slope = linalg::times(view(&metric.whiten), &self.slope);
        let radial = Radial::new(
            self.mode.len(),
            dot(&slope, &slope).sqrt() + 1e-9,
            metric.least_eigenvalue(self.gaussian.precision)?,
            most_waste,
            lambda,
        )?;
        let log_det: f64 = metric.whiten.diagonal().iter().map(|x| x.ln()).sum();
        let height = self.gaussian.constant
            + 0.5 * (dot(self.gaussian.shift, &self.mode) + dot(&self.gaussian_slope, &self.mode))
            + self.log_likelihood;
        Ok(Envelope {
            model: self.model,
            gaussian: self.model.gaussian.quadratic().expect("the envelope applies"),
            mode: self.mode.clone(),
            whiten: metric.whiten.clone(),
            gaussian_slope: self.gaussian_slope.clone(),
            log_likelihood: self.log_likelihood,
            log_bound: height + log_det + radial.log_mass,
            radial,
            squeezes: Vec::new(),
            pilot_size: 48,
            pilot_seconds: 0.3,
        })
    }

    /// Bounds each row on its own. The bound at the typical radius is a better metric than the Hessian.
    fn plain_envelope(
        &self,
        refinements: usize,
        most_waste: f64,
    ) -> Result<(Envelope<'a>, Ellipsoid)> {
        let mut metric = self.hessian_metric()?;
        for _ in 0..refinements {
            metric = self.metric(self.plain(&metric, self.typical_radius()))?;
        }
        let lambda = |radius| metric.least_eigenvalue(&self.plain(&metric, radius));
        Ok((self.radial_envelope(&metric, most_waste, lambda)?, metric))
    }

    /// Sums the cubic terms of the rows for which Taylor's remainder is the smaller loss.
    fn cubic_envelope(&self) -> Result<(Envelope<'a>, Ellipsoid)> {
        let mut metric = self.hessian_metric()?;
        let cubic = self.by_rows(&metric.lengths, 1.3 * self.typical_radius(), |rows, _, reach| {
            let (plain, taylor) = (rows.least(reach), rows.remainder(reach, false));
            (0..reach.len())
                .map(|i| {
                    if rows.at.shrink[i] - taylor[i] < 0.6 * (rows.at.shrink[i] - plain[i]) {
                        rows.cubic(i)
                    } else {
                        0.0
                    }
                })
                .collect()
        });
        for _ in 0..2 {
            metric = self.metric(self.remainder(&metric, &cubic, self.typical_radius(), false))?;
        }
        let coefficients: Vec<f64> = (0..cubic.len())
            .map(|i| cubic[i] * self.rate[i].powi(3) * self.model.factors.weight[i])
            .collect();
        let tensor = Tensor::new(self.gaussian.design, view(&metric.whiten), &coefficients)?;
        let mut envelope = self.radial_envelope(&metric, LEAST_WASTE, |radius| {
            let summed = metric
                .least_eigenvalue(&self.remainder(&metric, &cubic, radius, false))?
                - 2.0 * tensor.norm * radius;
            Ok(if summed > 0.8 {
                summed
            } else {
                summed.max(metric.least_eigenvalue(&self.plain(&metric, radius))?)
            })
        })?;
        let dim = self.mode.len() as f64;
        if 1.5 * TensorSqueeze::seconds_in(dim) < RowSqueeze::least_seconds(cubic.len() as f64, dim)
        {
            let radius = envelope.radial.reach(2e-3);
            let matrices = [false, true]
                .map(|upper| metric.whitened(&self.remainder(&metric, &cubic, radius, upper)));
            envelope.squeezes.push(Box::new(TensorSqueeze {
                tensor,
                radius,
                matrices,
                slope: linalg::times(view(&metric.whiten), &self.slope),
            }));
        }
        Ok((envelope, metric))
    }
}

impl Ellipsoid {
    pub(super) fn whitened(&self, matrix: &Matrix) -> Matrix {
        linalg::product(
            view(&linalg::product(view(&self.whiten), view(matrix))),
            view(&self.whiten).transpose(),
        )
    }

    /// With a margin for its own rounding.
    pub(super) fn least_eigenvalue(&self, matrix: &Matrix) -> Result<f64> {
        let values = linalg::eigenvalues(&self.whitened(matrix))?;
        work::check()?;
        Ok(values[0] - 1e-12 * values[values.len() - 1].abs())
    }
}
