//! The modes of a regression's coefficients and errors, by climbing the posterior from many starts at once.

use super::starts::RobustRegression;
use crate::error::{Error, Result};
use crate::inference::ep::Ep;
use crate::inference::hmc::joint_peak::{curvature, learn, probe, Probe};
use crate::inference::hmc::lattice::FIRST_POINTS;
use crate::inference::hmc::metric::Metric;
use crate::inference::hmc::posterior::LogPosterior;
use crate::inference::hmc::theta_peak::ThetaPeak;
use crate::linalg::batch::LANES;
use crate::linalg::{Matrix, Vector};
use crate::model::Sites;
use crate::work::{self, Seed};

/// The number of trimmed starts, which is smaller with many columns, as each then costs as much as many paths.
const STARTS: usize = 31;
const FEW_STARTS: usize = 7;
const MANY_COLUMNS: usize = 100;
/// The predicted gain in log density at which a climb ends.
const ENOUGH: f64 = 0.01;
/// A climb takes a fresh guess at the curvature after this many steps at first, and does so this often.
const STEPS: usize = 25;
const RESTARTS: usize = 4;
/// Paths cross a valley that is shallower than this.
const VALLEY: f64 = 3.0;
/// Log densities that differ by less than this are level.
const LEVEL: f64 = 0.5;
/// The most modes whose outliers are tried as further starts.
const MOST_EXPANDED: usize = 12;

/// A mode of a regression's coefficients and errors.
pub struct RegressionMode {
    /// The normal distribution with its curvature.
    pub metric: Metric,
    /// The log of its mass, by Laplace's method.
    pub log_mass: f64,
    /// θ there, and sites from which EP stays there.
    pub theta: Vec<f64>,
    pub sites: Sites,
}

impl RegressionMode {
    /// A start from which the search for θ's peak by EP stays at this mode.
    pub fn start(&self) -> ThetaPeak {
        ThetaPeak {
            theta: self.theta.clone(),
            ep: Ep::of(self.sites.clone()),
            ..Default::default()
        }
    }
}

/// What a search found.
pub struct Landscape {
    /// The modes that are separated by deep valleys, greatest first. Empty if double precision gave out.
    pub modes: Vec<RegressionMode>,
    /// Whether the climbs ended in more than one place, however shallow the valleys between.
    pub is_rugged: bool,
}

/// One climb by BFGS.
struct Climber {
    here: Probe,
    cov: Matrix,
    /// The share of Newton's step that it tries next.
    length: f64,
}

impl Climber {
    fn is_done(&self) -> bool {
        self.length < 1e-6 || self.here.gradient.dot(&(&self.cov * &self.here.gradient)) < ENOUGH
    }
}

struct ModeSearch<'a> {
    regression: RobustRegression<'a>,
    posterior: LogPosterior<'a>,
    /// The distinct summits so far, each with whether its outliers have been tried.
    summits: Vec<(Climber, bool)>,
    is_rugged: bool,
}

/// The `results`, without those that failed for lack of precision.
fn sound<T>(results: Vec<Result<T>>) -> Result<Vec<T>> {
    results.into_iter().filter(|result| !matches!(result, Err(Error::Numerical(_)))).collect()
}

