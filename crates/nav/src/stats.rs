//! Robust statistics, and the coordinate descent that tunes noise levels.

/// The middle value; 0 if there is none.
pub(crate) fn median(values: impl IntoIterator<Item = f64>) -> f64 {
    divemap_core::statistics::median(values).unwrap_or(0.0)
}

/// The median absolute deviation about zero, scaled to the sigma of a normal distribution.
pub(crate) fn robust_sigma(values: impl IntoIterator<Item = f64>) -> f64 {
    1.4826 * median(values.into_iter().map(f64::abs))
}

/// The median of the `2 * reach + 1` values around each. Near an end, the window stays whole and stops there.
pub(crate) fn running_median(values: &[f64], half_width: usize) -> Vec<f64> {
    let width = values.len().min(2 * half_width + 1);
    let mut window = values[..width].to_vec();
    window.sort_by(f64::total_cmp);
    let place = |window: &[f64], value: f64| window.partition_point(|other| other.total_cmp(&value).is_lt());
    let slide = |index: usize| {
        if index > half_width && index + half_width < values.len() {
            window.remove(place(&window, values[index - half_width - 1]));
            window.insert(place(&window, values[index + half_width]), values[index + half_width]);
        }
        window[width / 2]
    };
    (0..values.len()).map(slide).collect()
}

/// The mean of the values within `half_width` places of each.
pub(crate) fn running_mean(values: &[f64], half_width: usize) -> Vec<f64> {
    let sums = running_sum(values.iter().copied());
    let mean = |index: usize| {
        let (from, to) = (index.saturating_sub(half_width), values.len().min(index + half_width + 1));
        (sums[to] - sums[from]) / (to - from) as f64
    };
    (0..values.len()).map(mean).collect()
}

/// Zero, then the sum after each value.
pub(crate) fn running_sum(values: impl IntoIterator<Item = f64>) -> Vec<f64> {
    let mut sum = 0.0;
    let add = |value| {
        sum += value;
        sum
    };
    [0.0].into_iter().chain(values).map(add).collect()
}

/// Moves `point` to a minimum of `cost`, one coordinate at a time, and returns the curvature along each.
///
/// Made for logarithms of noise levels: steps are of order 1, and a gain under 0.1 is not worth another sweep.
pub(crate) fn minimise(point: &mut [f64], cost: impl Fn(&[f64]) -> f64 + Sync) -> Vec<f64> {
    let mut best = cost(point);
    let mut steps = vec![0.6; point.len()];
    let mut curvatures = vec![0.0; point.len()];
    for _ in 0..8 {
        let before = best;
        for axis in 0..point.len() {
            let at = |shift: f64| {
                let mut moved = point.to_vec();
                moved[axis] += shift;
                Some(cost(&moved)).filter(|cost| cost.is_finite()).unwrap_or(f64::MAX)
            };
            let step = steps[axis];
            let (below, above) = rayon::join(|| at(-step), || at(step));
            curvatures[axis] = (below + above - 2.0 * best) / (step * step);
            let slope = (above - below) / (2.0 * step);
            let newton_step = if curvatures[axis] > 0.0 { -slope / curvatures[axis] } else { -2.0 * slope.signum() };
            let newton_step = newton_step.clamp(-2.0, 2.0);
            let newton_cost = if (slope * newton_step).abs() > 0.02 { at(newton_step) } else { f64::MAX };
            let mut shift = 0.0;
            for (candidate, cost) in [(-step, below), (step, above), (newton_step, newton_cost)] {
                if cost < best {
                    (shift, best) = (candidate, cost);
                }
            }
            point[axis] += shift;
            steps[axis] = f64::abs(shift).clamp(0.25, 0.8);
        }
        if before - best < 0.1 {
            break;
        }
    }
    curvatures
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_running_median_drops_spikes_and_keeps_steps() {
        let values = [9.0, 1.0, 1.0, 7.0, 1.0, 1.0, 4.0, 4.0, 4.0];
        assert_eq!(running_median(&values, 1), [1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 4.0, 4.0, 4.0]);
        assert_eq!(running_median(&values[..2], 5), [9.0, 9.0]);
        assert!(running_median(&[], 5).is_empty());
    }

    #[test]
    fn the_search_finds_a_distant_minimum_and_its_curvature() {
        let mut point = [0.0, 0.0];
        let curvatures = minimise(&mut point, |p| 4.0 * (p[0] - 7.0).powi(2) + (p[1] + 1.0).powi(2));
        assert!((point[0] - 7.0).abs() < 0.05 && (point[1] + 1.0).abs() < 0.05, "{point:?}");
        assert!((curvatures[0] - 8.0).abs() < 1e-6);
    }
}
