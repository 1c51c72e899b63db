//! Reading a model from its list.

use crate::values::Value;
use sunreg_core::error::{require, Result};
use sunreg_core::family::{Predictor, Shape, ShapeRange, FAMILIES, GAUSSIAN};
use sunreg_core::linalg::Matrix;
use sunreg_core::model::{
    Covariance, Cutpoints, Design, Drift, ErrorSpec, FamilySpec, GroupedPrior, Horseshoe,
    KernelShape, KernelTerm, Layout, Membership, ModelSpec, Pattern, PriorSpec, ProcessPrior,
    RegressionPrior, Scale, ShapeValue, StateNoise, StatePrior, TermPrior, UnitSpec, Utilities,
};

fn scale(value: &Value) -> Result<Scale> {
    if !value.is_list() {
        return value.number().map(Scale::Known);
    }
    let (family, number) = (value.field("family")?, |name| value.field(name)?.number());
    match family.text()? {
        "exponential" => Ok(Scale::Exponential(number("rate")?)),
        "half_t" => Ok(Scale::HalfT(number("df")?, number("scale")?)),
        "inverse_gamma" => Ok(Scale::InverseGamma(number("shape")?, number("rate")?)),
        "log_normal" => Ok(Scale::LogNormal(number("meanlog")?, number("sdlog")?)),
        _ => Err(family.malformed("a known prior for a scale")),
    }
}

/// How a unit's errors arise.
pub fn pattern(value: &Value) -> Result<Pattern> {
    value
        .maybe("map", Value::matrix)?
        .map_or_else(|| value.field("cov")?.matrix().map(Pattern::Cov), |map| Ok(Pattern::Map(map)))
}

pub fn whole_numbers(value: &Value) -> Result<Vec<u32>> {
    let narrow = |x: usize| u32::try_from(x).map_err(|_| value.malformed("smaller numbers"));
    value.indices(0)?.into_iter().map(narrow).collect()
}

/// The predictors of a model with these `errors`. Normal errors have those of the normal family.
pub fn predictors(errors: &ErrorSpec) -> &'static [Predictor] {
    errors.family.as_ref().map_or(GAUSSIAN, |spec| spec.family).predictors()
}

/// The predictor that a `name` stands for in a model with these `errors`, with its place.
pub fn predictor(name: &Value, errors: &ErrorSpec) -> Result<(usize, Predictor)> {
    let named = predictors(errors).iter().enumerate().map(|(k, &found)| (found.name, (k, found)));
    name.choice(&named.collect::<Vec<_>>())
}

/// Units for a model with these `errors`.
pub fn units<'a>(list: &Value<'a>, errors: &ErrorSpec) -> Result<UnitSpec<'a>> {
    let design = list.field("design")?;
    let design = Design::new(if design.is_list() {
        design.each(Value::view)?
    } else {
        vec![design.view()?]
    })?;
    let layout = list.maybe("size", |size| size.indices(1))?.map_or(
        Layout::new(design.rows(), []),
        |extra| {
            let scalars = extra.iter().take_while(|&&extra| extra == 0).count();
            Layout::new(
                scalars,
                extra[scalars..].iter().map(|extra| (extra + 1).min(u32::MAX as usize)),
            )
        },
    );
    let membership = |term: &Value<'a>| {
        Ok(Membership {
            level: whole_numbers(&term.field("level")?)?,
            design: term.field("design")?.view()?,
        })
    };
    let cuts = |lower: &Value| {
        let (lower, upper) = (whole_numbers(lower)?, whole_numbers(&list.field("upper_cut")?)?);
        require(lower.len() == upper.len(), "`lower_cut` and `upper_cut` need the same length.")?;
        Ok(lower.into_iter().zip(upper).map(Into::into).collect())
    };
    Ok(UnitSpec {
        groups: list.maybe("groups", |groups| groups.each(membership))?.unwrap_or_default(),
        cuts: list.maybe("lower_cut", cuts)?,
        later_designs: predictors(errors)[1..]
            .iter()
            .map(|later| list.maybe(later.design_field, Value::view))
            .collect::<Result<_>>()?,
        offset: list.maybe("offset", Value::numbers)?,
        limits: list.maybe("lower_limit", |lower| {
            Ok([lower.numbers()?, list.field("upper_limit")?.numbers()?])
        })?,
        design,
        layout,
        lower: list.field("lower")?.numbers()?,
        upper: list.field("upper")?.numbers()?,
        weight: list.maybe("count", Value::numbers)?,
        scale: list.maybe("scale", Value::numbers)?,
        pattern: list.maybe("pattern", |pattern| pattern.indices(1))?,
        patterns: list
            .maybe("patterns", |patterns| patterns.each(pattern))?
            .unwrap_or_else(|| vec![Pattern::Map(Matrix::identity(errors.dim(), errors.dim()))]),
        inputs: list.maybe("inputs", Value::view)?,
        time: list.maybe("time", |time| time.indices(0))?,
    })
}

