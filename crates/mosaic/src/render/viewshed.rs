//! What a camera sees of a height field, by the XDraw viewshed of Franklin and Ray (1994).

use divemap_features::Plane;
use nalgebra::Vector3;

/// The slope of the horizon where nothing stands in the way.
const NO_HORIZON: f32 = -50.0;

/// How far each node lies below the line of sight over the nearer ones; zero or less if it is seen.
/// `heights` are NaN where there is no ground. All lengths, the camera's too, are in nodes.
pub(super) fn depth_hidden(heights: &Plane<f32>, camera: Vector3<f32>) -> Plane<f32> {
    let outward = |length: usize, from: f32| {
        let mut order = Vec::from_iter(0..length);
        order.sort_by(|&a, &b| (a as f32 - from).abs().total_cmp(&(b as f32 - from).abs()));
        order
    };
    let [width, height] = heights.size();
    // The steepest slope from the camera to any ground up to each node, which it takes from the two before it.
    let mut horizons = Plane { width, height, values: vec![NO_HORIZON; width * height] };
    let (mut hidden, columns) = (Plane::new(width, height), outward(width, camera.x));
    for y in outward(height, camera.y) {
        for &x in &columns {
            let (dx, dy) = (x as f32 - camera.x, y as f32 - camera.y);
            let inward = |at: usize, offset: f32| {
                if offset > 0.5 { at.wrapping_sub(1) } else { at + usize::from(offset < -0.5) }
            };
            let (inner_x, inner_y) = (inward(x, dx), inward(y, dy));
            let horizon = |x: usize, y: usize| if x < width && y < height { horizons.at(x, y) } else { NO_HORIZON };
            let straight = if dx.abs() > dy.abs() { horizon(inner_x, y) } else { horizon(x, inner_y) };
            let share = dx.abs().min(dy.abs()) / dx.abs().max(dy.abs()).max(0.5);
            let before = straight + share * (horizon(inner_x, inner_y) - straight);
            let distance = (dx * dx + dy * dy).sqrt().max(0.5);
            let slope = (heights.at(x, y) - camera.z) / distance;
            horizons.values[y * width + x] = before.max(slope);
            hidden.values[y * width + x] = if before > NO_HORIZON { (before - slope) * distance } else { 0.0 };
        }
    }
    hidden
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_wall_hides_the_ground_behind_it_as_far_as_similar_triangles_say() {
        let heights = Plane::from_fn(60, 21, |x, _| if x == 20 { 5.0 } else { 0.0 });
        let hidden = depth_hidden(&heights, Vector3::new(-10.0, 10.3, 15.0));
        for y in [3, 10, 18] {
            let shadow = Vec::from_iter((0..60).filter(|&x| hidden.at(x, y) > 0.2));
            assert_eq!(shadow, Vec::from_iter(21..35), "{y}");
        }
    }
}
