//! Values of θ that cover its prior, mostly below its typical scales.

use super::points::standard_points;
use crate::error::Result;
use crate::inference::filter::Particle;
use crate::model::Model;

/// Values of θ weighted by its prior: an even grid over one parameter, and importance sampling over more.
pub fn prior_points(model: &Model) -> Result<Vec<Particle>> {
    let typical = model.typical();
    let place = |offset: Vec<f64>, log_volume: f64| {
        let theta: Vec<f64> =
            typical.iter().zip(offset).map(|(typical, offset)| typical + offset).collect();
        Particle { log_weight: model.log_prior(&theta) + log_volume, theta }
    };
    Ok(match typical.len() {
        0 => vec![place(Vec::new(), 0.0)],
        1 => (-240..=60).map(|step| place(vec![0.05 * f64::from(step)], 0.0)).collect(),
        dim => standard_points(dim, 600, 0)?
            .row_iter()
            .map(|point| {
                place(point.iter().map(|x| 1.8 * x - 1.0).collect(), 0.5 * point.norm_squared())
            })
            .collect(),
    })
}
