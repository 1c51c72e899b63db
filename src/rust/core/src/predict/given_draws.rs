//! The effects of one term's levels, drawn from their posterior given each draw of everything else.
//!
//! Given the fixed coefficients, θ and the other terms, the levels are independent, and each depends only
//! on its own units. Under each draw a normal distribution is fitted to the level's density, and a mixture
//! around it proposes candidates for rejection sampling. Only the units' log probabilities are used, so
//! any family serves.
//!
//! Rejection needs a bound on the candidates' weights. It is the greatest weight in a pilot run on some
//! fixed draws. So an effect depends on its level and its draw, and never on what else was asked for.
//!
//! Where that pilot shows that the draws hardly differ, one [`Table`] serves them all, and is far quicker.

mod table;

use super::chunk::Chunk;
use super::components::Components;
use super::effects::Effects;
use super::errors::lower_root;
use super::posterior::Posterior;
use super::unit::Unit;
use crate::error::{lost, require, Result};
use crate::limits::Limits;
use crate::linalg::{product, view, Matrix, Vector};
use crate::model::{FamilySpec, LevelRequest, ModelSpec, PriorSpec, TermPrecision};
use crate::normal::{fill_normal, uniform, Wanted};
use crate::simd::add_scaled;
use crate::work::{self, Stream};
use nalgebra::allocator::Allocator;
use nalgebra::{Const, DefaultAllocator, Dim, Dyn, OMatrix, OVector};
use rand_distr::{Distribution, Exp1};
use table::Table;

/// The distance in sds of the points that a normal is fitted to: those of Gauss and Hermite's rule of three.
const STEP: f64 = 1.732_050_807_568_877_2;
/// The most that one fit moves a normal, in its sds, and the greatest factor by which it changes them.
const MOST_MOVE: f64 = 4.0;
const MOST_RESCALING: f64 = 4.0;
/// The most fits and the most candidates for one level under one draw.
const MOST_FITS: usize = 30;
const MOST_CANDIDATES: usize = 200;
/// The shares of the proposal's parts: the fitted normal, the same widened, and a wide normal around the
/// level's posterior mean, which reaches any other modes.
const SHARES: [f64; 3] = [0.6, 0.25, 0.15];
/// The most linear predictors that are kept for a level. Those of further units are computed at each use.
const MOST_KEPT: usize = 1 << 22;

/// What is known of the levels before their effects are drawn.
pub struct Hints<'a> {
    /// The posterior means of the effects of all the term's levels, level after level.
    pub means: &'a [f64],
    /// The posterior sds of the same effects.
    pub sds: &'a [f64],
    /// The draws of the pilot run, which must be the same in every call.
    pub pilot: &'a Posterior<'a>,
}

/// |Lᵀx|², for a lower triangular `factor` L of this `size` by columns. Plain loops like these run once for
/// every level and draw, where a matrix library's set-up would take longer than the arithmetic.
#[inline(always)]
fn square_under(factor: &[f64], size: usize, x: impl Fn(usize) -> f64) -> f64 {
    (0..size).map(|j| (j..size).map(|i| factor[j * size + i] * x(i)).sum::<f64>().powi(2)).sum()
}

/// A normal distribution of a level's raw effects.
#[derive(Clone)]
struct LevelNormal<D: Dim>
where
    DefaultAllocator: Allocator<D> + Allocator<D, D>,
{
    mean: OVector<f64, D>,
    /// The lower Cholesky factor of the precision.
    factor: OMatrix<f64, D, D>,
}

