//! The BFGS update of an inverse curvature (Nocedal and Wright 2006, section 6.1).

use nalgebra::{DMatrix, DVector};

/// Updates `cov`, the inverse curvature of a function that is being maximised, after a `step` over which
/// its gradient fell by `fall`. Afterwards `cov` · `fall` = `step`.
///
/// Where the function was not concave along the step, no positive definite matrix can do that. `cov` is
/// then doubled, so that the next step is longer.
pub fn bfgs_update(cov: &mut DMatrix<f64>, step: &DVector<f64>, fall: &DVector<f64>) {
    let (curvature, pulled) = (step.dot(fall), &*cov * fall);
    if curvature > 1e-10 * step.norm() * fall.norm() {
        cov.ger((1.0 + fall.dot(&pulled) / curvature) / curvature, step, step, 1.0);
        cov.ger(-1.0 / curvature, &pulled, step, 1.0);
        cov.ger(-1.0 / curvature, step, &pulled, 1.0);
    } else {
        *cov *= 2.0;
    }
}
