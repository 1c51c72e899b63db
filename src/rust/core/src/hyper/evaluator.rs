//! EP at values of θ.

use super::cost::is_small;
use super::nodes::{Node, Peak};
use crate::error::{Error, Result};
use crate::inference::ep::{self, Ep};
use crate::inference::Stopping;
use crate::model::Model;
use crate::work;

/// Runs EP at values of θ.
#[derive(Clone, Copy)]
pub struct Evaluator<'a> {
    pub model: &'a Model,
    pub stopping: Stopping,
    /// The mode, once it is known. The slope that the log evidence lacks there corrects each node.
    pub peak: Option<&'a Peak>,
}

impl Evaluator<'_> {
    /// The node at `theta`, with EP run from `start`, or `None` where double precision gives out.
    pub fn at(&self, theta: Vec<f64>, start: Option<&Ep>) -> Result<Option<Node>> {
        let correction = self.peak.map_or(0.0, |peak| {
            let moves = theta.iter().zip(&peak.node.theta).map(|(to, from)| to - from);
            peak.missing_slope.iter().zip(moves).map(|(slope, moved)| slope * moved).sum()
        });
        match self
            .model
            .at(&theta)
            .and_then(|form| Ok(ep::run(&form, start, self.stopping, false)?.state))
        {
            Ok(ep) => {
                Ok(Some(Node { log_prior: self.model.log_prior(&theta), correction, theta, ep })
                    .filter(|node| node.log_mass().is_finite()))
            }
            Err(Error::Numerical(_)) => Ok(None),
            Err(error) => Err(error),
        }
    }

    /// Applies `then` to the node at each θ and start. They run at once if the problem is small, and in
    /// turn if each would fill the threads.
    pub fn each<T: Send>(
        &self,
        tasks: Vec<(Vec<f64>, &Ep)>,
        then: impl Fn(Option<Node>) -> Result<T> + Sync + Send,
    ) -> Result<Vec<T>> {
        let run = |(theta, start): (Vec<f64>, &Ep)| then(self.at(theta, Some(start))?);
        if is_small(self.model) {
            work::try_map(tasks, run)
        } else {
            tasks.into_iter().map(run).collect()
        }
    }
}
