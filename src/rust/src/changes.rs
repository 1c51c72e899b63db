//! The call behind average effects.

use crate::fits::{read_posterior, read_thetas};
use crate::models;
use crate::session::{self, guard};
use crate::values::{blank_matrix, entries, named, Value};
use extendr_api::prelude::*;
use sunreg_core::error::Result;
use sunreg_core::family::Link;
use sunreg_core::model::ModelSpec;
use sunreg_core::predict::{self, Changes, Coefficient, Contrasts, Move, Part, Quantity, Seeds};
use sunreg_core::work::Seed;

fn read_move<'a>(parts: &Value<'a>) -> Result<Move<'a>> {
    parts.each(|part| {
        let from_one = |name| part.field(name)?.count().map(|number| number.checked_sub(1));
        let coefficient = match (from_one("term")?, from_one("column")?) {
            (_, None) => Coefficient::One,
            (None, Some(column)) => Coefficient::Fixed(column),
            (Some(term), Some(column)) => Coefficient::Effect(term, column),
        };
        let (latent, values) = (part.field("latent")?.count()?, part.field("values")?.numbers()?);
        Ok(Part { latent, coefficient, values })
    })
}

fn read_changes<'a>(list: &Value<'a>, spec: &ModelSpec) -> Result<Changes<'a>> {
    let named = list.maybe("predictor", |name| models::predictor(name, &spec.errors))?;
    let (index, predictor) = named.unwrap_or((0, models::predictors(&spec.errors)[0]));
    let quantities = [
        ("chance", Quantity::Chance),
        ("product", Quantity::Product),
        ("conditional", Quantity::Conditional),
        ("mean", Quantity::Mean),
        ("clamped", Quantity::Clamped),
        ("linear", Quantity::Parameter(index, Link::Identity)),
        ("parameter", Quantity::Parameter(index, predictor.link)),
    ];
    let read_contrasts = |set: &Value<'a>| {
        Ok(Contrasts {
            from: read_move(&set.field("from")?)?,
            to: set.field("to")?.each(read_move)?,
            signs: set
                .maybe("signs", |signs| signs.field("values")?.numbers())?
                .unwrap_or(vec![1.0].into()),
        })
    };
    Ok(Changes {
        quantity: list.field("quantity")?.choice(&quantities)?,
        latents: [list.field("plus")?.indices(0)?, list.field("minus")?.indices(0)?],
        weights: list.field("weights")?.numbers()?,
        group: list.field("group")?.indices(1)?,
        groups: list.field("groups")?.count()?,
        slopes: list.field("slopes")?.each(read_move)?,
        contrasts: list.field("contrasts")?.each(read_contrasts)?,
    })
}

#[extendr]
fn rs_changes(model: Robj, posterior: Robj, draws: Robj, query: Robj, settings: Robj) -> Robj {
    guard(|| {
        let (spec, list) =
            (models::model(&Value::new(&model, "model"))?, Value::new(&settings, "settings"));
        let (posterior, draws) = (Value::new(&posterior, "posterior"), Value::new(&draws, "draws"));
        let thetas = read_thetas(&posterior, &spec)?;
        let posterior = read_posterior(&posterior, &draws, &thetas)?;
        let query = models::units(&Value::new(&query, "query"), &spec.errors)?;
        let (changes, limits) = (read_changes(&list, &spec)?, session::limits(&list)?);
        let level = Seed(list.field("level_seed")?.number()? as u64).child(usize::MAX);
        let seeds = Seeds { unit: session::seed(&list)?, level };
        let rows = draws.shape().0.saturating_mul(changes.groups);
        limits.reserve(
            rows as f64 * changes.count() as f64,
            "These average effects",
            "Use fewer `draws`, or fewer groups in `by`.",
        )?;
        let mut sums = blank_matrix(rows, changes.count())?;
        let out = entries(&mut sums);
        session::run(&list, false, || {
            predict::sum_changes((&spec, &posterior), &query, &changes, seeds, &limits, out)
        })?;
        Ok(named([("sums", sums)]))
    })
}

extendr_module! {
    mod changes;
    fn rs_changes;
}
