//! A map that whitens the coefficients afresh at each θ.
//!
//! A kernel's parameters, a state's noise or a prior's scale change the coefficients' spread by factors, and
//! so does the errors' scale when rows are few. So take the model's Gaussian at θ times EP's sites, and write
//! the coefficients as its mean plus a root of its covariance times normals u. Then
//!
//!   posterior(u, θ) ∝ prior(θ) · mass(θ) · N(u; 0, I) · ∏ factor / site,
//!
//! in which u and θ are nearly independent, as in Murray and Adams's (2010) whitening by surrogate data. The
//! map places the factors' linear predictors, and gives all of this product but the factors and the errors'
//! prior. The root's derivative in θ would cost several factorisations a step, so the part of θ that moves
//! the Gaussian is held along each path.

use crate::error::{Error, Result};
use crate::inference::hmc::job::Job;
use crate::inference::hmc::map::{BatchMap, Map};
use crate::inference::hmc::posterior::BatchPosterior;
use crate::inference::hmc::theta_peak::{sites_at, ThetaPeak, ROUGH};
use crate::linalg::batch::{lane_dots, lane_of, lanes, set_lane, Lanes, LANES, ZERO};
use crate::linalg::{Cholesky, ViewMut};
use crate::model::factor::Pass;
use crate::model::{Model, Owner, Root, RowThetas, Sites, Whitening};
use crate::normal::LOG_ROOT_TWO_PI;
use crate::simd::{add_scaled, dot};
use crate::work::{self, Stream};
use std::sync::Arc;

/// EP's sites at one θ. The best sites change with θ, so the map has several sets and uses the nearest.
pub struct SiteSet<'a> {
    theta: Vec<f64>,
    /// The sites, times their units' weights.
    sites: Sites,
    whitening: Box<dyn Whitening + 'a>,
}

impl<'a> SiteSet<'a> {
    /// The `sites` at `theta`. All the sets of a map have the same `mode`.
    pub fn new(
        model: &'a Model,
        theta: &[f64],
        sites: &Sites,
        mode: &[f64],
    ) -> Result<SiteSet<'a>> {
        let (units, reference) = (&model.units, model.parameters.of(Owner::Prior, mode));
        let weighed = Sites {
            precision: units.factors.weigh(&sites.precision, 1).into_owned(),
            shift: units.factors.weigh_rows(&sites.shift).into_owned(),
        };
        let whitening = model.space.whitening(units, sites, reference)?;
        Ok(SiteSet { theta: theta.to_vec(), sites: weighed, whitening })
    }

    /// A set at each of θ's `peaks`, and more along the first peak's axes in the last `held` entries.
    pub fn about(job: &Job<'a>, peaks: &[ThetaPeak], held: usize) -> Result<Vec<SiteSet<'a>>> {
        let (model, main) = (job.model, &peaks[0]);
        let mut places: Vec<_> = peaks.iter().map(|peak| (peak.theta.clone(), &peak.ep)).collect();
        if (1..=4).contains(&held) && model.units.factors.layout.rows() > 0 {
            let first = main.theta.len() - held;
            let eigen = main.cov.view((first, first), (held, held)).into_owned().symmetric_eigen();
            for (axis, variance) in eigen.eigenvectors.column_iter().zip(&eigen.eigenvalues) {
                for sds in [-2.4, -1.2, 1.2, 2.4].into_iter().filter(|_| *variance > 0.02) {
                    let mut theta = main.theta.clone();
                    add_scaled(&mut theta[first..], sds * variance.sqrt(), axis.as_slice());
                    places.push((theta, &main.ep));
                }
            }
        }
        let found = work::map(places, |(theta, start)| {
            SiteSet::new(model, &theta, &sites_at(job, &theta, Some(start), ROUGH)?, &main.theta)
        });
        // Only the set at the mode is indispensable.
        let is_kept = |(k, set): &(usize, Result<SiteSet>)| {
            *k == 0 || !matches!(set, Err(Error::Numerical(_)))
        };
        found.into_iter().enumerate().filter(is_kept).map(|(_, set)| set).collect()
    }
}

/// The whitening at one value of the held θ.
struct HeldRoot<'a> {
    held: Vec<f64>,
    sites: &'a Sites,
    root: Box<dyn Root + 'a>,
    /// The log of the mass, times the prior of the scales in the coefficients' prior.
    log_height: f64,
}

/// The map from standard normals to the factors' linear predictors, factored afresh at each held θ.
pub struct ConditionalWhitening<'a> {
    model: &'a Model,
    /// The sets of sites, of which the first is at the mode.
    sets: &'a [SiteSet<'a>],
    /// A factor of θ's covariance, which measures the distance to a set.
    spread: Cholesky,
    /// The number of θ's first entries that follow the paths. The held ones come next.
    moving: usize,
    at_mode: Option<Arc<HeldRoot<'a>>>,
}

