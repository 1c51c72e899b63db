//! The calls that ask a fit about some units.

use crate::fits::{read_posterior, read_thetas};
use crate::models;
use crate::session::{self, guard};
use crate::summaries::read_probabilities;
use crate::values::{blank_matrix, blank_vector, entries, named, Value};
use extendr_api::prelude::*;
use sunreg_core::diagnostics::Quantiles;
use sunreg_core::error::Result;
use sunreg_core::family::{Link, Predictor};
use sunreg_core::linalg::Matrix;
use sunreg_core::model::{ModelSpec, UnitSpec};
use sunreg_core::normal::Wanted;
use sunreg_core::predict::{
    self, Fitted, Operation, Posterior, Question, Recipe, Reduction, Request, Seeds, Step,
};
use sunreg_core::work::Seed;

const OPERATIONS: [(&str, Operation); 7] = [
    ("+", Operation::Add),
    ("-", Operation::Subtract),
    ("*", Operation::Multiply),
    ("/", Operation::Divide),
    (">", Operation::Exceeds),
    ("smaller", Operation::Smaller),
    ("larger", Operation::Larger),
];

/// The request in some settings, with the names of its answer's parts.
fn read_request(list: &Value, spec: &ModelSpec) -> Result<(Request, &'static [&'static str])> {
    let (what, with_mean) = (list.field("what")?, list.flag("with_mean")?);
    let each = |log: bool| Request::Each(Wanted { log, slopes: with_mean });
    let named = list.maybe("predictor", |name| models::predictor(name, &spec.errors))?;
    let (index, Predictor { link, .. }) = named.unwrap_or((0, models::predictors(&spec.errors)[0]));
    Ok(match what.text()? {
        "average" if named.is_some() => {
            (Request::AverageParameter { index, link }, &["linear", "mean"])
        }
        "average" => (Request::Average { with_mean }, &["log_prob", "mean", "linear"]),
        "quantile" => {
            (Request::Quantiles(list.field("probs")?.numbers()?.into_owned()), &["quantiles"])
        }
        "each" => (each(true), &["log_prob", "mean"]),
        "chance" => (each(false), &["prob", "mean"]),
        "linear" => (Request::Parameter { index, link: Link::Identity }, &["values"]),
        "parameter" => (Request::Parameter { index, link }, &["values"]),
        "latent" => (Request::Latent, &["values"]),
        _ => return Err(what.malformed("a known kind of prediction")),
    })
}

/// The arguments of `rs_predict()`, read.
struct Asked<'a> {
    spec: ModelSpec<'a>,
    rows: usize,
    posterior: Value<'a>,
    draws: Value<'a>,
    thetas: Matrix,
    query: UnitSpec<'a>,
    request: Request,
    names: &'static [&'static str],
    seeds: Seeds,
}

impl<'a> Asked<'a> {
    fn read([model, posterior, draws, query, list]: [Value<'a>; 5]) -> Result<Asked<'a>> {
        let spec = models::model(&model)?;
        let (thetas, query) =
            (read_thetas(&posterior, &spec)?, models::units(&query, &spec.errors)?);
        let ((request, names), unit) = (read_request(&list, &spec)?, session::seed(&list)?);
        let level = list.maybe("level_seed", Value::number)?.map_or(unit, |seed| Seed(seed as u64));
        let seeds = Seeds { unit, level: level.child(usize::MAX) };
        let rows = model.maybe("fitted_rows", Value::count)?.unwrap_or(spec.units.design.rows());
        query.check(&spec.errors)?;
        Ok(Asked { spec, rows, posterior, draws, thetas, query, request, names, seeds })
    }

    /// From a list of those arguments.
    fn from_list(list: &Value<'a>) -> Result<Asked<'a>> {
        let [model, posterior, draws, query, settings] =
            ["model", "posterior", "draws", "query", "settings"].map(|name| list.field(name));
        Asked::read([model?, posterior?, draws?, query?, settings?])
    }

    fn posterior(&self) -> Result<Posterior<'_>> {
        read_posterior(&self.posterior, &self.draws, &self.thetas)
    }

    fn question<'q>(&'q self, posterior: &'q Posterior<'q>) -> Question<'q> {
        let fitted = Fitted { model: &self.spec, posterior, rows: self.rows };
        Question { fitted, query: &self.query, request: &self.request, seeds: self.seeds }
    }
}

