//! How much work an envelope repays. A closer one takes more passes over the rows, and fewer proposals.

use super::peak::Laplace;
use super::row_squeeze::RowSqueeze;
use super::{data_seconds, proposal_seconds, Envelope};
use crate::error::{Error, Result};
use crate::inference::iid::{Algorithm, Demand, Prepared};
use crate::limits::{FLOP, KERNEL};
use crate::model::{Canonical, Sites};
use crate::tmvn::rejection::{Pilot, Proposer};
use crate::work::Seed;

/// A kind of envelope.
#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    /// Each row bounded on its own, in a rough metric and at few radii.
    Rough,
    /// Each row bounded on its own.
    Plain,
    /// The rows' cubic terms summed first.
    Cubic,
}

/// The rows and columns of the factors' design.
#[derive(Clone, Copy)]
struct Size {
    rows: f64,
    dim: f64,
}

impl Size {
    /// The nominal seconds of one pass for the curvatures' bounds, with its eigenvalues.
    fn pass_seconds(self) -> f64 {
        let Size { rows, dim } = self;
        5e-6 + rows * (3.0 * KERNEL + dim * dim * FLOP) + 10.0 * dim.powi(3) * FLOP
    }

    fn setup_seconds(self, kind: Kind) -> f64 {
        let Size { rows, dim } = self;
        match kind {
            Kind::Rough => 10.0 * self.pass_seconds(),
            Kind::Plain => 20.0 * self.pass_seconds(),
            Kind::Cubic => {
                25.0 * self.pass_seconds() + (0.6 * rows + 30.0 * dim) * dim.powi(3) * FLOP
            }
        }
    }

    /// The nominal seconds of a proposal that the rows' polynomials settle.
    fn squeezed_seconds(self) -> f64 {
        proposal_seconds(self.dim) + RowSqueeze::least_seconds(self.rows, self.dim)
    }

    /// Whether the tensor fits well within the job's limits.
    fn affords_tensor(self, job: Demand) -> bool {
        let (seconds, limit) =
            (self.setup_seconds(Kind::Cubic) * job.forms as f64, job.limits.seconds);
        (seconds < (0.1 * limit).min(3.0)
            || (seconds < 0.2 * limit && self.rows > self.dim.powi(3) / 100.0))
            && job.limits.reserve(6.0 * self.dim.powi(3), "", "").is_ok()
    }
}

/// The nominal seconds if every proposal were accepted, or `None` if the envelope does not apply.
pub fn least_seconds(model: &Canonical, job: Demand) -> Option<f64> {
    let design = model.gaussian.quadratic().filter(|_| model.factors.layout.is_scalar())?.design;
    let size = Size { rows: design.nrows() as f64, dim: design.ncols() as f64 };
    let [rough, cubic] =
        [Kind::Rough, Kind::Cubic].map(|kind| job.forms as f64 * size.setup_seconds(kind));
    (size.dim > 0.0).then_some(cubic.min(rough + job.draws as f64 * size.squeezed_seconds()))
}

/// An envelope of this `kind` and its pilot. It gets the rows' squeeze if that saves more than it costs.
fn piloted<'a>(
    peak: &Laplace<'a>,
    size: Size,
    kind: Kind,
    job: Demand,
    seed: Seed,
) -> Result<(Envelope<'a>, Pilot)> {
    let (mut envelope, metric) = peak.envelope(kind)?;
    let each = job.draws.div_ceil(job.forms.max(1));
    // A sampler that is quick enough would have accepted several proposals by then.
    envelope.pilot_seconds = (5.0 * job.limits.seconds / job.draws.max(1) as f64).min(0.3);
    envelope.pilot_size = (each / 8).clamp(1, 6) * 16;
    let pilot = (!envelope.squeezes.is_empty()).then(|| envelope.pilot(seed)).transpose()?;
    let at_stake = match pilot {
        Some(pilot) => {
            Pilot { seconds: pilot.seconds - envelope.least_seconds(), ..pilot }.seconds_for(each)
        }
        None => (each + 2 * envelope.pilot_size) as f64 * data_seconds(size.rows, size.dim),
    };
    // Each of some thirty nodes may hold the rows in single precision.
    let has_room = || job.limits.reserve(15.0 * size.rows * (size.dim + 4.0), "", "").is_ok();
    let squeeze = if at_stake > 5.0 * size.pass_seconds() && has_room() {
        RowSqueeze::new(peak, &metric)?
    } else {
        None
    };
    if let (Some(pilot), None) = (pilot, &squeeze) {
        return Ok((envelope, pilot));
    }
    match squeeze {
        Some(squeeze) => envelope.squeezes.push(Box::new(squeeze)),
        None => envelope.pilot_size = 12,
    }
    envelope.pilot(seed).map(|pilot| (envelope, pilot))
}

/// Builds the closest envelope that the job is sure to repay, and then closer ones for as long as the pilots
/// show that sampling would cost more than they do.
pub fn prepare<'a>(
    model: &'a Canonical,
    near: Option<&Sites>,
    job: Demand,
    seed: Seed,
) -> Result<Prepared<'a>> {
    let peak = Laplace::new(model, near)?;
    let size = Size { rows: peak.rate.len() as f64, dim: peak.mode.len() as f64 };
    let mut untried = vec![Kind::Plain, Kind::Rough];
    if size.affords_tensor(job) {
        untried.insert(0, Kind::Cubic);
    }
    let (mut best, mut setup): (Option<(Envelope, Pilot)>, f64) = (None, 0.0);
    loop {
        let sampling = match &best {
            Some((_, pilot)) => pilot.seconds_for(job.draws),
            None => job.draws as f64 * size.squeezed_seconds(),
        };
        let repays = |kind: Kind| match kind {
            Kind::Rough => best.is_none(),
            _ => sampling > 2.0 * job.forms as f64 * size.setup_seconds(kind),
        };
        let Some(place) = untried.iter().position(|&kind| repays(kind)) else { break };
        let kind = untried.remove(place);
        setup += size.setup_seconds(kind);
        let (envelope, pilot) = match piloted(&peak, size, kind, job, seed) {
            Err(Error::Numerical(_)) if best.is_some() || !untried.is_empty() => continue,
            attempt => attempt?,
        };
        // Where the tensor's norm is large, the plain bounds can do better in a metric of their own.
        let is_good = kind == Kind::Cubic && pilot.acceptance > 0.02;
        if best.as_ref().is_none_or(|best| pilot.seconds_for(1) < best.1.seconds_for(1)) {
            best = Some((envelope, pilot));
        }
        if is_good {
            break;
        }
    }
    let (envelope, pilot) =
        best.ok_or_else(|| crate::error::lost("the envelope of the posterior"))?;
    Ok(Prepared { algorithm: Algorithm::Envelope, sampler: Box::new(envelope), pilot, setup })
}

/// Every kind of envelope, each with all its squeezes.
#[cfg(test)]
pub fn every_kind<'a>(model: &'a Canonical) -> Result<Vec<(&'static str, Envelope<'a>)>> {
    let peak = Laplace::new(model, None)?;
    let build = |(name, kind)| {
        let (mut envelope, metric) = peak.envelope(kind)?;
        envelope.squeezes.extend(RowSqueeze::new(&peak, &metric)?.map(|rows| Box::new(rows) as _));
        Ok((name, envelope))
    };
    [("rough", Kind::Rough), ("plain", Kind::Plain), ("cubic", Kind::Cubic)]
        .into_iter()
        .map(build)
        .collect()
}
