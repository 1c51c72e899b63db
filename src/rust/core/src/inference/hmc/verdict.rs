//! Whether the chains' draws can be trusted, and if not, why.

use crate::diagnostics::Mixing;
use crate::normal::quantile;

/// The effective draws that are run on for, as a share of the draws, and at most.
const AIM: (f64, f64) = (0.25, 1000.0);
/// The share of those that counts as converged.
pub const ENOUGH: f64 = 0.4;
/// The chance that noise alone makes some effect of a level seem to fall short.
const FALSE_ALARM: f64 = 0.002;
/// Some paths diverge wherever a long step meets a steep wall, and are refused at no cost to the draws. So they
/// are a fault by themselves only from the first share on. From the second, they explain any other fault.
const MOST_DIVERGENT: f64 = 0.2;
const NOTABLE_DIVERGENT: f64 = 0.01;

/// A reason why chains have not converged.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Fault {
    /// No parameter has moved.
    Stuck,
    /// Some modes matter that the chains cannot move between.
    Modes,
    /// Some parameter's R-hat is too high.
    Rhat,
    /// Some parameter has too few effective draws.
    Bulk,
    /// Some parameter has too few in its tails.
    Tail,
    /// Some effect of a level has mixed worse than chance explains.
    Effects,
    /// Too many paths have diverged.
    Divergences,
}

/// What the checks of a run found.
#[derive(Clone, Debug, Default)]
pub struct Verdict {
    /// Why it has not converged. Empty if it has.
    pub faults: Vec<Fault>,
    /// The effect with the fewest effective draws, and its number among the effects.
    pub worst_effect: Option<(usize, Mixing)>,
    /// The paths after warm-up.
    pub paths: usize,
    /// How many of them diverged.
    pub divergent: usize,
    /// The separate modes that the chains moved between, if there were several.
    pub modes: Option<usize>,
}

/// What a run shows.
pub struct Record<'a> {
    pub parameters: &'a [Mixing],
    /// From the means of half-chains, with a split R-hat.
    pub effects: &'a [Mixing],
    pub chains: usize,
    pub draws: usize,
    pub paths: usize,
    pub divergent: usize,
}

/// The factor by which the greatest of `count` variances, each on `degrees` of freedom, may exceed their
/// true value. It is Wilson and Hilferty's approximation to a quantile of the chi-square.
fn allowance(count: usize, degrees: f64) -> f64 {
    let (variance, z) = (2.0 / (9.0 * degrees), -quantile(FALSE_ALARM / count as f64));
    (1.0 - variance + z * variance.sqrt()).powi(3)
}

impl Record<'_> {
    /// The verdict, if each quantity needs this `share` of the effective draws that are aimed at.
    pub fn judge(&self, share: f64) -> Verdict {
        let aim = (AIM.0 * self.draws as f64).min(AIM.1);
        // R-hat's own noise grows as the draws get fewer.
        let most_rhat = 1.0 + 0.01 * AIM.1 / aim;
        let moving = || self.parameters.iter().filter(|own| !own.rhat.is_nan());
        let effects = self.effects.iter().copied().enumerate().filter(|own| !own.1.bulk.is_nan());
        let worst_effect = effects.min_by(|a, b| a.1.bulk.total_cmp(&b.1.bulk));
        // Half-chains that never meet still count as a draw each, however few are wanted.
        let is_short = |(_, own): (usize, Mixing)| {
            let allowance = allowance(self.effects.len(), 2.0 * self.chains as f64 - 1.0);
            own.bulk * allowance < share * aim || own.rhat > 2.0
        };
        let checks = [
            (Fault::Stuck, moving().next().is_none()),
            (Fault::Rhat, moving().any(|own| own.rhat >= most_rhat)),
            (Fault::Bulk, !moving().all(|own| own.bulk >= share * aim)),
            (Fault::Tail, !moving().all(|own| own.tail >= ENOUGH * aim)),
            (Fault::Effects, worst_effect.is_some_and(is_short)),
        ];
        Verdict {
            faults: checks.iter().filter(|check| check.1).map(|check| check.0).collect(),
            worst_effect,
            paths: self.paths,
            divergent: self.divergent,
            modes: None,
        }
    }

    /// The verdict on the finished run. More iterations would not mend its divergences.
    pub fn conclude(&self) -> Verdict {
        let mut verdict = self.judge(ENOUGH);
        let share = if verdict.has_converged() { MOST_DIVERGENT } else { NOTABLE_DIVERGENT };
        if self.divergent as f64 > share * self.paths as f64 {
            verdict.faults.push(Fault::Divergences);
        }
        verdict
    }
}

impl Verdict {
    /// Whether nothing is at fault.
    pub fn has_converged(&self) -> bool {
        self.faults.is_empty()
    }
}
