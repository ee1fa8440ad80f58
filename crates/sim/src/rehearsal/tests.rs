//! Missions and the scenarios of `datasets/`, judged by the truth.

use divemap_octree::{Occupancy, Octree};
use divemap_route::avoid::Method;
use divemap_route::{Grid, Map, Request};

use super::*;
use crate::{Ending, Inputs, MapWorld, Trial, Waypoint, trials};

fn dataset(name: &str) -> Scenario {
    let path = format!("{}/../../datasets/{name}.toml", env!("CARGO_MANIFEST_DIR"));
    toml::from_str(&std::fs::read_to_string(path).unwrap()).unwrap()
}

/// One vehicle with these keys, which may be followed by other sections.
fn single(keys: &str) -> Scenario {
    toml::from_str(&format!("duration_s = 400\n[vehicles.a]\n{keys}")).unwrap()
}

fn fly(scenario: &Scenario) -> (Summary, Vec<Point3<f64>>) {
    let report = Rehearsal::new(scenario).unwrap().run();
    (report.summaries().remove(0), report.tracks().remove(0))
}

fn tried(name: &str, settings: &str) -> Vec<Trial> {
    let scenario = Scenario { trials: toml::from_str(settings).unwrap(), ..dataset(name) };
    trials(&scenario, &()).unwrap().concat()
}

#[test]
fn four_vehicles_roam_each_pool_for_ten_minutes_at_their_depths() {
    for summary in
        ["square-pool", "octagonal-pool"].into_iter().flat_map(|name| tried(name, "seeds = 1")).map(|t| t.summary)
    {
        assert!(summary.goal_reached && summary.time_s >= 600.0 && summary.path_length_m > 100.0, "{summary:?}");
        assert!(summary.collisions == 0 && summary.depth_error_m.unwrap() < 0.2, "{summary:?}");
    }
}

fn cross_by_sonar(seeds: u32) {
    for trial in ["rock-field", "breakwater"].into_iter().flat_map(|name| tried(name, &format!("seeds = {seeds}"))) {
        let Summary { goal_reached, goal_distance_m, collisions, .. } = trial.summary;
        assert!(goal_reached && goal_distance_m.unwrap() < 2.0 && collisions == 0, "{trial:?}");
    }
}

#[test]
fn the_rov_crosses_the_rock_field_and_the_breakwater_by_sonar() {
    cross_by_sonar(1);
}

#[test]
#[ignore = "needs a minute"]
fn the_rov_crosses_by_sonar_in_twenty_seeds() {
    cross_by_sonar(20);
}

#[test]
fn a_wall_that_fills_the_sonar_is_not_taken_for_the_seabed() {
    let mut scenario =
        Scenario { duration_s: 40.0, world: toml::from_str("site = 'dam'").unwrap(), ..dataset("breakwater") };
    scenario.vehicles.values_mut().for_each(|vehicle| vehicle.start_m[0] = -8.0);
    let summary = fly(&scenario).0;
    assert!((0.5..4.0).contains(&summary.least_clearance_m), "{summary:?}");
}

#[test]
fn without_avoidance_the_same_crossings_end_in_a_collision() {
    for name in ["rock-field", "breakwater"] {
        let mut scenario = Scenario { duration_s: 70.0, ..dataset(name) };
        scenario.vehicles.values_mut().for_each(|vehicle| vehicle.avoidance = None);
        let summary = fly(&scenario).0;
        assert!(summary.collisions > 0 && summary.least_clearance_m == 0.0 && !summary.goal_reached, "{summary:?}");
    }
}

/// Whether the planner, which sees the whole world, finds a way for a circle from the robot's start to its goal.
fn is_reachable(name: &str, world_seed: u64, radius_m: f64) -> bool {
    let mut settings = dataset(name).world;
    settings.seed = world_seed;
    let world = World::new(&settings);
    let solid = |[north, east]: [f64; 2]| world.distance_m(Point3::new(north, east, -0.45), 1.0, Some(0.0)) < 0.0;
    let state = |place| if solid(place) { Occupancy::Occupied } else { Occupancy::Free };
    let grid = Grid::from_fn([300, 240], 0.1, [-15.0, -12.0, 0.0], state);
    divemap_route::plan(Map::Grid(&grid), &Request::new([-11.0, 0.0, 0.0], [11.0, 0.0, 0.0], radius_m)).is_ok()
}

fn bugs_are_complete(seeds: u32) {
    for (name, ending) in [("clutter", Ending::Completed), ("enclosed", Ending::Unreachable)] {
        for trial in tried(name, &format!("seeds = {seeds}\navoidance = ['bug1', 'bug2']")) {
            let reachable = is_reachable(name, trial.seeds[1], 0.8);
            assert!(trial.summary.ending == ending && trial.summary.collisions == 0, "{trial:?}");
            assert_eq!(trial.summary.goal_reached, reachable, "{trial:?}");
        }
    }
}

