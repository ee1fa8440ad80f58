//! Fuses the points of many depth maps into one height for each cell, in memory that follows the area alone.
//!
//! Under an overhang, and on a steep face, a cell has points at several heights. An orthophoto shows the highest, so
//! each cell keeps two clusters: the one with most weight, and the highest.

use nalgebra::Point3;
use rayon::prelude::*;

use super::grid::Grid;
use super::{HeightSample, Surface};

// All were chosen by trial.
/// A point joins a cluster within this many cells of height, plus this many of its own sigmas.
const CLUSTER_CELLS: f32 = 1.5;
const CLUSTER_SIGMAS: f32 = 1.5;
/// The least sigma of a point, in cells.
const MIN_SIGMA_CELLS: f32 = 0.15;
/// The highest cluster is believed if it has this many points, and this share of the heaviest one's weight.
const MIN_TOP_POINTS: u16 = 2;
const MIN_TOP_SHARE: f32 = 0.2;
/// A cell is measured if this many within this radius, in cells, have points. It takes their median height.
const MIN_NEIGHBOURS: usize = 4;
const MEDIAN_RADIUS: usize = 2;
/// Ground counts as measured where this share is, within this many cells. That bridges small gaps, and drops specks.
const MIN_MEASURED_SHARE: f32 = 0.4;
const GAP_RADIUS: usize = 5;
/// A detached patch of it with under this share of the largest one's area is a glimpse of the distance, or a false match.
const MIN_ISLAND_SHARE: f64 = 0.1;

#[derive(Clone, Copy, Default)]
struct Cluster {
    /// Above the datum.
    height: f32,
    weight: f32,
    points: u16,
}

pub(in crate::align) struct Fusion {
    datum: f64,
    /// Only its tiles are used.
    grid: Grid,
    /// The heaviest and the highest cluster of each cell.
    cells: Vec<[Cluster; 2]>,
}

impl Fusion {
    pub(in crate::align) fn new(grid: Grid, datum: f64) -> Self {
        Self { datum, cells: vec![Default::default(); grid.values.len()], grid }
    }

    pub(in crate::align) fn add(&mut self, HeightSample { point, sigma }: HeightSample) {
        let Some(index) = self.grid.index_at(point.coords.xy()) else { return };
        let (cell, height) = (self.grid.cell as f32, (point.z - self.datum) as f32);
        let weight = 1.0 / (sigma.powi(2) + (MIN_SIGMA_CELLS * cell).powi(2));
        let is_near = |cluster: &&mut Cluster| {
            cluster.points == 0 || (cluster.height - height).abs() < CLUSTER_CELLS * cell + CLUSTER_SIGMAS * sigma
        };
        let clusters = &mut self.cells[index];
        if let Some(cluster) = clusters.iter_mut().find(is_near) {
            cluster.weight += weight;
            cluster.height += (height - cluster.height) * weight / cluster.weight;
            cluster.points = cluster.points.saturating_add(1);
        } else if height > clusters[1].height && weight > MIN_TOP_SHARE * clusters[1].weight
            || weight > clusters[1].weight && !Self::has_top(clusters)
        {
            clusters[1] = Cluster { height, weight, points: 1 };
        }
        if clusters[1].weight > clusters[0].weight {
            clusters.swap(0, 1);
        }
    }

    fn has_top([heaviest, other]: &[Cluster; 2]) -> bool {
        other.height > heaviest.height
            && other.points >= MIN_TOP_POINTS
            && other.weight >= MIN_TOP_SHARE * heaviest.weight
    }

    fn top(&self, index: usize) -> Option<Cluster> {
        let clusters = &self.cells[index];
        Some(clusters[usize::from(Self::has_top(clusters))]).filter(|cluster| cluster.points > 0)
    }

    /// One for each cell that has points.
    pub(in crate::align) fn samples(&self) -> impl Iterator<Item = HeightSample> {
        (0..self.cells.len()).filter_map(|index| {
            let top = self.top(index)?;
            let point = Point3::from(self.grid.centre(index).push(self.datum + f64::from(top.height)));
            Some(HeightSample { point, sigma: top.weight.sqrt().recip() })
        })
    }

