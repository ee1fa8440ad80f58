//! Routes checked by brute force against the cells of their maps, and the live grid.

use divemap_octree::{Occupancy, Octree, Ray, SensorModel};
use divemap_route::avoid::{BeamEnd, LiveGrid};
use divemap_route::{Error, Grid, Map, Request, Route, plan};
use nalgebra::{Vector2, Vector3};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

/// A room of 10 m by 10 m with cells of 0.1 m.
fn room(wall: impl Fn(f64, f64) -> bool) -> Grid {
    Grid::from_fn([100, 100], 0.1, [0.0; 3], |[x, y]| if wall(x, y) { Occupancy::Occupied } else { Occupancy::Free })
}

fn across(radius_m: f64) -> Request {
    Request::new([1.0, 5.0, 0.0], [9.0, 5.0, 0.0], radius_m)
}

/// The minimum distance from a route to the cells of 0.1 m whose centres are `blocked`, looking as far as it claims.
fn true_clearance(route: &Route, flat: bool, blocked: impl Fn([f64; 3]) -> bool) -> f64 {
    let (reach, mut min) = ((route.clearance_m / 0.1) as i32 + 2, f64::MAX);
    for leg in route.waypoints.windows(2).map(|leg| [leg[0], leg[1]].map(Vector3::from)) {
        let samples = ((leg[1] - leg[0]).norm() / 0.02).ceil().max(1.0);
        for at in (0..=samples as u32).map(|k| leg[0].lerp(&leg[1], f64::from(k) / samples)) {
            let layers = if flat { 0..=0 } else { -reach..=reach };
            for (z, y) in layers.flat_map(|z| (-reach..=reach).map(move |y| (z, y))) {
                for shift in (-reach..=reach).map(|x| Vector3::new(x, y, z).cast::<f64>()) {
                    let centre = ((at / 0.1).map(f64::floor) + shift).add_scalar(0.5) * 0.1;
                    let gap = (centre - at).map(|side| (side.abs() - 0.05).max(0.0)).norm();
                    if gap < min && blocked(centre.into()) {
                        min = gap;
                    }
                }
            }
        }
    }
    min
}

fn sharpest_turn_deg(route: &Route) -> f64 {
    let turn = |[a, b, c]: [Vector3<f64>; 3]| (b - a).angle(&(c - b)).to_degrees();
    route.waypoints.windows(3).map(|at| turn([at[0], at[1], at[2]].map(Vector3::from))).fold(0.0, f64::max)
}

#[test]
fn a_route_round_a_disc_is_near_the_shortest_and_smooth() {
    let route = plan(Map::Grid(&room(|x, y| (x - 5.0).hypot(y - 5.0) < 2.0)), &across(0.4)).unwrap();
    let shortest_m = 2.0 * ((16.0 - 2.4f64 * 2.4).sqrt() + 2.4 * (2.4f64 / 4.0).asin());
    assert!((1.0..1.035).contains(&(route.length_m / shortest_m)), "{} m against {shortest_m} m", route.length_m);
    assert!(sharpest_turn_deg(&route) < 16.0 && route.waypoints.len() < 30, "{route:?}");
}

#[test]
fn routes_in_random_rooms_keep_the_clearance_they_state() {
    let (mut found, mut refused) = (0, 0);
    for seed in 0..40 {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        let mut draw = || [2.5..7.5, 0.0..10.0, 0.05..0.7, 0.05..0.9].map(|range| random.random_range::<f64, _>(range));
        let boxes: Vec<_> = (0..20).map(|_| draw()).collect();
        let grid = room(|x, y| boxes.iter().any(|b| (x - b[0]).abs() < b[2] && (y - b[1]).abs() < b[3]));
        let radius_m = random.random_range(0.02..0.6);
        match plan(Map::Grid(&grid), &across(radius_m)) {
            Ok(route) => {
                let clearance_m = true_clearance(&route, true, |[x, y, _]| grid.occupancy([x, y]) != Occupancy::Free);
                assert!(clearance_m >= route.clearance_m - 1e-9 && route.clearance_m >= radius_m, "seed {seed}");
                assert!(sharpest_turn_deg(&route) < 46.0, "seed {seed}: {route:?}");
                found += 1;
            }
            Err(Error::NoRoute { widest_m, .. }) => {
                assert!(widest_m < radius_m, "seed {seed}");
                assert!(widest_m == 0.0 || plan(Map::Grid(&grid), &across(widest_m - 1e-6)).is_ok(), "seed {seed}");
                refused += 1;
            }
            Err(error) => panic!("seed {seed}: {error}"),
        }
    }
    assert!(found >= 20 && refused >= 2, "{found} found, {refused} refused");
}

#[test]
fn a_door_lets_through_exactly_what_fits() {
    let grid = room(|x, y| (4.9..5.1).contains(&x) && !(7.0..7.7).contains(&y));
    assert!(plan(Map::Grid(&grid), &across(0.349)).is_ok());
    let refused = plan(Map::Grid(&grid), &across(0.351));
    assert!(matches!(refused, Err(Error::NoRoute { widest_m, .. }) if (widest_m - 0.35).abs() < 1e-6), "{refused:?}");
}

