//! Which of a query's units repeat earlier ones, and so need no work of their own.

use super::request::{Question, Request};
use crate::model::first_equal;
use std::collections::HashMap;

/// For each unit, the first one that has the same answers.
pub struct Repeats {
    first: Vec<u32>,
}

impl Repeats {
    /// Of `count` units that all differ.
    pub fn none(count: usize) -> Repeats {
        Repeats { first: (0..count as u32).collect() }
    }

    /// Of `count` units that nothing has told apart yet.
    pub fn all(count: usize) -> Repeats {
        Repeats { first: vec![0; count] }
    }

    fn is_empty(&self) -> bool {
        (0..).zip(&self.first).all(|(unit, &first)| unit == first)
    }

    /// Tells apart the units whose keys differ.
    pub fn split_by(&mut self, key: &dyn Fn(usize) -> u64) {
        let mut others = HashMap::new();
        for (unit, first) in (0..).zip(&mut self.first) {
            let own = key(unit as usize);
            if own != key(*first as usize) {
                *first = *others.entry((*first, own)).or_insert(unit);
            }
        }
    }

    /// Tells apart the units whose answers to a `question` may differ. Simulated errors always do, and the
    /// inputs of a process and the times of a series are not compared.
    pub fn split_by_answers(&mut self, question: &Question) {
        if *question.request == Request::Latent
            || question.fitted.model.regression_prior().is_none()
        {
            *self = Repeats::none(self.first.len());
        } else if self.first.iter().all(|&first| first == 0) {
            self.first = first_equal(question.query);
        } else if !self.is_empty() {
            let first = first_equal(question.query);
            self.split_by(&|unit| first[unit].into());
        }
    }

    /// The first unit that has the same answers as this one.
    pub fn first(&self, unit: usize) -> usize {
        self.first[unit] as usize
    }

    /// Whether an earlier unit has the same answers.
    pub fn has(&self, unit: usize) -> bool {
        self.first(unit) != unit
    }
}
