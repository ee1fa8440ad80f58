//! The quality report, the exports for other tools, and the scene that the viewer reads.
//!
//! These items join divemap's own crates. They are no part of its stable interface; the files they write are.
#![doc(hidden)]

pub mod cameras;
pub mod coverage;
pub mod findings;
pub mod geojson;
pub mod kmz;
pub mod report;
pub mod scene;
pub mod timeline;
pub mod tracks;
pub mod voxels;
mod words;

/// At most `most` of the items, evenly spaced, with the first and the last.
pub fn evenly<T>(items: &[T], most: usize) -> impl Iterator<Item = &T> + Clone {
    let kept = items.len().min(most);
    (0..kept).map(move |index| &items[index * (items.len() - 1) / (kept - 1).max(1)])
}

/// The quantile of the finite values.
pub fn finite_quantile(values: impl IntoIterator<Item = f64>, share: f64) -> Option<f64> {
    divemap_core::statistics::quantile(values.into_iter().filter(|value| value.is_finite()), share)
}

/// The value that this share of the finite values lies below.
pub fn quantile(values: impl IntoIterator<Item = f64>, share: f64) -> Option<f64> {
    let mut values: Vec<_> = values.into_iter().filter(|value| value.is_finite()).collect();
    let rank = (values.len().checked_sub(1)? as f64 * share).round() as usize;
    Some(*values.select_nth_unstable_by(rank, f64::total_cmp).1)
}

/// The least and the greatest of the finite values.
fn span(values: impl IntoIterator<Item = f64>) -> Option<[f64; 2]> {
    let finite = values.into_iter().filter(|value| value.is_finite());
    finite.map(|value| [value; 2]).reduce(|[low, high], [value, _]| [low.min(value), high.max(value)])
}

/// The low and the high corner of the box around the finite points.
pub fn bounds(points: impl IntoIterator<Item = scene::Xy>) -> Option<[scene::Xy; 2]> {
    let finite = points.into_iter().filter(|point| point.sum().is_finite());
    finite.map(|point| [point; 2]).reduce(|[low, high], [point, _]| [low.inf(&point), high.sup(&point)])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn thinning_keeps_both_ends_and_never_repeats() {
        let items: Vec<_> = (0..10).collect();
        let kept = |most| evenly(&items, most).copied().collect::<Vec<_>>();
        assert_eq!([kept(0), kept(1), kept(4), kept(99)], [vec![], vec![0], vec![0, 3, 6, 9], items.clone()]);
    }
}
