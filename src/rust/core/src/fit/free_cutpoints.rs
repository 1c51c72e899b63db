//! Cutpoints as coefficients, for the search for separation.

use crate::error::Result;
use crate::limits::Limits;
use crate::linalg::Matrix;
use crate::model::{Design, ErrorSpec, RegressionPrior, UnitSpec};

/// Scalar rows with a column for each cutpoint but a set's first, and a row for each bound that is one.
/// A direction may then stretch the cutpoints too.
pub struct FreeCutpoints {
    design: Matrix,
    /// Each row's two bounds, count and scale.
    values: [Vec<f64>; 4],
}

impl FreeCutpoints {
    /// From scalar `rows`, whose bounds have these `cuts`.
    pub fn new(
        rows: &UnitSpec,
        cuts: &[[u32; 2]],
        errors: &ErrorSpec,
        limits: &Limits,
    ) -> Result<FreeCutpoints> {
        let (mut columns, mut cols) = (vec![None], rows.design.cols());
        for set in &errors.cutpoints {
            columns.extend([None].into_iter().chain((cols..cols + set.gaps()).map(Some)));
            cols += set.gaps();
        }
        let (mut sources, mut values): (Vec<_>, [Vec<f64>; 4]) = Default::default();
        for (row, &[lower, upper]) in
            cuts.iter().enumerate().filter(|&(row, _)| rows.weight_of(row) > 0.0)
        {
            let ends = [rows.lower[row] - f64::from(lower), rows.upper[row] - f64::from(upper)];
            let sides = [
                (lower > 0, lower, [ends[0], f64::INFINITY]),
                (upper > 0, upper, [f64::NEG_INFINITY, ends[1]]),
                (lower + upper == 0, 0, ends),
            ];
            for (_, cut, [lower, upper]) in sides.into_iter().filter(|side| side.0) {
                sources.push((row, columns[cut as usize]));
                let entries = [lower, upper, rows.weight_of(row), rows.scale_of(row)];
                values.iter_mut().zip(entries).for_each(|(all, entry)| all.push(entry));
            }
        }
        limits.reserve((sources.len() * cols) as f64, "The search for separation", "")?;
        let mut design = crate::linalg::zeros(sources.len(), cols);
        for j in 0..rows.design.cols() {
            let given = rows.design.column(j);
            design
                .column_mut(j)
                .iter_mut()
                .zip(&sources)
                .for_each(|(entry, source)| *entry = given[source.0]);
        }
        for (i, j) in sources.iter().enumerate().filter_map(|(i, source)| Some((i, source.1?))) {
            design[(i, j)] = -1.0;
        }
        Ok(FreeCutpoints { design, values })
    }

    /// The units. Their `prior` gains the new columns.
    pub fn units(&self, prior: &mut RegressionPrior) -> Result<UnitSpec<'_>> {
        let (cols, [lower, upper, count, scale]) = (self.design.ncols(), &self.values);
        prior.mean.resize(cols, 0.0);
        prior.sd.resize(cols, 2.5);
        prior.centring.resize(cols, Vec::new());
        if let Some(cov) = &mut prior.cov {
            let given = cov.nrows();
            cov.resize_mut(cols, cols, 0.0);
            (given..cols).for_each(|j| cov[(j, j)] = 1.0);
        }
        let design = Design::new(vec![crate::linalg::view(&self.design)])?;
        let units = UnitSpec::scalar(design, lower.into(), upper.into());
        Ok(UnitSpec { weight: Some(count.into()), scale: Some(scale.into()), ..units })
    }
}
