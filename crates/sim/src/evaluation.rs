//! Root-mean-square errors of a track, a mosaic and a map against a simulated dive's truth.

use divemap_core::geodesy::{Geodetic, LocalFrame};
use divemap_core::pose::bracket;
use divemap_octree::Octree;
use divemap_route::anchor::Anchor;
use nalgebra::{Rotation2, Vector2, Vector3};
use serde::Deserialize;

use crate::scenario::Scenario;
use crate::world::World;

/// Times, each with a north, east and depth.
type Track = Vec<(f64, Vector3<f64>)>;
/// An estimated north and east, and the true one.
type Pair = [Vector2<f64>; 2];

/// The true depth of the scenario's seabed, rocks included, at each north and east.
pub fn seabed_depths(scenario: &Scenario, north_east_m: &[[f64; 2]]) -> Vec<f64> {
    let world = World::new(&scenario.world);
    north_east_m.iter().map(|&place| world.seabed.depth_m(place.into())).collect()
}

/// From a `trajectory.csv`, estimated or true.
pub fn parse_track(table: &[u8], local: &LocalFrame) -> csv::Result<Track> {
    #[derive(Deserialize)]
    struct Row {
        time: f64,
        latitude_deg: f64,
        longitude_deg: f64,
        depth_m: f64,
    }
    let sample = |Row { time, latitude_deg, longitude_deg, depth_m }| {
        (time, local.north_east(Geodetic { latitude_deg, longitude_deg }).push(depth_m))
    };
    csv::Reader::from_reader(table).deserialize().map(|row| row.map(sample)).collect()
}

/// The absolute trajectory error, in position and in depth, over the times that both tracks cover.
pub fn track_rmse_m(estimate: &Track, truth: &Track) -> [f64; 2] {
    let error = |&(time_s, true_m): &(f64, Vector3<f64>)| {
        let (before, after, share) = bracket(estimate, time_s, |sample| sample.0)?;
        Some(before.1.lerp(&after.1, share) - true_m)
    };
    let errors = || truth.iter().filter_map(error);
    [rms(errors().map(|error| error.xy().norm())), rms(errors().map(|error| error.z))]
}

/// From what `divemap locate` makes of `truth/points.csv`. Points that it could not place are left out.
pub fn parse_located(table: &[u8], local: &LocalFrame) -> csv::Result<Vec<Pair>> {
    #[derive(Deserialize)]
    struct Row {
        true_north_m: f64,
        true_east_m: f64,
        latitude_deg: Option<f64>,
        longitude_deg: Option<f64>,
    }
    let pair = |row: Row| {
        let estimate = Geodetic { latitude_deg: row.latitude_deg?, longitude_deg: row.longitude_deg? };
        Some([local.north_east(estimate), Vector2::new(row.true_north_m, row.true_east_m)])
    };
    csv::Reader::from_reader(table).deserialize().filter_map(|row| row.map(pair).transpose()).collect()
}

/// The error as it is, and that left after the best rigid alignment (Procrustes), in which an error of scale counts.
pub fn point_rmse_m(pairs: &[Pair]) -> [f64; 2] {
    let centres = [0, 1].map(|side| pairs.iter().map(|pair| pair[side]).sum::<Vector2<f64>>() / pairs.len() as f64);
    let centred = || pairs.iter().map(|[a, b]| (a - centres[0], b - centres[1]));
    let (cos, sin) = centred().fold((0.0, 0.0), |sum, (a, b)| (sum.0 + a.dot(&b), sum.1 + a.perp(&b)));
    let rotation = Rotation2::new(f64::atan2(sin, cos));
    [rms(pairs.iter().map(|[a, b]| (a - b).norm())), rms(centred().map(|(a, b)| (rotation * a - b).norm()))]
}

/// The error in depth of a map's occupied voxels, against the scenario's seabed.
pub fn map_rmse_m(map: &Octree, anchor: &Anchor, scenario: &Scenario) -> f64 {
    let (world, local) = (World::new(&scenario.world), LocalFrame::new(scenario.origin));
    let error_m = |centre: [f64; 3]| {
        Some(anchor.depth_m(centre) - world.seabed.depth_m(local.north_east(anchor.geodetic_from_map(centre)?)))
    };
    rms(map.leaves().filter(|leaf| leaf.is_occupied()).filter_map(|leaf| error_m(leaf.centre)))
}

fn rms(values: impl Iterator<Item = f64>) -> f64 {
    let (sum, count) = values.fold((0.0, 0.0), |(sum, count), value| (sum + value * value, count + 1.0));
    f64::sqrt(sum / count)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rigid_alignment_removes_a_shift_and_a_turn_but_not_a_scale() {
        let square = [[1.0, 0.0], [0.0, 1.0], [-1.0, 0.0], [0.0, -1.0]].map(Vector2::from);
        let moved =
            |scale: f64| square.map(|point| [Rotation2::new(0.4) * point * scale + Vector2::new(5.0, 3.0), point]);
        assert!(point_rmse_m(&moved(1.0))[0] > 5.0 && point_rmse_m(&moved(1.0))[1] < 1e-12);
        assert!((point_rmse_m(&moved(1.1))[1] - 0.1).abs() < 1e-12);
    }

    #[test]
    fn a_track_is_interpolated_to_the_true_times_that_it_covers() {
        let local = LocalFrame::new(Geodetic { latitude_deg: 10.0, longitude_deg: 20.0 });
        let parse = |rows| parse_track(format!("time,latitude_deg,longitude_deg,depth_m\n{rows}").as_bytes(), &local);
        let (estimate, truth) = (parse("0,10,20,4\n2,10,20,6\n"), parse("1,10,20,5.5\n9,11,20,99\n"));
        let [position_m, depth_m] = track_rmse_m(&estimate.unwrap(), &truth.unwrap());
        assert!(position_m < 1e-6 && (depth_m - 0.5).abs() < 1e-12);
    }
}
