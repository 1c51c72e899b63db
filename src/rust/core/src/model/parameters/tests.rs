//! The blocks' values against covariances built by hand, and their inverses at the edges.

use super::{Covariance, Cutpoints, Owner, Parameters, Scale, ScaleParameter, Utilities};
use crate::linalg::{view, Matrix};
use crate::model::{Drift, TermPrior};
use crate::testing::{seeded, Checks, Random};
use proptest::prelude::*;

const PRIOR: Scale = Scale::Exponential(1.0);

/// The values at `theta`, where every coefficient is `coefficient`, and the θ that they lead back to.
/// The columns go back in reverse, so that only their names can place them.
fn round_trip(parameters: &Parameters, theta: &[f64], coefficient: f64) -> (Vec<f64>, Vec<f64>) {
    let values: Vec<f64> = parameters.values(&[theta], |_, _| coefficient).data.into();
    let keys: Vec<String> = parameters.keys().into_iter().rev().collect();
    let reversed = Matrix::from_iterator(1, values.len(), values.iter().rev().copied());
    (values, parameters.thetas(&keys, view(&reversed)).unwrap().data.into())
}

/// Two scales and a known one, then a choice of four alternatives, with one partial correlation at zero.
fn mixed_errors() -> Covariance {
    let scales = [vec![PRIOR, Scale::Known(2.0), PRIOR], vec![Scale::Known(1.0); 3]].concat();
    Covariance {
        utilities: vec![Utilities { rows: vec![3, 4, 5], concentration: 2.0 }],
        ..Covariance::new(scales, |i, j| if (i, j) == (2, 1) { f64::NAN } else { 2.0 })
    }
}

fn cutpoints() -> Cutpoints {
    let (mean, sd, start) = (vec![0.0; 3], vec![1.0, 2.0, 2.0], vec![0.0, 1.0, 2.0]);
    Cutpoints { mean, sd, df: 3.0, start, intercept: Some(0) }
}

/// Every kind of block but a family's. The term's slope is on a predictor near 1e9, and the squares of
/// the drift's map are singular, so neither's shown values determine its entries.
fn every_block() -> Parameters {
    let map = Matrix::from_row_slice(2, 2, &[1.0, -1e9, 0.0, 1.0]);
    let dated = TermPrior {
        levels: 3,
        covariance: Covariance::new(vec![PRIOR; 2], |_, _| 2.0),
        map,
        predictor: 0,
    };
    let known = Covariance::known(Matrix::identity(2, 2));
    let terms = [TermPrior { covariance: known, ..dated.clone() }, dated];
    let map = Matrix::from_row_slice(2, 2, &[-1.0, -3.0, 1.0, -3.0]);
    Parameters::default()
        .with(Owner::Covariance, [mixed_errors()])
        .with_numbered(Owner::Cutpoints, &[cutpoints(), cutpoints()])
        .with_numbered(Owner::Space, &terms)
        .with(Owner::Space, [Drift { scales: vec![PRIOR; 2], map }])
        .with(
            Owner::Space,
            ScaleParameter::new("variance", &[0], PRIOR).map(ScaleParameter::squared),
        )
        .with(Owner::Horseshoe, ScaleParameter::new("global", &[], PRIOR))
}

#[test]
fn the_table_finds_entries_by_owner_and_by_kind() {
    let parameters = every_block();
    let owners = [Owner::Covariance, Owner::Cutpoints, Owner::Family, Owner::Space];
    assert_eq!(owners.map(|owner| parameters.entries(owner)), [0..18, 18..22, 22..22, 22..28]);
    assert_eq!(
        [Owner::Errors, Owner::Prior].map(|owner| parameters.entries(owner)),
        [0..22, 22..29]
    );
    assert_eq!(parameters.places(&["sigma", "cor"]), [0, 1, 24]);
    assert_eq!([parameters.place("global"), parameters.place("slab")], [Some(28), None]);
    let hidden = parameters.columns().iter().filter(|column| !column.is_shown);
    assert_eq!(
        hidden.map(super::Column::key).collect::<Vec<_>>().join(" "),
        "sigma[2] rho[2,3] standard_sd[2,1] standard_sd[2,2] standard_cor[2,1,2] \
         standard_state_sd[1] standard_state_sd[2]"
    );
    let lacking = parameters.thetas(&parameters.keys()[1..], view(&Matrix::zeros(1, 99)));
    assert!(lacking.unwrap_err().to_string().contains("`sigma[1]`"));
}

#[test]
fn values_are_in_the_users_units() {
    let mut checks = Checks::default();
    // A partial correlation of zero implies the product of the other two.
    let switching =
        Covariance::new(vec![Scale::Known(1.0), PRIOR, PRIOR], |_, j| [2.0, f64::NAN][j]);
    let parameters = Parameters::default()
        .with(Owner::Covariance, [switching])
        .with_numbered(Owner::Cutpoints, &[cutpoints()]);
    let theta = [2f64.ln(), 3f64.ln(), 0.5f64.atanh(), (-0.4f64).atanh(), 0.0, 4f64.ln()];
    // The cutpoints 0, 1 and 5 have a mean of 1 under precisions of 1, 1/4 and 1/4.
    let want = [1.0, 2.0, 3.0, 0.5, -0.4, -0.2, -11.0, -10.0, -6.0];
    checks.entries("the values", &round_trip(&parameters, &theta, 10.0).0, &want, 1e-14);
}

proptest! {
    #![proptest_config(seeded(50))]

    #[test]
    fn values_lead_back_to_theta(seed: u64) {
        let parameters = every_block();
        let theta = Random::new(seed).normals(parameters.unknowns());
        Checks::default().entries("θ", &round_trip(&parameters, &theta, 7.0).1, &theta, 1e-6);
    }

    /// Here θ cannot come back, but a finite one with the same values must.
    #[test]
    fn values_on_an_edge_come_back(seed: u64, far in 8.0..25.0f64) {
        let (parameters, random) = (every_block(), &mut Random::new(seed));
        let mut theta = random.normals(parameters.unknowns());
        for j in parameters.places(&["rho", "cor", "variance_ratio"]) {
            theta[j] = random.pick(&[theta[j], theta[j], far, -far]);
        }
        parameters.places(&["cutpoint"]).into_iter().step_by(2).for_each(|j| theta[j] = -far);
        let (values, back) = round_trip(&parameters, &theta, 1e7);
        let mut checks = Checks::default();
        checks.holds("θ is not representable", back.iter().all(|x| x.is_finite())
            && parameters.is_representable(Owner::Errors, &back));
        let covariance = |theta: &[f64]| mixed_errors().at(parameters.of(Owner::Covariance, theta));
        checks.matrices("the covariance", &covariance(&back), &covariance(&theta), 1e-6);
        let again = round_trip(&parameters, &back, 1e7).0;
        for (k, column) in parameters.columns().iter().enumerate().skip(21) {
            checks.close(column.key(), again[k], values[k], 1e-7 * values[k].abs().max(1.0));
        }
    }
}
