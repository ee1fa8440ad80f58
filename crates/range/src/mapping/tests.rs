//! Placing, correcting and integrating scans whose answers are known.

use std::f64::consts::TAU;
use std::num::NonZeroU64;
use std::path::Path;

use divemap_core::map_track::MapTrack;
use divemap_core::measurement::Kind;
use divemap_core::pose::Pose;
use divemap_core::scan::{Scan, SonarBeam};
use divemap_ingest::range::Record;
use divemap_octree::Occupancy;
use nalgebra::Point3;

use super::drift::DriftCorrector;
use super::sonar::SweepBuffer;
use super::*;

fn sensor() -> RangeSensor {
    let settings = SensorSettings::default();
    RangeSensor { index: 0, name: "a".into(), kind: Kind::Points, vehicle_from_sensor: Pose::identity(), settings }
}

/// One ray, 10 m along x from `x_m`.
fn ray(time_s: f64, x_m: f64) -> PlacedScan {
    let (map_from_sensor, points) = (Some(Pose::translation(x_m, 0.5, 0.5)), vec![Point3::new(x_m + 10.0, 0.5, 0.5)]);
    PlacedScan { time_s: Some(time_s), map_from_sensor, points, ..PlacedScan::default() }
}

fn collect(scratch: &Path, scans: &[PlacedScan]) -> SensorScans {
    let mut collector = Collector::new(sensor(), None, &[], false, true, scratch).unwrap();
    scans.iter().for_each(|scan| collector.push(scan.clone()).unwrap());
    collector.finish(PlacementReport::default()).unwrap()
}

#[test]
fn each_return_is_placed_with_the_pose_at_its_own_time() {
    let map_from_vehicle =
        [0.0, 10.0].map(|time_s| (time_s, Pose::translation(time_s, 0.0, 0.0))).into_iter().collect();
    let (track, sensor) = (MapTrack { map_from_vehicle, ..MapTrack::default() }, sensor());
    let mut frame = MapFrame { navigation: Some(&track), ..MapFrame::default() };
    let mut placer = Placer::new(&sensor, &mut frame, None);
    let mut scan = Scan::default();
    scan.time_s = Some(1.0);
    scan.points_m = [5.0, 5.0, 0.0, 5.0].map(|y_m| Point3::new(0.0, y_m, 0.0)).into();
    scan.delays_s = vec![0.0, 2.0, 2.0, 1000.0];
    let placed = placer.place(Record::Scan(scan), Path::new("a"), None).unwrap();
    assert_eq!(placed[0].points.iter().map(|point| point.x.round()).collect::<Vec<_>>(), [1.0, 3.0]);
    let (_, report) = placer.finish();
    assert_eq!([report.read, report.invalid, report.unplaced], [4, 1, 1]);
}

#[test]
fn a_sweep_ends_after_one_turn_or_at_a_change_of_range() {
    let beam =
        |step: u32| SonarBeam::new(None, f64::from(step) * TAU / 100.0, if step < 170 { 0.1 } else { 0.2 }, vec![0]);
    let mut buffer = SweepBuffer::default();
    let sweeps = (0..180).map(|step| buffer.push(beam(step)).len()).filter(|&beams| beams > 0);
    assert_eq!(sweeps.collect::<Vec<_>>(), [100, 70]);
}

#[test]
fn another_sensors_last_correction_holds_after_its_log_ends() {
    let shift = Pose::translation(2.0, 0.0, 0.0);
    let pose = |time_s| MatchedPose { time_s, map_from_odometry: shift, map_from_sensor: shift, matched: true };
    let mut drift = DriftCorrector::new(true, &[Some(0.0), Some(1.0)].map(pose));
    assert_eq!(drift.correct(&sensor(), ray(9.0, 0.0))[0].points[0].x.round(), 12.0);
}

#[test]
fn distant_scans_get_a_round_origin_and_too_wide_ones_are_refused() {
    let scratch = tempfile::tempdir().unwrap();
    let (cube, _) = OctreeCube::choose(&[collect(scratch.path(), &[ray(0.0, 500_030.0)])], None, None, None).unwrap();
    assert_eq!((cube.resolution_m, cube.origin), (0.1, Point3::new(500_000.0, 0.0, 0.0)));
    let wide = [collect(scratch.path(), &[ray(0.0, 0.0), ray(99.0, 10_000.0)])];
    assert!(OctreeCube::choose(&wide, None, Some(0.1), None).err().unwrap().to_string().contains("0.2 m fits"));
}

#[test]
fn sensors_are_integrated_in_the_order_of_time() {
    let scratch = tempfile::tempdir().unwrap();
    let sensors =
        [[0.0, 2.0], [1.0, 3.0]].map(|times_s| collect(scratch.path(), &times_s.map(|time_s| ray(time_s, 0.5))));
    let (cube, octree) = OctreeCube::choose(&sensors, None, Some(1.0), None).unwrap();
    let schedule = SnapshotSchedule::new(&sensors, None, NonZeroU64::new(1)).unwrap();
    let mut times_s = Vec::new();
    let snapshot = |_: &_, _, time_s: Option<f64>| {
        times_s.extend(time_s);
        Ok::<_, Error>(())
    };
    let map = integrate(&sensors, &cube, octree, schedule, snapshot, |_, _| Ok(()), &()).unwrap();
    assert_eq!(times_s, [1.0, 2.0, 3.0]);
    let states = [5.5, 10.5, 11.5].map(|x_m| map.octree.occupancy([x_m, 0.5, 0.5]));
    assert_eq!(states, [Occupancy::Free, Occupancy::Occupied, Occupancy::Unknown]);
}