#[test]
fn bug_1_and_2_reach_a_goal_or_find_it_enclosed() {
    bugs_are_complete(2);
}

#[test]
#[ignore = "needs a minute"]
fn bug_1_and_2_are_complete_in_fifty_worlds() {
    bugs_are_complete(50);
}

#[test]
fn a_trap_defeats_bug_0_and_the_potential_field_and_they_say_so() {
    for Trial { avoidance, summary, .. } in
        tried("trap", "seeds = 1\navoidance = ['bug0', 'bug1', 'bug2', 'potential-field']")
    {
        let escapes = matches!(avoidance, Some(Method::Bug1 | Method::Bug2));
        assert_eq!(
            (summary.ending, summary.collisions),
            (if escapes { Ending::Completed } else { Ending::Trapped }, 0)
        );
    }
}

#[test]
fn every_method_gets_round_a_column() {
    let mut scenario = dataset("trap");
    scenario.world = toml::from_str(
        "depth_m = 0\nrock_height_m = 0\nsolids = [{ shape = 'column', centre_m = [0, 0.4], radius_m = 1, top_depth_m = -2 }]",
    )
    .unwrap();
    scenario.trials.seeds = 1;
    let trials = trials(&scenario, &()).unwrap().concat();
    assert_eq!(trials.len(), 6);
    for trial in trials {
        assert!(trial.summary.goal_reached && trial.summary.least_clearance_m > 0.15, "{trial:?}");
    }
}

#[test]
fn legs_are_followed_closely_across_a_current() {
    let mission = "mission = [{ follow_m = [[6, 0, 5], [6, 6, 7], [0, 0, 5]] }]";
    for (kind, max_m) in [("rov", 0.2), ("ground", 0.15)] {
        let (summary, track) = fly(&single(&format!(
            "kind = '{kind}'\nstart_m = [0, 0, 5]\n{mission}\n[world]\ncurrent_mps = [0.1, 0.2]\n[usbl]\nenabled = false"
        )));
        let off_m = |at: &Point3<f64>| at.y.abs().min((at.x - 6.0).abs()).min((at.x - at.y).abs() / 2f64.sqrt());
        let worst_m = track.iter().map(off_m).fold(0.0, f64::max);
        assert!(summary.goal_reached && worst_m < max_m && summary.path_length_m > 19.5, "{worst_m} {summary:?}");
    }
}

#[test]
fn steps_in_parallel_share_the_axes_until_a_time_out_skips_them() {
    let steps = "{ go_to_m = [0, 8] }, { keep_depth_m = 4 }, { keep_heading_deg = 0 }, { wait_s = 99 }";
    let scenario = single(&format!(
        "start_m = [0, 0, 5]\nmission = [{{ parallel = [{steps}], timeout_s = 40, on_timeout = 'skip' }}]"
    ));
    let summary = fly(&scenario).0;
    assert!(summary.goal_reached && summary.time_s < 40.1 && summary.depth_error_m.unwrap() < 0.1, "{summary:?}");
    assert!((Vector3::from(summary.end_m) - Vector3::new(0.0, 8.0, 4.0)).norm() < 0.5, "{summary:?}");
}

#[test]
fn steps_in_sequence_add_their_times_and_steps_in_parallel_do_not() {
    let time_s = |mission: &str| fly(&single(&format!("start_m = [0, 0, 5]\nmission = [{mission}]"))).0.time_s;
    assert!((time_s("{ wait_s = 3 }, { wait_s = 4, timeout_s = 5 }") - 7.0).abs() < 0.3);
    assert!(
        (time_s("{ parallel = [{ wait_s = 3 }, { sequence = [{ wait_s = 1 }, { wait_s = 3 }] }] }") - 4.0).abs() < 0.3
    );
}

#[test]
fn an_alarm_or_a_time_out_aborts_to_the_surface() {
    for (keys, ending, cause) in [
        ("alarm = { max_depth_m = 7 }\nmission = [{ keep_depth_m = 12 }]", Ending::Alarm, "max_depth_m"),
        ("alarm = { min_altitude_m = 11 }\nmission = [{ keep_altitude_m = 2 }]", Ending::Alarm, "min_altitude_m"),
        (
            "alarm = { at_s = 3 }\nmission = [{ parallel = [{ roam_s = 99 }, { keep_depth_m = 5 }] }]",
            Ending::Alarm,
            "at_s",
        ),
        (
            "alarm = { min_gap_m = 2 }\nmission = [{ go_to_m = [5, 0] }]\n[world]\nsite = 'dam'",
            Ending::Alarm,
            "min_gap_m",
        ),
        ("mission = [{ alarm = true }, { keep_depth_m = 12 }]", Ending::Alarm, "step 1"),
        (
            "mission = [{ wait_s = 1 }, { sequence = [{ go_to_m = [99, 0, 5], timeout_s = 4 }] }]",
            Ending::TimedOut,
            "step 2.1",
        ),
    ] {
        let (summary, track) = fly(&single(&format!("start_m = [-5, 0, 5]\n{keys}")));
        assert!(summary.ending == ending && summary.cause.contains(cause) && !summary.goal_reached, "{summary:?}");
        assert!(summary.end_m[2] < 0.35 && summary.collisions == 0 && track.iter().all(|at| at.z < 7.7), "{summary:?}");
    }
}

