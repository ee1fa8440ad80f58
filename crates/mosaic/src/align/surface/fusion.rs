//! Fuses the points of many depth maps into one height for each cell, in memory that follows the area alone.
//!
//! Under an overhang, and on a steep face, a cell has points at several heights. An orthophoto shows the highest, so
//! each cell keeps two clusters: the one with most weight, and the highest. Where the overhang's own top is blank, only
//! the ground beneath it is measured. That shows in the rays, which passed under the overhang's edge.

use std::f64::consts::FRAC_PI_4;

use nalgebra::{Point3, Rotation2, Vector2};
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
/// A detached patch of fewer cells than this is a glimpse of the distance or a false match, and a hole of fewer is
/// blank ground.
const MIN_PATCH_CELLS: u32 = 2500;
/// Gentle ground has cells four times as wide.
const MIN_GENTLE_PATCH_CELLS: u32 = MIN_PATCH_CELLS / 16;
/// A cell is covered if, within this many cells, its ray runs for this many at more than this depth under the surface.
const COVER_REACH: usize = 32;
const MIN_COVERED_STEPS: usize = 3;
const MIN_COVER_CELLS: f32 = 4.0;
/// It must also have such ground in this many of eight directions, unlike the sand between two branches.
const MIN_WALLS: usize = 6;
/// A ray's lean is kept in steps of this tangent.
const LEAN_STEP: f64 = 1.0 / 32.0;

#[derive(Clone, Copy, Default)]
struct Cluster {
    /// Above the datum.
    height: f32,
    weight: f32,
    points: u16,
    /// Of the steepest ray that saw it: how far that runs toward its camera as it rises by one.
    lean: [i8; 2],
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

