//! The posterior under a horseshoe. A position is the levels' normals, the fixed coefficients', and θ but
//! for τ and c. Each batch holds its own scales.

use super::super::chains::SUPERCHAIN;
use super::super::coordinates::Coordinates;
use super::super::level_jumps::LevelJumps;
use super::super::target::{Density, Draw, Target};
use super::data::Data;
use super::information::Information;
use super::map::Map;
use super::moves::{Fitted, Moves};
use super::outline::Outline;
use super::scales::{cauchy_ratio, Scales};
use super::sum;
use crate::error::Result;
use crate::limits::{FLOP, KERNEL};
use crate::linalg::batch::{copy_lanes, lane_of, lanes, Lanes, LANES, ZERO};
use crate::linalg::tables::{ln, pick, table};
use crate::linalg::ViewMut;
use crate::model::factor::{Likelihood, LikelihoodState, Pass};
use crate::model::{Horseshoe, LevelState, Owner};
use crate::normal::{quantile, uniform, LOG_ROOT_TWO_PI};
use crate::simd::add_scaled;
use crate::work::{self, Stream};

/// Columns that are more correlated than this may change places.
const ALIKE: f64 = 0.7;
const GLOBAL_WALKS: usize = 2;
/// Coefficients that stand out less often than this are drawn afresh, in blocks of this many.
const QUIET: f64 = 0.08;
const BLOCK: usize = 12;

/// How one shrunk coefficient is proposed for.
struct Habit {
    /// Its size when it stands out, and the share of the time that it does.
    size: f64,
    share: f64,
    /// The chance that an iteration tries a jump.
    visits: f64,
}

/// The posterior.
pub struct Shrunk<'a> {
    rows: &'a Data<'a>,
    pub information: Information,
    levels: Option<Coordinates<'a>>,
    jumps: Option<LevelJumps>,
    habits: Vec<Habit>,
    /// The shrunk coefficients that seldom stand out.
    quiet: Vec<usize>,
    /// Pairs that may change places, and the signs of their correlations.
    pairs: Vec<([usize; 2], f64)>,
    /// The means and sds of ln τ and ln c.
    shared: [(f64, f64); 2],
    /// Whether draws keep the design's order.
    is_pilot: bool,
}

impl<'a> Shrunk<'a> {
    pub fn new(rows: &'a Data<'a>, outline: &Outline, is_pilot: bool) -> Result<Shrunk<'a>> {
        let (model, peak, columns) = (rows.model, &outline.peak, &rows.prior.columns);
        let levels = model
            .space
            .grouped()
            .map(|_| Coordinates::unmeasured(model, &peak.theta, &peak.ep.sites, false));
        let mut levels = levels.transpose()?;
        let information = Information::new(rows, outline, levels.as_ref().map(|own| &own.map))?;
        levels.iter_mut().for_each(|own| own.map.pass_fixed());
        let least = columns.iter().map(|&j| outline.activity[j]).fold(1.0, f64::min);
        let habit = |&j: &usize| {
            let activity = outline.activity[j];
            Habit {
                size: outline.size[j].max(2.0 / (1.0 + information.curvature[j]).sqrt()),
                share: (1.2 * (activity - 3.0 * least.min(0.02))).clamp(0.0, 0.98),
                visits: if is_pilot {
                    0.5
                } else {
                    (8.0 * activity * (1.0 - activity)).powi(2)
                        + 20.0 / (200.0 + columns.len() as f64)
                },
            }
        };
        let (gram, linked, mut pairs) = (&information.gram, &information.linked, Vec::new());
        for a in 0..linked.len() {
            let correlation = |b: &usize| gram[(a, *b)] / (gram[(a, a)] * gram[(*b, *b)]).sqrt();
            let others = (0..linked.len()).filter(|b| *b != a && correlation(b).abs() > ALIKE);
            let Some(b) =
                others.max_by(|x, y| correlation(x).abs().total_cmp(&correlation(y).abs()))
            else {
                continue;
            };
            if let [Ok(first), Ok(second)] = [a, b].map(|k| columns.binary_search(&linked[k])) {
                pairs.push(([first, second], correlation(&b).signum()));
            }
        }
        let shared = Horseshoe::entries(&model.parameters)
            .map(|j| (peak.theta[j], 1.1 * peak.cov[(j, j)].sqrt()));
        let habits = columns.iter().map(habit).collect();
        let quiet = (0..columns.len()).filter(|&k| outline.activity[columns[k]] < QUIET).collect();
        let jumps = levels.as_ref().map(|by| LevelJumps::new(model, by.space, &peak.theta));
        let jumps = jumps.transpose()?.flatten();
        Ok(Shrunk { rows, information, levels, jumps, habits, quiet, pairs, shared, is_pilot })
    }

    pub fn coefficients(&self) -> usize {
        self.rows.model.space.coefficients()
    }

    /// The number of θ's entries that follow the path: those before τ.
    pub fn moving(&self) -> usize {
        Horseshoe::entries(&self.rows.model.parameters)[0]
    }
}

