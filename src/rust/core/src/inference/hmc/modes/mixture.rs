//! A posterior with several modes, each in coordinates of its own.
//!
//! A chain holds the number k of a mode, and a position x that the mode's map takes to the parameters. The
//! density of (k, x) is the posterior there, times the map's Jacobian, times the mode's share of that point.
//! The shares sum to one everywhere, so the parameters follow the posterior whatever the maps are. Each mode
//! is nearly standard normal in x, so drawing k given x moves chains between them in proportion to their mass.

use super::super::chains::SUPERCHAIN;
use super::super::metric::Metric;
use super::super::target::{Density, Draw, Target};
use crate::error::Result;
use crate::linalg::batch::{copy_lanes, lane_dots, lanes, set_lane, Lanes, LANES, ZERO};
use crate::linalg::ViewMut;
use crate::model::factor::{Likelihood, LikelihoodState, Pass};
use crate::normal::{log_sum_exp, uniform};
use crate::work::Stream;

/// One mode.
pub struct Component<'a> {
    /// The posterior in coordinates that suit it.
    pub target: &'a dyn Target,
    /// The map from x to those.
    pub metric: Metric,
    /// A normal distribution of the fixed coefficients and θ. The mode's share of a point is in proportion
    /// to its density.
    pub extent: Metric,
    /// A guess at the log of its mass.
    pub log_mass: f64,
}

/// The posterior.
pub struct Mixture<'a> {
    components: Vec<Component<'a>>,
    /// The log of the chance of each in draws for the evidence.
    log_chances: Vec<f64>,
}

/// An index, with chances in proportion to exp(`logs`). `None` if they are all zero.
fn choose(logs: &[f64], stream: &mut Stream) -> Option<usize> {
    let (total, mut left) = (log_sum_exp(logs), uniform(stream));
    logs.iter().position(|log| {
        left -= (log - total).exp();
        left < 0.0
    })
}

impl<'a> Mixture<'a> {
    /// The `components` are greatest first.
    pub fn new(components: Vec<Component<'a>>) -> Mixture<'a> {
        let guess = |own: &Component| (own.log_mass - components[0].log_mass).max(-1.5);
        let logs: Vec<f64> = components.iter().map(guess).collect();
        let total = log_sum_exp(&logs);
        Mixture { log_chances: logs.iter().map(|log| log - total).collect(), components }
    }

    /// The log of mode `k`'s share of each of some draws.
    fn log_shares(&self, k: usize, draws: &[Draw]) -> Lanes {
        let dim = self.components[k].extent.dim();
        let mut points = vec![ZERO; dim];
        for (l, Draw { theta, coefficients }) in draws.iter().enumerate() {
            set_lane(&mut points, l, &[&coefficients[..dim - theta.len()], theta].concat());
        }
        let density = |own: &Component| {
            let (white, log_det) = (own.extent.standardise(&points), own.extent.log_det());
            lane_dots(&white, &white).map(|squares| -0.5 * squares - log_det)
        };
        let logs: Vec<Lanes> = self.components.iter().map(density).collect();
        lanes!(l => logs[k][l] - log_sum_exp(&logs.iter().map(|own| own[l]).collect::<Vec<_>>()))
    }
}

impl Target for Mixture<'_> {
    fn likelihood(&self) -> &Likelihood<'_> {
        self.components[0].target.likelihood()
    }

    fn gradient_seconds(&self) -> f64 {
        self.components.iter().map(|own| own.target.gradient_seconds()).sum()
    }

    fn revision_seconds(&self) -> f64 {
        let own: f64 = self.components.iter().map(|own| own.target.revision_seconds()).sum();
        own + 2.0 * self.gradient_seconds()
    }

    fn density(&self, active: usize) -> Box<dyn Density + '_> {
        Box::new(MixtureBatch {
            target: self,
            inner: self.components.iter().map(|own| own.target.density(active)).collect(),
            modes: [0; LANES],
            latest: vec![Draw::default(); LANES],
            kept: vec![Draw::default(); LANES],
        })
    }

    fn complete(&self, thetas: &[Vec<f64>], stream: &mut Stream, draws: ViewMut) {
        self.components[0].target.complete(thetas, stream, draws);
    }
}

struct MixtureBatch<'a> {
    target: &'a Mixture<'a>,
    inner: Vec<Box<dyn Density + 'a>>,
    /// Each chain's k.
    modes: [usize; LANES],
    /// Each chain's draw at the last point whose value was asked for, and where it is.
    latest: Vec<Draw>,
    kept: Vec<Draw>,
}

