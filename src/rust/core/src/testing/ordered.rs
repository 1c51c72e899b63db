//! Problems with ordered responses, and plain problems that must agree with them.

use super::{Problem, Random};
use crate::model::{Cutpoints, Owner};

impl Problem {
    /// With the first row of each unit as one of this many ordered classes. Set the errors first.
    pub fn ordered(mut self, random: &mut Random, classes: usize) -> Problem {
        let mut cuts = vec![[0; 2]; self.lower.len()];
        for row in (0..cuts.len()).step_by(self.errors.dim()) {
            let (class, offset) = (random.below(classes), 0.3 * random.normal());
            cuts[row] = [class, (class + 1) % classes].map(|cut| cut as u32);
            let end = |cut: u32, open: f64| if cut == 0 { open } else { f64::from(cut) - offset };
            (self.lower[row], self.upper[row]) =
                (end(cuts[row][0], f64::NEG_INFINITY), end(cuts[row][1], f64::INFINITY));
        }
        self.errors.cutpoints = vec![Cutpoints {
            mean: random.normals(classes - 1),
            sd: (1..classes).map(|_| 1.0 + random.scale(0.3)).collect(),
            df: random.pick(&[3.0, f64::INFINITY]),
            start: (1..classes).map(|j| 0.7 * j as f64).collect(),
            intercept: Some(0),
        }];
        Problem { cuts: Some(cuts), ..self }
    }

    /// An ordered problem with plain bounds, at the cutpoints of `theta`.
    pub fn with_plain_bounds(&self, theta: &[f64]) -> Problem {
        let (mut plain, cutpoints) = (
            self.clone(),
            self.errors.cutpoints_at(self.errors.parameters().of(Owner::Cutpoints, theta)),
        );
        for (row, cuts) in plain.cuts.take().into_iter().flatten().enumerate() {
            for (bound, cut) in [&mut plain.lower[row], &mut plain.upper[row]].into_iter().zip(cuts)
            {
                *bound +=
                    cut.checked_sub(1).map_or(0.0, |j| cutpoints[j as usize] - f64::from(cut));
            }
        }
        plain.errors.cutpoints.clear();
        plain
    }
}