impl<D: Dim> LevelNormal<D>
where
    DefaultAllocator: Allocator<D> + Allocator<D, D>,
{
    /// The point with these standardised coordinates.
    #[inline(always)]
    fn point(&self, standard: &OVector<f64, D>) -> OVector<f64, D> {
        let mut point = standard.clone();
        let (size, values, factor) = (point.len(), point.as_mut_slice(), self.factor.as_slice());
        for j in (0..size).rev() {
            let later: f64 = (j + 1..size).map(|i| factor[j * size + i] * values[i]).sum();
            values[j] = (values[j] - later) / factor[j * size + j];
        }
        (0..size).for_each(|j| values[j] += self.mean.as_slice()[j]);
        point
    }

    /// The root of the precision's determinant.
    #[inline(always)]
    fn height(&self) -> f64 {
        (0..self.mean.len()).map(|j| self.factor.as_slice()[j * (self.mean.len() + 1)]).product()
    }

    /// The density, without its 2π terms, after the sds are multiplied by `width`.
    #[inline(always)]
    fn density(&self, point: &OVector<f64, D>, width: f64) -> f64 {
        let (size, point, mean) = (point.len(), point.as_slice(), self.mean.as_slice());
        let square = square_under(self.factor.as_slice(), size, |i| point[i] - mean[i]);
        self.height() / width.powi(size as i32) * (-0.5 * square / (width * width)).exp()
    }

    /// Moves towards the normal whose log density has this `slope` and `curvature` in the standardised
    /// coordinates. Returns how far that peaks above the value at the mean, and whether it was close.
    fn refit(&mut self, slope: OVector<f64, D>, curvature: OMatrix<f64, D, D>) -> (f64, bool) {
        let (size, _) = slope.shape_generic();
        // Where the density is not log-concave, the sds stay.
        let mut lower = curvature
            .cholesky()
            .map_or_else(|| OMatrix::identity_generic(size, size), |found| found.unpack());
        let shift = lower.solve_lower_triangular_unchecked(&slope);
        let step = lower.tr_solve_lower_triangular_unchecked(&shift);
        let mut is_close = step.norm().max(shift.norm()) < MOST_MOVE;
        if step.norm().is_finite() {
            self.mean = self.point(&step.cap_magnitude(MOST_MOVE));
        }
        for j in 0..size.value() {
            let ratio = lower[(j, j)].clamp(MOST_RESCALING.recip(), MOST_RESCALING) / lower[(j, j)];
            is_close &= ratio == 1.0;
            lower.column_mut(j).scale_mut(ratio);
        }
        if lower.norm_squared().is_finite() {
            self.factor = &self.factor * lower;
        } else {
            self.factor *= MOST_RESCALING;
        }
        (0.5 * shift.norm_squared(), is_close)
    }
}

/// What proposes a level's raw effects under one draw.
struct LevelProposal<D: Dim>
where
    DefaultAllocator: Allocator<D> + Allocator<D, D>,
{
    fitted: LevelNormal<D>,
    /// Roughly the level's posterior over all draws.
    marginal: LevelNormal<D>,
    /// The fitted normal's estimate of the log of the integral of the level's density.
    log_mass: f64,
}

impl<D: Dim> LevelProposal<D>
where
    DefaultAllocator: Allocator<D> + Allocator<D, D>,
{
    /// Each part's normal, and what multiplies its sds.
    fn parts(&self) -> [(&LevelNormal<D>, f64); 3] {
        let width = 1.0 + 0.8 / (self.fitted.mean.len() as f64).sqrt();
        [(&self.fitted, 1.0), (&self.fitted, width), (&self.marginal, width)]
    }

    fn draw_from(&self, part: usize, stream: &mut Stream) -> OVector<f64, D> {
        let ((normal, width), mut standard) = (self.parts()[part], self.fitted.mean.clone());
        fill_normal(stream, standard.as_mut_slice());
        normal.point(&(standard * width))
    }

    fn draw(&self, stream: &mut Stream) -> OVector<f64, D> {
        let share = uniform(stream);
        let part = usize::from(share > SHARES[0]) + usize::from(share > SHARES[0] + SHARES[1]);
        self.draw_from(part, stream)
    }

    /// The weight of a `point` at which the level has this `log_density`. It is near 1 for a close fit.
    fn weight(&self, point: &OVector<f64, D>, log_density: f64) -> f64 {
        let parts = self.parts().into_iter().zip(SHARES);
        let density: f64 =
            parts.map(|((part, width), share)| share * part.density(point, width)).sum();
        (log_density - self.log_mass).exp() / density
    }
}