#[test]
fn unknown_space_is_blocked_unless_allowed() {
    let state = |[x, _]: [f64; 2]| if (4.0..5.0).contains(&x) { Occupancy::Unknown } else { Occupancy::Free };
    let (grid, mut request) = (Grid::from_fn([100, 100], 0.1, [0.0; 3], state), across(0.3));
    assert!(matches!(plan(Map::Grid(&grid), &request), Err(Error::NoRoute { widest_m: 0.0, .. })));
    request.to = [14.0, 5.0, 0.0];
    assert_eq!(plan(Map::Grid(&grid), &request).unwrap_err(), Error::InUnknown { end: "goal" });
    request.allow_unknown = true;
    assert_eq!(plan(Map::Grid(&grid), &request).unwrap().waypoints.len(), 2);
}

#[test]
fn bad_ends_and_radii_are_refused() {
    let grid = room(|x, _| x < 1.2);
    let refusal = |x, radius_m| plan(Map::Grid(&grid), &Request::new([x, 5.0, 0.0], [9.0, 5.0, 0.0], radius_m));
    assert_eq!(refusal(1.0, 0.3).unwrap_err(), Error::InObstacle { end: "start" });
    let Err(Error::TooClose { clearance_m, nearest: Some(nearest), .. }) = refusal(1.4, 0.3) else { panic!() };
    assert!((clearance_m - 0.2).abs() < 0.01 && refusal(nearest[0], 0.3).is_ok());
    for (x, radius_m) in [(f64::NAN, 0.3), (1e300, 0.3), (5.0, 0.0), (5.0, f64::NAN)] {
        assert!(matches!(refusal(x, radius_m), Err(Error::Request(_))));
    }
    assert_eq!(refusal(9.0, 0.3).unwrap().length_m, 0.0);
}

#[test]
fn a_turned_grid_is_planned_in_the_frame_of_the_map() {
    let state = |[x, y]: [f64; 2]| if x.hypot(y - 7.0) < 1.0 { Occupancy::Occupied } else { Occupancy::Free };
    let grid = Grid::from_fn([100, 100], 0.1, [0.0, 0.0, std::f64::consts::FRAC_PI_4], state);
    let route = plan(Map::Grid(&grid), &Request::new([0.0, 2.0, 0.0], [0.0, 12.0, 0.0], 0.5)).unwrap();
    assert!((Vector3::from(route.waypoints[0]) - Vector3::y() * 2.0).norm() < 1e-9);
    assert!(route.waypoints.iter().all(|at| at[0].hypot(at[1] - 7.0) > 1.45) && route.length_m < 10.8);
}

/// A hall 6 m long, 2 m wide and 3 m tall, with a barrier 1.8 m tall across its middle.
fn hall() -> Octree {
    let mut tree = Octree::new(0.1).unwrap();
    let mut update = tree.new_update();
    for (y, z) in (0..20).flat_map(|y| (0..30).map(move |z| (f64::from(y) * 0.1 + 0.05, f64::from(z) * 0.1 + 0.05))) {
        update.add_rays(&[Ray::open([0.05, y, z], [6.05, y, z])]);
        if z < 1.8 {
            update.add_hit([3.05, y, z]);
        }
    }
    tree.apply(&update, SensorModel::new(0.7, 0.4).unwrap());
    tree
}

#[test]
fn a_route_in_an_octree_climbs_over_a_barrier_unless_a_ceiling_forbids_it() {
    let (tree, mut request) = (hall(), Request::new([0.6, 1.0, 0.5], [5.4, 0.7, 0.5], 0.3));
    let route = plan(Map::Octree(&tree), &request).unwrap();
    assert!(true_clearance(&route, false, |at| tree.occupancy(at) != Occupancy::Free) >= route.clearance_m - 1e-9);
    assert!(route.length_m < 6.2 && sharpest_turn_deg(&route) < 20.0, "{route:?}");
    request.z_limits_m = [0.0, 2.0];
    assert!(matches!(plan(Map::Octree(&tree), &request), Err(Error::NoRoute { .. })));
}

#[test]
fn a_vast_map_is_searched_finely_near_the_ends() {
    let mut tree = hall();
    tree.insert_scan([900.0, 900.0, 90.0], &[[901.0, 900.0, 90.0]], None);
    let route = plan(Map::Octree(&tree), &Request::new([0.6, 1.0, 0.5], [5.4, 0.7, 0.5], 0.3)).unwrap();
    assert!(route.cell_m <= 0.1 && route.length_m < 6.2, "{route:?}");
}

#[test]
fn the_live_grid_holds_an_echo_until_beams_have_passed_through_it() {
    let (mut grid, from) = (LiveGrid::new(0.2), Vector2::new(-100.1, 50.1));
    grid.add_beam(from, 0.0, 0.01, 5.0, BeamEnd::Obstacle);
    assert!(matches!(grid.obstacles_m()[..], [echo] if (echo - Vector2::new(-95.1, 50.1)).norm() < 1e-9));
    grid.add_beam(from, 0.0, 0.01, 20.0, BeamEnd::Open);
    assert_eq!(grid.obstacles_m().len(), 1);
    (0..3).for_each(|_| grid.add_beam(from, 0.0, 0.01, 20.0, BeamEnd::Open));
    assert!(grid.obstacles_m().is_empty());
    (0..5).for_each(|_| grid.add_beam(from, 0.0, 0.01, 5.0, BeamEnd::Doubtful));
    assert_eq!(grid.obstacles_m().len(), 1);
    grid.add_beam(from, 0.0, 0.01, 20.0, BeamEnd::Open);
    assert!(grid.obstacles_m().is_empty());
}