impl ModeSearch<'_> {
    /// One trial step for each climber that is not at its top.
    fn step(&self, climbers: &mut [Climber]) -> Result<()> {
        let mut going: Vec<&mut Climber> =
            climbers.iter_mut().filter(|climber| !climber.is_done()).collect();
        let trial = |climber: &&mut Climber| {
            let direction = &climber.cov * &climber.here.gradient;
            let longest =
                direction.iter().skip(self.regression.cols()).fold(0.0, |a, b| b.abs().max(a));
            &climber.here.position + direction * (climber.length * (0.7 / longest).min(1.0))
        };
        let trials = probe(&self.posterior, going.iter().map(trial).collect())?;
        for (climber, next) in going.iter_mut().zip(trials) {
            if next.height > climber.here.height {
                learn(&mut climber.cov, &climber.here, &next);
                (climber.here, climber.length) = (next, (3.0 * climber.length).min(1.0));
            } else {
                climber.length *= 0.25;
            }
        }
        Ok(())
    }

    /// The depth of the deepest valley on the line between two points. One end may be a spike beside a broad
    /// hill, so unless the line is level, it is probed ever more closely towards its ends.
    fn valley(&self, a: &Probe, b: &Probe) -> Result<f64> {
        let heights = |count: usize| -> Result<Vec<f64>> {
            let logit = |k: usize| 0.6 * (k as f64 - 0.5 * (count - 1) as f64);
            let between = |k: usize| a.position.lerp(&b.position, 1.0 / (1.0 + (-logit(k)).exp()));
            let inner = probe(&self.posterior, (0..count).map(between).collect())?;
            Ok([a].into_iter().chain(&inner).chain([b]).map(|point| point.height).collect())
        };
        if heights(LANES)?.iter().all(|height| (height - a.height).abs() < LEVEL) {
            return Ok(0.0);
        }
        let (heights, top) =
            (heights(4 * LANES)?, |some: &[f64]| some.iter().copied().fold(f64::MIN, f64::max));
        let depth = |k: usize| top(&heights[..k]).min(top(&heights[k..])) - heights[k];
        Ok((1..heights.len()).map(depth).fold(0.0, f64::max))
    }

    /// Climbs from each start, and adds the summits that are new.
    fn explore(&mut self, starts: Vec<Vector>) -> Result<()> {
        let (mut going, mut ended) = (probe(&self.posterior, starts)?, Vec::new());
        going.retain(|start| start.height.is_finite());
        for round in 1..=RESTARTS {
            let begin = |here: Probe| {
                work::check()?;
                Ok(Climber { cov: self.regression.spread(&here.position)?, here, length: 1.0 })
            };
            let mut climbers = sound(work::map(std::mem::take(&mut going), begin))?;
            (0..round * STEPS).try_for_each(|_| self.step(&mut climbers))?;
            for climber in climbers {
                if climber.is_done() || round == RESTARTS {
                    ended.push(climber);
                } else {
                    going.push(climber.here);
                }
            }
        }
        ended.sort_by(|a, b| b.here.height.total_cmp(&a.here.height));
        'climbers: for climber in ended {
            for k in 0..self.summits.len() {
                let known = &self.summits[k].0.here;
                self.is_rugged |= (climber.here.height - known.height).abs() > LEVEL;
                if self.valley(known, &climber.here)? < VALLEY {
                    if climber.here.height > known.height + 1.0 {
                        self.summits[k] = (climber, false);
                    }
                    continue 'climbers;
                }
            }
            self.summits.push((climber, false));
        }
        self.summits.sort_by(|a, b| b.0.here.height.total_cmp(&a.0.here.height));
        self.summits.truncate(2 * MOST_EXPANDED);
        Ok(())
    }

    fn describe(&self, Climber { here, .. }: &Climber) -> Result<RegressionMode> {
        let (position, unknowns) = (&here.position, here.position.len() - self.regression.cols());
        let metric = curvature(&self.posterior, here, self.regression.spread(position)?, unknowns)?;
        Ok(RegressionMode {
            log_mass: here.height + metric.log_det(),
            metric,
            theta: self.regression.theta(position),
            sites: self.regression.sites(position)?,
        })
    }
}

/// Searches a `regression` for its modes.
pub fn search(regression: RobustRegression) -> Result<Landscape> {
    let (builder, cols) = (regression.builder, regression.cols());
    let count = if cols > MANY_COLUMNS { FEW_STARTS } else { STARTS };
    let start = |k: usize| {
        if k == 0 {
            regression.plain()
        } else {
            regression.trimmed(k % 4 == 1, Seed(k as u64))
        }
    };
    let starts = sound(work::map(0..=count, |k| work::check().and_then(|()| start(k))))?;
    let posterior = builder.regression(
        regression.reduced,
        &builder.model.typical(),
        &vec![0.0; cols],
        FIRST_POINTS,
    )?;
    let mut search = ModeSearch { regression, posterior, summits: Vec::new(), is_rugged: false };
    search.explore(starts)?;
    for _ in 0..MOST_EXPANDED {
        let Some((summit, is_tried)) = search.summits.iter_mut().find(|(_, is_tried)| !is_tried)
        else {
            break;
        };
        *is_tried = true;
        let starts = search.regression.heeding_outliers(&summit.here.position, 2 * LANES);
        search.explore(sound(vec![starts])?.concat())?;
    }
    let mut modes =
        sound(search.summits.iter().map(|(summit, _)| search.describe(summit)).collect())?;
    modes.sort_by(|a, b| b.log_mass.total_cmp(&a.log_mass));
    Ok(Landscape { is_rugged: search.is_rugged || modes.len() > 1, modes })
}
