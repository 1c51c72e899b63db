//! The Gaussian in state-space form, at a cost linear in the number of times.
//!
//! A backward pass gathers the information (Λ_t, η_t) in the sites from time t on. With W = RRᵀ and
//! β_t = Gβ_{t−1} + Rw, the step w given β_{t−1} and those sites has precision I + RᵀΛR. So the
//! posterior is again a Markov chain, which a forward pass averages or draws. Neither W nor G is
//! inverted. Raw states are measured from their prior means.

mod definition;
mod extension;
mod rows;
mod smoother;
mod space;
mod whitening;

pub use definition::States;