/// Every chain's x, taken to one mode.
struct Visit {
    position: Vec<Lanes>,
    log_density: Lanes,
    /// In x.
    gradient: Vec<Lanes>,
    /// Empty if only the gradient was wanted.
    draws: Vec<Draw>,
}

impl MixtureBatch<'_> {
    /// The gradient leaves the shares out. They are flat wherever a chain is likely to be.
    fn visit(&mut self, k: usize, pass: Pass, x: &[Lanes]) -> Result<Visit> {
        let (metric, inner) = (&self.target.components[k].metric, &mut self.inner[k]);
        let [mut position, mut slope, mut gradient] = [(); 3].map(|()| x.to_vec());
        metric.place(x, &mut position);
        let log = inner.evaluate(pass, &position, &[], &mut slope)?;
        metric.pull_back(&slope, &mut gradient);
        if matches!(pass, Pass::Gradient) {
            return Ok(Visit { position, log_density: log, gradient, draws: Vec::new() });
        }
        inner.keep([true; LANES]);
        let draws: Vec<Draw> = (0..LANES).map(|l| inner.draw(&position, l)).collect();
        let (shares, log_det) = (self.target.log_shares(k, &draws), metric.log_det());
        let log_density = lanes!(l => log[l] + shares[l] + log_det);
        Ok(Visit { position, log_density, gradient, draws })
    }

    /// Each mode that has a chain, and which chains it has.
    fn occupied(&self) -> Vec<(usize, [bool; LANES])> {
        let each = (0..self.inner.len()).map(|k| (k, self.modes.map(|own| own == k)));
        each.filter(|(_, chains)| chains.contains(&true)).collect()
    }
}

impl Density for MixtureBatch<'_> {
    /// The density is over that of [`Density::redraw`], as the evidence needs.
    fn evaluate(
        &mut self,
        pass: Pass,
        x: &[Lanes],
        _held: &[Lanes],
        gradient: &mut [Lanes],
    ) -> Result<Lanes> {
        let mut total = [ZERO];
        for (k, chains) in self.occupied() {
            let visit = self.visit(k, pass, x)?;
            let log = visit.log_density.map(|log| log - self.target.log_chances[k]);
            copy_lanes(&mut total, &[log], chains);
            copy_lanes(gradient, &visit.gradient, chains);
            for (l, draw) in visit.draws.into_iter().enumerate().filter(|(l, _)| chains[*l]) {
                self.latest[l] = draw;
            }
        }
        Ok(total[0])
    }

    fn keep(&mut self, moved: [bool; LANES]) {
        for l in (0..LANES).filter(|&l| moved[l]) {
            self.kept[l].clone_from(&self.latest[l]);
        }
    }

    fn shifts(&mut self) -> &mut LikelihoodState {
        self.inner[0].shifts()
    }

    /// Half of the chains start at the greatest mode and half at another, so that R-hat sees if they stay.
    fn redraw(&mut self, stream: &mut Stream, is_start: bool) {
        let chances = &self.target.log_chances;
        self.modes = if is_start {
            let other = choose(&chances[1..], stream).map_or(0, |k| k + 1);
            std::array::from_fn(|l| if l < SUPERCHAIN { 0 } else { other })
        } else {
            [(); LANES].map(|()| choose(chances, stream).unwrap_or(0))
        };
    }

    fn revise(&mut self, x: &mut [Lanes], stream: &mut Stream) -> Result<bool> {
        let mut visits: Vec<Visit> =
            (0..self.inner.len()).map(|k| self.visit(k, Pass::Value, x)).collect::<Result<_>>()?;
        for (l, mode) in self.modes.iter_mut().enumerate() {
            let logs: Vec<f64> =
                visits.iter().map(|own| own.log_density[l].max(f64::MIN)).collect();
            *mode = choose(&logs, stream).unwrap_or(*mode);
        }
        // A mode's own moves change neither the fixed coefficients nor θ, and so leave its share alone.
        for (k, chains) in self.occupied() {
            if self.inner[k].revise(&mut visits[k].position, stream)? {
                let moved = self.target.components[k].metric.standardise(&visits[k].position);
                copy_lanes(x, &moved, chains);
            }
        }
        Ok(true)
    }

    fn draw(&self, _x: &[Lanes], lane: usize) -> Draw {
        self.kept[lane].clone()
    }
}
