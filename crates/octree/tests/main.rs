//! The octree through its public interface.

use std::collections::BTreeMap;
use std::path::PathBuf;

use divemap_octree::{Cast, Occupancy, Octree, Point, Ray, SensorModel};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

fn bt(tree: &Octree) -> Vec<u8> {
    let mut bytes = Vec::new();
    tree.write_bt(&mut bytes).unwrap();
    bytes
}

fn ot(tree: &Octree) -> Vec<u8> {
    let mut bytes = Vec::new();
    tree.write_ot(&mut bytes).unwrap();
    bytes
}

fn body(file: &[u8]) -> &[u8] {
    &file[file.windows(6).position(|window| window == b"\ndata\n").unwrap() + 6..]
}

/// A closed room of 4 m a side, seen from inside by rays closer together than the voxels.
fn room() -> Octree {
    let along = || (-50..=50).map(|step| f64::from(step) * 0.04);
    let face = along().flat_map(|a| along().map(move |b| (a, b)));
    let walls = face.flat_map(|(a, b)| [-2.05, 2.05].into_iter().flat_map(move |c| [[a, b, c], [a, c, b], [c, a, b]]));
    let mut tree = Octree::new(0.1).unwrap();
    tree.insert_scan([0.01, 0.02, 0.03], &walls.collect::<Vec<_>>(), None);
    tree
}

#[test]
fn one_hit_gives_octomaps_bytes() {
    let mut tree = Octree::new(0.1).unwrap();
    tree.insert_scan([0.05; 3], &[[0.05; 3]], None);
    let expected = [vec![0x00, 0xC0], [0x03, 0x00].repeat(14), vec![0x02, 0x00]].concat();
    assert_eq!(body(&bt(&tree)), expected);
    assert!(String::from_utf8_lossy(&bt(&tree)).contains("\nsize 17\n"));
    assert_eq!(tree.leaves().map(|leaf| leaf.log_odds.to_bits()).collect::<Vec<_>>(), [0x3F58_E883]);
}

#[test]
fn a_scan_updates_each_voxel_once_and_a_hit_overrules_a_miss() {
    let mut tree = Octree::new(1.0).unwrap();
    let points = [[2.5, 0.5, 0.5], [2.6, 0.5, 0.5], [4.5, 0.5, 0.5]];
    let probabilities =
        |tree: &Octree| [1.5, 2.5].map(|x| (tree.probability_at([x, 0.5, 0.5], 0).unwrap() * 1e4).round());
    tree.insert_scan([0.5; 3], &points, None);
    assert_eq!(probabilities(&tree), [4000.0, 7000.0]);
    (0..9).for_each(|_| tree.insert_scan([0.5; 3], &points, None));
    assert_eq!(probabilities(&tree), [1192.0, 9710.0]);
}

#[test]
fn far_and_unusable_points_are_no_hits() {
    let mut tree = Octree::new(1.0).unwrap();
    tree.insert_scan([0.5; 3], &[[9.5, 0.5, 0.5], [f64::NAN; 3], [f64::INFINITY, 0.0, 0.0]], Some(3.0));
    tree.insert_scan([0.5; 3], &[[1e9, 0.0, 0.0], [f64::NAN; 3]], None);
    assert_eq!(tree.voxel_counts(), (0, 3));
}

#[test]
fn a_grazing_ray_frees_unknown_voxels_and_spares_occupied_ones() {
    let mut tree = Octree::new(1.0).unwrap();
    let (mut floor, mut shallow) = (tree.new_update(), tree.new_update());
    [2.5, 7.5].into_iter().for_each(|x| floor.add_hit([x, 0.5, 0.5]));
    shallow.add_rays(&[Ray::hit([0.5; 3], [9.5, 0.5, 0.5]).grazing(4.0)]);
    tree.apply(&floor, SensorModel::default());
    (0..5).for_each(|_| tree.apply(&shallow, SensorModel::default()));
    let seen = [2.5, 6.5, 7.5].map(|x| tree.occupancy([x, 0.5, 0.5]));
    assert_eq!(seen, [Occupancy::Free, Occupancy::Free, Occupancy::Occupied]);
}

