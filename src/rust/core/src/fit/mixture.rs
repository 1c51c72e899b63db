//! Which node each draw belongs to.

use crate::error::Result;
use crate::linalg::{self, ViewMut};
use crate::tmvn::rejection::multinomial;
use crate::work::Stream;
use rand::seq::SliceRandom;

/// Independent labels of nodes with these weights.
pub fn draw_labels(count: usize, weights: &[f64], stream: &mut Stream) -> Result<Vec<usize>> {
    let mut labels: Vec<usize> = multinomial(count, weights, stream)?
        .into_iter()
        .enumerate()
        .flat_map(|(k, count)| std::iter::repeat_n(k, count))
        .collect();
    if weights.len() > 1 {
        labels.shuffle(stream);
    }
    Ok(labels)
}

/// How many of `labels` each node has.
pub fn tally(labels: &[usize], nodes: usize) -> Vec<usize> {
    let mut counts = vec![0; nodes];
    labels.iter().for_each(|&k| counts[k] += 1);
    counts
}

/// Takes rows that are grouped by node into the order of `labels`.
pub fn interleave(draws: ViewMut, labels: &[usize], nodes: usize) {
    if nodes < 2 {
        return;
    }
    let mut next: Vec<usize> = tally(labels, nodes)
        .into_iter()
        .scan(0, |sum, count| Some(std::mem::replace(sum, *sum + count)))
        .collect();
    let sources: Vec<usize> = labels
        .iter()
        .map(|&k| {
            next[k] += 1;
            next[k] - 1
        })
        .collect();
    linalg::for_each_column(draws, |_, values| {
        let old = values.to_vec();
        values.iter_mut().zip(&sources).for_each(|(value, &source)| *value = old[source]);
    });
}
