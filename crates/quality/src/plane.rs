//! Points, boxes and polygons of a plane.

/// A point of a plane: x to the right or east, y up or north.
pub type Xy = nalgebra::Vector2<f64>;

/// The low and the high corner of the box around the finite points.
pub fn bounds(points: impl IntoIterator<Item = Xy>) -> Option<[Xy; 2]> {
    let finite = points.into_iter().filter(|point| point.sum().is_finite());
    finite.map(|point| [point; 2]).reduce(|[low, high], [point, _]| [low.inf(&point), high.sup(&point)])
}

/// The area within a ring, by the shoelace formula: positive if it runs anticlockwise.
pub fn signed_area(ring: &[Xy]) -> f64 {
    ring.windows(2).map(|edge| (edge[0] - ring[0]).perp(&(edge[1] - ring[0])) / 2.0).sum()
}
