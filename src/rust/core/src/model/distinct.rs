//! Finding repeated units, so that each becomes one factor with the sum of their weights.

use super::unit_spec::UnitSpec;
use crate::work;

/// The rows that are worth a thread.
const PIECE: usize = 1 << 15;

fn mix(hash: u64, bits: u64) -> u64 {
    let product = (hash ^ bits).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    product ^ (product >> 32)
}

/// Makes each unit with a weight between 0 and 1 its own `first` equal. Leaving a unit out takes min(weight, 1)
/// from its factor, which would be too much for a unit whose small weight had been pooled with others.
pub fn separate_light_units(spec: &UnitSpec, first: &mut [u32]) {
    let mut first_pooled = vec![None; first.len()];
    for (unit, first) in (0..).zip(first) {
        let weight = spec.weight_of(unit as usize);
        let is_light = weight > 0.0 && weight < 1.0;
        *first = if is_light { unit } else { *first_pooled[*first as usize].get_or_insert(unit) };
    }
}

/// For each unit, the first one equal to it in everything but its weight. It does not compare inputs or
/// times, so it is not for processes or states.
pub fn first_equal(spec: &UnitSpec) -> Vec<u32> {
    let (layout, design) = (&spec.layout, &spec.design);
    let mut extras: Vec<&[f64]> = spec.later_columns();
    extras.extend(spec.limits.iter().flatten().chain(&spec.offset).map(|values| &values[..]));
    let mut rows = vec![0u64; design.rows()];
    let of_groups = spec.groups.iter().flat_map(|group| {
        (0..group.design.ncols()).map(|j| crate::linalg::column(group.design, j))
    });
    let bounds = [&spec.lower[..], &spec.upper[..]];
    let others: Vec<&[f64]> =
        bounds.into_iter().chain(extras.iter().copied()).chain(of_groups).collect();
    work::map(rows.chunks_mut(PIECE / 8).enumerate(), |(piece, rows)| {
        let (first, count) = (piece * (PIECE / 8), rows.len());
        let mix_in = |rows: &mut [u64], values: &[f64]| {
            rows.iter_mut()
                .zip(values)
                .for_each(|(hash, value)| *hash = mix(*hash, value.to_bits()))
        };
        for (skipped, part) in design.parts_of(first..first + count) {
            (0..part.ncols())
                .for_each(|j| mix_in(&mut rows[skipped..], crate::linalg::column(part, j)));
        }
        others.iter().for_each(|values| mix_in(rows, &values[first..]));
    });
    for group in &spec.groups {
        for (block, &level) in layout.all().zip(&group.level) {
            rows[block.rows.start] = mix(rows[block.rows.start], level.into());
        }
    }
    let hashes: Vec<u64> = layout
        .all()
        .map(|block| {
            rows[block.rows].iter().fold(
                spec.scale_of(block.unit).to_bits() ^ spec.pattern_of(block.unit) as u64,
                |hash, &row| mix(hash, row),
            )
        })
        .collect();
    let equal = |a: usize, b: usize| {
        let same_row = |(i, j): (usize, usize)| {
            spec.lower[i] == spec.lower[j]
                && spec.upper[i] == spec.upper[j]
                && design.same_rows(i, j)
                && extras.iter().all(|values| values[i] == values[j])
                && spec.cuts.as_ref().is_none_or(|cuts| cuts[i] == cuts[j])
                && spec
                    .groups
                    .iter()
                    .all(|group| group.design.row(i).iter().eq(group.design.row(j).iter()))
        };
        spec.pattern_of(a) == spec.pattern_of(b)
            && spec.groups.iter().all(|group| group.level[a] == group.level[b])
            && spec.scale_of(a) == spec.scale_of(b)
            && layout.rows_of(a).zip(layout.rows_of(b)).all(same_row)
    };
    // Shards of the hashes' range each have a table that stays in cache.
    let shards = hashes.len().div_ceil(PIECE).min(64);
    let mut members = vec![Vec::new(); shards];
    for (unit, hash) in hashes.iter().enumerate() {
        members[(((hash >> 32) * shards as u64) >> 32) as usize].push((*hash as u32, unit as u32));
    }
    let repeats = work::map(members, |members: Vec<(u32, u32)>| {
        // Open addressing on indices: a standard map would hash each key again and take six times the room.
        let mask = (2 * members.len()).next_power_of_two() - 1;
        let (mut table, mut repeats) = (vec![(0, u32::MAX); mask + 1], Vec::new());
        for (hash, unit) in members {
            let mut bucket = hash as usize & mask;
            let differs = |(stored, first): (u32, u32)| {
                stored != hash || !equal(first as usize, unit as usize)
            };
            while table[bucket].1 != u32::MAX && differs(table[bucket]) {
                bucket = (bucket + 1) & mask;
            }
            match table[bucket].1 {
                u32::MAX => table[bucket] = (hash, unit),
                first => repeats.push((unit, first)),
            }
        }
        repeats
    });
    let mut first: Vec<u32> = (0..hashes.len() as u32).collect();
    repeats.into_iter().flatten().for_each(|(unit, earlier)| first[unit as usize] = earlier);
    first
}
