//! Moving the groups' sds between sweeps, so that they and the sites settle together.
//!
//! MacKay's (1992) update multiplies a variance by the sum of its effects' squared means, in its own
//! units, over the number of them that the data determine. It takes a handful of sweeps, where a search
//! takes a handful of runs.

use super::{update, Ep};
use crate::error::Result;
use crate::model::{Marginals, Model, Owner};

const MOST_SWEEPS: usize = 10;
/// The first sweeps' sites say nothing of the sds.
const IDLE_SWEEPS: usize = 2;
/// The change in a log sd that counts as none.
const SETTLED: f64 = 4e-3;

/// Moves `theta` towards its peak, and returns sites that suit it.
pub fn approach(model: &Model, theta: &mut [f64]) -> Result<Ep> {
    let (mut state, entries) =
        (Ep::blank(&model.at(theta)?), model.parameters.entries(Owner::Space));
    for sweep in 0..MOST_SWEEPS {
        let form = model.at(theta)?;
        let absorbed = form.gaussian.absorb(&state.sites.precision)?;
        let Some(gradient) = absorbed.prior_gradient(&state.sites.shift)? else { break };
        let marginals =
            Marginals { mean: absorbed.solve(&state.sites.shift).mean, cov: absorbed.variances()? };
        update(&form, &marginals, &mut state, 1.0)?;
        if sweep < IDLE_SWEEPS {
            continue;
        }
        let (mut slopes, mut largest) = (vec![0.0; theta.len()], 0f64);
        slopes[entries.clone()].copy_from_slice(&gradient.slopes);
        model.parameters.log_density(Owner::Space, theta, &mut slopes);
        for (j, determined) in entries.clone().zip(gradient.determined) {
            let Some(count) = determined else { continue };
            let step = 0.5 * (1.0 + slopes[j] / count.max(1.0)).clamp(0.1, 10.0).ln();
            (theta[j], largest) = (theta[j] + step, largest.max(step.abs()));
        }
        if largest < SETTLED {
            break;
        }
    }
    Ok(state)
}