impl Target for Shrunk<'_> {
    fn likelihood(&self) -> &Likelihood<'_> {
        &self.rows.likelihood
    }

    fn gradient_seconds(&self) -> f64 {
        let levels = self.levels.as_ref().map_or(0.0, |own| own.space.map_seconds());
        self.rows.likelihood.seconds
            + 2.0 * FLOP * self.rows.design.flops()
            + levels
            + KERNEL * self.habits.len() as f64
    }

    fn revision_seconds(&self) -> f64 {
        let jumps = self.habits.iter().map(|habit| habit.visits.min(1.0)).sum::<f64>()
            + (self.pairs.len() + self.quiet.len() / BLOCK) as f64;
        let levels = self.jumps.as_ref().map_or(0.0, |own| own.seconds(self.gradient_seconds()));
        jumps * (self.rows.likelihood.seconds + 50.0 * KERNEL)
            + 4.0 * self.gradient_seconds()
            + levels
    }

    fn density(&self, _active: usize) -> Box<dyn Density + '_> {
        Box::new(ShrunkBatch {
            target: self,
            state: self.rows.likelihood.state(),
            levels: self.levels.as_ref().map(|own| own.map.state()).unwrap_or_default(),
            scales: Scales::default(),
            map: Map::default(),
            variances: vec![[1.0; LANES]; self.rows.fixed.ncols()],
            constant: ZERO,
            latest: Vec::new(),
            kept: vec![ZERO; self.coefficients()],
        })
    }

    fn complete(&self, _thetas: &[Vec<f64>], _stream: &mut Stream, _draws: ViewMut) {}
}

struct ShrunkBatch<'a> {
    target: &'a Shrunk<'a>,
    state: LikelihoodState,
    levels: LevelState,
    scales: Scales,
    /// What follows from the scales: the map, the fixed coefficients' variances, and the part of the log
    /// density that no path changes.
    map: Map,
    variances: Vec<Lanes>,
    constant: Lanes,
    /// The coefficients that were last evaluated, and those where each chain is.
    latest: Vec<Lanes>,
    kept: Vec<Lanes>,
}

impl ShrunkBatch<'_> {
    /// Takes up new scales. The density is over that of [`Density::redraw`], as the evidence needs.
    fn adopt_scales(&mut self) {
        let (Shrunk { rows, information, habits, shared, .. }, scales) =
            (self.target, &self.scales);
        rows.prior
            .columns
            .iter()
            .zip(scales.variances())
            .for_each(|(&j, own)| self.variances[j] = own);
        self.map = Map::new(information, &self.variances);
        let ([global, _], spread) = (scales.squares(), sum(&ln(self.variances.clone())));
        let proposed = sum(&ln(table(habits.len(), |k, l| {
            let Habit { size, share, .. } = habits[k];
            1.0 - share + share * cauchy_ratio(scales.locals[k][l], size * size, global[l])
        })));
        let constant =
            rows.model.log_constant + (2.0 - self.target.coefficients() as f64) * LOG_ROOT_TWO_PI;
        self.constant = lanes!(l => {
            let own = |k: usize| {
                let (log, (mean, sd)) = (scales.logs[k][l], shared[k]);
                rows.prior.scales[k].log_prior(log) + 0.5 * ((log - mean) / sd).powi(2) + sd.ln()
            };
            constant + self.map.log_volume[l] - 0.5 * spread[l] - proposed[l] + own(0) + own(1)
        });
    }
}

