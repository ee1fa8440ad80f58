//! Records small scenes, and reads back what the viewer would get.

use divemap_core::pose::Pose;
use divemap_octree::Octree;
use divemap_quality::scene::{self, Ping, Sample, Scene};
use nalgebra::{Matrix2, Point3, Vector2};
use rerun::components::{LineStrip3D, Translation3D};
use rerun::log::{Chunk, LogMsg};
use rerun::{Boxes3D, Component, ComponentDescriptor, LineStrips3D};

use crate::run::Run;

fn folder_with(scene: Scene) -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    std::fs::create_dir(folder.path().join("inspect")).unwrap();
    scene.write(std::fs::File::create(folder.path().join(scene::FILE)).unwrap()).unwrap();
    folder
}

fn chunks(folder: &tempfile::TempDir) -> Vec<Chunk> {
    let messages = Run::read(folder.path()).unwrap().record().unwrap().take();
    let data = messages.iter().filter_map(|message| match message {
        LogMsg::ArrowMsg(store, data) if store.is_recording() => Some(Chunk::from_arrow_msg(data).unwrap()),
        _ => None,
    });
    data.collect()
}

/// What was logged under a path, with the time of each chunk.
fn logged<C: Component>(chunks: &[Chunk], path: &str, what: &ComponentDescriptor) -> Vec<(Option<i64>, C)> {
    let mut found = Vec::new();
    for chunk in chunks.iter().filter(|chunk| chunk.entity_path().to_string().starts_with(path)) {
        let time = chunk.timelines().values().next().map(|times| times.times_raw()[0]);
        for batch in chunk.iter_component::<C>(what.component) {
            found.extend(batch.as_slice().iter().cloned().map(|item| (time, item)));
        }
    }
    found
}

#[test]
fn millimetres_survive_at_a_northing() {
    // With the origin in the georeference, and with the grid's own coordinates in the data.
    for (origin, start) in
        [(Some((32631, Vector2::new(502_950.0, 4_625_076.0))), [3.0, 4.0]), (None, [502_953.0, 4_625_080.0])]
    {
        let sample = |step: i32| Sample {
            time_s: 1.75e9 + f64::from(step),
            map_from_vehicle: Pose::translation(start[0], start[1] + f64::from(step) * 0.001, -18.0),
            covariance_m2: Matrix2::identity(),
            sigma_depth_m: 0.1,
            sigma_heading: 0.01,
        };
        let mut scene = Scene { origin, ..Scene::default() };
        scene.track.samples = (0..20).map(sample).collect();
        let lines = logged::<LineStrip3D>(
            &chunks(&folder_with(scene)),
            "/world/track/smoothed",
            &LineStrips3D::descriptor_strips(),
        );
        let points = &lines[0].1.0;
        assert_eq!(points.len(), 20);
        assert!(points.windows(2).all(|pair| (pair[1].y() - pair[0].y() - 0.001).abs() < 1e-4), "{points:?}");
    }
}

#[test]
fn each_voxel_appears_with_the_scan_that_hit_it() {
    let mut octree = Octree::new(0.5).unwrap();
    let pings = [(100.0, 0.25), (200.0, 8.25)].map(|(time_s, x)| {
        octree.insert_scan([x, 0.25, 0.25], &[[x, 0.25, -2.75]], None);
        Ping {
            sensor: 0,
            time_s: Some(time_s),
            origin: Point3::new(x + 10.0, 0.25, 0.25),
            rays_m: vec![[0.0, 0.0, -3.0]],
        }
    });
    let timeline =
        divemap_quality::timeline::Timeline::new("sonar", divemap_core::measurement::Kind::Points, vec![100.0, 200.0]);
    let octree_origin = Some(Point3::new(10.0, 0.0, 0.0));
    let folder = folder_with(Scene {
        pings: pings.into(),
        octree_origin,
        timelines: timeline.into_iter().collect(),
        ..Scene::default()
    });
    octree.write_bt(std::fs::File::create(folder.path().join("map.bt")).unwrap()).unwrap();

    let cubes = logged::<Translation3D>(&chunks(&folder), "/world/range/octree", &Boxes3D::descriptor_centers());
    let mut cubes: Vec<_> =
        cubes.into_iter().map(|(time, centre)| (time.unwrap() / 1_000_000_000, centre.0.0)).collect();
    cubes.sort_by_key(|cube| cube.0);
    assert_eq!(cubes, [(100, [10.25, 0.25, -2.75]), (200, [18.25, 0.25, -2.75])]);
}

#[test]
fn a_wrong_folder_and_a_damaged_map_are_named() {
    let folder = folder_with(Scene { octree_origin: Some(Point3::origin()), ..Scene::default() });
    let refusal = Run::read(&folder.path().join("inspect")).err().unwrap().to_string();
    assert!(refusal.contains("is not the output folder"), "{refusal}");
    std::fs::write(folder.path().join("map.bt"), "nonsense").unwrap();
    assert!(Run::read(folder.path()).unwrap().record().err().unwrap().to_string().contains("map.bt: "));
}
