//! Each range format, from small files made here and from real ones.

mod real;
mod samples;

use std::path::Path;

use divemap_core::scan::{Scan, SonarBeam};
use divemap_ingest::Error;
use divemap_ingest::logs::Damage;
use divemap_ingest::range::{self, Format, Options, Record};
use nalgebra::Point3;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

struct Read {
    format: Format,
    records: Vec<Record>,
    damage: Damage,
}

impl Read {
    fn scans(&self) -> Vec<&Scan> {
        let scans = self.records.iter().filter_map(|record| match record {
            Record::Scan(scan) | Record::Cloud(scan, _) => Some(scan),
            Record::Ping(ping) => Some(&ping.scan),
            _ => None,
        });
        scans.collect()
    }

    fn beams(&self) -> Vec<&SonarBeam> {
        self.records
            .iter()
            .filter_map(|record| if let Record::Beam(beam) = record { Some(beam) } else { None })
            .collect()
    }
}

fn read_file(path: &Path) -> Result<Read, Error> {
    let (mut options, mut records) = (Options::default(), Vec::new());
    options.sonar_range_m = Some(2.025);
    let unknown = || Error::new(path, divemap_ingest::Location::File, "not recognised");
    let format = Format::recognise(path, &options.log)?.ok_or_else(unknown)?;
    let damage = format.read(path, &options, |record| {
        records.push(record);
        Ok::<_, Error>(())
    })?;
    Ok(Read { format, records, damage })
}

fn with_file<T>(name: &str, content: impl AsRef<[u8]>, each: impl FnOnce(&Path) -> T) -> T {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join(name), content).unwrap();
    each(&folder.path().join(name))
}

fn read(name: &str, content: impl AsRef<[u8]>) -> Read {
    with_file(name, content, read_file).unwrap()
}

fn failure(content: impl AsRef<[u8]>) -> String {
    with_file("bad", content, read_file).err().unwrap().to_string()
}

#[track_caller]
fn assert_near(point: Point3<f64>, expected: [f64; 3]) {
    assert!((point - Point3::from(expected)).norm() < 1e-4, "{point} is not {expected:?}");
}

#[test]
fn every_sample_is_recognised_by_its_content() {
    for (format, content) in samples::all() {
        let read = read("unnamed", content);
        assert_eq!((read.format, read.damage.warning()), (format, None));
    }
    assert!(failure("time,x_m,y_m,z_m\n1700000000,1,2,3\n").contains("not recognised"));
    assert!(failure("time,range_m,bearing_deg,elevation_deg\n1700000000,1,2,3\n").contains("not recognised"));
}

#[test]
fn a_graph_and_a_text_log_give_the_same_scan() {
    // OctoMap's own reader would lose the indented point, and the last one for its missing line end.
    for read in [read("a", samples::graph()), read("a", samples::SCAN_LOG)] {
        let scan = read.scans()[0];
        assert_eq!(scan.points_m.len(), 2);
        assert_near(scan.world_from_sensor.unwrap() * scan.points_m[1], [1.0, 4.0, 3.5]);
    }
    assert!(failure(&samples::graph()[..100]).contains("byte"));
    assert!(failure("1 2 3\nNODE 0 0 0 0 0 0\n").ends_with("bad:1: a point comes before the first NODE line"));
}

#[test]
fn carmen_beams_run_from_right_to_left_and_no_returns_are_dropped() {
    let read = read("a", samples::CARMEN);
    let scan = read.scans()[0];
    assert_eq!((scan.points_m.len(), scan.time_s), (2, Some(976_052_857.5)));
    assert_near(scan.world_from_sensor.unwrap() * scan.points_m[0], [10.0, 19.0, 0.0]);
    assert_near(scan.points_m[1], [2f64.sqrt(), 2f64.sqrt(), 0.0]);

    let newer =
        "ROBOTLASER1 0 -1.5707963 3.14 1.5707963 50 0.1 0 3 1 50 3 0 5 6 0 0 0 0 0 0 0 0 0 976052857.5 host 0\n";
    let newer = self::read("a", newer);
    assert_near(newer.scans()[0].world_from_sensor.unwrap() * newer.scans()[0].points_m[1], [5.0, 9.0, 0.0]);
    assert_eq!(newer.scans()[0].time_s, Some(976_052_857.5));
}

#[test]
fn a_laser_table_times_each_beam_and_drops_those_with_no_return() {
    let read = read("a", samples::LASER_TABLE);
    assert_eq!(read.scans()[0].delays_s, [0.0, 1.5]);
    assert_near(read.scans()[0].points_m[0], [0.0, 2.0, 0.0]);
    let swapped = self::read("a", "time,first_deg,step_deg,range_1,range_0\n1700000000,0,90,2,1\n");
    assert_near(swapped.scans()[0].points_m[1], [0.0, -2.0, 0.0]);
    assert!(failure("time,first_deg,step_deg,range_0,range_2\n1700000000,0,90,2,1\n").contains("followed by range_2"));
}

