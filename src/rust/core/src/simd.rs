//! Run-time choice of instruction set.
//!
//! A kernel is a loop over slices with no branch in its body. [`kernel!`] compiles it once for each
//! instruction set, and the compiler vectorises each copy. Functions that it calls must be
//! `#[inline(always)]`, or they would be compiled for the baseline alone.

use pulp::Arch;

/// Whether the baseline instruction set has a fused multiply-add.
pub const BASELINE: bool = cfg!(any(target_arch = "aarch64", target_feature = "fma"));

/// `a * b + c`, fused if the instruction set can.
#[inline(always)]
pub fn fma<const FUSED: bool>(a: f64, b: f64, c: f64) -> f64 {
    if FUSED {
        a.mul_add(b, c)
    } else {
        a * b + c
    }
}

#[cfg(test)]
thread_local! {
    static FORCED: std::cell::Cell<Option<Arch>> = const { std::cell::Cell::new(None) };
}

/// The best instruction set of this processor.
#[inline]
pub fn arch() -> Arch {
    #[cfg(test)]
    if let Some(arch) = FORCED.get() {
        return arch;
    }
    Arch::new()
}

/// Runs `test` under each instruction set that this processor has.
#[cfg(test)]
pub fn under_each(mut test: impl FnMut()) {
    let mut sets = vec![Arch::Scalar, Arch::new()];
    #[cfg(target_arch = "x86_64")]
    sets.extend(pulp::x86::V3::try_new().map(Arch::V3));
    for set in sets {
        FORCED.set(Some(set));
        test();
    }
    FORCED.set(None);
}

/// Runs `kernel` compiled for `arch`. The bound makes the closure `FnOnce` from the start: any other
/// kind would be called through a shim that is not inlined, and so not compiled for `arch`.
#[inline(always)]
pub fn dispatch<T>(arch: Arch, kernel: impl FnOnce() -> T) -> T {
    arch.dispatch(kernel)
}

/// Defines a function whose body is compiled for each instruction set. The body may read the
/// constant named in angle brackets, which says whether multiply-add is fused.
macro_rules! kernel {
    ($(#[$doc:meta])* $visibility:vis fn $name:ident<$fused:ident>($($argument:ident: $kind:ty),* $(,)?) $(-> $output:ty)? $body:block) => {
        $(#[$doc])*
        $visibility fn $name($($argument: $kind),*) $(-> $output)? {
            #[inline(always)]
            fn body<const $fused: bool>($($argument: $kind),*) $(-> $output)? $body
            match $crate::simd::arch() {
                pulp::Arch::Scalar => body::<{ $crate::simd::BASELINE }>($($argument),*),
                arch => $crate::simd::dispatch(arch, #[inline(always)] move || body::<true>($($argument),*)),
            }
        }
    };
}
pub(crate) use kernel;

/// Σ term(a, b) in 16 running sums, which the compiler may then keep in vector registers.
#[inline(always)]
pub fn sum_pairs(a: &[f64], b: &[f64], term: impl Fn(f64, f64) -> f64) -> f64 {
    let ((a, a_rest), (b, b_rest)) =
        (pulp::as_arrays::<16, _>(a), pulp::as_arrays::<16, _>(&b[..a.len()]));
    let mut sums = [0.0; 16];
    for (a, b) in a.iter().zip(b) {
        for lane in 0..16 {
            sums[lane] += term(a[lane], b[lane]);
        }
    }
    let mut total = sums.iter().sum();
    for (&a, &b) in a_rest.iter().zip(b_rest) {
        total += term(a, b);
    }
    total
}

kernel! {
    /// Σ aᵢbᵢ.
    pub fn dot<F>(a: &[f64], b: &[f64]) -> f64 {
        sum_pairs(a, b, |a, b| a * b)
    }
}

kernel! {
    /// y += factor · x.
    pub fn add_scaled<F>(y: &mut [f64], factor: f64, x: &[f64]) {
        for (y, &x) in y.iter_mut().zip(x) {
            *y = fma::<F>(factor, x, *y);
        }
    }
}

kernel! {
    /// y += a · b, element by element.
    pub fn add_products<F>(y: &mut [f64], a: &[f64], b: &[f64]) {
        for ((y, &a), &b) in y.iter_mut().zip(a).zip(b) {
            *y = fma::<F>(a, b, *y);
        }
    }
}

kernel! {
    /// y = a · b, element by element.
    pub fn products<F>(y: &mut [f64], a: &[f64], b: &[f64]) {
        for ((y, &a), &b) in y.iter_mut().zip(a).zip(b) {
            *y = a * b;
        }
    }
}

kernel! {
    /// Σ (xᵢ − centre), or with `power` 2 the sum of their squares.
    pub fn sum_about<F>(x: &[f64], centre: f64, power: u8) -> f64 {
        if power == 2 {
            sum_pairs(x, x, |x, _| (x - centre) * (x - centre))
        } else {
            sum_pairs(x, x, |x, _| x - centre)
        }
    }
}

/// The least of `sign` times each value that is not NaN. A loop for both extremes at once is vectorised badly.
#[inline(always)]
fn least_of(x: &[f64], sign: f64) -> f64 {
    let less = |least: f64, value: f64| if value < least { value } else { least };
    let ((runs, rest), mut lanes) = (pulp::as_arrays::<32, _>(x), [f64::INFINITY; 32]);
    for run in runs {
        for lane in 0..32 {
            lanes[lane] = less(lanes[lane], sign * run[lane]);
        }
    }
    let least = lanes.into_iter().fold(f64::INFINITY, less);
    rest.iter().fold(least, |least, value| less(least, sign * value))
}

kernel! {
    /// The least and the greatest of the values that are not NaN.
    pub fn extremes<F>(x: &[f64]) -> [f64; 2] {
        [least_of(x, 1.0), -least_of(x, -1.0)]
    }
}

/// Defines a function whose body is written in the vectors of whichever instruction set runs it. That
/// suits a block of sums that must stay in registers, which the compiler does not find by itself.
macro_rules! on_vectors {
    ($(#[$doc:meta])* $visibility:vis fn $name:ident<$life:lifetime, $set:ident>($simd:ident, $($argument:ident: $kind:ty),* $(,)?) $body:block) => {
        $(#[$doc])*
        #[allow(clippy::needless_lifetimes)]
        $visibility fn $name<$life>($($argument: $kind),*) {
            struct Call<$life> {
                $($argument: $kind),*
            }
            impl pulp::WithSimd for Call<'_> {
                type Output = ();
                #[inline(always)]
                fn with_simd<$set: pulp::Simd>(self, $simd: $set) {
                    let Call { $($argument),* } = self;
                    $body
                }
            }
            $crate::simd::arch().dispatch(Call { $($argument),* })
        }
    };
}
pub(crate) use on_vectors;
