//! Thinning and order statistics of series, which may hold values that are not finite.

use divemap_core::statistics::quantile;

/// At most `max_count` of the items, evenly spaced, with the first and the last.
pub fn evenly<T>(items: &[T], max_count: usize) -> impl Iterator<Item = &T> + Clone {
    let kept = items.len().min(max_count);
    (0..kept).map(move |index| &items[index * (items.len() - 1) / (kept - 1).max(1)])
}

/// The [`quantile`] of the finite values.
pub fn finite_quantile(values: impl IntoIterator<Item = f64>, share: f64) -> Option<f64> {
    quantile(values.into_iter().filter(|value| value.is_finite()), share)
}

/// The minimum and the maximum of the finite values.
pub fn span(values: impl IntoIterator<Item = f64>) -> Option<[f64; 2]> {
    let finite = values.into_iter().filter(|value| value.is_finite());
    finite.map(|value| [value; 2]).reduce(|[low, high], [value, _]| [low.min(value), high.max(value)])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn thinning_keeps_both_ends_and_never_repeats() {
        let items: Vec<_> = (0..10).collect();
        let kept = |count| evenly(&items, count).copied().collect::<Vec<_>>();
        assert_eq!([kept(0), kept(1), kept(4), kept(99)], [vec![], vec![0], vec![0, 3, 6, 9], items.clone()]);
    }
}
