//! Which of the horseshoe's Metropolis moves are made between two paths, and how often.

use super::information::SiteInformation;
use super::pilot::PilotSummary;
use super::prior::ShrunkDesign;
use super::sweep::ScaleSweep;
use crate::error::Result;
use crate::inference::hmc::posterior::{BatchPosterior, LogPosterior};
use crate::inference::hmc::target::Move;
use crate::limits::KERNEL;
use crate::normal::uniform;
use crate::work::{self, Stream};

/// Coefficients whose columns are more correlated than this may change places.
const ALIKE: f64 = 0.7;
/// The rounds of random walks in an iteration.
const WALKS: usize = 2;
/// Coefficients that stand out less often than this are drawn afresh from their prior, in blocks of this many.
const QUIET: f64 = 0.08;
const BLOCK: usize = 12;

/// The schedule of moves. Its coefficients are numbered among the shrunk ones.
pub struct ScaleMoves<'a> {
    design: ShrunkDesign<'a>,
    information: SiteInformation,
    /// For each coefficient, the chance that an iteration tries to let it in or out.
    visits: Vec<f64>,
    /// The coefficients that seldom stand out.
    quiet: Vec<usize>,
    /// Pairs that may change places, and the signs of their correlations.
    pairs: Vec<([usize; 2], f64)>,
}

/// Each linked coefficient with the one that is most like it, if they are alike and both are shrunk.
fn alike_pairs(
    columns: &[usize],
    SiteInformation { gram, linked, .. }: &SiteInformation,
) -> Vec<([usize; 2], f64)> {
    let pair = |a: usize| {
        let correlation = |b: &usize| gram[(a, *b)] / (gram[(a, a)] * gram[(*b, *b)]).sqrt();
        let others = (0..linked.len()).filter(|b| *b != a && correlation(b).abs() > ALIKE);
        let b = others.max_by(|x, y| correlation(x).abs().total_cmp(&correlation(y).abs()))?;
        let [first, second] = [a, b].map(|k| columns.binary_search(&linked[k]).ok());
        Some(([first?, second?], correlation(&b).signum()))
    };
    (0..linked.len()).filter_map(pair).collect()
}

impl<'a> ScaleMoves<'a> {
    /// A pilot run visits all coefficients alike. The main run favours those that are in doubt.
    pub fn new(
        design: ShrunkDesign<'a>,
        summary: &PilotSummary,
        information: &SiteInformation,
        is_pilot: bool,
    ) -> ScaleMoves<'a> {
        let (columns, activity) = (&design.horseshoe.columns, &summary.activity);
        let visits = |&j: &usize| {
            let doubt = (8.0 * activity[j] * (1.0 - activity[j])).powi(2);
            if is_pilot {
                0.5
            } else {
                doubt + 20.0 / (200.0 + columns.len() as f64)
            }
        };
        ScaleMoves {
            design,
            information: information.clone(),
            visits: columns.iter().map(visits).collect(),
            quiet: (0..columns.len()).filter(|&k| activity[columns[k]] < QUIET).collect(),
            pairs: alike_pairs(columns, information),
        }
    }
}

impl Move for ScaleMoves<'_> {
    fn seconds(&self, posterior: &LogPosterior) -> f64 {
        let proposals = self.visits.iter().map(|chance| chance.min(1.0)).sum::<f64>()
            + (self.pairs.len() + self.quiet.len() / BLOCK) as f64;
        proposals * (posterior.likelihood.seconds + 50.0 * KERNEL) + 3.0 * posterior.seconds()
    }

    fn run(&self, at: &mut BatchPosterior, stream: &mut Stream) -> Result<()> {
        let mut sweep = ScaleSweep::new(self.design, &self.information, at, stream)?;
        for (k, &chance) in self.visits.iter().enumerate() {
            if uniform(sweep.stream) < chance {
                work::check()?;
                sweep.jump(k)?;
            }
        }
        self.pairs.iter().try_for_each(|&(pair, sign)| sweep.swap(pair, sign))?;
        self.quiet.chunks(BLOCK).try_for_each(|block| sweep.refresh(block))?;
        for _ in 0..WALKS {
            sweep.walk_locals();
            sweep.walk_shared();
            sweep.walk_global()?;
            sweep.stretch()?;
        }
        let held = sweep.scales.held();
        drop(sweep);
        at.held = held;
        Ok(())
    }
}
