//! Reading R's values without trusting their shapes, and making new ones.

use crate::r_api::{self, ObjectShape};
use extendr_api::prelude::*;
use std::borrow::Cow;
use std::cell::OnceCell;
use std::panic::resume_unwind;
use sunreg_core::error::{Error, Result};
use sunreg_core::linalg::{owned, view_of, Matrix, View};

/// A value that stays alive for `'a`, and its name for messages.
#[derive(Clone)]
pub struct Value<'a> {
    object: Robj,
    name: &'a str,
    /// A list's elements, found once because each look-up through extendr takes a lock.
    fields: OnceCell<Vec<(&'static str, Robj)>>,
}

impl<'a> Value<'a> {
    /// An argument of the call.
    pub fn new(object: &'a Robj, name: &'a str) -> Value<'a> {
        Value::inside(object.clone(), name)
    }

    fn inside(object: Robj, name: &'a str) -> Value<'a> {
        Value { object, name, fields: OnceCell::new() }
    }

    /// The error for a value that is not `expected`.
    pub fn malformed(&self, expected: &str) -> Error {
        Error::Input(format!("`{}` must be {expected}.", self.name))
    }

    /// The R object itself.
    pub fn object(&self) -> &Robj {
        &self.object
    }

    /// Whether it is a list.
    pub fn is_list(&self) -> bool {
        self.object.is_list()
    }

    /// The elements of a list.
    pub fn items(&self) -> Result<Vec<Value<'a>>> {
        let list = self.object.as_list().ok_or_else(|| self.malformed("a list"))?;
        Ok(list.values().map(|object| Value::inside(object, self.name)).collect())
    }

    /// The element of a list with this name, unless it is absent or `NULL`.
    pub fn optional(&self, name: &'a str) -> Option<Value<'a>> {
        let fields = self.fields.get_or_init(|| {
            self.object.as_list().map_or_else(Vec::new, |list| list.iter().collect())
        });
        let (_, object) = fields.iter().find(|(key, object)| *key == name && !object.is_null())?;
        Some(Value::inside(object.clone(), name))
    }

    /// The element of a list with this name.
    pub fn field(&self, name: &'a str) -> Result<Value<'a>> {
        self.optional(name).ok_or_else(|| Error::Input(format!("`{}` lacks `{name}`.", self.name)))
    }

    /// `read` of an element, if it is there.
    pub fn maybe<T>(
        &self,
        name: &'a str,
        read: impl FnOnce(&Value<'a>) -> Result<T>,
    ) -> Result<Option<T>> {
        self.optional(name).map(|value| read(&value)).transpose()
    }

    /// `read` of each element of a list.
    pub fn each<T>(&self, read: impl Fn(&Value<'a>) -> Result<T>) -> Result<Vec<T>> {
        self.items()?.iter().map(read).collect()
    }

    fn doubles(&self) -> Option<&'a [f64]> {
        let slice = r_api::doubles(&self.object)?;
        // SAFETY: a `Value` is an argument of the call or lies inside one. R keeps arguments alive
        // until the call returns, which is after `'a`, and never moves or changes a vector in use.
        Some(unsafe { std::slice::from_raw_parts(slice.as_ptr(), slice.len()) })
    }

    /// Numbers, borrowed if they are doubles. A missing integer is NaN.
    pub fn numbers(&self) -> Result<Cow<'a, [f64]>> {
        let widen = |x: i32| if x == i32::MIN { f64::NAN } else { f64::from(x) };
        let integers = || Some(self.object.as_integer_slice()?.iter().map(|&x| widen(x)).collect());
        let logicals = || {
            Some(
                self.object
                    .as_logical_slice()?
                    .iter()
                    .map(|x| if x.is_na() { f64::NAN } else { f64::from(x.is_true()) })
                    .collect(),
            )
        };
        self.doubles()
            .map(Cow::Borrowed)
            .or_else(integers)
            .or_else(logicals)
            .ok_or_else(|| self.malformed("numeric"))
    }

    /// One number.
    pub fn number(&self) -> Result<f64> {
        match self.numbers()?[..] {
            [x] if !x.is_nan() => Ok(x),
            _ => Err(self.malformed("one number")),
        }
    }

    /// Whole numbers of at least `first`, less `first`.
    pub fn indices(&self, first: usize) -> Result<Vec<usize>> {
        let index = |&x: &f64| {
            (x >= first as f64 && x < 1e15 && x.fract() == 0.0).then(|| x as usize - first)
        };
        self.numbers()?
            .iter()
            .map(index)
            .collect::<Option<_>>()
            .ok_or_else(|| self.malformed(&format!("whole numbers of at least {first}")))
    }

    /// One whole number that is not negative.
    pub fn count(&self) -> Result<usize> {
        let x = self.number()?;
        (x >= 0.0 && x.fract() == 0.0)
            .then_some(x as usize)
            .ok_or_else(|| self.malformed("a whole number"))
    }

    /// Whether the element of this name is present and true.
    pub fn flag(&self, name: &'a str) -> Result<bool> {
        Ok(self.maybe(name, Value::number)?.is_some_and(|x| x != 0.0))
    }

    /// One string.
    pub fn text(&self) -> Result<&str> {
        self.object.as_str().ok_or_else(|| self.malformed("one string"))
    }

    /// The option that one string names.
    pub fn choice<T: Copy>(&self, options: &[(&str, T)]) -> Result<T> {
        let text = self.text()?;
        options
            .iter()
            .find(|option| option.0 == text)
            .map(|option| option.1)
            .ok_or_else(|| self.malformed("a known option"))
    }

    /// Rows and columns. A plain vector is one column, and further dimensions count as columns.
    pub fn shape(&self) -> (usize, usize) {
        let dim: Vec<usize> = self.object.dim().map_or_else(
            || vec![self.object.len()],
            |dim| dim.iter().map(|size| size.0 as usize).collect(),
        );
        (dim[0], dim[1..].iter().product())
    }

    /// A matrix of doubles, borrowed.
    pub fn view(&self) -> Result<View<'a>> {
        let (rows, cols) = self.shape();
        Ok(view_of(
            self.doubles().ok_or_else(|| self.malformed("a matrix of doubles"))?,
            rows,
            cols,
        ))
    }

    /// A matrix's column names, or none if it has none.
    pub fn column_names(&self) -> Vec<String> {
        let names = || {
            self.object.get_attrib(dimnames_symbol())?.as_list()?.elt(1).ok()?.as_string_vector()
        };
        names().unwrap_or_default()
    }

    /// A numeric matrix, copied.
    pub fn matrix(&self) -> Result<Matrix> {
        let (rows, cols) = self.shape();
        Ok(owned(view_of(&self.numbers()?, rows, cols)))
    }
}