fn covariance(list: &Value) -> Result<Covariance> {
    if let Some(cov) = list.maybe("cov", Value::matrix)? {
        return Ok(Covariance::known(cov));
    }
    let shapes = list.maybe("shapes", Value::matrix)?.unwrap_or_default();
    let shape = |i: usize, j: usize| shapes.get((i, j)).copied().unwrap_or(f64::NAN);
    let utilities = |group: &Value| {
        Ok(Utilities {
            rows: group.field("rows")?.indices(1)?,
            concentration: group.field("concentration")?.number()?,
        })
    };
    Ok(Covariance {
        utilities: list.maybe("groups", |groups| groups.each(utilities))?.unwrap_or_default(),
        ..Covariance::new(list.field("scales")?.each(scale)?, shape)
    })
}

/// For each of a regression prior's `cols` columns, the columns to subtract and their multiples.
pub fn centring(list: &Value, cols: usize) -> Result<Vec<Vec<(usize, f64)>>> {
    let mut centring = vec![Vec::new(); cols];
    let Some(anchors) = list.maybe("anchor", |anchor| anchor.indices(0))? else {
        return Ok(centring);
    };
    let centres = list.field("centre")?.numbers()?;
    let columns =
        list.maybe("column", |column| column.indices(1))?.unwrap_or_else(|| (0..cols).collect());
    if [columns.len(), centres.len()] != [anchors.len(); 2]
        || columns.iter().zip(&anchors).any(|(&j, &anchor)| j >= cols || anchor > cols)
    {
        return Err(list.malformed("a prior whose `anchor` and `centre` match its columns"));
    }
    for ((&j, anchor), &centre) in columns.iter().zip(anchors).zip(centres.iter()) {
        centring[j].extend(anchor.checked_sub(1).map(|anchor| (anchor, centre)));
    }
    Ok(centring)
}

fn regression(list: &Value) -> Result<RegressionPrior> {
    let mean = list.field("mean")?.numbers()?.into_owned();
    let centring = centring(list, mean.len())?;
    let cov = list.maybe("cov", Value::matrix)?;
    let sd = if cov.is_some() {
        vec![1.0; mean.len()]
    } else {
        list.field("sd")?.numbers()?.into_owned()
    };
    let horseshoe = |entry: &Value| {
        let scales = [scale(&entry.field("global")?)?, scale(&entry.field("slab")?)?];
        Ok(Horseshoe { columns: entry.field("columns")?.indices(1)?, scales })
    };
    Ok(RegressionPrior {
        horseshoe: list.maybe("horseshoe", horseshoe)?,
        mean,
        sd,
        cov,
        scale: list.maybe("scale", scale)?.unwrap_or(Scale::Known(1.0)),
        centring,
    })
}

/// A family, with the shapes and the later predictors' priors that it names.
fn family(list: &Value) -> Result<FamilySpec> {
    let named: Vec<_> = FAMILIES.iter().map(|&family| (family.name(), family)).collect();
    let family = list.field("dist")?.choice(&named)?;
    let shape = |shape: &Shape| {
        let [first, second] = match shape.range {
            ShapeRange::Real => ["mean", "sd"],
            ShapeRange::AboveOne => ["shape", "rate"],
        };
        list.maybe(shape.name, |value| {
            Ok(if value.is_list() {
                ShapeValue::Unknown(value.field(first)?.number()?, value.field(second)?.number()?)
            } else {
                ShapeValue::Known(value.number()?)
            })
        })
    };
    let priors =
        family.predictors()[1..].iter().map(|later| list.maybe(later.prior_field, regression));
    let shapes = family.shapes().iter().map(shape).collect::<Result<_>>()?;
    FamilySpec::new(family, shapes, &priors.collect::<Result<Vec<_>>>()?)
}

fn cutpoints(list: &Value) -> Result<Cutpoints> {
    let numbers = |name| Ok(list.field(name)?.numbers()?.into_owned());
    Ok(Cutpoints {
        mean: numbers("mean")?,
        sd: numbers("sd")?,
        start: numbers("start")?,
        df: list.maybe("df", Value::number)?.unwrap_or(f64::INFINITY),
        intercept: list
            .maybe("intercept", |value| value.indices(1))?
            .and_then(|indices| indices.first().copied()),
    })
}

