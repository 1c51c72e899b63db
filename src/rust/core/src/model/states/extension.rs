//! Linear predictors at fitted and future times, given draws of the states.

use super::definition::States;
use crate::error::{require, Result};
use crate::linalg::{self, view, Matrix, View};
use crate::model::dynamics::{add_times, at_time};
use crate::model::{Conditionals, Extension, UnitSpec};
use crate::normal::fill_normal;
use crate::work::{self, Seed};

impl Extension for States {
    fn extend(&self, theta: &[f64], draws: View, query: &UnitSpec) -> Result<Conditionals> {
        let ((rows, last), d) = (self.query(query)?, self.prior.dim());
        require(!rows.time.contains(&0), "Draws of the initial state are not kept.")?;
        let mut means = linalg::zeros(draws.nrows(), rows.time.len());
        let mut ahead = vec![linalg::owned(draws.subcols(draws.ncols() - d, d))];
        (self.prior.times + 1..=last).for_each(|t| {
            ahead.push(&ahead[ahead.len() - 1] * at_time(&self.prior.transition, t).transpose())
        });
        for (i, (out, &t)) in
            means.as_mut_slice().chunks_exact_mut(draws.nrows()).zip(&rows.time).enumerate()
        {
            let states = t
                .checked_sub(self.prior.times)
                .map_or_else(|| draws.subcols((t - 1) * d, d), |steps| view(&ahead[steps]));
            linalg::times_into(out, states, rows.row(i));
        }
        let mut covs = vec![0.0; (self.prior.times + 1) * d * d];
        self.forecast_covs(theta, &mut covs, last);
        let cov = if last > self.prior.times {
            rows.blocks(query.layout.all(), &covs)
        } else {
            Vec::new()
        };
        Ok(Conditionals { means, cov })
    }

    /// Each draw's states walk on from its last, by steps that its seed gives in order of time.
    fn draw(&self, theta: &[f64], draws: View, query: &UnitSpec, seeds: &[Seed]) -> Result<Matrix> {
        let ((rows, _), d, times) = (self.query(query)?, self.prior.dim(), self.prior.times);
        require(!rows.time.contains(&0), "Draws of the initial state are not kept.")?;
        let mut values = linalg::zeros(draws.nrows(), rows.time.len());
        let (past, mut future): (Vec<usize>, Vec<usize>) =
            (0..rows.time.len()).partition(|&i| rows.time[i] <= times);
        for i in past {
            let out = &mut values.as_mut_slice()[i * draws.nrows()..][..draws.nrows()];
            linalg::times_into(out, draws.subcols((rows.time[i] - 1) * d, d), rows.row(i));
        }
        future.sort_by_key(|&i| rows.time[i]);
        let roots = self.roots_at(theta);
        let paths = work::try_map(seeds.iter().enumerate(), |(k, seed)| {
            let mut state: Vec<f64> = (0..d).map(|j| draws[(k, (times - 1) * d + j)]).collect();
            let (mut next, mut normals) = (vec![0.0; d], vec![0.0; d]);
            let (mut stream, mut now) = (seed.stream(), times);
            work::check()?;
            let forecast = |&i: &usize| {
                while now < rows.time[i] {
                    now += 1;
                    fill_normal(&mut stream, &mut normals);
                    next.fill(0.0);
                    add_times(&mut next, at_time(&self.prior.transition, now).as_slice(), &state);
                    add_times(&mut next, at_time(&roots, now).as_slice(), &normals);
                    std::mem::swap(&mut state, &mut next);
                }
                rows.row(i).iter().zip(&state).map(|(x, state)| x * state).sum()
            };
            Ok(future.iter().map(forecast).collect::<Vec<f64>>())
        })?;
        for (j, &i) in future.iter().enumerate() {
            paths.iter().enumerate().for_each(|(k, path)| values[(k, i)] = path[j]);
        }
        Ok(values)
    }
}