#[test]
fn a_coarse_cell_is_free_only_if_all_of_it_is_known() {
    let mut tree = room();
    assert_eq!([0, 3, 4].map(|level| tree.occupancy_at([0.3; 3], level)), [Occupancy::Free; 3]);
    assert_eq!([5, 16, 99].map(|level| tree.occupancy_at([0.3; 3], level)), [Occupancy::Occupied; 3]);
    tree.insert_scan([10.05; 3], &[[20.0, 10.05, 10.05]], None);
    assert_eq!([0, 1, 5].map(|level| tree.occupancy_at([10.05; 3], level) == Occupancy::Free), [true, false, false]);
    assert!((tree.probability_at([10.05; 3], 5).unwrap() - 0.4).abs() < 1e-6);

    let coarse = tree.coarsened(2);
    for step in -120..420 {
        for point in [[f64::from(step) * 0.05 + 0.01, 10.05, 10.05], [-0.7, f64::from(step) * 0.05 + 0.01, 1.1]] {
            assert_eq!(coarse.occupancy(point), tree.occupancy_at(point, 2));
        }
    }
}

#[test]
fn rays_stop_at_walls_at_the_unknown_and_at_their_range() {
    let tree = room();
    let cast = tree.cast_ray([0.5, 0.05, 0.05], [-3.0, 0.0, 0.0], 10.0);
    let Cast::Occupied { centre, distance_m } = cast else { panic!("{cast:?}") };
    assert!((centre[0] + 2.05).abs() < 1e-9 && (distance_m - 2.5).abs() < 1e-6);
    assert_eq!(tree.cast_ray([0.0; 3], [1.0, 1.0, 0.0], 2.0), Cast::Clear);
    assert_eq!(tree.cast_ray([0.0; 3], [0.0; 3], f64::INFINITY), Cast::Clear);
    let (outside, inward, outward) = ([5.0, 0.05, 0.05], [-1.0, 0.0, 0.0], [1.0, 0.0, 0.0]);
    assert!(matches!(tree.cast_ray(outside, inward, 9.0), Cast::Unknown { distance_m: 0.0, .. }));
    assert!(matches!(tree.cast_ray_through_unknown(outside, inward, 9.0), Cast::Occupied { .. }));
    assert!(matches!(tree.cast_ray_through_unknown(outside, outward, f64::INFINITY), Cast::Unknown { .. }));
}

#[test]
fn a_box_holds_the_leaves_that_meet_it() {
    let (tree, low, high): (_, Point, Point) = (room(), [1.01, -0.33, 0.12], [3.0, 0.47, 0.58]);
    let meets = |centre: Point, half: f64| {
        (0..3).all(|axis| centre[axis] + half > low[axis] && centre[axis] - half < high[axis])
    };
    let expected: Vec<_> = tree.leaves().filter(|leaf| meets(leaf.centre, leaf.size_m / 2.0)).collect();
    assert_eq!(tree.leaves_in(low, high).collect::<Vec<_>>(), expected);
    assert_eq!(tree.occupied_in(low, high).count(), 9 * 5);
    assert_eq!(tree.bounds(), Some([[-2.1; 3], [2.1; 3]]));
}

#[test]
fn a_loaded_map_is_updated_like_the_one_that_was_saved() {
    let mut tree = room();
    let mut loaded = Octree::read(&ot(&tree)[..]).unwrap();
    assert!(loaded.leaves().any(|leaf| leaf.size_m > 1.5));
    assert_eq!((loaded.voxel_counts(), loaded.occupancy([0.5; 3])), (tree.voxel_counts(), Occupancy::Free));
    for tree in [&mut tree, &mut loaded] {
        tree.insert_scan([-1.0; 3], &[[1.0, 0.7, 0.2]], None);
    }
    assert_eq!(ot(&loaded), ot(&tree));
    assert_eq!(bt(&Octree::read(&bt(&tree)[..]).unwrap()), bt(&tree));
}