#[test]
fn an_abort_in_a_tunnel_stops_under_the_roof() {
    let summary = fly(&single("start_m = [0, 0, 17]\nmission = [{ alarm = true }]\n[world]\nsite = 'tunnel'")).0;
    assert!(summary.collisions == 0 && (14.4..15.0).contains(&summary.end_m[2]), "{summary:?}");
    assert!(summary.cause.contains("roof"), "{summary:?}");
}

#[test]
fn vehicles_are_obstacles_to_each_other() {
    let scenario = single(
        "start_m = [-3, 0, 5]\nmission = [{ go_to_m = [3, 0], timeout_s = 15 }]\n\
         [vehicles.b]\nstart_m = [0, 0, 5]\n[usbl]\nenabled = false",
    );
    assert!(
        Rehearsal::new(&scenario).unwrap().run().summaries().iter().all(|summary| summary.least_clearance_m < 0.03)
    );
    assert!(fly(&scenario).0.collisions > 0);
}

#[test]
fn a_vehicle_steers_by_its_own_estimate() {
    let keys =
        "start_m = [0, 0, 5]\nmission = [{ go_to_m = [30, 0] }]\n[attitude]\nheading_offset_deg = 4\n[usbl]\nenabled";
    let [lost, aided] = ["false", "true"].map(|enabled| fly(&single(&format!("{keys} = {enabled}"))).0);
    assert!(lost.ending == Ending::Completed && !lost.goal_reached && (lost.end_m[1] + 2.1).abs() < 0.3, "{lost:?}");
    assert!(aided.goal_distance_m.unwrap() < 1.0, "{aided:?}");
}

#[test]
fn a_slow_or_silent_dvl_does_not_lose_the_vehicle() {
    for dvl in ["outages_s = [[10, 40]]", "rate_hz = 1"] {
        let keys =
            "start_m = [0, 0, 5]\nmission = [{ go_to_m = [30, 0], within_m = 1 }]\n[world]\ncurrent_mps = [0, 0.1]";
        let summary = fly(&single(&format!("{keys}\n[dvl]\n{dvl}"))).0;
        assert!(summary.goal_reached && summary.path_length_m < 34.0, "{dvl}: {summary:?}");
    }
}

struct Slab;

impl Inputs for Slab {
    /// A slab from x = 2 to 3, 6 m wide in y and from z = −8 to −2.
    fn octree(&self, _name: &str) -> Result<MapWorld, String> {
        let mut tree = Octree::new(0.5).unwrap();
        let cell = |k: i32| {
            [2.25 + f64::from(k % 2) * 0.5, f64::from(k / 2 % 12) * 0.5 - 2.75, -2.25 - f64::from(k / 24) * 0.5]
        };
        tree.insert_scan([0.0, 0.0, -5.0], &(0..288).map(cell).collect::<Vec<_>>(), None);
        Ok(MapWorld::new(tree))
    }

    fn route(&self, _name: &str) -> Result<Vec<Waypoint>, String> {
        Ok([[0.0, 4.0], [5.0, 4.0], [5.0, 0.0]].map(|place| Waypoint::new(place, Some(-5.0), None)).into())
    }
}

#[test]
fn an_octree_is_a_world_and_a_route_on_it_is_flown() {
    let flown = |step: &str| {
        let mut scenario = single(&format!("start_m = [0, 0, 5]\nmission = [{step}]\n[world]\noctree = 'slab'"));
        assert!(scenario.check().is_err());
        scenario.load(&Slab).unwrap();
        let hit = World::new(&scenario.world).cast(Point3::new(0.1, 0.0, 5.1), Vector3::y(), 9.0).unwrap();
        assert!((hit.distance_m - 2.0).abs() < 1e-6 && (hit.normal + Vector3::y()).norm() < 1e-9, "{hit:?}");
        fly(&scenario).0
    };
    let (round, through) = (flown("{ route = 'round' }"), flown("{ go_to_m = [0, 5], timeout_s = 20 }"));
    assert!(round.goal_reached && (round.least_clearance_m - 0.65).abs() < 0.25, "{round:?}");
    assert!(through.collisions > 0 && through.end_m[1] < 2.0, "{through:?}");
}
