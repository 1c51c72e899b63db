//! What the approximate probability of a large block gets wrong, measured once and then added back.
//!
//! That error has one sign in similar units, so it grows with their number faster than the posterior
//! sd does. Quasi-random points have no such bias, but are too slow and too rough to iterate on. The
//! error changes little across the posterior, so one measurement near the fixed point serves.

use super::sweep::Cavity;
use crate::error::Result;
use crate::linalg::Vector;
use crate::model::{Block, Canonical, Marginals, Part, Sites};
use crate::normal::{box_mass, box_mass_with, BoxMass};
use crate::tmvn::sampled_orthant;
use crate::work::{self, Seed};

/// With fewer large blocks than this, the error has not added up.
const LEAST_BLOCKS: f64 = 50.0;
const LARGEST: usize = 64;
/// The points for a block that occurs once.
const POINTS: f64 = 512.0;

/// What to add to each block's log probability and its derivatives, in standard coordinates, and to the slope
/// in each factor row's linear predictor.
#[derive(Debug, Default)]
pub struct BiasCorrections {
    blocks: Vec<Option<BoxMass>>,
    /// Empty if nothing was measured.
    pub slopes: Vec<f64>,
}

fn is_large(part: &Part, block: &Block) -> bool {
    let open = || part.bounds[block.rows.clone()].iter().filter(|bound| !bound.is_point());
    (4..=LARGEST).contains(&open().count()) && open().all(|bound| bound.width.is_infinite())
}

/// Whether these factors have enough large blocks for their error to matter.
pub fn is_biased(part: &Part) -> bool {
    let large = part.layout.blocks().filter(|block| is_large(part, block));
    large.map(|block| part.weight[block.rows.start]).sum::<f64>() >= LEAST_BLOCKS
}

/// A seed that differs between units, but not with their order, their rows' order or their units.
fn seed_of(a: &[f64]) -> Seed {
    let each = a.iter().map(|a| Seed(0).child((1e4 * a).round() as i64 as u32 as usize).0);
    Seed(each.fold(0, u64::wrapping_add))
}

impl BiasCorrections {
    /// Measures them under the cavities of `sites`.
    pub fn measure(model: &Canonical, sites: &Sites) -> Result<BiasCorrections> {
        let (part, absorbed) = (&*model.factors, model.gaussian.absorb(&sites.precision)?);
        let marginals =
            Marginals { mean: absorbed.solve(&sites.shift).mean, cov: absorbed.variances()? };
        let measured = work::try_map(part.layout.blocks(), |block| {
            if !is_large(part, &block) {
                return Ok((None, Vector::zeros(block.rows.len())));
            }
            let shift = Vector::from_column_slice(&sites.shift[block.rows.clone()]);
            let (precision, weight) = (block.of(&sites.precision), part.weight[block.rows.start]);
            let cavity = Cavity::new(&block, &marginals, (&precision, &shift), weight)?;
            let total = &cavity.cov + &model.noise.cov[part.pattern[block.unit] as usize];
            let (mean, bounds) = (cavity.mean.as_slice(), &part.bounds[block.rows.clone()]);
            let points = POINTS * weight.powf(0.7).clamp(1.0, 1000.0);
            let mut correction = None;
            let sampled = box_mass_with(mean, &total, bounds, None, |rho, a, mass| {
                if let Ok(sampled) = sampled_orthant(rho, a, points as usize, seed_of(a)) {
                    let rough = std::mem::replace(mass, sampled);
                    correction = Some(BoxMass {
                        log_mass: mass.log_mass - rough.log_mass,
                        slope: &mass.slope - rough.slope,
                        curvature: &mass.curvature - rough.curvature,
                    });
                }
            })?;
            Ok((correction, sampled.slope - box_mass(mean, &total, bounds, None)?.slope))
        })?;
        work::check()?;
        let mut slopes = vec![0.0; part.layout.scalars];
        measured.iter().for_each(|(_, slope)| slopes.extend(slope));
        Ok(BiasCorrections {
            blocks: measured.into_iter().map(|(correction, _)| correction).collect(),
            slopes,
        })
    }

    /// Corrects the standard mass of the block with this number among the blocks.
    pub fn correct(&self, block: usize, mass: &mut BoxMass) {
        if let Some(Some(correction)) = self.blocks.get(block) {
            mass.log_mass += correction.log_mass;
            mass.slope += &correction.slope;
            mass.curvature += &correction.curvature;
        }
    }
}