    pub(in crate::align) fn add(&mut self, HeightSample { point, sigma }: HeightSample, camera: Point3<f64>) {
        let Some(index) = self.grid.index_at(point.coords.xy()) else { return };
        let (cell, height) = (self.grid.cell as f32, (point.z - self.datum) as f32);
        let weight = 1.0 / (sigma.powi(2) + (MIN_SIGMA_CELLS * cell).powi(2));
        let is_near = |cluster: &&mut Cluster| {
            cluster.points == 0 || (cluster.height - height).abs() < CLUSTER_CELLS * cell + CLUSTER_SIGMAS * sigma
        };
        let ray = camera - point;
        let lean = (ray.xy() / (LEAN_STEP * ray.z).max(ray.xy().norm() / 127.0)).map(|steps| steps as i8).into();
        let slant = |lean: [i8; 2]| Vector2::from(lean).cast::<f32>().norm_squared();
        let clusters = &mut self.cells[index];
        if let Some(cluster) = clusters.iter_mut().find(is_near) {
            if cluster.points == 0 || slant(lean) < slant(cluster.lean) {
                cluster.lean = lean;
            }
            cluster.weight += weight;
            cluster.height += (height - cluster.height) * weight / cluster.weight;
            cluster.points = cluster.points.saturating_add(1);
        } else if height > clusters[1].height && weight > MIN_TOP_SHARE * clusters[1].weight
            || weight > clusters[1].weight && !Self::has_top(clusters)
        {
            clusters[1] = Cluster { height, weight, points: 1, lean };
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

    fn sample(&self, index: usize) -> Option<HeightSample> {
        let top = self.top(index)?;
        let point = Point3::from(self.grid.centre(index).push(self.datum + f64::from(top.height)));
        Some(HeightSample { point, sigma: top.weight.sqrt().recip() })
    }

    /// One for each cell that has points.
    pub(in crate::align) fn samples(&self) -> impl Iterator<Item = HeightSample> {
        (0..self.cells.len()).filter_map(|index| self.sample(index))
    }

    /// The count of cells.
    pub(in crate::align) fn len(&self) -> usize {
        self.cells.len()
    }

    /// The index and the top of each cell that has one within a distance of a point.
    pub(in crate::align) fn tops_within(
        &self,
        centre: Point3<f64>,
        range: f64,
    ) -> impl Iterator<Item = (usize, Point3<f64>)> {
        let tops = self
            .grid
            .indices_near(centre.coords.xy(), range)
            .filter_map(|index| Some((index, self.sample(index)?.point)));
        tops.filter(move |top| (top.1 - centre).norm_squared() < range * range)
    }

    /// Takes the top off each cell that `is_free`, and leaves what lies beneath.
    pub(in crate::align) fn carve(&mut self, is_free: impl Fn(usize) -> bool) {
        for (_, clusters) in self.cells.iter_mut().enumerate().filter(|(index, _)| is_free(*index)) {
            let (top, other) =
                if Self::has_top(clusters) { (clusters[1], clusters[0]) } else { (clusters[0], clusters[1]) };
            *clusters = [if other.height < top.height { other } else { Cluster::default() }, Cluster::default()];
        }
    }

    /// Forgets the cells that were seen only from under other ground.
    pub(in crate::align) fn clear_covered(&mut self) {
        let (heights, cell) = (self.median_heights(), self.grid.cell);
        let is_covered = |index: usize| {
            let top = self.top(index)?;
            let lean = Vector2::from(top.lean).cast::<f64>() * LEAN_STEP;
            let (start, direction) = (heights.centre(index), lean.try_normalize(0.0)? * cell);
            let rise = (cell / lean.norm()) as f32;
            let covered = (1..=COVER_REACH).filter(|&step| {
                let over = heights.index_at(start + direction * step as f64).map(|over| heights.values[over]);
                over.is_some_and(|over| over > top.height + rise * step as f32 + MIN_COVER_CELLS * cell as f32)
            });
            let is_walled = |direction: &Vector2<f64>| {
                (1..=COVER_REACH).any(|step| {
                    let beside = heights.index_at(start + direction * step as f64).map(|at| heights.values[at]);
                    beside.is_some_and(|beside| beside > top.height + MIN_COVER_CELLS * cell as f32)
                })
            };
            let walls = || (0..8).map(|k| Rotation2::new(f64::from(k) * FRAC_PI_4) * direction).filter(is_walled);
            (covered.count() >= MIN_COVERED_STEPS && walls().count() >= MIN_WALLS).then_some(index)
        };
        let covered: Vec<usize> = (0..self.cells.len()).into_par_iter().filter_map(is_covered).collect();
        covered.into_iter().for_each(|index| self.cells[index] = Default::default());
    }

    /// NaN where too few cells have points.
    fn median_heights(&self) -> Grid {
        let mut tops = self.grid.clone();
        tops.values = (0..self.cells.len()).map(|index| self.top(index).map_or(f32::NAN, |top| top.height)).collect();
        tops.filtered(MEDIAN_RADIUS, |window, [x, y]| {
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
        })
    }

    /// Gives a smooth `surface` on the same grid the sharp edges that were measured. Returns 1 in each cell that was
    /// measured or lies in a small gap, and 0 elsewhere, with a ramp between.
    pub(in crate::align) fn sharpen(self, surface: &mut Surface) -> Grid {
        let median = self.median_heights();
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

        measured(median, MIN_PATCH_CELLS)
    }

    /// The same grid for gentle ground, whose surface stays smooth.
    pub(in crate::align) fn measured(&self) -> Grid {
        measured(self.median_heights(), MIN_GENTLE_PATCH_CELLS)
    }
}

fn measured(mut heights: Grid, min_patch_cells: u32) -> Grid {
    heights.values.iter_mut().for_each(|value| *value = f32::from(!value.is_nan()));
    let mut measured = blurred(heights);
    measured.values.iter_mut().for_each(|share| *share = f32::from(*share > MIN_MEASURED_SHARE));
    [1.0, 0.0].into_iter().for_each(|value| measured.flip_patches(value, min_patch_cells));
    blurred(measured)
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

    /// Ground at 0 under a slab at 20, whose middle is blank. `camera` sees the ground under that.
    fn height_in_slab(camera: Point3<f64>) -> Option<f32> {
        let mut fusion = Fusion::new(Grid::new(1.0, vec![[0, 0]]), 0.0);
        for (x, y) in (0..32 * 32).map(|index| (f64::from(index % 32) + 0.5, f64::from(index / 32) + 0.5)) {
            let is_blank = (x - 16.0).abs().max((y - 16.0).abs()) < 4.0;
            fusion
                .add(HeightSample { point: Point3::new(x, y, if is_blank { 0.0 } else { 20.0 }), sigma: 0.1 }, camera);
        }
        fusion.clear_covered();
        Some(fusion.top(16 * 32 + 16)?.height)
    }

    #[test]
    fn a_pit_is_kept_only_if_it_was_seen_from_above() {
        assert_eq!(height_in_slab(Point3::new(16.0, 16.0, 200.0)), Some(0.0));
        assert_eq!(height_in_slab(Point3::new(216.0, 16.0, 200.0)), None);
    }

    #[test]
    fn carving_a_top_leaves_the_ground_beneath_it() {
        let mut fusion = Fusion::new(Grid::new(1.0, vec![[0, 0]]), 0.0);
        for z in [0.0, 0.0, 0.0, 9.0, 9.0] {
            fusion.add(HeightSample { point: Point3::new(0.5, 0.5, z), sigma: 0.1 }, Point3::new(0.0, 0.0, 50.0));
        }
        let tops = [false, true, true].map(|is_free| {
            fusion.carve(|_| is_free);
            fusion.top(0).map(|top| top.height)
        });
        assert_eq!(tops, [Some(9.0), Some(0.0), None]);
    }

    #[test]
    fn an_overhang_keeps_its_top_and_its_edge_a_stray_point_does_not_and_only_small_gaps_are_bridged() {
        let grid = Grid::new(1.0, vec![[0, 0], [1, 0]]);
        let mut fusion = Fusion::new(grid.clone(), 0.0);
        let mut add = |x: i32, y: i32, z: f64| {
            fusion.add(
                HeightSample { point: Point3::new(f64::from(x) + 0.5, f64::from(y) + 0.5, z), sigma: 0.1 },
                Point3::new(20.0, 16.0, 1e4),
            );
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
        assert_eq!([22.5, 33.5, 52.5].map(|x| at(&measured, x)), [1.0, 1.0, 0.0]);
    }
}
