//! Arithmetic on the answers to some questions, for one observation under all the draws.
//!
//! The caller composes a prediction, such as a censored mean, from probabilities and means. Done here, an
//! observation's values never leave the processor's cache.

use super::repeats::Repeats;
use super::values::{of, pairwise, Values};
use crate::error::{require, Result};
use crate::linalg::{column, View};
use crate::normal::{exp_in_place, ln_in_place};
use std::borrow::Cow;

/// A function of two numbers. Each gives a missing value if either number is one.
#[derive(Clone, Copy, Debug)]
pub enum Operation {
    /// Their sum.
    Add,
    /// The first less the second.
    Subtract,
    /// Their product.
    Multiply,
    /// The first over the second.
    Divide,
    /// 1 if the first is the greater, and otherwise 0.
    Exceeds,
    /// The smaller.
    Smaller,
    /// The larger.
    Larger,
}

impl Operation {
    fn apply(self, a: &[f64], b: &[f64]) -> Values {
        let or_missing =
            |a: f64, b: f64, value: f64| if a.is_nan() | b.is_nan() { a + b } else { value };
        match self {
            Operation::Add => pairwise(a, b, |a, b| a + b),
            Operation::Subtract => pairwise(a, b, |a, b| a - b),
            Operation::Multiply => pairwise(a, b, |a, b| a * b),
            Operation::Divide => pairwise(a, b, |a, b| a / b),
            Operation::Exceeds => pairwise(a, b, |a, b| or_missing(a, b, f64::from(a > b))),
            Operation::Smaller => {
                pairwise(a, b, |a, b| or_missing(a, b, if a < b { a } else { b }))
            }
            Operation::Larger => pairwise(a, b, |a, b| or_missing(a, b, if a > b { a } else { b })),
        }
    }
}

/// A value for each observation and draw. It names earlier steps by their places.
#[derive(Clone, Debug)]
pub enum Step<'a> {
    /// One part of the answer to a question.
    Answer {
        /// The question's place.
        question: usize,
        /// The probability and then the mean, or for other requests the unit's rows in turn.
        part: usize,
    },
    /// Given values, with a column for each observation.
    Matrix(View<'a>),
    /// A number for each observation, or one for all.
    ByObservation(Cow<'a, [f64]>),
    /// A number for each draw.
    ByDraw(Cow<'a, [f64]>),
    /// A function of two steps.
    Apply(Operation, [usize; 2]),
    /// The exponential of a step.
    Exp(usize),
    /// The logarithm of a step whose values are positive and finite. That of zero is about −709.
    Log(usize),
    /// The first step, replaced by the third wherever the second is positive.
    Replace([usize; 3]),
}

impl Step<'_> {
    fn operands(&self) -> &[usize] {
        match self {
            Step::Apply(_, steps) => steps,
            Step::Exp(step) | Step::Log(step) => std::slice::from_ref(step),
            Step::Replace(steps) => steps,
            _ => &[],
        }
    }
}

fn changed(values: &[f64], change: fn(&mut [f64])) -> Values {
    let mut values = values.to_vec();
    change(&mut values);
    values
}

/// Some steps, and which of them are the results.
pub struct Recipe<'a> {
    /// The steps that the results need. Any other is `None`.
    steps: Vec<Option<Step<'a>>>,
    results: Vec<usize>,
    pub(super) draws: usize,
    pub(super) observations: usize,
}

impl<'a> Recipe<'a> {
    /// Checks the steps against the numbers of `draws` and `observations`.
    pub fn new(
        steps: Vec<Step<'a>>,
        results: Vec<usize>,
        [draws, observations]: [usize; 2],
    ) -> Result<Recipe<'a>> {
        let is_sound = |(place, step): (usize, &Step)| match step {
            Step::Matrix(values) => values.shape() == (draws, observations),
            Step::ByObservation(values) => [1, observations].contains(&values.len()),
            Step::ByDraw(values) => values.len() == draws,
            _ => step.operands().iter().all(|&operand| operand < place),
        };
        require(
            draws > 0
                && !results.is_empty()
                && results.iter().all(|&result| result < steps.len())
                && steps.iter().enumerate().all(is_sound),
            "The steps of a prediction do not match its draws and rows.",
        )?;
        let mut needed: Vec<bool> =
            (0..steps.len()).map(|place| results.contains(&place)).collect();
        for (place, step) in steps.iter().enumerate().rev() {
            if needed[place] {
                step.operands().iter().for_each(|&operand| needed[operand] = true);
            }
        }
        let steps = steps.into_iter().zip(needed).map(|(step, needed)| needed.then_some(step));
        Ok(Recipe { steps: steps.collect(), results, draws, observations })
    }

    /// The number of results.
    pub fn width(&self) -> usize {
        self.results.len()
    }

    /// The places of the questions whose answers it reads.
    pub(super) fn questions(&self) -> impl Iterator<Item = usize> + '_ {
        self.steps.iter().filter_map(|step| match step {
            Some(Step::Answer { question, .. }) => Some(*question),
            _ => None,
        })
    }

    /// Tells apart the observations that it treats differently, whatever their answers.
    pub(super) fn split(&self, repeats: &mut Repeats) {
        for step in self.steps.iter().flatten() {
            match step {
                Step::Matrix(_) => *repeats = Repeats::none(self.observations),
                Step::ByObservation(values) if values.len() > 1 => {
                    repeats.split_by(&|observation| values[observation].to_bits())
                }
                _ => (),
            }
        }
    }

    /// Calls `finish` on each result of one `observation`, given the parts of its `answers` to each question.
    pub(super) fn run(
        &self,
        observation: usize,
        answers: &[Vec<&[f64]>],
        finish: &mut dyn FnMut(usize, &[f64]) -> Result<()>,
    ) -> Result<()> {
        let mut values: Vec<Cow<[f64]>> = Vec::with_capacity(self.steps.len());
        for step in &self.steps {
            let next = match step {
                None => Cow::default(),
                &Some(Step::Answer { question, part }) => {
                    require(
                        part < answers[question].len(),
                        "A prediction lacks one of its parts.",
                    )?;
                    answers[question][part].into()
                }
                Some(Step::Matrix(all)) => column(*all, observation).into(),
                Some(Step::ByObservation(all)) => std::slice::from_ref(of(all, observation)).into(),
                Some(Step::ByDraw(all)) => all[..].into(),
                &Some(Step::Apply(operation, [a, b])) => {
                    operation.apply(&values[a], &values[b]).into()
                }
                &Some(Step::Exp(logs)) => changed(&values[logs], exp_in_place).into(),
                &Some(Step::Log(sizes)) => changed(&values[sizes], ln_in_place).into(),
                &Some(Step::Replace([old, holds, new])) => match values[holds][..] {
                    [holds] => values[if holds > 0.0 { new } else { old }].clone(),
                    ref holds => {
                        let chosen = |(k, &holds): (usize, &f64)| {
                            *of(&values[if holds > 0.0 { new } else { old }], k)
                        };
                        holds.iter().enumerate().map(chosen).collect()
                    }
                },
            };
            values.push(next);
        }
        let mut results = self.results.iter().enumerate();
        results.try_for_each(|(place, &step)| finish(place, &values[step]))
    }
}