/// Some `points` of this `size` as the rows of a matrix.
fn in_rows<D: Dim>(points: &[OVector<f64, D>], size: usize) -> Matrix
where
    DefaultAllocator: Allocator<D>,
{
    let mut entries = Vec::with_capacity(points.len() * size);
    (0..size).for_each(|j| entries.extend(points.iter().map(|point| point.as_slice()[j])));
    Matrix::from_vec(points.len(), size, entries)
}

/// A set of draws of everything but one term's effects.
struct Conditions<'a> {
    spec: &'a ModelSpec<'a>,
    term: usize,
    components: Components<'a>,
    /// The lower Cholesky factor of the prior precision of a level's raw effects, in a column for each draw.
    priors: Matrix,
    /// The prior sds of the caller's effects, with a column for each draw.
    prior_sds: Matrix,
}

impl<'a> Conditions<'a> {
    fn new(
        spec: &'a ModelSpec,
        posterior: &'a Posterior,
        term: usize,
        limits: &Limits,
    ) -> Result<Conditions<'a>> {
        let components = Components::new(spec, posterior, &spec.units, None, limits)?;
        let effects = components.effects.as_ref().ok_or_else(|| lost("the groups"))?;
        effects.check_known(&spec.units, Some(term))?;
        let (map, mut factors, mut sds) = (effects.map(term), Vec::new(), Vec::new());
        let (size, count) = (map.nrows(), components.errors.weights.len());
        for draw in 0..count {
            let cov = effects.covariance(term, draw);
            factors.extend(&lower_root(&TermPrecision::new(&cov)?.precision));
            sds.extend((map * lower_root(&cov)).row_iter().map(|row| row.norm()));
        }
        let priors = Matrix::from_vec(size * size, count, factors);
        let prior_sds = Matrix::from_vec(size, count, sds);
        Ok(Conditions { spec, term, components, priors, prior_sds })
    }

    fn effects(&self) -> &Effects<'a> {
        self.components.effects.as_ref().expect("the model has groups")
    }

    /// A unit's linear predictors under each draw, without the term's effects.
    fn predictors(&self, unit: usize) -> Chunk<'_> {
        self.components.chunk(&self.spec.units, &(unit..unit + 1))
    }
}

/// One level, whatever the draws.
struct Level<'a> {
    units: &'a [usize],
    /// The posterior mean of its raw effects.
    mean: Vector,
    /// The posterior sds of the caller's effects.
    sds: &'a [f64],
}

/// The density of a level's raw effects under each of a set of draws.
struct LevelDensity<'a, D> {
    level: &'a Level<'a>,
    conditions: &'a Conditions<'a>,
    /// The number of its effects.
    size: D,
    /// [`Conditions::predictors`] of its first units.
    kept: Vec<Chunk<'a>>,
}

