//! Order statistics.

/// The value that `share` of the others lie below, or `None` if there are none.
pub fn quantile(values: impl IntoIterator<Item = f64>, share: f64) -> Option<f64> {
    let mut values: Vec<_> = values.into_iter().collect();
    let rank = (values.len() as f64 * share) as usize;
    order_statistic(&mut values, rank)
}

/// The value with `rank` others below it, or the largest if there are too few. It reorders `values`.
#[doc(hidden)]
pub fn order_statistic<T: Copy + Into<f64>>(values: &mut [T], rank: usize) -> Option<T> {
    let rank = rank.min(values.len().checked_sub(1)?);
    Some(*values.select_nth_unstable_by(rank, |&a, &b| a.into().total_cmp(&b.into())).1)
}

/// The middle value; of an even count, the higher of the two in the middle.
pub fn median(values: impl IntoIterator<Item = f64>) -> Option<f64> {
    quantile(values, 0.5)
}
