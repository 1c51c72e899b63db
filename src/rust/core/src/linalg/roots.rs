//! Small Cholesky factors for a batch of chains, and the way back through them. Each is for use inside
//! a kernel.

use super::batch::{keep_lanes, lanes, mul_add, Lanes, ZERO};

/// L by rows, for S in this order of rows. Its diagonal holds 1/Lⱼⱼ, which is all that is used.
#[inline(always)]
pub fn factorise<const F: bool>(cov: &[Lanes], order: &[usize], root: &mut [Lanes]) {
    let size = order.len();
    for i in 0..size {
        for j in 0..=i {
            let mut sum = ZERO;
            for (a, b) in root[i * size..][..j].iter().zip(&root[j * size..][..j]) {
                sum = mul_add::<F>(*a, *b, sum);
            }
            let (own, rate) = (cov[order[i] * size + order[j]], root[j * size + j]);
            root[i * size + j] = if i == j {
                lanes!(l => 1.0 / (own[l] - sum[l]).sqrt())
            } else {
                lanes!(l => (own[l] - sum[l]) * rate[l])
            };
        }
    }
}

/// Adds the gradient in S, from that in L, which it uses up.
#[inline(always)]
pub fn unfactorise<const F: bool>(
    root: &[Lanes],
    by_root: &mut [Lanes],
    order: &[usize],
    by_cov: &mut [Lanes],
) {
    let size = order.len();
    for j in (0..size).rev() {
        let rate = root[j * size + j];
        let (done, later) = by_root.split_at_mut((j + 1) * size);
        let (by_own, own) = (&mut done[j * size..][..=j], &root[j * size..][..j]);
        for (i, by_row) in (j + 1..size).zip(later.chunks_exact_mut(size)) {
            let fall = lanes!(l => -by_row[j][l] * rate[l]);
            for (by_own, entry) in by_own.iter_mut().zip(&root[i * size..]) {
                *by_own = mul_add::<F>(fall, *entry, *by_own);
                keep_lanes();
            }
            for (by_row, entry) in by_row.iter_mut().zip(own) {
                *by_row = mul_add::<F>(fall, *entry, *by_row);
                keep_lanes();
            }
            let sum = &mut by_cov[order[i] * size + order[j]];
            *sum = lanes!(l => sum[l] - fall[l]);
        }
        let fall = lanes!(l => -by_own[j][l] * rate[l]);
        for (by_own, entry) in by_own.iter_mut().zip(own) {
            *by_own = mul_add::<F>(fall, *entry, *by_own);
            keep_lanes();
        }
        let sum = &mut by_cov[order[j] * (size + 1)];
        *sum = lanes!(l => sum[l] - 0.5 * fall[l]);
    }
}

/// x ← L⁻¹x.
#[inline(always)]
pub fn forward<const F: bool>(root: &[Lanes], x: &mut [Lanes]) {
    let size = x.len();
    for i in 0..size {
        let mut sum = ZERO;
        for j in 0..i {
            sum = mul_add::<F>(root[i * size + j], x[j], sum);
        }
        x[i] = lanes!(l => (x[i][l] - sum[l]) * root[i * size + i][l]);
    }
}

/// x ← L⁻ᵀx.
#[inline(always)]
pub fn backward<const F: bool>(root: &[Lanes], x: &mut [Lanes]) {
    let size = x.len();
    for i in (0..size).rev() {
        let mut sum = ZERO;
        for j in i + 1..size {
            sum = mul_add::<F>(root[j * size + i], x[j], sum);
        }
        x[i] = lanes!(l => (x[i][l] - sum[l]) * root[i * size + i][l]);
    }
}

/// x ← Lᵀx.
pub fn transposed_times(root: &[Lanes], x: &mut [Lanes]) {
    let size = x.len();
    for i in 0..size {
        let own = lanes!(l => x[i][l] / root[i * size + i][l]);
        x[i] = (i + 1..size).fold(own, |sum, j| mul_add::<false>(root[j * size + i], x[j], sum));
    }
}
