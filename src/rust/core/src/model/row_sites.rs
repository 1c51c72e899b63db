//! Sites in the caller's terms, in which a fit keeps them.
//!
//! The factors' rows are f = Gη − k, for the caller's linear predictors η = `design` · β, the diagonal G of
//! gains and the known part k. So a site of precision T and shift ν on f is, up to a constant, one of
//! precision GTG and shift G(ν + Tk) on η. That form depends on neither the factors' order nor their weights.

use super::gaussian::Sites;
use super::layout::Block;
use super::units::Units;
use crate::simd::add_scaled;

/// A factor's row or packed entry, the caller's that it stands for, and the product of the gains in it.
struct MatchedEntry {
    factor: usize,
    given: usize,
    gain: f64,
}

impl Units {
    /// Calls `by_row` for each row of the factors that is one of the caller's, and `by_entry` for each pair
    /// of those in one unit.
    fn link_rows(
        &self,
        mut by_row: impl FnMut(MatchedEntry),
        mut by_entry: impl FnMut(MatchedEntry),
    ) {
        let part = &self.factors;
        let entry = |block: &Block, i: usize, j: usize| {
            block.packed.start + (i - block.rows.start) + (j - block.rows.start) * block.rows.len()
        };
        for block in part.layout.all() {
            let given = self.given.unit(part.origin[block.unit] as usize);
            let rows = block.rows.clone().filter(|&row| part.gain[row] != 0.0);
            for j in rows.clone() {
                by_row(MatchedEntry {
                    factor: j,
                    given: part.source[j] as usize,
                    gain: part.gain[j],
                });
                for i in rows.clone() {
                    by_entry(MatchedEntry {
                        factor: entry(&block, i, j),
                        given: entry(&given, part.source[i] as usize, part.source[j] as usize),
                        gain: part.gain[i] * part.gain[j],
                    });
                }
            }
        }
    }

    /// The factors' `sites` as one for a copy of each of the caller's units. A unit that is no factor gets zeros.
    pub fn sites_by_row(&self, sites: &Sites) -> Sites {
        let (part, given) = (&self.factors, &self.given);
        let mut pulls = part.layout.multiply(&sites.precision, &part.known);
        add_scaled(&mut pulls, 1.0, &sites.shift);
        let (mut shift, mut precision) = (vec![0.0; given.rows()], vec![0.0; given.packed()]);
        self.link_rows(
            |row| shift[row.given] = row.gain * pulls[row.factor],
            |entry| precision[entry.given] = entry.gain * sites.precision[entry.factor],
        );
        for (block, &first) in given.all().zip(&self.first_equal) {
            let first = given.unit(first as usize);
            shift.copy_within(first.rows, block.rows.start);
            precision.copy_within(first.packed, block.packed.start);
        }
        Sites { shift, precision }
    }

    /// The inverse of [`Self::sites_by_row`]. The sites may come from the same units under other weights.
    pub fn sites_from_rows(&self, shift: &[f64], precision: &[f64]) -> Sites {
        let layout = &self.factors.layout;
        let mut sites =
            Sites { shift: vec![0.0; layout.rows()], precision: vec![0.0; layout.packed()] };
        self.link_rows(
            |row| sites.shift[row.factor] = shift[row.given] / row.gain,
            |entry| sites.precision[entry.factor] = precision[entry.given] / entry.gain,
        );
        add_scaled(&mut sites.shift, -1.0, &layout.multiply(&sites.precision, &self.factors.known));
        sites
    }
}
