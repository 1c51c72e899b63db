//! The family y = location + σ · e, where the error e follows a [`Law`]. Its predictors are the location
//! and log σ.

use super::batch::{of_row, Events, Needs, Predictors, Terms};
use super::interface::{
    Concavity, Distribution, Family, Link, NormalBox, Predictor, Properties, Shape, ShapeRange,
};
use crate::law::{quantiles, Extent, Law, LawKind, Shapes, SpanLogs, Spans, Want, NORMAL};
use crate::linalg::batch::{Lanes, LANES};
use crate::linalg::tables::{amend, exp, pick, table};
use crate::work::Stream;

const PREDICTORS: [Predictor; 2] = [
    Predictor::mean(Link::Identity),
    Predictor {
        name: "sigma",
        link: Link::Log,
        design_field: "scale_design",
        prior_field: "log_scale",
        coefficients: "log_sigma",
    },
];

const SHAPES: [Shape; 2] = [
    Shape { name: "skew", range: ShapeRange::Real, is_optional: true },
    Shape { name: "df", range: ShapeRange::AboveOne, is_optional: false },
];

/// The family for one kind of law.
#[derive(Debug)]
pub struct LocationScale(pub LawKind);

impl LocationScale {
    /// The family's `shapes` as its law takes them.
    fn law_shapes(&self, shapes: &[Option<Lanes>]) -> Shapes {
        let skew = shapes.first().copied().flatten().filter(|_| self.0.can_skew);
        let df = shapes.last().copied().flatten().filter(|_| self.0.has_df);
        Shapes { df: df.unwrap_or([f64::INFINITY; LANES]), skew }
    }
}

impl Family for LocationScale {
    fn name(&self) -> &'static str {
        self.0.name
    }

    fn predictors(&self) -> &'static [Predictor] {
        &PREDICTORS
    }

    fn shapes(&self) -> &'static [Shape] {
        &SHAPES[usize::from(!self.0.can_skew)..1 + usize::from(self.0.has_df)]
    }

    fn properties(&self, has_shape: &[bool]) -> Properties {
        let (kind, is_skewed) = (self.0, self.0.can_skew && has_shape[0]);
        let is_normal = kind.name == NORMAL.name && !is_skewed;
        let concavity = match (is_normal, kind.is_log_concave) {
            (true, _) => Concavity::Always,
            (_, true) => Concavity::UnlessTruncated,
            _ => Concavity::HeavyTails,
        };
        let cost = if is_skewed { 10.0 + 4.0 * kind.cost } else { kind.cost };
        Properties { is_count: false, is_normal, concavity, cost }
    }

    fn nearest_box(&self, ends: [f64; 2], later: &[f64]) -> NormalBox {
        NormalBox { ends, sd: later[0].exp() }
    }

    fn at(&self, shapes: &[Option<Lanes>]) -> Box<dyn Distribution> {
        Box::new(ScaledLaw((self.0.build)(self.law_shapes(shapes))))
    }

    fn draws(
        &self,
        shapes: &[Vec<Option<Lanes>>],
        at: &Predictors,
        stream: &mut Stream,
    ) -> Option<Vec<Lanes>> {
        let shapes: Vec<Shapes> = shapes.iter().map(|shapes| self.law_shapes(shapes)).collect();
        let errors = (self.0.draw)(&shapes, at.rows(), stream);
        Some(responses(at, |i, l| errors[i][l]))
    }
}

/// The family at given shapes, which make one law.
struct ScaledLaw(Box<dyn Law>);

/// Some events as events of the standard error.
struct Standardised {
    /// The lower ends, and the widths of intervals.
    a: Vec<Lanes>,
    width: Vec<Lanes>,
    /// 1/σ, by row or shared.
    rates: Vec<Lanes>,
}