impl<'a> ConditionalWhitening<'a> {
    /// The map under which θ has this many `moving` and `held` entries. With neither, θ stays at the mode.
    pub fn new(
        model: &'a Model,
        sets: &'a [SiteSet<'a>],
        spread: Cholesky,
        [moving, held]: [usize; 2],
    ) -> Result<ConditionalWhitening<'a>> {
        let mut map = ConditionalWhitening { model, sets, spread, moving, at_mode: None };
        map.at_mode = Some(map.root_at(sets[0].theta[moving..][..held].to_vec())?);
        Ok(map)
    }

    /// The number of normals in a position.
    pub fn normals(&self) -> usize {
        self.sets[0].whitening.dim()
    }

    /// The factors' linear predictors at the mode.
    pub fn central_predictors(&self) -> Vec<f64> {
        self.at_mode.iter().flat_map(|at| at.root.predictors(&vec![0.0; self.normals()])).collect()
    }

    fn root_at(&self, held: Vec<f64>) -> Result<Arc<HeldRoot<'a>>> {
        let (model, mut theta) = (self.model, self.sets[0].theta.clone());
        theta[self.moving..][..held.len()].copy_from_slice(&held);
        let distance = |set: &SiteSet| {
            let mut apart = theta.clone();
            add_scaled(&mut apart, -1.0, &set.theta);
            self.spread.forward(&mut apart);
            dot(&apart, &apart)
        };
        let nearest = self.sets.iter().min_by(|a, b| distance(a).total_cmp(&distance(b)));
        let (set, scales) =
            (nearest.unwrap_or(&self.sets[0]), model.parameters.of(Owner::Prior, &theta));
        let root = set.whitening.at(&model.noise(&theta)?, scales, model.log_constant)?;
        let log_prior = if held.is_empty() {
            0.0
        } else {
            model.parameters.log_density(Owner::Prior, &theta, &mut theta.clone())
        };
        Ok(Arc::new(HeldRoot {
            held,
            sites: &set.sites,
            log_height: root.log_mass() + log_prior,
            root,
        }))
    }
}

impl Map for ConditionalWhitening<'_> {
    fn batch(&self, active: usize) -> Box<dyn BatchMap + '_> {
        let kept: Vec<_> = self.at_mode.iter().cycle().take(active).cloned().collect();
        let (latest, normals) = (vec![None; active], Vec::new());
        Box::new(BatchConditional { of: self, kept, latest, normals })
    }

    fn seconds(&self) -> f64 {
        self.model.space.profile().root_seconds
    }

    fn held_seconds(&self) -> f64 {
        self.model.space.profile().whiten_seconds
    }

    fn complete(&self, theta: &RowThetas, stream: &mut Stream, draws: ViewMut) {
        self.sets[0].whitening.complete(theta, stream, draws);
    }
}

struct BatchConditional<'a> {
    of: &'a ConditionalWhitening<'a>,
    /// Each chain's root where it is, and at the θ that was last placed unless that was out of range.
    kept: Vec<Arc<HeldRoot<'a>>>,
    latest: Vec<Option<Arc<HeldRoot<'a>>>>,
    /// The normals that were last placed.
    normals: Vec<Lanes>,
}

impl BatchMap for BatchConditional<'_> {
    fn place(&mut self, at: &mut BatchPosterior) -> Result<()> {
        let moving = at.values.split_off(self.of.normals());
        std::mem::swap(&mut self.normals, &mut at.values);
        at.values.clear();
        at.values.resize(at.of.coefficients, ZERO);
        for (l, (kept, latest)) in self.kept.iter().zip(&mut self.latest).enumerate() {
            let held = lane_of(&at.held, l);
            *latest = match if held == kept.held { Ok(kept.clone()) } else { self.of.root_at(held) }
            {
                Err(Error::Numerical(_)) => None,
                root => Some(root?),
            };
            if let Some(latest) = latest {
                set_lane(&mut at.values, l, &latest.root.predictors(&lane_of(&self.normals, l)));
            }
        }
        at.values.extend(moving.iter().chain(&at.held));
        Ok(())
    }

    fn pull_back(&mut self, _pass: Pass, at: &mut BatchPosterior) -> Lanes {
        let (layout, rows) = (&self.of.model.units.factors.layout, at.of.coefficients);
        let (mut gradient, mut heights) =
            (vec![ZERO; self.normals.len()], [f64::NEG_INFINITY; LANES]);
        for (l, latest) in self.latest.iter().enumerate() {
            let Some(HeldRoot { sites, root, log_height, .. }) = latest.as_deref() else {
                continue;
            };
            let predictors = lane_of(&at.values[..rows], l);
            let mut slopes = layout.multiply(&sites.precision, &predictors);
            heights[l] =
                log_height + 0.5 * dot(&slopes, &predictors) - dot(&sites.shift, &predictors);
            for ((slope, shift), by_factors) in
                slopes.iter_mut().zip(&sites.shift).zip(&at.gradient.entries)
            {
                *slope = *slope - shift + by_factors[l];
            }
            set_lane(&mut gradient, l, &root.pull_back(&slopes));
        }
        add_scaled(gradient.as_flattened_mut(), -1.0, self.normals.as_flattened());
        gradient.extend(&at.gradient.entries[rows..][..self.of.moving]);
        at.gradient.entries = gradient;
        let squares = lane_dots(&self.normals, &self.normals);
        let constant = self.normals.len() as f64 * LOG_ROOT_TWO_PI;
        lanes!(l => heights[l] - 0.5 * squares[l] - constant)
    }

    fn keep(&mut self, moved: [bool; LANES]) {
        for ((kept, latest), moved) in self.kept.iter_mut().zip(&mut self.latest).zip(moved) {
            if let Some(root) = latest.take().filter(|_| moved) {
                *kept = root;
            }
        }
    }

    fn coefficients(&self, position: &[Lanes], lane: usize) -> Option<Vec<f64>> {
        Some(self.kept[lane].root.coefficients(&lane_of(&position[..self.of.normals()], lane)))
    }
}
