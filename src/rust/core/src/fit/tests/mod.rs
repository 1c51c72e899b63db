//! Tests of whole fits.

mod groups;
mod hostile;
mod properties;
mod quadrature;
mod spaces;
mod variational;

use super::{Method, Settings};
use crate::error::Result;
use crate::inference::iid::Algorithm;
use crate::limits::Limits;
use crate::model::{ModelSpec, UnitSpec};
use crate::predict::{predict, Fitted, Posterior, Question, Request, Seeds};
use crate::testing::{settings, Checks, Problem};
use crate::work::Seed;

const APPROXIMATIONS: [Method; 3] = [Method::Ep, Method::Mf, Method::Pfm];

/// Every sampler that applies to any model.
fn samplers() -> Vec<Settings> {
    let collapsed = Settings { collapsed: true, ..settings(Method::Gibbs) };
    let tilting = Settings { sampler: Some(Algorithm::Tilting), ..settings(Method::Iid) };
    vec![tilting, settings(Method::Gibbs), collapsed, settings(Method::Hmc)]
}

/// Checks that each approximation gives two problems one posterior and one evidence. `pairs` lists
/// coefficients of the first, and the coefficient of the second with the multiple of it they equal.
fn assert_same(first: &Problem, second: &Problem, pairs: &[(usize, usize, f64)], shift: f64) {
    let mut checks = Checks::default();
    for method in APPROXIMATIONS {
        checks.case = format!("{method:?}");
        let [a, b] = [(first, true), (second, false)].map(|(problem, covariance)| {
            problem.fit(&Settings { covariance, ..settings(method) }, 0).unwrap().0
        });
        checks.holds("did not converge", a.report.converged && b.report.converged);
        checks.close(
            "the log evidence",
            a.report.log_evidence,
            b.report.log_evidence + shift,
            1e-6,
        );
        for &(i, j, factor) in pairs {
            let (a, b) = (&a.moments, &b.moments);
            checks.close(
                format_args!("mean {i}"),
                a.mean[i],
                factor * b.mean[j],
                1e-5 * a.variance[i].sqrt(),
            );
            checks.relative(
                format_args!("variance {i}"),
                a.variance[i],
                factor * factor * b.variance[j],
                1e-5,
            );
        }
    }
}

/// The `pairs` of [`assert_same`] for coefficients that keep their places.
fn in_place(count: usize, factor: f64) -> Vec<(usize, usize, f64)> {
    (0..count).map(|j| (j, j, factor)).collect()
}

/// The parts of [`Request::Average`].
fn averages(
    model: &ModelSpec,
    posterior: &Posterior,
    query: &UnitSpec,
    limits: &Limits,
) -> Result<Vec<Vec<f64>>> {
    let (request, layout) = (Request::Average { with_mean: true }, &query.layout);
    let shapes = request.shapes(0, layout, &(0..layout.units()));
    let mut parts: Vec<Vec<f64>> = shapes.iter().map(|shape| vec![0.0; shape.1]).collect();
    let mut targets: Vec<&mut [f64]> = parts.iter_mut().map(Vec::as_mut_slice).collect();
    let seeds = Seeds { unit: Seed(0), level: Seed(0) };
    let fitted = Fitted { model, posterior, rows: model.units.design.rows() };
    predict(&Question { fitted, query, request: &request, seeds }, limits, &mut targets)
        .map(|()| parts)
}
