//! The posterior with its coefficients whitened afresh at each θ.
//!
//! A kernel's parameters, a state's noise or a prior's scale change the coefficients' spread by
//! factors, and so does the error's scale when rows are few. So write the coefficients as the mean
//! plus a root times u, for the Gaussian at θ times EP's sites. Then
//!
//!   posterior(u, θ) ∝ prior(θ) · mass(θ) · N(u; 0, I) · ∏ factor / site,
//!
//! in which u and θ are nearly independent. The root's derivative in θ would cost several
//! factorisations a step, so the part of θ that moves the Gaussian is held along each path.

use super::target::{Density, Draw, Target};
use crate::error::{Error, Result};
use crate::limits::Limits;
use crate::linalg::batch::{lane_dots, lane_of, lanes, set_lane, Lanes, LANES, ZERO};
use crate::linalg::{Cholesky, ViewMut};
use crate::model::factor::{arrange, Arrangement, Likelihood, LikelihoodState, Pass};
use crate::model::{Chart, Model, Owner, Root, Sites, Whitening};
use crate::normal::LOG_ROOT_TWO_PI;
use crate::simd::{add_scaled, dot};
use crate::work::Stream;
use std::sync::Arc;

/// EP's sites at one θ. They whiten wherever that θ is the nearest.
pub struct Guide<'a> {
    theta: Vec<f64>,
    /// The sites, with their counts.
    sites: Sites,
    whitening: Box<dyn Whitening + 'a>,
}

impl<'a> Guide<'a> {
    /// `mode` is the same for all the guides of a posterior.
    pub fn new(model: &'a Model, theta: &[f64], sites: &Sites, mode: &[f64]) -> Result<Guide<'a>> {
        let (units, reference) = (&model.units, model.parameters.of(Owner::Prior, mode));
        let weighed = Sites {
            precision: units.factors.weigh(&sites.precision, 1).into_owned(),
            shift: units.factors.weigh_rows(&sites.shift).into_owned(),
        };
        let whitening = model.space.whitening(units, sites, reference)?;
        Ok(Guide { theta: theta.to_vec(), sites: weighed, whitening })
    }

    /// The number of normals.
    pub fn normals(&self) -> usize {
        self.whitening.dim()
    }
}

/// Which entries of θ move, and what whitens the coefficients.
#[derive(Clone, Copy)]
pub struct Guidance<'a> {
    pub model: &'a Model,
    /// The first is at the mode.
    pub guides: &'a [Guide<'a>],
    /// A factor of θ's covariance, which measures the distance to a guide.
    pub spread: &'a Cholesky,
    /// The errors' coordinates, which must be θ's own, unless they are fixed.
    pub chart: Option<&'a dyn Chart>,
    /// The entries of θ that follow the gradient come first, and then those that are held. If there
    /// are neither, θ is fixed at the mode.
    pub moving: usize,
    pub held: usize,
    pub limits: &'a Limits,
}

/// The map at one value of the held θ.
struct Frame<'a> {
    held: Vec<f64>,
    guide: &'a Guide<'a>,
    root: Box<dyn Root + 'a>,
    /// The log of the mass times the prior of the space's scales.
    log_height: f64,
}

impl<'a> Guidance<'a> {
    /// θ with these moving and held entries, and otherwise at the mode.
    fn theta(&self, moving: &[f64], held: &[f64]) -> Vec<f64> {
        let mut theta = self.guides[0].theta.clone();
        theta[..moving.len()].copy_from_slice(moving);
        theta[self.moving..][..held.len()].copy_from_slice(held);
        theta
    }

    fn frame(&self, held: Vec<f64>) -> Result<Frame<'a>> {
        let (model, theta) = (self.model, self.theta(&[], &held));
        let distance = |guide: &Guide| {
            let mut apart = theta.clone();
            add_scaled(&mut apart, -1.0, &guide.theta);
            self.spread.forward(&mut apart);
            dot(&apart, &apart)
        };
        let nearest = self.guides.iter().min_by(|a, b| distance(a).total_cmp(&distance(b)));
        let (guide, scales) =
            (nearest.unwrap_or(&self.guides[0]), model.parameters.of(Owner::Prior, &theta));
        let root = guide.whitening.at(&model.noise(&theta)?, scales, model.log_constant)?;
        let log_prior = if self.held > 0 {
            model.parameters.log_density(Owner::Prior, &theta, &mut vec![0.0; theta.len()])
        } else {
            0.0
        };
        Ok(Frame { held, guide, log_height: root.log_mass() + log_prior, root })
    }
}

/// The posterior.
pub struct Conditional<'a> {
    by: Guidance<'a>,
    likelihood: Likelihood<'a>,
    at_mode: Arc<Frame<'a>>,
}

