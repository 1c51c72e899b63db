//! Expectation propagation, with all sites updated at once so that a sweep is matrix products.
//!
//! From a unit's marginal N(μ, C) and its site (T, ν), the cavity is V = (I − CT)⁻¹C and
//! m = (I − CT)⁻¹(μ − Cν). With g and H the slope and curvature of the log probability of the
//! bounds under N(m, V + S), the new site is T = (I − HV)⁻¹H and ν = Tm + (I + TV)g. Neither C nor V
//! is inverted, so both may be singular.

mod approach;
mod bias;
mod damping;
mod head_start;
mod quadrature;
mod sweep;
mod tempered;
mod totals;

use super::Stopping;
use crate::error::{lost, Result};
use crate::linalg::Matrix;
use crate::model::{Absorbed, Canonical, Marginals, Sites};
use crate::work;
use damping::Damping;
use std::sync::Arc;
use sweep::update;

pub use approach::approach;
pub use bias::{is_biased, BiasCorrections};
pub use head_start::near_mode;

const WHAT: &str = "the cavities of EP";
/// The most sweeps where a unit has a row for each of several predictors. Its probability is not
/// log-concave in those together, so the sites may cycle for ever, and they only whiten a sampler.
const MOST_JOINT_SWEEPS: usize = 40;

/// Where EP ended, which is also a start for a nearby problem.
#[derive(Clone, Debug, Default)]
pub struct Ep {
    /// The sites.
    pub sites: Sites,
    /// The inner sites of large blocks.
    inner: Vec<[f64; 2]>,
    /// The corrections to their probabilities, which every run from this start keeps.
    pub corrections: Arc<BiasCorrections>,
    /// The approximate log evidence.
    pub log_evidence: f64,
    /// The derivative of the factors' share of it in each pattern's S.
    pub noise_gradient: Vec<Matrix>,
    /// Its derivative in each cutpoint.
    pub cutpoint_gradient: Vec<f64>,
    /// Its derivative in the family's entries of θ.
    pub family_gradient: Vec<f64>,
    /// The derivative of the whole log evidence in the prior's part of θ, if the space gives it.
    pub prior_gradient: Option<Vec<f64>>,
    /// Each factor's log probability under its cavity.
    pub log_masses: Vec<f64>,
    /// Whether the last sweep met the tolerance.
    pub converged: bool,
    /// The number of sweeps.
    pub sweeps: usize,
}

/// The end of a run.
pub struct Solved<'a> {
    /// The sites and the evidence.
    pub state: Ep,
    /// The Gaussian with those sites absorbed.
    pub absorbed: Box<dyn Absorbed + 'a>,
}

impl Ep {
    /// No sites yet, or a family's first ones.
    fn blank(model: &Canonical) -> Ep {
        let layout = &model.factors.layout;
        let mut sites =
            Sites { precision: vec![0.0; layout.packed()], shift: vec![0.0; layout.rows()] };
        quadrature::first_sites(model, &mut sites);
        Ep { sites, inner: vec![[0.0; 2]; layout.rows() - layout.scalars], ..Ep::default() }
    }

    /// A start from these sites of scalars.
    pub fn of(sites: Sites) -> Ep {
        Ep { sites, ..Ep::default() }
    }

    /// The same result without its vectors over the factors.
    pub fn outline(&self) -> Ep {
        Ep {
            log_evidence: self.log_evidence,
            converged: self.converged,
            sweeps: self.sweeps,
            ..Ep::default()
        }
    }
}

/// [`run`] from no sites, with a pause to measure the bias of large blocks if it matters. It comes at a fixed
/// tolerance, so that the corrections do not depend on the caller's.
pub fn solve<'a>(model: &'a Canonical, stopping: Stopping, report: bool) -> Result<Solved<'a>> {
    if !is_biased(&model.factors) {
        return run(model, None, stopping, report);
    }
    let mut rough = run(model, None, Stopping { tolerance: 0.1, ..stopping }, false)?.state;
    rough.corrections = Arc::new(BiasCorrections::measure(model, &rough.sites)?);
    let Solved { mut state, absorbed } = run(model, Some(&rough), stopping, report)?;
    state.sweeps += rough.sweeps;
    Ok(Solved { state, absorbed })
}

/// Runs EP from `start`, or from no sites.
pub fn run<'a>(
    model: &'a Canonical,
    start: Option<&Ep>,
    stopping: Stopping,
    report: bool,
) -> Result<Solved<'a>> {
    let layout = &model.factors.layout;
    let rows = layout.rows();
    let mut state = match start.filter(|start| start.sites.shift.len() == rows) {
        Some(start) => Ep {
            sites: start.sites.clone(),
            inner: if start.inner.is_empty() {
                vec![[0.0; 2]; rows - layout.scalars]
            } else {
                start.inner.clone()
            },
            corrections: start.corrections.clone(),
            ..Ep::default()
        },
        None => {
            let mut state = Ep::blank(model);
            if let Some(marginals) = head_start::near_mode(model) {
                update(model, &marginals, &mut state, 1.0)?;
            }
            state
        }
    };
    let most_sweeps = match &model.factors.family {
        Some(family) if family.stride() > 1 => stopping.iterations.min(MOST_JOINT_SWEEPS),
        _ => stopping.iterations,
    };
    let mut damping = Damping::new(rows);
    loop {
        let absorbed = model.gaussian.absorb(&state.sites.precision)?;
        let solution = absorbed.solve(&state.sites.shift);
        let marginals = Marginals { mean: solution.mean, cov: absorbed.variances()? };
        let change = damping.observe(layout, &marginals);

        state.converged = rows == 0 || (state.sweeps > 0 && change < stopping.tolerance);
        if state.converged || state.sweeps >= most_sweeps || !solution.log_mass.is_finite() {
            state.log_evidence = solution.log_mass;
            state.noise_gradient =
                model.noise.cov.iter().map(|cov| Matrix::zeros(cov.nrows(), cov.nrows())).collect();
            state.cutpoint_gradient = vec![0.0; model.noise.cutpoints.len()];
            state.family_gradient = vec![0.0; model.noise.family.len()];
            state.prior_gradient =
                absorbed.prior_gradient(&state.sites.shift)?.map(|gradient| gradient.slopes);
            for totals in update(model, &marginals, &mut state, 0.0)? {
                crate::simd::add_scaled(&mut state.cutpoint_gradient, 1.0, &totals.by_cutpoints);
                crate::simd::add_scaled(&mut state.family_gradient, 1.0, &totals.by_family);
                state.log_evidence += totals.log_evidence;
                state.log_masses.extend(totals.log_masses);
                totals
                    .gradient
                    .into_iter()
                    .for_each(|(pattern, term)| state.noise_gradient[pattern] += term);
            }
            return if state.log_evidence.is_finite() {
                Ok(Solved { state, absorbed })
            } else {
                Err(lost(WHAT))
            };
        }
        drop(absorbed);
        update(model, &marginals, &mut state, damping.step)?;
        state.sweeps += 1;
        if report && state.sweeps > 1 {
            work::report(0.9 * change.ln() / stopping.tolerance.ln());
        }
    }
}
