//! A posterior in coordinates that follow its curved ridges.
//!
//! The position is x plus, for each ridge, a displacement that depends on one entry of x and moves no such
//! entry. So the Jacobian is one, and a displacement that is wrong costs only speed.

use super::target::{Density, Draw, Target};
use crate::error::Result;
use crate::linalg::batch::{lane_dots, lanes, Lanes, LANES, ZERO};
use crate::linalg::BatchMatrix;
use crate::linalg::ViewMut;
use crate::model::factor::{Likelihood, LikelihoodState, Pass};
use crate::simd::add_scaled;
use crate::work::Stream;

/// The best θ at evenly spaced values of one of its entries.
pub struct Ridge {
    /// The entry.
    pub entry: usize,
    /// The spacing.
    pub step: f64,
    /// θ at each, in rising order.
    pub knots: Vec<Vec<f64>>,
}

/// One knot's share in a spline.
pub struct Share {
    /// The knot.
    pub knot: usize,
    /// Its weight.
    pub weight: f64,
    /// The weight's derivative.
    slope: f64,
}

impl Ridge {
    /// Catmull and Rom's spline through `count` knots at 0, 1, …, which is constant beyond them.
    pub fn spline(at: f64, count: usize) -> [Share; 4] {
        const CUBICS: [[f64; 4]; 4] = [
            [0.0, -0.5, 1.0, -0.5],
            [1.0, 0.0, -2.5, 1.5],
            [0.0, 0.5, 2.0, -1.5],
            [0.0, 0.0, -0.5, 0.5],
        ];
        let held = at.max(0.0).min(count as f64 - 1.0);
        let t = held.fract();
        std::array::from_fn(|k| {
            let [a, b, c, d] = CUBICS[k];
            Share {
                knot: (held as usize + k).saturating_sub(1).min(count - 1),
                weight: a + t * (b + t * (c + t * d)),
                slope: if held == at { b + t * (2.0 * c + 3.0 * t * d) } else { 0.0 },
            }
        })
    }
}

/// One ridge's displacement.
pub struct Bend {
    /// The position's entry that it depends on, that entry's value at the first knot, and the spacing.
    place: usize,
    first: f64,
    step: f64,
    count: usize,
    /// With a column for each knot.
    moves: BatchMatrix,
}

impl Bend {
    /// `moved(θ)` gives the coordinates before θ's at a knot. The displacement is zero at θ's `centre`,
    /// and leaves its `shapes` alone.
    pub fn new(
        ridge: &Ridge,
        centre: &[f64],
        shapes: &[usize],
        moved: impl Fn(&[f64]) -> Result<Vec<f64>> + Sync + Send,
    ) -> Result<Bend> {
        let column = |theta: &Vec<f64>| {
            let own =
                theta.iter().enumerate().map(|(j, &x)| if shapes.contains(&j) { 0.0 } else { x });
            Ok(moved(theta)?.into_iter().chain(own).collect::<Vec<_>>())
        };
        let (columns, first) =
            (crate::work::try_map(&ridge.knots, column)?, ridge.knots[0][ridge.entry]);
        let (dim, count) = (columns[0].len(), columns.len());
        let shares = Ridge::spline((centre[ridge.entry] - first) / ridge.step, count);
        let origin =
            |i: usize| shares.iter().map(|own| own.weight * columns[own.knot][i]).sum::<f64>();
        let moves = BatchMatrix::new(dim, count, |i, k| columns[k][i] - origin(i));
        Ok(Bend { place: dim - centre.len() + ridge.entry, first, step: ridge.step, count, moves })
    }

    /// Each knot's weight, and its derivative.
    fn basis(&self, x: &[Lanes]) -> [Vec<Lanes>; 2] {
        let [mut weights, mut slopes] = [(); 2].map(|()| vec![ZERO; self.count]);
        for (l, at) in x[self.place].iter().enumerate() {
            for Share { knot, weight, slope } in
                Ridge::spline((at - self.first) / self.step, self.count)
            {
                weights[knot][l] += weight;
                slopes[knot][l] += slope / self.step;
            }
        }
        [weights, slopes]
    }
}

/// The posterior.
pub struct Bent<T> {
    pub inner: T,
    pub bends: Vec<Bend>,
}

impl<T: Target> Target for Bent<T> {
    fn likelihood(&self) -> &Likelihood<'_> {
        self.inner.likelihood()
    }

    fn gradient_seconds(&self) -> f64 {
        let flops: f64 = self.bends.iter().map(|bend| bend.moves.flops()).sum();
        self.inner.gradient_seconds() + 2.0 * crate::limits::FLOP * flops
    }

    fn revision_seconds(&self) -> f64 {
        self.inner.revision_seconds()
    }

    fn density(&self, active: usize) -> Box<dyn Density + '_> {
        let inner = self.inner.density(active);
        if self.bends.is_empty() {
            return inner;
        }
        Box::new(BentBatch { bends: &self.bends, inner, latest: Vec::new(), kept: Vec::new() })
    }

    fn complete(&self, thetas: &[Vec<f64>], stream: &mut Stream, draws: ViewMut) {
        self.inner.complete(thetas, stream, draws);
    }
}

struct BentBatch<'a> {
    bends: &'a [Bend],
    inner: Box<dyn Density + 'a>,
    /// The inner position that was last evaluated, and that where each chain is.
    latest: Vec<Lanes>,
    kept: Vec<Lanes>,
}

impl Density for BentBatch<'_> {
    fn evaluate(
        &mut self,
        pass: Pass,
        x: &[Lanes],
        held: &[Lanes],
        gradient: &mut [Lanes],
    ) -> Result<Lanes> {
        x.clone_into(&mut self.latest);
        let bases: Vec<_> = self.bends.iter().map(|bend| bend.basis(x)).collect();
        for (bend, [weights, _]) in self.bends.iter().zip(&bases) {
            bend.moves.times(weights, gradient);
            add_scaled(self.latest.as_flattened_mut(), 1.0, gradient.as_flattened());
        }
        let log = self.inner.evaluate(pass, &self.latest, held, gradient)?;
        for (bend, [_, slopes]) in self.bends.iter().zip(&bases) {
            let mut by_weights = vec![ZERO; bend.count];
            bend.moves.add_transposed(gradient, &mut by_weights);
            add_scaled(&mut gradient[bend.place], 1.0, &lane_dots(&by_weights, slopes));
        }
        Ok(log)
    }

    fn keep(&mut self, moved: [bool; LANES]) {
        self.kept.resize(self.latest.len(), ZERO);
        crate::linalg::batch::copy_lanes(&mut self.kept, &self.latest, moved);
        self.inner.keep(moved);
    }

    fn shifts(&mut self) -> &mut LikelihoodState {
        self.inner.shifts()
    }

    /// The inner moves leave θ alone, and so the displacement too.
    fn revise(&mut self, x: &mut [Lanes], stream: &mut Stream) -> Result<bool> {
        self.latest.clone_from(&self.kept);
        let has_moved = self.inner.revise(&mut self.latest, stream)?;
        for ((x, new), old) in x.iter_mut().zip(&self.latest).zip(&self.kept) {
            *x = lanes!(l => x[l] + (new[l] - old[l]));
        }
        Ok(has_moved)
    }

    fn draw(&self, _x: &[Lanes], lane: usize) -> Draw {
        self.inner.draw(&self.kept, lane)
    }
}