fn grouping_term(list: &Value, errors: &ErrorSpec) -> Result<TermPrior> {
    let covariance = covariance(&list.field("covariance")?)?;
    let identity = || Matrix::identity(covariance.dim(), covariance.dim());
    let map = list.maybe("map", Value::matrix)?.unwrap_or_else(identity);
    let predictor =
        list.maybe("predictor", |name| predictor(name, errors))?.map_or(0, |found| found.0);
    Ok(TermPrior { levels: list.field("levels")?.count()?, covariance, map, predictor })
}

fn term(list: &Value) -> Result<KernelTerm> {
    let (kind, sd) = (list.field("kind")?, || scale(&list.field("sd")?));
    let columns = list.maybe("columns", |value| match value.indices(1)?[..] {
        [first, last] if first <= last => Ok(first..last + 1),
        _ => Err(value.malformed("a first and a last column")),
    })?;
    let stationary = |shape: KernelShape| {
        let lengths = list.field("lengthscales")?.each(scale)?;
        Ok(KernelTerm::Stationary(shape, sd()?, lengths, columns.clone()))
    };
    match kind.text()? {
        "rbf" => stationary(KernelShape::Rbf),
        "matern" => stationary(KernelShape::Matern((2.0 * list.field("nu")?.number()?) as u8)),
        "linear" => Ok(KernelTerm::Linear(sd()?, columns)),
        "matrix" => list.field("matrix")?.matrix().map(KernelTerm::Table),
        _ => Err(kind.malformed("a known kernel")),
    }
}

/// One square matrix, or the slices of an array of them.
fn squares(value: &Value) -> Result<Vec<Matrix>> {
    let all = value.matrix()?;
    let side = all.nrows();
    require(side > 0 && all.ncols() % side == 0, "`G` and `W` must be square.")?;
    Ok(all
        .as_slice()
        .chunks_exact(side * side)
        .map(|entries| Matrix::from_column_slice(side, side, entries))
        .collect())
}

fn prior(list: &Value, errors: &ErrorSpec) -> Result<PriorSpec> {
    let kind = list.field("kind")?;
    Ok(match kind.text()? {
        "regression" => PriorSpec::Regression(regression(list)?),
        "groups" => PriorSpec::Grouped(GroupedPrior {
            fixed: regression(&list.field("fixed")?)?,
            terms: list.field("terms")?.each(|term| grouping_term(term, errors))?,
        }),
        "process" => PriorSpec::Process(ProcessPrior {
            outputs: list.field("outputs")?.count()?,
            terms: list.field("kernel")?.each(term)?,
            mean: list
                .maybe("mean", regression)?
                .unwrap_or_else(|| RegressionPrior::independent(Vec::new())),
            anchors: list.maybe("anchors", Value::count)?.unwrap_or(0),
        }),
        "states" => {
            let noise = list.field("noise")?;
            PriorSpec::States(StatePrior {
                times: list.field("times")?.count()?,
                transition: squares(&list.field("transition")?)?,
                noise: if noise.is_list() {
                    let scales = noise.field("scales")?.each(scale)?;
                    let identity = || Matrix::identity(scales.len(), scales.len());
                    let map = noise.maybe("map", Value::matrix)?.unwrap_or_else(identity);
                    StateNoise::Scaled(Drift { scales, map })
                } else {
                    StateNoise::Known(squares(&noise)?)
                },
                initial_mean: list.field("initial_mean")?.numbers()?.into_owned(),
                initial_cov: list.field("initial_cov")?.matrix()?,
            })
        }
        _ => return Err(kind.malformed("a known kind of prior")),
    })
}

/// A whole model.
pub fn model<'a>(list: &Value<'a>) -> Result<ModelSpec<'a>> {
    let errors = ErrorSpec {
        skew: list.maybe("skew", Value::numbers)?.map(Into::into),
        cutpoints: list.maybe("cutpoints", |sets| sets.each(cutpoints))?.unwrap_or_default(),
        family: list.maybe("law", family)?,
        covariance: covariance(&list.field("errors")?)?,
    };
    Ok(ModelSpec {
        units: units(list, &errors)?,
        prior: prior(&list.field("prior")?, &errors)?,
        errors,
        log_constant: list.maybe("log_constant", Value::number)?.unwrap_or(0.0),
    })
}