#[test]
fn each_sonar_format_gives_bearing_range_and_bins() {
    for (content, bin_m) in [
        (samples::ping_message(300, 2300), 0.001_687_5),
        (samples::ping_message(300, 2301), 0.001_687_5),
        (samples::viewer_log(), 0.001_687_5),
        (samples::seanet_packets(), 0.048),
        (samples::seanet_csv().into(), 0.25),
        (samples::sonar_table().into(), 0.25),
        (samples::angle_table().into(), 2.025 / 120.0),
    ] {
        let read = read("a", content);
        let beam = read.beams()[0];
        assert!(
            (beam.bearing.to_degrees() - 90.0).abs() < 1e-9 && (beam.bin_m - bin_m).abs() < 1e-9,
            "{:?}: {beam:?}",
            read.format
        );
        assert_eq!(beam.bins, samples::bins());
    }
}

#[test]
fn sonar_logs_take_their_date_from_their_names() {
    assert_eq!(read("20240313-155016500.bin", samples::viewer_log()).beams()[0].time_s, Some(1_710_345_018.75));
    assert_eq!(read("dive_2024-03-13.csv", samples::seanet_csv()).beams()[0].time_s, Some(1_710_288_013.5));
    assert_eq!(read("dive.csv", samples::seanet_csv()).beams()[0].time_s, Some(13.5));
}

#[test]
fn damage_in_a_stream_costs_one_message() {
    let mut messages = [1, 2, 3].map(|angle| samples::ping_message(angle, 2300)).concat();
    messages[200] ^= 1;
    let mut log = samples::viewer_log();
    let second = log.len() - (log.len() - samples::viewer_header().len()) * 2 / 3;
    log[second + 29] = 0x7F;
    for content in [messages, log] {
        let read = read("a", content);
        assert_eq!((read.beams().len(), read.damage.count()), (2, 1), "{:?}", read.format);
    }
}

#[test]
fn a_ping_keeps_its_valid_beams_and_is_placed_between_the_active_fixes() {
    for big_endian in [false, true] {
        let read = read("a", samples::kongsberg(big_endian));
        let [Record::Ping(ping)] = &read.records[..] else { panic!("{:?}", read.records) };
        assert_eq!((ping.scan.time_s, &ping.scan.intensities[..]), (Some(1_578_355_201.0), &[-21.5][..]));
        assert_near(ping.scan.points_m[0], [1.0, 20.0, 53.0]);
        assert_near(ping.transducer_m, [3.0, -1.0, 3.0]);
        assert!(
            (ping.position.unwrap().latitude_deg + 32.005).abs() < 1e-9
                && (ping.heading.to_degrees() - 90.0).abs() < 1e-9
        );
    }
}

#[test]
fn each_cloud_format_gives_points_and_intensities() {
    for content in samples::clouds() {
        let read = read("1700000000.250000000.cloud", content);
        let scan = read.scans()[0];
        assert_eq!(scan.points_m, [Point3::new(1.0, 2.0, 3.0), Point3::new(-4.0, 5.5, 6.0)], "{:?}", read.format);
        assert_eq!(
            (&scan.intensities[..], scan.time_s),
            (&[7.0, 300.0][..], Some(1_700_000_000.25)),
            "{:?}",
            read.format
        );
    }
    assert!(failure(samples::ply("ascii").split_last_chunk::<13>().unwrap().0).contains("cut off after 1 of 2 points"));
}

