//! Where the entries of a factor are stored.
//!
//! A regression keeps A⁻¹ = Vᵀ D V, with V unit lower triangular and D diagonal, packed in one
//! triangle with D on the diagonal. Then xᵀA⁻¹x = Σ Dᵢ (Vx)ᵢ² cannot be negative, and rounding
//! grows with the square root of the condition number only.
//!
//! Rows are grouped in panels of four, so that four sums run side by side. The `dim % 4` spare rows come first, where they
//! are shortest. Left of its corner on the diagonal, a panel has its spare columns and then 4 × 4 tiles, each row by row.
//! The corners come after all that, so no row of a tile straddles two cache lines.

use std::ops::Range;

use crate::cholesky::triangle;

pub(super) const PANEL: usize = 4;
/// From this many features on, a block of interleaved regressions overflows the cache, so each is kept apart.
pub(super) const WIDE: usize = 96;
pub(super) const CACHE_LINE: usize = 64;

pub(super) type Tile<T> = [[T; PANEL]; PANEL];

/// The room for a factor that lies apart, which is whole cache lines.
#[inline(always)]
pub(super) fn padded_len(dim: usize) -> usize {
    triangle(dim).next_multiple_of(CACHE_LINE / size_of::<f64>())
}

/// The number of entries left of the corners, in the panels above row `first`.
#[inline(always)]
fn left_start(first: usize) -> usize {
    let panels = first / PANEL;
    PANEL * (panels * first - PANEL * triangle(panels))
}

/// What lies left of the corner, in the panel that starts with row `first`.
#[inline(always)]
pub(super) fn left(first: usize) -> Range<usize> {
    left_start(first)..left_start(first) + PANEL * first
}

/// Where that panel's corner starts. It is packed row by row.
#[inline(always)]
pub(super) fn corner(dim: usize, first: usize) -> usize {
    left_start(dim) + triangle(first % PANEL) + first / PANEL * triangle(PANEL)
}

/// The first row of the panel that holds `row`.
#[inline(always)]
pub(super) fn first_row(dim: usize, row: usize) -> usize {
    row.checked_sub(dim % PANEL).map_or(0, |past| row - past % PANEL)
}

/// Where entry (`row`, `column`) of the triangle is stored.
#[inline]
pub(super) fn position(dim: usize, row: usize, column: usize) -> usize {
    let spare = dim % PANEL;
    let first = first_row(dim, row);
    let within = row - first;
    match (column.checked_sub(first), column.checked_sub(spare)) {
        (Some(column), _) => corner(dim, first) + triangle(within) + column,
        (None, None) => left_start(first) + PANEL * column + within,
        (None, Some(past)) => left_start(first) + PANEL * (column - past % PANEL + within) + past % PANEL,
    }
}

/// What lies left of a panel's corner, as its spare columns and its tiles.
#[inline(always)]
pub(super) fn columns_and_tiles<T>(left: &[T]) -> (&[[T; PANEL]], &[Tile<T>]) {
    left.as_chunks().0.as_rchunks()
}

#[inline(always)]
pub(super) fn columns_and_tiles_mut<T>(left: &mut [T]) -> (&mut [[T; PANEL]], &mut [Tile<T>]) {
    left.as_chunks_mut().0.as_rchunks_mut()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cholesky::lower_entries;

    #[test]
    fn each_entry_has_a_place_of_its_own() {
        for dim in 1..40 {
            let mut places: Vec<_> = lower_entries(dim).map(|(row, column)| position(dim, row, column)).collect();
            places.sort_unstable();
            assert!(places.into_iter().eq(0..triangle(dim)), "{dim}");
        }
    }
}