#[test]
fn a_leaf_of_an_eighth_of_the_map_takes_no_memory() {
    let mut tree =
        Octree::read(&b"# Octomap OcTree binary file\nid OcTree\nsize 2\nres 0.1\ndata\n\x00\x40"[..]).unwrap();
    tree.insert_scan([5.0; 3], &[[6.0; 3]], None);
    assert_eq!(tree.occupancy([900.0; 3]), Occupancy::Free);
    assert!(tree.memory_bytes() < 100_000 && tree.voxel_counts() == (0, 1 << 45));
}

#[test]
fn the_map_is_the_same_on_any_number_of_threads() {
    let on = |threads| rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap().install(|| ot(&room()));
    assert_eq!(on(1), on(3));
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), cases: 64, ..ProptestConfig::default() })]

    #[test]
    fn blocks_hold_what_a_table_of_voxels_would(scans in prop::collection::vec(prop::collection::vec(prop::array::uniform3(-9.0..9.0), 2..40), 1..9)) {
        let (mut tree, mut table) = (Octree::new(1.0).unwrap(), BTreeMap::new());
        for scan in &scans {
            let mut update = tree.new_update();
            update.add_rays(&scan[1..].iter().map(|&to| Ray::hit(scan[0], to)).collect::<Vec<_>>());
            for (centre, seen) in update.voxels() {
                let value: &mut f64 = table.entry(centre.map(|x| x.floor() as i32)).or_default();
                let odds: f64 = if seen == Occupancy::Occupied { 0.7 / 0.3 } else { 0.4 / 0.6 };
                *value = (*value + odds.ln()).clamp(-2.000028, 3.511031);
            }
            tree.apply(&update, SensorModel::default());
        }
        let (occupied, free) = tree.voxel_counts();
        prop_assert_eq!(occupied + free, table.len() as u64);
        for (voxel, value) in table {
            let found = tree.probability_at(voxel.map(|x| f64::from(x) + 0.5), 0).unwrap();
            prop_assert!((found - 1.0 / (1.0 + (-value).exp())).abs() < 1e-5);
        }
    }

    #[test]
    fn a_cut_file_is_refused_and_a_damaged_one_does_not_panic(place in any::<prop::sample::Index>(), byte in any::<u8>()) {
        let mut tree = Octree::new(0.1).unwrap();
        tree.insert_scan([0.0; 3], &[[1.0, 2.0, 3.0]], None);
        for mut file in [bt(&tree), ot(&tree)] {
            let place = place.index(file.len());
            prop_assert!(Octree::read(&file[..place]).is_err());
            file[place] = byte;
            let _ = Octree::read(&file[..]);
        }
    }
}

fn data(name: &str) -> PathBuf {
    PathBuf::from(std::env::var_os("DIVEMAP_DATA").expect("DIVEMAP_DATA names the real data")).join(name)
}

#[test]
#[ignore = "needs DIVEMAP_DATA"]
fn octomaps_own_files_are_read_and_written_back() {
    for (name, counts) in [
        ("range/octomap-samples/geb079.bt", (185_673, 950_759)),
        ("formats/clouds/geb079_legacy_header.bt", (185_673, 950_759)),
        ("formats/clouds/fr78.bt", (287_664, 2_610_011)),
    ] {
        assert_eq!(Octree::load(data(name)).unwrap().voxel_counts(), counts, "{name}");
    }
    let reference = |ending| std::fs::read(data("range/octomap-samples/reference/scan_res0.1.").with_extension(ending));
    let tree = Octree::read(&reference("ot").unwrap()[..]).unwrap();
    assert!(body(&ot(&tree)) == body(&reference("ot").unwrap()) && body(&bt(&tree)) == body(&reference("bt").unwrap()));
}