impl<'a, D: Dim> LevelDensity<'a, D>
where
    DefaultAllocator: Allocator<D> + Allocator<D, D>,
{
    fn new(level: &'a Level, conditions: &'a Conditions, size: D) -> Self {
        let first = level.units.iter().take(MOST_KEPT / conditions.priors.ncols());
        let kept = first.map(|&unit| conditions.predictors(unit)).collect();
        LevelDensity { level, conditions, size, kept }
    }

    #[inline(always)]
    fn prior_factor(&self, draw: usize) -> &[f64] {
        let entries = self.size.value().pow(2);
        &self.conditions.priors.as_slice()[draw * entries..][..entries]
    }

    /// The log of prior times likelihood at one point for each of `draws`, up to a constant for each.
    fn log_densities(&self, draws: &[usize], points: &[OVector<f64, D>]) -> Result<Vec<f64>> {
        let Conditions { spec, term, components, .. } = self.conditions;
        let (units, effects) = (&spec.units, self.conditions.effects());
        let raw = in_rows(points, self.size.value());
        let values = product(view(&raw), view(effects.map(*term)).transpose());
        let log_prior = |(&draw, point): (&usize, &OVector<f64, D>)| {
            -0.5 * square_under(self.prior_factor(draw), self.size.value(), |i| point.as_slice()[i])
        };
        let mut total: Vec<f64> = draws.iter().zip(points).map(log_prior).collect();
        let errors = components.errors.select(draws);
        for (place, &unit) in self.level.units.iter().enumerate() {
            work::check()?;
            let computed = (place >= self.kept.len()).then(|| self.conditions.predictors(unit));
            let predictors = computed.as_ref().unwrap_or_else(|| &self.kept[place]);
            let block = units.layout.unit(unit);
            let mut chunk = predictors.select(&block, draws, draws.len());
            effects.add_level(*term, view(&values), units, &block, &mut chunk);
            let wanted = Wanted { log: true, slopes: false };
            let found = Unit::new(&errors, &chunk, units, &block).each(wanted)?;
            add_scaled(&mut total, units.weight_of(unit), &found.masses);
        }
        Ok(total)
    }

    /// The prior under a draw, moved to the level's posterior mean and shrunk to its posterior sds.
    fn marginal(&self, draw: usize) -> LevelNormal<D> {
        let (size, prior) = (self.size, self.prior_factor(draw));
        let prior_sds = &self.conditions.prior_sds.as_slice()[draw * size.value()..];
        let ratio = (0..size.value()).map(|j| self.level.sds[j] / prior_sds[j]).fold(0.0, f64::max);
        let rate = if ratio > 0.0 { ratio.min(1.0).recip() } else { 1.0 };
        LevelNormal {
            mean: OVector::from_fn_generic(size, Const::<1>, |j, _| self.level.mean.as_slice()[j]),
            factor: OMatrix::from_fn_generic(size, size, |i, j| rate * prior[j * size.value() + i]),
        }
    }

    /// Refits the proposals of some `draws` to central differences of the log density along their axes
    /// and between each two. Returns the draws whose proposals have not settled.
    fn refit(&self, draws: &[usize], proposals: &mut [LevelProposal<D>]) -> Result<Vec<usize>> {
        let (size, origin) = (self.size, OVector::zeros_generic(self.size, Const::<1>));
        let at = |standard: &OVector<f64, D>| {
            let points = draws.iter().map(|&draw| proposals[draw].fitted.point(standard));
            self.log_densities(draws, &points.collect::<Vec<_>>())
        };
        let (centre, mut sides) = (at(&origin)?, Vec::new());
        for (i, j) in (0..size.value()).flat_map(|i| (0..=i).rev().map(move |j| (i, j))) {
            let mut direction = origin.clone();
            (direction[i], direction[j]) = (1.0, 1.0);
            direction.set_magnitude(STEP);
            sides.push((i, j, at(&direction)?, at(&-direction)?));
        }
        let mut unsettled = Vec::new();
        for (n, &draw) in draws.iter().enumerate() {
            let (mut slope, mut curvature) = (origin.clone(), OMatrix::zeros_generic(size, size));
            for &(i, j, ref up, ref down) in &sides {
                let bend = (2.0 * centre[n] - up[n] - down[n]) / (STEP * STEP);
                if i == j {
                    (slope[i], curvature[(i, i)]) = ((up[n] - down[n]) / (2.0 * STEP), bend);
                } else {
                    curvature[(i, j)] = bend - 0.5 * (curvature[(i, i)] + curvature[(j, j)]);
                }
            }
            let LevelProposal { fitted, log_mass, .. } = &mut proposals[draw];
            let (rise, is_close) = fitted.refit(slope, curvature);
            *log_mass = centre[n] + rise - fitted.height().ln();
            unsettled.extend((!is_close).then_some(draw));
        }
        Ok(unsettled)
    }

    /// A proposal for each draw.
    fn proposals(&self) -> Result<Vec<LevelProposal<D>>> {
        let mut unsettled: Vec<usize> = (0..self.conditions.priors.ncols()).collect();
        let start = |&draw: &usize| {
            let marginal = self.marginal(draw);
            LevelProposal { fitted: marginal.clone(), marginal, log_mass: 0.0 }
        };
        let mut proposals: Vec<_> = unsettled.iter().map(start).collect();
        for _ in 0..MOST_FITS {
            unsettled = self.refit(&unsettled, &mut proposals)?;
            if unsettled.is_empty() {
                break;
            }
        }
        Ok(proposals)
    }

    /// The greatest weight among one candidate for each draw, with as many from each part of the proposal.
    fn greatest_weight(&self, stream: &mut Stream) -> Result<f64> {
        let proposals = self.proposals()?;
        let draws: Vec<usize> = (0..proposals.len()).collect();
        let candidate = |&draw: &usize| proposals[draw].draw_from(draw % SHARES.len(), stream);
        let points: Vec<_> = draws.iter().map(candidate).collect();
        let logs = self.log_densities(&draws, &points)?;
        Ok(draws.iter().map(|&k| proposals[k].weight(&points[k], logs[k])).fold(0.0, f64::max))
    }

    /// Raw effects in rows, one set for each draw and its stream.
    ///
    /// Candidates arrive at the times of a Poisson process, and the one with the least time over weight
    /// is an exact draw (Maddison, Tarlow and Minka 2014). None can beat it once the time passes that
    /// least value times the `bound`. A weight above the bound is still favoured in proportion.
    fn sample(&self, bound: f64, mut streams: Vec<Stream>) -> Result<Matrix> {
        let proposals = self.proposals()?;
        let mut open: Vec<usize> = (0..proposals.len()).collect();
        let mut chosen: Vec<_> = proposals.iter().map(|each| each.fitted.mean.clone()).collect();
        let mut times: Vec<f64> = streams.iter_mut().map(|stream| Exp1.sample(stream)).collect();
        let mut least = vec![f64::INFINITY; open.len()];
        for _ in 0..MOST_CANDIDATES {
            let points: Vec<_> = open.iter().map(|&k| proposals[k].draw(&mut streams[k])).collect();
            let logs = self.log_densities(&open, &points)?;
            for ((&k, point), log) in open.iter().zip(points).zip(logs) {
                let score = times[k] / proposals[k].weight(&point, log);
                if score < least[k] {
                    (least[k], chosen[k]) = (score, point);
                }
                times[k] += Distribution::<f64>::sample(&Exp1, &mut streams[k]);
            }
            open.retain(|&k| least[k].is_infinite() || times[k] < least[k] * bound);
            if open.is_empty() {
                break;
            }
        }
        Ok(in_rows(&chosen, self.size.value()))
    }
}