/// A new matrix of doubles whose entries are not yet set.
pub fn blank_matrix(rows: usize, cols: usize) -> Result<Robj> {
    if rows.max(cols) > i32::MAX as usize {
        return Err(Error::Limit(
            "The result has more rows or columns than an R matrix can hold.".into(),
        ));
    }
    let matrix = r_api::allocate(ObjectShape::Matrix(rows as i32, cols as i32))?;
    #[cfg(target_os = "linux")]
    if let Some(entries) = r_api::doubles(&matrix) {
        crate::allocator::advised(entries.as_ptr().cast_mut().cast(), size_of_val(entries));
    }
    Ok(matrix)
}

/// A new vector of doubles whose entries are not yet set.
pub fn blank_vector(length: usize) -> Result<Robj> {
    r_api::allocate(ObjectShape::Doubles(length))
}

/// The entries of a vector that this call has made.
pub fn entries(object: &mut Robj) -> &mut [f64] {
    if object.len() == 0 {
        return &mut [];
    }
    object.as_real_slice_mut().unwrap_or(&mut [])
}

/// The value of a result. An error unwinds to the call's `guard`, which frees every frame on the way and reports
/// it like a returned one. So the many small constructors of a call's result need not return errors.
fn or_unwind<T>(result: Result<T>) -> T {
    result.unwrap_or_else(|error| resume_unwind(Box::new(error)))
}

/// A vector of doubles.
pub fn vector(values: &[f64]) -> Robj {
    let mut object = or_unwind(blank_vector(values.len()));
    entries(&mut object).copy_from_slice(values);
    object
}

/// A vector of doubles, one from each item.
pub fn collect<T>(items: &[T], value: impl Fn(&T) -> f64) -> Robj {
    vector(&items.iter().map(value).collect::<Vec<_>>())
}

/// Indices from 0, as R's from 1.
pub fn indices(values: &[usize]) -> Robj {
    let mut object = or_unwind(r_api::allocate(ObjectShape::Integers(values.len())));
    if !values.is_empty() {
        let entries = object.as_integer_slice_mut().unwrap_or(&mut []);
        entries.iter_mut().zip(values).for_each(|(entry, &index)| *entry = index as i32 + 1);
    }
    object
}

/// A matrix of doubles.
pub fn matrix(values: &Matrix) -> Robj {
    let mut object = or_unwind(blank_matrix(values.nrows(), values.ncols()));
    entries(&mut object).copy_from_slice(values.as_slice());
    object
}

/// A matrix of doubles with column names.
pub fn named_columns(values: &Matrix, names: &[String]) -> Robj {
    let (mut object, dimnames) =
        (matrix(values), List::from_values([().into(), Robj::from(names.to_vec())]));
    or_unwind(
        object
            .set_attrib(dimnames_symbol(), dimnames)
            .map(drop)
            .map_err(|cause| Error::Limit(cause.to_string())),
    );
    object
}

/// A named list, without the elements that are `NULL`.
pub fn named<const N: usize>(fields: [(&str, Robj); N]) -> Robj {
    List::from_pairs(fields.into_iter().filter(|field| !field.1.is_null()).collect::<Vec<_>>())
        .into()
}

/// `make` of a value, or `NULL`.
pub fn nullable<T>(value: Option<T>, make: impl FnOnce(T) -> Robj) -> Robj {
    value.map_or_else(|| ().into(), make)
}
