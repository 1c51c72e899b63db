//! The maps. Each implements [`Map`](super::map::Map) in one file, and `start.rs` puts them to use. The
//! horseshoe has one more in its own folder.

mod conditional;
mod levels;
mod mixture;
mod root_spline;
mod shear;
mod stretch;

pub use conditional::{ConditionalWhitening, SiteSet};
pub use levels::LevelWhitening;
pub use mixture::{ModeMap, ModeMixture};
pub use root_spline::RootSpline;
pub use shear::{Displacement, Shear};
pub use stretch::Stretch;