    /// Gives a smooth `surface` on the same grid the sharp edges that were measured. Returns 1 in each cell that was
    /// measured or lies in a small gap, and 0 elsewhere, with a ramp between.
    pub(in crate::align) fn sharpen(mut self, surface: &mut Surface) -> Grid {
        self.grid.values =
            (0..self.cells.len()).map(|index| self.top(index).map_or(f32::NAN, |top| top.height)).collect();
        let median = self.grid.filtered(MEDIAN_RADIUS, |window, [x, y]| {
            let mut heights = [0.0; (2 * MEDIAN_RADIUS + 1).pow(2)];
            let near = |radius: usize, heights: &mut [f32]| {
                let rows = (y - radius..=y + radius).flat_map(|y| &window.row(y)[x - radius..=x + radius]);
                heights.iter_mut().zip(rows.filter(|height| !height.is_nan())).map(|(to, from)| *to = *from).count()
            };
            // The nearest nine keep a thin branch, where most of them have points.
            let count = Some(near(1, &mut heights))
                .filter(|&count| count > 6)
                .unwrap_or_else(|| near(MEDIAN_RADIUS, &mut heights));
            if count < MIN_NEIGHBOURS {
                f32::NAN
            } else {
                *heights[..count].select_nth_unstable_by(count / 2, f32::total_cmp).1
            }
        });
        // A gap is filled from its edges outward, so that it meets them with no step.
        let mut residuals = median.clone();
        residuals.values.iter_mut().zip(&surface.heights.values).for_each(|(residual, smooth)| *residual -= smooth);
        let mean = |window: &divemap_features::Plane<f32>, [x, y]: [usize; 2], keep: &dyn Fn(f32) -> bool| {
            let around = (y - 1..=y + 1).flat_map(|y| &window.row(y)[x - 1..=x + 1]).filter(|value| keep(**value));
            let (sum, count) = around.fold((0.0, 0.0), |(sum, count), value| (sum + value, count + 1.0));
            sum / count
        };
        for _ in 0..GAP_RADIUS {
            residuals = residuals.filtered(1, |window, [x, y]| match window.at(x, y) {
                own if own.is_nan() => 0.7 * mean(window, [x, y], &|other| !other.is_nan()),
                own => own,
            });
        }
        let sharpened = surface.heights.values.par_iter_mut().zip(&residuals.values);
        sharpened.filter(|(_, residual)| !residual.is_nan()).for_each(|(height, residual)| *height += residual);

        let mut measured = median;
        measured.values.iter_mut().for_each(|value| *value = f32::from(!value.is_nan()));
        let mut measured = blurred(measured);
        measured.values.iter_mut().for_each(|share| *share = f32::from(*share > MIN_MEASURED_SHARE));
        measured.clear_islands(MIN_ISLAND_SHARE);
        blurred(measured)
    }
}

/// A box blur, along each axis in turn.
fn blurred(mask: Grid) -> Grid {
    [0, 1].into_iter().fold(mask, |mask, axis| {
        mask.filtered(GAP_RADIUS, |window, at| {
            let along = |place: usize| if axis == 0 { window.at(place, at[1]) } else { window.at(at[0], place) };
            (at[axis] - GAP_RADIUS..=at[axis] + GAP_RADIUS).map(|place| along(place).max(0.0)).sum::<f32>()
                / (2 * GAP_RADIUS + 1) as f32
        })
    })
}

#[cfg(test)]
mod tests {
    use nalgebra::Vector2;

    use super::*;

    #[test]
    fn an_overhang_keeps_its_top_and_its_edge_a_stray_point_does_not_and_only_small_gaps_are_bridged() {
        let grid = Grid::new(1.0, vec![[0, 0], [1, 0]]);
        let mut fusion = Fusion::new(grid.clone(), 0.0);
        let mut add = |x: i32, y: i32, z: f64| {
            fusion.add(HeightSample { point: Point3::new(f64::from(x) + 0.5, f64::from(y) + 0.5, z), sigma: 0.1 });
        };
        for (x, y) in (0..3 * 40 * 32).map(|index| (index % 40, index / 40 % 32)) {
            if !(20..26).contains(&x) {
                add(x, y, 0.0);
            }
            if (5..10).contains(&x) {
                add(x, y, 20.0);
            }
        }
        add(15, 15, 30.0);
        let mut surface = Surface { datum: 0.0, heights: grid };
        let measured = fusion.sharpen(&mut surface);
        let at = |grid: &Grid, x: f64| grid.at(Vector2::new(x, 15.5)).unwrap();
        assert_eq!([4.5, 5.5, 9.5, 10.5, 15.5].map(|x| at(&surface.heights, x)), [0.0, 20.0, 20.0, 0.0, 0.0]);
        assert_eq!([22.5, 33.5, 47.5].map(|x| at(&measured, x)), [1.0, 1.0, 0.0]);
    }
}