#[extendr]
fn rs_predict(model: Robj, posterior: Robj, draws: Robj, query: Robj, settings: Robj) -> Robj {
    guard(|| {
        let list = Value::new(&settings, "settings");
        let asked = Asked::read([
            Value::new(&model, "model"),
            Value::new(&posterior, "posterior"),
            Value::new(&draws, "draws"),
            Value::new(&query, "query"),
            list.clone(),
        ])?;
        let (posterior, limits) = (asked.posterior()?, session::limits(&list)?);
        let count = if let Posterior::Draws(draws, ..) = &posterior { draws.nrows() } else { 0 };
        let layout = &asked.query.layout;
        let shapes = asked.request.shapes(count, layout, &(0..layout.units()));
        limits.reserve(
            shapes.iter().map(|&(rows, cols)| rows as f64 * cols as f64).sum(),
            "A value for every draw and row",
            "Use fewer rows or draws.",
        )?;
        let blank = |&(rows, cols): &(usize, usize)| match asked.request {
            Request::Average { .. } | Request::AverageParameter { .. } => blank_vector(cols),
            _ => blank_matrix(rows, cols),
        };
        let mut parts: Vec<Robj> = shapes.iter().map(blank).collect::<Result<_>>()?;
        let mut targets: Vec<&mut [f64]> = parts.iter_mut().map(entries).collect();
        let question = asked.question(&posterior);
        session::run(&list, false, || predict::predict(&question, &limits, &mut targets))?;
        Ok(List::from_pairs(asked.names.iter().copied().zip(parts).collect::<Vec<_>>()).into())
    })
}

fn read_step<'a>(step: &Value<'a>) -> Result<Step<'a>> {
    let (kind, values) = (step.field("kind")?, || step.field("values"));
    let places = step.maybe("of", |places| places.indices(1))?.unwrap_or_default();
    Ok(match (kind.text()?, &places[..]) {
        ("answer", &[question, part]) => Step::Answer { question, part },
        ("matrix", []) => Step::Matrix(values()?.view()?),
        ("observations", []) => Step::ByObservation(values()?.numbers()?),
        ("draws", []) => Step::ByDraw(values()?.numbers()?),
        ("exp", &[logs]) => Step::Exp(logs),
        ("log", &[sizes]) => Step::Log(sizes),
        ("replace", &[old, holds, new]) => Step::Replace([old, holds, new]),
        (_, &[first, second]) => Step::Apply(kind.choice(&OPERATIONS)?, [first, second]),
        _ => return Err(kind.malformed("a known kind of step")),
    })
}

#[extendr]
fn rs_reduce(questions: Robj, steps: Robj, settings: Robj) -> Robj {
    guard(|| {
        let list = Value::new(&settings, "settings");
        let asked = Value::new(&questions, "questions").each(Asked::from_list)?;
        let posteriors: Vec<Posterior> =
            asked.iter().map(Asked::posterior).collect::<Result<_>>()?;
        let questions: Vec<Question> = asked
            .iter()
            .zip(&posteriors)
            .map(|(asked, posterior)| asked.question(posterior))
            .collect();
        let size = [list.field("draws")?.count()?, list.field("observations")?.count()?];
        let steps = Value::new(&steps, "steps").each(read_step)?;
        let recipe = Recipe::new(steps, list.field("results")?.indices(1)?, size)?;
        let (keep, limits) = (list.field("keep")?, session::limits(&list)?);
        let probabilities = list.maybe("probs", read_probabilities)?.unwrap_or_default();
        let reduction = match keep.text()? {
            "values" => Reduction::Values,
            "summaries" => Reduction::Summaries(Quantiles {
                probabilities: &probabilities,
                are_draws: list.field("type")?.count()? == 1,
            }),
            "likelihood" => Reduction::Likelihood,
            "leave_out" => Reduction::LeaveOut { chains: list.field("chains")?.count()? },
            "weights" => Reduction::Weights,
            "totals" => Reduction::Totals,
            _ => return Err(keep.malformed("a known reduction")),
        };
        let (rows, cols) = reduction.shape(&recipe);
        limits.reserve(rows as f64 * cols as f64, "This result", "Use fewer rows or draws.")?;
        let mut kept = blank_matrix(rows, cols)?;
        let out = entries(&mut kept);
        session::run(&list, false, || {
            predict::reduce(&questions, &recipe, reduction, &limits, out)
        })?;
        Ok(named([("values", kept)]))
    })
}

extendr_module! {
    mod predictions;
    fn rs_predict;
    fn rs_reduce;
}