impl Density for ShrunkBatch<'_> {
    fn evaluate(
        &mut self,
        pass: Pass,
        position: &[Lanes],
        _held: &[Lanes],
        gradient: &mut [Lanes],
    ) -> Result<Lanes> {
        let (Shrunk { rows, information, levels, .. }, count) =
            (self.target, self.target.coefficients());
        let ((normals, theta), first) = (position.split_at(count), count - self.variances.len());
        self.latest = [&normals[..first], &self.map.place(information, &normals[first..])].concat();
        let points = levels.as_ref().map(|by| {
            let points = by.prepare(theta, &mut self.levels);
            by.map.place(&self.latest, &mut self.levels);
            self.latest.copy_from_slice(&self.levels.values);
            points
        });
        gradient.fill(ZERO);
        let ((by_values, by_theta), errors) =
            (gradient.split_at_mut(count), rows.model.parameters.count(Owner::Errors));
        let (predictors, mut slopes) =
            (rows.predictors(&self.latest), vec![ZERO; rows.fixed.nrows()]);
        let (at, out) =
            ([&predictors[..], &theta[..errors]], [&mut slopes[..], &mut by_theta[..errors]]);
        let mut total = rows.likelihood.evaluate(pass, &mut self.state, at, out)?;
        let fixed = &self.latest[first..];
        let pulls = table(fixed.len(), |j, l| -fixed[j][l] / self.variances[j][l]);
        add_scaled(&mut total, 0.5, &crate::linalg::batch::lane_dots(&pulls, fixed));
        add_scaled(&mut total, 1.0, &self.constant);
        by_values[first..].copy_from_slice(&pulls);
        rows.design.add_transposed(&slopes, by_values);
        if let Some((by, points)) = levels.as_ref().zip(points) {
            by.map.pull_back(by_values, &mut self.levels);
            add_scaled(&mut total, 1.0, &by.log_effects(pass, &points, &mut self.levels, by_theta));
        }
        self.map.pull_back(information, &mut by_values[first..]);
        Ok(total)
    }

    fn keep(&mut self, moved: [bool; LANES]) {
        copy_lanes(&mut self.kept, &self.latest, moved);
    }

    fn shifts(&mut self) -> &mut LikelihoodState {
        &mut self.state
    }

    fn redraw(&mut self, stream: &mut Stream, is_start: bool) {
        let Shrunk { habits, shared, .. } = self.target;
        let share = |own: Lanes| lanes!(l => own[if is_start { l - l % SUPERCHAIN } else { l }]);
        self.scales.logs =
            shared.map(|(mean, sd)| share(lanes!(_l => mean + sd * quantile(uniform(stream)))));
        let [global, _] = self.scales.squares();
        let local = |habit: &Habit| {
            share(
                lanes!(l => pick(uniform(stream) < habit.share, habit.size.powi(2), global[l]) * Horseshoe::draw_local(stream).powi(2)),
            )
        };
        self.scales.locals = habits.iter().map(local).collect();
        self.adopt_scales();
    }

    fn revise(&mut self, position: &mut [Lanes], stream: &mut Stream) -> Result<bool> {
        let (Shrunk { rows, information, levels, habits, pairs, .. }, count) =
            (self.target, self.target.coefficients());
        let ((normals, theta), first) =
            (position.split_at_mut(count), count - self.variances.len());
        let mut moves = Moves {
            rows,
            information,
            state: &mut self.state,
            errors: rows
                .likelihood
                .errors_at(rows.model.parameters.of(Owner::Errors, theta), false),
            scales: &mut self.scales,
            values: self.kept.clone(),
            here: Fitted::default(),
            stream,
        };
        moves.here = moves.fitted(rows.predictors(&self.kept))?;
        for (k, habit) in habits.iter().enumerate() {
            if uniform(moves.stream) < habit.visits {
                work::check()?;
                moves.jump(k, habit.size)?;
            }
        }
        pairs.iter().try_for_each(|&(pair, sign)| moves.swap(pair, sign))?;
        self.target.quiet.chunks(BLOCK).try_for_each(|block| moves.refresh(block))?;
        for _ in 0..GLOBAL_WALKS {
            moves.walk_locals();
            moves.walk_shared();
            moves.walk_global()?;
            moves.stretch()?;
        }
        let mut values = std::mem::take(&mut moves.values);
        drop(moves);
        self.adopt_scales();
        if let Some(by) = levels {
            by.prepare(theta, &mut self.levels);
            if let Some(jumps) = &self.target.jumps {
                let errors = rows
                    .likelihood
                    .errors_at(rows.model.parameters.of(Owner::Errors, theta), false);
                let terms = |values: &[Lanes]| {
                    rows.likelihood.row_terms(&errors, &rows.predictors(values), jumps.rows())
                };
                jumps.run(&self.levels.precisions, &mut values, terms, stream)?;
            }
            by.map.unplace(&values, &mut self.levels, &mut normals[..first]);
        }
        normals[first..].copy_from_slice(&self.map.unplace(information, values.split_off(first)));
        Ok(true)
    }

    fn draw(&self, position: &[Lanes], lane: usize) -> Draw {
        let (mut theta, values) =
            (lane_of(&position[self.kept.len()..], lane), lane_of(&self.kept, lane));
        theta.extend(self.scales.logs.map(|own| own[lane]));
        let levels = self.target.levels.as_ref().filter(|_| !self.target.is_pilot);
        Draw {
            theta,
            coefficients: levels.map(|by| by.space.in_given_order(&values)).unwrap_or(values),
        }
    }
}
