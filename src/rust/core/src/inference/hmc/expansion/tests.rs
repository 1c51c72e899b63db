//! The expansion against the posterior that it stands for.
