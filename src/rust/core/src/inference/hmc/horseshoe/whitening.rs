//! The map from standard normals to the fixed coefficients, given the horseshoe's scales.
//!
//! It whitens the product of the sites and the normal prior that those scales give. A linked coefficient is
//! L⁻ᵀ(centre + u), for a factor L of the linked ones' precision, and any other is centre + sd · u. The levels
//! of a grouped model are then placed given the fixed coefficients.

use super::information::SiteInformation;
use super::pilot::PilotSummary;
use super::prior::{ShrinkageScales, ShrunkDesign};
use crate::error::Result;
use crate::inference::hmc::map::{BatchMap, Identity, Map};
use crate::inference::hmc::maps::LevelWhitening;
use crate::inference::hmc::posterior::BatchPosterior;
use crate::linalg::batch::{lanes, Lanes, LANES, ZERO};
use crate::linalg::roots;
use crate::linalg::tables::{ln, sum, table};
use crate::model::factor::{factorise, Pass};
use crate::simd::kernel;

kernel! {
    fn solve<F>(root: &[Lanes], x: &mut [Lanes], is_transposed: bool) {
        if is_transposed { roots::backward::<F>(root, x) } else { roots::forward::<F>(root, x) }
    }
}

/// The map that whitens each chain's coefficients under its current scales.
pub struct HorseshoeWhitening<'a> {
    design: ShrunkDesign<'a>,
    pub information: SiteInformation,
    levels: Box<dyn Map + 'a>,
}

impl<'a> HorseshoeWhitening<'a> {
    /// The map about a `summary` of the posterior.
    pub fn new(design: ShrunkDesign<'a>, summary: &PilotSummary) -> Result<HorseshoeWhitening<'a>> {
        let Some(space) = design.model.space.grouped() else {
            let information = SiteInformation::new(design, summary, None)?;
            return Ok(HorseshoeWhitening { design, information, levels: Box::new(Identity) });
        };
        let mut levels =
            LevelWhitening::new(design.model, space, &summary.theta, &summary.peak.ep.sites)?;
        let information = SiteInformation::new(design, summary, Some(&levels.map))?;
        levels.map.pass_fixed();
        Ok(HorseshoeWhitening { design, information, levels: Box::new(levels) })
    }

    /// Replaces the linked ones among the fixed coefficients' `values` by `change` of them.
    fn change_linked(&self, values: &mut [Lanes], change: impl FnOnce(&mut [Lanes])) {
        let linked = &self.information.linked;
        let mut some: Vec<Lanes> = linked.iter().map(|&j| values[j]).collect();
        change(&mut some);
        linked.iter().zip(some).for_each(|(&j, value)| values[j] = value);
    }

    fn at(&self, held: &[Lanes]) -> GivenScales {
        let SiteInformation { precision, shift, linked, gram, .. } = &self.information;
        let (variances, size) = (self.design.variances(&ShrinkageScales::of(held)), linked.len());
        let mut sd = table(shift.len(), |j, l| {
            (variances[j][l] / (1.0 + precision[j] * variances[j][l])).sqrt()
        });
        let mut centre = table(shift.len(), |j, l| sd[j][l] * sd[j][l] * shift[j]);
        let mut matrix = table(size * size, |k, _| gram.as_slice()[k]);
        let (mut root, mut diagonal) = (vec![ZERO; size * size], sd.clone());
        for (k, &j) in linked.iter().enumerate() {
            matrix[k * (size + 1)] =
                lanes!(l => gram[(k, k)] * (1.0 + 1e-9) + 1.0 / variances[j][l]);
            (centre[j], sd[j]) = ([shift[j]; LANES], [1.0; LANES]);
        }
        factorise(&matrix, &(0..size).collect::<Vec<_>>(), &mut root);
        self.change_linked(&mut centre, |some| solve(&root, some, false));
        linked.iter().enumerate().for_each(|(k, &j)| diagonal[j] = root[k * (size + 1)]);
        GivenScales { held: held.to_vec(), centre, sd, root, log_jacobian: sum(&ln(diagonal)) }
    }
}

impl Map for HorseshoeWhitening<'_> {
    fn batch(&self, active: usize) -> Box<dyn BatchMap + '_> {
        let (given, levels) = (GivenScales::default(), self.levels.batch(active));
        Box::new(BatchHorseshoe { of: self, given, levels })
    }

    fn seconds(&self) -> f64 {
        self.levels.seconds()
    }
}

/// The map at one value of each chain's scales.
#[derive(Default)]
struct GivenScales {
    held: Vec<Lanes>,
    centre: Vec<Lanes>,
    sd: Vec<Lanes>,
    root: Vec<Lanes>,
    log_jacobian: Lanes,
}

struct BatchHorseshoe<'a> {
    of: &'a HorseshoeWhitening<'a>,
    given: GivenScales,
    levels: Box<dyn BatchMap + 'a>,
}

impl BatchHorseshoe<'_> {
    /// Brings the map to the batch's scales, and returns the fixed coefficients' part of its values.
    fn fixed<'b>(&mut self, at: &'b mut BatchPosterior) -> &'b mut [Lanes] {
        if self.given.held != at.held {
            self.given = self.of.at(&at.held);
        }
        &mut at.values[at.of.coefficients - self.given.sd.len()..at.of.coefficients]
    }
}

impl BatchMap for BatchHorseshoe<'_> {
    fn place(&mut self, at: &mut BatchPosterior) -> Result<()> {
        let (fixed, GivenScales { centre, sd, root, .. }) = (self.fixed(at), &self.given);
        for ((value, centre), sd) in fixed.iter_mut().zip(centre).zip(sd) {
            *value = lanes!(l => centre[l] + sd[l] * value[l]);
        }
        self.of.change_linked(fixed, |some| solve(root, some, true));
        self.levels.place(at)
    }

    fn pull_back(&mut self, pass: Pass, at: &mut BatchPosterior) -> Lanes {
        let (of_levels, GivenScales { sd, root, log_jacobian, .. }) =
            (self.levels.pull_back(pass, at), &self.given);
        let slopes = &mut at.gradient.entries[at.of.coefficients - sd.len()..];
        self.of.change_linked(slopes, |some| solve(root, some, false));
        slopes.iter_mut().zip(sd).for_each(|(slope, sd)| *slope = lanes!(l => slope[l] * sd[l]));
        lanes!(l => of_levels[l] + log_jacobian[l])
    }

    fn unplace(&mut self, at: &mut BatchPosterior) -> Result<()> {
        self.levels.unplace(at)?;
        let (fixed, GivenScales { centre, sd, root, .. }) = (self.fixed(at), &self.given);
        self.of.change_linked(fixed, |some| roots::transposed_times(root, some));
        for ((value, centre), sd) in fixed.iter_mut().zip(centre).zip(sd) {
            *value = lanes!(l => (value[l] - centre[l]) / sd[l]);
        }
        Ok(())
    }
}