#[test]
fn a_las_file_tells_its_crs_and_units() {
    let feet = r#"PROJCS["x",GEOGCS["y",UNIT["degree",0.01745],AUTHORITY["EPSG","4269"]],UNIT["foot",0.3048]"#;
    for (wkt, epsg, units) in [
        (format!(r#"{feet},AUTHORITY["EPSG","2992"]]"#), Some(2992), [0.3048; 2]),
        (
            format!(r#"COMPD_CS["z",{feet}],VERT_CS["v",UNIT["metre",1,AUTHORITY["EPSG","9001"]]]]"#),
            None,
            [0.3048, 1.0],
        ),
    ] {
        let [Record::Cloud(_, stated)] = &read("a", samples::las(&wkt)).records[..] else { panic!() };
        assert_eq!((stated.epsg, stated.metres_per_unit), (epsg, units));
    }
}

#[test]
fn las_points_that_are_withheld_or_on_the_surface_stay_out() {
    let heights = |format: u8, marks: &[(u8, bool)]| {
        let mut header = las::Builder::from((1, 4));
        header.point_format = las::point::Format::new(format).unwrap();
        let mut writer = las::Writer::new(std::io::Cursor::new(Vec::new()), header.into_header().unwrap()).unwrap();
        for (z, &(class, is_withheld)) in (0..).zip(marks) {
            let classification = las::point::Classification::new(class).unwrap();
            let point =
                las::Point { z: f64::from(z), classification, is_withheld, gps_time: Some(0.0), ..Default::default() };
            writer.write_point(point).unwrap();
        }
        Vec::from_iter(
            read("a", writer.into_inner().unwrap().into_inner()).scans()[0].points_m.iter().map(|point| point.z),
        )
    };
    assert_eq!(heights(6, &[(2, true), (41, false), (40, false), (9, false)]), [2.0]);
    assert_eq!(heights(1, &[(2, true), (2, false)]), [1.0]);
    assert_eq!(heights(1, &[(9, false), (9, true)]), [0.0]);
}

#[test]
fn carmens_parameters_give_the_angles_and_the_reach() {
    let stated = "PARAM laser_front_laser_resolution 30 h 0\nPARAM robot_front_laser_max 5.6 h 0\n";
    let read = read("a", format!("{stated}FLASER 3 2 1 5.6 0 0 0 0 0 0 976052857.5 h 0\n"));
    let [right, ahead] = read.scans()[0].points_m[..] else { panic!() };
    assert_near(right, [3f64.sqrt(), -1.0, 0.0]);
    assert_near(ahead, [1.0, 0.0, 0.0]);
}

#[test]
fn a_seanet_heads_fault_and_inversion_are_named() {
    let notes = |flags: &str| {
        let read = |path: &Path| {
            range::read_records(path, Some(Format::SeaNetCsv), &Options::default(), |_| Ok::<_, Error>(()))
        };
        with_file("a.csv", samples::seanet_csv().replacen("16,8967", flags, 1), read).unwrap().0.notes.len()
    };
    assert_eq!(["16,8967", "18,8967", "18,8975"].map(notes), [0, 1, 2]);
}

#[test]
fn a_prj_file_gives_a_cloud_its_crs() {
    let read = with_file("a.ply", samples::ply("ascii"), |path| {
        std::fs::write(path.with_extension("prj"), "EPSG:32631+5715").unwrap();
        read_file(path).unwrap()
    });
    let [Record::Cloud(_, stated)] = &read.records[..] else { panic!() };
    assert_eq!((stated.epsg, stated.metres_per_unit), (Some(32631), [1.0, -1.0]));
}

#[test]
fn a_cloud_in_text_or_ply_may_state_its_crs() {
    let stated = |name: &str, text: &str| {
        let read = with_file(name, text, |path| read_file(path).unwrap());
        let [Record::Cloud(_, stated)] = read.records[..] else { panic!() };
        stated
    };
    assert_eq!(stated("a.csv", "Easting (UTM 31N),Northing,z\n5e5,5e6,-3\n").epsg, Some(32631));
    assert_eq!(stated("a.xyz", "# Projection: EPSG:25832\n500000 5000000 -3\n").epsg, Some(25832));
    let properties = "property float x\nproperty float y\nproperty float z";
    let ply =
        format!("ply\nformat ascii 1.0\ncomment crs Site grid B\nelement vertex 1\n{properties}\nend_header\n1 2 3\n");
    assert_eq!(stated("a.ply", &ply).crs.unwrap().warnings()[0].code, "crs-not-understood");
}

#[test]
fn pose_and_head_tables_are_read() {
    for table in ["file,x_m,y_m,z_m,yaw_deg\na.pcd,1,2,3,90\n", "file;x;y;z;qx;qy;qz;qw\na.pcd;1;2;3;0;0;0,5;0,5\n"] {
        let rows = with_file("poses.csv", table, range::read_poses).unwrap();
        assert_near(rows[0].world_from_sensor.unwrap() * Point3::new(1.0, 0.0, 0.0), [1.0, 3.0, 3.0]);
        assert_eq!(rows[0].file.as_deref(), Some("a.pcd"));
    }
    let (angles, _) =
        with_file("head.csv", "time,counts\n1,44000\n2,1250\n", |path| range::read_head_angles(path, 45_000.0))
            .unwrap();
    assert!((angles[1].1.to_degrees() - 370.0).abs() < 1e-9);
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), cases: 60, ..ProptestConfig::default() })]

    #[test]
    fn no_cut_or_changed_byte_makes_a_reader_panic(place in any::<prop::sample::Index>(), byte in any::<u8>()) {
        for (_, mut content) in samples::all() {
            let place = place.index(content.len());
            let cut = content[..place].to_vec();
            content[place] = byte;
            for read in [cut, content].map(|content| with_file("damaged", content, read_file)) {
                prop_assert!(read.map_or_else(|error| error.to_string().contains("damaged"), |read| !read.records.is_empty()));
            }
        }
    }
}