impl LevelDensity<'_, Const<1>> {
    /// [`Self::log_densities`] at plain numbers.
    fn of_one_effect(&self, draws: &[usize], effects: &[f64]) -> Result<Vec<f64>> {
        let points: Vec<_> =
            effects.iter().map(|&effect| OVector::<f64, Const<1>>::new(effect)).collect();
        self.log_densities(draws, &points)
    }
}

/// [`draw_level`] for a level of one effect, from a table if that suits it. The level must be log-concave.
fn draw_one_effect(
    level: &Level,
    (pilot, stream): (&Conditions, &mut Stream),
    (given, streams): (&Conditions, Vec<Stream>),
) -> Result<Matrix> {
    let spec = pilot.spec;
    let is_concave = |family: &FamilySpec| family.is_log_concave(spec.units.is_truncated());
    // A caller may have drawn another term again, and the pilot would then not stand for the given draws.
    let is_alone = matches!(&spec.prior, PriorSpec::Grouped(prior) if matches!(&prior.terms[..], [term] if term.predictor == 0));
    if is_alone && spec.errors.family.as_ref().is_none_or(is_concave) {
        let sd = level.sds[0] / pilot.effects().map(pilot.term)[0].abs();
        let of_pilot = LevelDensity::new(level, pilot, Const::<1>);
        let density = |draws: &[usize], effects: &[f64]| of_pilot.of_one_effect(draws, effects);
        if let Some(table) = Table::new(level.mean[0], sd, pilot.priors.ncols(), &density)? {
            let of_given = LevelDensity::new(level, given, Const::<1>);
            let effects =
                table.sample(&|draws, effects| of_given.of_one_effect(draws, effects), streams)?;
            return Ok(Matrix::from_vec(effects.len(), 1, effects));
        }
    }
    draw_level(Const::<1>, level, (pilot, stream), (given, streams))
}

