//! The call that tells R what it must know of each family before there is a model.

use crate::values::named;
use extendr_api::prelude::*;
use sunreg_core::family::{Concavity, Family, Predictors, FAMILIES};
use sunreg_core::linalg::batch::{LANES, ZERO};

/// A value for a shape that cannot be left out. As degrees of freedom, it gives the error a mean.
const ORDINARY_SHAPE: f64 = 4.0;

/// The facts about a family without its optional shapes.
fn describe(family: &dyn Family) -> Robj {
    let shapes = family.shapes();
    let needed: Vec<bool> = shapes.iter().map(|shape| !shape.is_optional).collect();
    let values: Vec<_> = needed.iter().map(|&is| is.then_some([ORDINARY_SHAPE; LANES])).collect();
    let origin = Predictors::whole(vec![vec![ZERO]; family.predictors().len()]);
    named([
        ("shapes", shapes.iter().map(|shape| shape.name).collect::<Strings>().into()),
        ("log_concave", (family.properties(&needed).concavity != Concavity::HeavyTails).into()),
        ("centred", (family.at(&values).mean(&origin)[0][0] == 0.0).into()),
    ])
}

#[extendr]
fn rs_families() -> Robj {
    List::from_pairs(FAMILIES.iter().map(|&family| (family.name(), describe(family)))).into()
}

extendr_module! {
    mod families;
    fn rs_families;
}