impl<'a> Conditional<'a> {
    /// Arranges the factors to suit the mode, on this many lattice `points`.
    pub fn new(by: Guidance<'a>, points: usize) -> Result<Conditional<'a>> {
        let (model, mode) = (by.model, &by.guides[0]);
        let at_mode = Arc::new(by.frame(mode.theta[by.moving..][..by.held].to_vec())?);
        let how = Arrangement {
            noise: &model.noise(&mode.theta)?,
            is_known: by.chart.is_none(),
            with_points: false,
            predictors: &at_mode.root.predictors(&vec![0.0; mode.whitening.dim()]),
            points,
        };
        let factors = arrange(&model.units, how, 320.0, by.limits)?;
        Ok(Conditional {
            by,
            likelihood: Likelihood::of_predictors(model, by.chart, factors)?,
            at_mode,
        })
    }

    /// The number of normals.
    fn normals(&self) -> usize {
        self.by.guides[0].normals()
    }
}

impl Target for Conditional<'_> {
    fn likelihood(&self) -> &Likelihood<'_> {
        &self.likelihood
    }

    fn gradient_seconds(&self) -> f64 {
        self.likelihood.seconds + self.by.model.space.profile().root_seconds
    }

    fn jump_seconds(&self) -> f64 {
        self.by.model.space.profile().whiten_seconds
    }

    fn density(&self, active: usize) -> Box<dyn Density + '_> {
        let frames = vec![self.at_mode.clone(); active];
        let latest = frames.iter().cloned().map(Some).collect();
        Box::new(ConditionalBatch { target: self, state: self.likelihood.state(), frames, latest })
    }

    fn complete(&self, thetas: &[Vec<f64>], stream: &mut Stream, draws: ViewMut) {
        let errors = self.by.model.parameters.count(Owner::Errors);
        self.by.guides[0].whitening.complete(&|i| &thetas[i][errors..], stream, draws);
    }
}

struct ConditionalBatch<'a> {
    target: &'a Conditional<'a>,
    state: LikelihoodState,
    /// Each chain's map at its own θ, and at the last one evaluated unless that was out of range.
    frames: Vec<Arc<Frame<'a>>>,
    latest: Vec<Option<Arc<Frame<'a>>>>,
}

impl Density for ConditionalBatch<'_> {
    fn evaluate(
        &mut self,
        pass: Pass,
        position: &[Lanes],
        held: &[Lanes],
        gradient: &mut [Lanes],
    ) -> Result<Lanes> {
        let Conditional { by, likelihood, .. } = self.target;
        let (layout, (normals, moving)) =
            (&by.model.units.factors.layout, position.split_at(self.target.normals()));
        let (mut predictors, mut by_predictors) =
            (vec![ZERO; layout.rows()], vec![ZERO; layout.rows()]);
        let mut heights = [f64::NEG_INFINITY; LANES];
        for (l, (own, latest)) in self.frames.iter().zip(&mut self.latest).enumerate() {
            let held = lane_of(held, l);
            let frame =
                if held == own.held { Ok(own.clone()) } else { by.frame(held).map(Arc::new) };
            *latest = match frame {
                Err(Error::Numerical(_)) => None,
                frame => Some(frame?),
            };
            let Some(frame) = latest else { continue };
            let (f, sites) = (frame.root.predictors(&lane_of(normals, l)), &frame.guide.sites);
            let mut slope = layout.multiply(&sites.precision, &f);
            heights[l] = frame.log_height + 0.5 * dot(&slope, &f) - dot(&sites.shift, &f);
            add_scaled(&mut slope, -1.0, &sites.shift);
            set_lane(&mut predictors, l, &f);
            set_lane(&mut by_predictors, l, &slope);
        }

        let errors = by.chart.map_or(0, |_| by.model.parameters.count(Owner::Errors));
        let coordinates = if moving.is_empty() { &held[..errors] } else { moving };
        let mut by_coordinates = vec![ZERO; errors];
        let at = [&predictors[..], coordinates];
        let factors = likelihood.evaluate(
            pass,
            &mut self.state,
            at,
            [&mut by_predictors, &mut by_coordinates],
        )?;
        let (by_normals, by_moving) = gradient.split_at_mut(normals.len());
        by_moving.copy_from_slice(&by_coordinates[..moving.len()]);
        by_normals.fill(ZERO);
        for (l, frame) in
            self.latest.iter().enumerate().filter_map(|(l, frame)| Some((l, frame.as_ref()?)))
        {
            set_lane(by_normals, l, &frame.root.pull_back(&lane_of(&by_predictors, l)));
        }
        add_scaled(by_normals.as_flattened_mut(), -1.0, normals.as_flattened());
        let (squares, constant) =
            (lane_dots(normals, normals), normals.len() as f64 * LOG_ROOT_TWO_PI);
        Ok(lanes!(l => heights[l] + factors[l] - 0.5 * squares[l] - constant))
    }

    fn keep(&mut self, moved: [bool; LANES]) {
        self.state.keep(moved);
        for ((own, latest), moved) in self.frames.iter_mut().zip(&mut self.latest).zip(moved) {
            if let Some(frame) = latest.take().filter(|_| moved) {
                *own = frame;
            }
        }
    }

    fn shifts(&mut self) -> &mut LikelihoodState {
        &mut self.state
    }

    fn draw(&self, position: &[Lanes], lane: usize) -> Draw {
        let (mut normals, frame) = (lane_of(position, lane), &self.frames[lane]);
        let moving = normals.split_off(self.target.normals());
        let theta = self.target.by.theta(&moving, &frame.held);
        Draw { theta, coefficients: frame.root.coefficients(&normals) }
    }
}