/// A level's raw effects under each of the `given` draws, whose `streams` they take.
fn draw_level<D: Dim>(
    size: D,
    level: &Level,
    (pilot, stream): (&Conditions, &mut Stream),
    (given, streams): (&Conditions, Vec<Stream>),
) -> Result<Matrix>
where
    DefaultAllocator: Allocator<D> + Allocator<D, D>,
{
    let bound = LevelDensity::new(level, pilot, size).greatest_weight(stream)?;
    LevelDensity::new(level, given, size).sample(bound, streams)
}

/// Fills `out` with the effects that are asked for, level after level, each under every draw of `given`.
/// The draws must have the effects of all the levels of the other terms.
pub fn draw_given_likelihood(
    spec: &ModelSpec,
    given: &Posterior,
    request: &LevelRequest,
    hints: &Hints,
    limits: &Limits,
    out: &mut [f64],
) -> Result<()> {
    spec.check()?;
    let mut asked = request.levels.iter().enumerate().filter(|(_, levels)| !levels.is_empty());
    let (Some((term, levels)), None, PriorSpec::Grouped(prior)) =
        (asked.next(), asked.next(), &spec.prior)
    else {
        return require(false, "A sampler's fit must hold the draws of all its terms but one.");
    };
    let (prior, numbers) = (&prior.terms[term], request.numbers);
    let (given, pilot) = (
        Conditions::new(spec, given, term, limits)?,
        Conditions::new(spec, hints.pilot, term, limits)?,
    );
    let size = prior.size();
    require(
        given.priors.ncols() == numbers.len()
            && [hints.means.len(), hints.sds.len()] == [prior.effects(); 2],
        "The saved effects do not match the model.",
    )?;
    let (membership, mut members) = (&spec.units.groups[term], vec![Vec::new(); levels.len()]);
    for (unit, level) in membership.level.iter().enumerate() {
        if let (Ok(place), true) = (levels.binary_search(level), spec.units.weight_of(unit) > 0.0) {
            members[place].push(unit);
        }
    }
    let (unmap, progress) = (prior.map.clone().lu(), work::Counter::new(levels.len()));
    let tasks = levels.iter().zip(&members).zip(out.chunks_mut(numbers.len() * size));
    work::try_map(tasks, |((&number, units), out)| {
        let effects = (number as usize - 1) * size..number as usize * size;
        let mean = unmap.solve(&Vector::from_column_slice(&hints.means[effects.clone()]));
        let mean = mean.ok_or_else(|| lost("the levels' effects"))?;
        let level = Level { units, mean, sds: &hints.sds[effects] };
        let pilot = (&pilot, &mut request.stream(term, number, usize::MAX - 1));
        let given =
            (&given, numbers.iter().map(|&draw| request.stream(term, number, draw)).collect());
        // With the usual sizes as constants, a draw allocates nothing.
        let raw = match size {
            1 => draw_one_effect(&level, pilot, given),
            2 => draw_level(Const::<2>, &level, pilot, given),
            _ => draw_level(Dyn(size), &level, pilot, given),
        }?;
        out.copy_from_slice(product(view(&raw), view(&prior.map).transpose()).as_slice());
        progress.advance(1);
        Ok(())
    })
    .map(drop)
}