impl Standardised {
    fn new(events: &Events, at: &Predictors) -> Standardised {
        let (Events { sign, lower, widths, .. }, offsets) = (events, &at.offsets);
        let (locations, log_scales) = (&at.values[0], &at.values[1]);
        let rates = exp(table(log_scales.len(), |i, l| -log_scales[i][l]));
        let mut a = locations[..at.rows()].to_vec();
        let rows = lower.iter().zip(sign).zip(offsets).zip(rates.iter().cycle());
        amend(&mut a, rows, |location, (((lower, sign), offset), rate), l| {
            ((lower - sign * offset) - sign * location) * rate[l]
        });
        let width = table(widths.len(), |i, l| widths[i][l] * of_row(&rates, i)[l]);
        Standardised { a, width, rates }
    }

    fn spans<'a>(&'a self, events: &'a Events) -> Spans<'a> {
        Spans { extent: events.extent, sign: &events.sign, a: &self.a, width: &self.width }
    }
}

/// The responses where the standard errors are `error(i, l)`.
#[inline(always)]
fn responses(at: &Predictors, error: impl Fn(usize, usize) -> f64) -> Vec<Lanes> {
    let (locations, scales) = (at.first(), exp(at.values[1].clone()));
    table(at.rows(), |i, l| locations[i][l] + of_row(&scales, i)[l] * error(i, l))
}

impl Distribution for ScaledLaw {
    fn terms(&self, events: &Events, at: &Predictors, needs: Needs) -> Terms {
        let want = match needs {
            Needs { slopes: 0, .. } => Want::Log,
            Needs { log: false, .. } => Want::Slopes,
            _ => Want::Both,
        };
        let standard = Standardised::new(events, at);
        let SpanLogs { mut log, mut slope, by_log_width } =
            standard.spans(events).logs(&*self.0, want);
        if needs.log && events.extent == Extent::Point {
            amend(&mut log, at.values[1].iter().cycle(), |log, log_scale, l| log - log_scale[l]);
        }
        // The slopes in the log scale take the place of the standard ends.
        let Standardised { a: mut by_log_scale, rates, .. } = standard;
        if needs.slopes > 1 {
            let height = f64::from(events.extent == Extent::Point);
            amend(&mut by_log_scale, &slope, move |a, slope, l| slope[l] * a - height);
            amend(&mut by_log_scale, &by_log_width, |sum, by_log_width, l| sum - by_log_width[l]);
        }
        if needs.slopes > 0 {
            let rows = events.sign.iter().zip(rates.iter().cycle());
            amend(&mut slope, rows, |slope, (sign, rate), l| sign * slope * rate[l]);
        }
        let slopes = [slope, by_log_scale].into_iter().take(needs.slopes).collect();
        Terms { log, slopes, by_log_width }
    }

    fn interval_terms(&self, events: &Events, at: &Predictors, needs: Needs) -> Option<Terms> {
        Some(self.terms(events, at, needs))
    }

    fn mean(&self, at: &Predictors) -> Vec<Lanes> {
        let (mean, has_mean) = (self.0.mean(), self.0.has_mean());
        responses(at, |_, l| pick(has_mean[l], mean[l], f64::NAN))
    }

    fn mean_given(&self, events: &Events, at: &Predictors, log: &[Lanes]) -> Vec<Lanes> {
        let means = Standardised::new(events, at).spans(events).means(&*self.0, log);
        responses(at, |i, l| events.sign[i] * means[i][l])
    }

    fn quantiles(&self, limits: [f64; 2], at: &Predictors, u: &[Lanes]) -> Vec<Lanes> {
        let (locations, scales) = (at.first(), exp(at.values[1].clone()));
        let [lower, upper] = limits
            .map(|limit| table(u.len(), |i, l| (limit - locations[i][l]) / of_row(&scales, i)[l]));
        let errors = quantiles(&*self.0, [&lower, &upper], u);
        table(u.len(), |i, l| {
            (locations[i][l] + of_row(&scales, i)[l] * errors[i][l]).clamp(limits[0], limits[1])
        })
    }

    fn feature_width(&self) -> f64 {
        self.0.feature_width()
    }
}
