//! Real logs. The counts and values are those of pynmea2 1.19.0, dolfyn 1.3.0, pymavlink 2.4.50 and rosbags 0.11.9.

use std::path::PathBuf;

use divemap_core::measurement::{Kind, Readings};
use divemap_ingest::Error;
use divemap_ingest::logs::{self, Log};

use crate::support::*;

fn sample(name: &str) -> PathBuf {
    PathBuf::from(std::env::var("DIVEMAP_DATA").expect("DIVEMAP_DATA names the real data")).join("formats").join(name)
}

fn log(name: &str, kind: Kind, keys: &str) -> Log {
    logs::read(&[sample(name)], kind, &settings(keys)).unwrap()
}

/// Each reading as its time and its values, with angles in degrees.
fn rows(r: &Readings) -> Vec<Vec<f64>> {
    let row = |time_s: f64, values: &[f64]| {
        [time_s].into_iter().chain(values.iter().copied().filter(|v| !v.is_nan())).collect()
    };
    let mut rows: Vec<Vec<f64>> = r.fixes.iter().map(|fix| row(fix.time_s, &place(fix))).collect();
    rows.extend(r.attitudes.iter().map(|attitude| row(attitude.time_s, &degrees(attitude))));
    rows.extend(r.velocities.iter().map(|velocity| row(velocity.time_s, velocity.velocity_mps.as_slice())));
    rows.extend(r.depths_m.iter().chain(&r.pressures_dbar).map(|scalar| row(scalar.time_s, &[scalar.value])));
    rows
}

/// Compares the count, the last row, and the mean of each value.
#[track_caller]
fn agrees(name: &str, kind: Kind, keys: &str, count: usize, last: &[f64], means: &[f64]) {
    let rows = rows(&log(name, kind, keys).readings);
    let mean = |column: usize| rows.iter().map(|row| row[column]).sum::<f64>() / rows.len() as f64;
    let tolerance = if kind == Kind::Position { 1e-7 } else { 1e-5 };
    assert_eq!(rows.len(), count);
    assert_near(&rows[count - 1][..1], &last[..1], 1e-6);
    assert_near(&rows[count - 1][1..], &last[1..], tolerance);
    assert_near(&(1..last.len()).map(mean).collect::<Vec<_>>(), means, tolerance);
}

#[test]
#[ignore = "needs real data"]
fn nmea_agrees_with_pynmea2() {
    let [s330, pcod, gp02, gyr1] =
        ["s330", "PCOD", "gp02", "gyr1"].map(|name| format!("nmea/NBP1406_{name}-2014-08-01"));
    for keys in ["", "stream = \"RMC\""] {
        agrees(
            &s330,
            Kind::Position,
            keys,
            625,
            &[1406851824.16, -22.0229555, -17.9580083],
            &[-22.0123631, -17.9485691],
        );
        agrees(
            &pcod,
            Kind::Position,
            keys,
            1000,
            &[1406852198.226, -22.03663, -17.9703017],
            &[-22.0188844, -17.9543986],
        );
    }
    assert_says(&notes(&log(&pcod, Kind::Position, "")), &["1024 weeks"]);
    agrees(&s330, Kind::Attitude, "", 625, &[1406851824.525, 0.84, 3.18, 217.6], &[0.090704, 0.213648, 218.126864]);
    agrees(&gp02, Kind::Position, "", 1667, &[1406852866.3, -22.06125, -17.99235], &[-22.0307132, -17.9649975]);
    agrees(&gyr1, Kind::Attitude, "", 5000, &[1406852200.076, 218.26], &[218.136328]);
    agrees(
        "nmea/gpsd-hemi.log",
        Kind::Position,
        "",
        21,
        &[1536349260.0, 42.3637259, -71.0323967],
        &[42.3637286, -71.0323681],
    );
    agrees(
        "nmea/gpsd-rst39.log",
        Kind::Attitude,
        "",
        100,
        &[1392842495.96, 0.29, -0.14, 74.42],
        &[-0.0223, -0.6034, 43.0166],
    );
}

#[test]
#[ignore = "needs real data"]
fn pd0_agrees_with_dolfyn() {
    agrees(
        "pd0/RDI_withBT.000",
        Kind::Attitude,
        "",
        1721,
        &[1495629193.4, 0.25, 1.19, 27.34],
        &[-5.2118767, -3.1856829, 89.186438],
    );
    agrees(
        "pd0/RDI_7f79.000",
        Kind::Attitude,
        "",
        60,
        &[1363680059.0, -0.46, -1.3, 181.54],
        &[-0.3561667, -1.2786667, 180.52],
    );
    // dolfyn leaves bottom track in the logged frame; its speed is the same in any.
    let track = log("pd0/RDI_withBT.000", Kind::Velocity, "").readings;
    let speeds: Vec<_> = track.velocities.iter().filter(|v| v.valid).map(|v| v.velocity_mps.norm()).collect();
    assert_near(&[speeds.len() as f64, speeds.iter().sum::<f64>() / speeds.len() as f64], &[901.0, 0.0383327], 1e-6);
    assert_near(&[track.altitudes_m.last().unwrap().value], &[9.1625], 1e-6);
    let river = log("pd0/winriver02.PD0", Kind::Velocity, "").readings.velocities;
    let [roll, pitch] = [1.14f64, -4.93].map(f64::to_radians);
    let levelled = divemap_core::pose::rotation_from_angles(roll, pitch, 0.0) * river[0].velocity_mps;
    assert_near(levelled.as_slice(), &[2.117, -1.595, -0.136], 1e-6);
    assert_near(&[river[0].time_s, river[73].time_s], &[1491495814.96, 1491496079.21], 1e-6);
}

#[test]
#[ignore = "needs real data"]
fn ardusub_agrees_with_pymavlink() {
    let (tlog, bin) = ("ardusub/small.tlog", "ardusub/small.BIN");
    agrees(tlog, Kind::Position, "", 936, &[1683220804.334, 48.3861418, -124.6305732], &[48.3861418, -124.6305732]);
    agrees(tlog, Kind::Depth, "air_pressure_dbar = 0", 635, &[1683220804.274, 10.174], &[10.1649163]);
    agrees(
        tlog,
        Kind::Attitude,
        "",
        5245,
        &[1683220804.461, -1.2707349, 0.4181603, -167.0230554],
        &[-1.9046653, 0.2307562, -137.202786],
    );
    agrees(bin, Kind::Attitude, "", 237, &[289.338397, -0.09, -0.63, 213.91], &[-0.0786498, -0.6222363, 213.8986498]);
    agrees(bin, Kind::Depth, "", 237, &[289.338348, 0.005102], &[0.0069922]);
}

#[test]
#[ignore = "needs real data"]
fn bags_agree_with_rosbags() {
    let (coug, husky, ned) = ("ros2/cougars_SO_lastbag_mcap", "ros1/robot_localization_test1.bag", "axes = \"ned\"");
    let last = [1743805506.9360878, 0.048544, -0.0611487, -0.0472479];
    agrees(coug, Kind::Velocity, "stream = \"/coug2/dvl/data\"", 660, &last, &[0.7383766, 0.0026057, 0.0114077]);
    let keys = "stream = \"/coug2/pressure/data\"\nair_pressure_dbar = 0";
    agrees(coug, Kind::Depth, keys, 1566, &[1743805506.9392214, 8.6909], &[9.3740325]);
    let last = [1724953855.2283154, -1.3538128, -1.4516187, -6.0658298];
    agrees("ros2/cougars_db3", Kind::Attitude, ned, 1532, &last, &[-0.3887018, -2.1545659, -26.3960286]);
    let last = [1474476271.5056756, -20.9102908, -38.1562084];
    agrees(
        "ros1/turbot_buoy.bag",
        Kind::Position,
        "stream = \"/sensors/buoy_ned\"",
        872,
        &last,
        &[-20.8751684, -38.4737341],
    );
    agrees(husky, Kind::Position, "", 989, &[1432235893.22816, 42.3757998, -71.1472322], &[42.3764889, -71.147417]);
    agrees(
        husky,
        Kind::Attitude,
        ned,
        11865,
        &[1432235893.2809792, 89.0285491, 1.852325, 74.913593],
        &[89.5524635, 1.3163093, 18.6993206],
    );
    agrees(husky, Kind::Velocity, "", 3952, &[1432235893.331706, 0.0, 0.0, 0.0], &[0.9075777, 0.0, 0.0]);
    for name in ["ros1/example-lz4.bag", "ros1/example-bz2.bag"] {
        agrees(
            name,
            Kind::Velocity,
            "stream = \"/turtle1/cmd_vel\"",
            357,
            &[1396293906.0060086, 0.0, 0.0, 0.0],
            &[1.512605, 0.0, 0.0],
        );
    }
    let last_scan = |keys: &str| {
        let mut last = None;
        logs::read_scans(&sample("ros1/embag_test.bag"), &settings(keys), |scan| {
            last = Some(scan);
            Ok::<_, Error>(())
        })
        .unwrap();
        last.unwrap().points_m
    };
    let (laser, cloud) = (last_scan("stream = \"/base_scan\""), last_scan("stream = \"/luminar_pointcloud\""));
    assert_near(
        &[laser.len() as f64, laser.iter().map(|point| point.coords.norm()).sum::<f64>() / 58.0],
        &[58.0, 1.6246358],
        1e-6,
    );
    assert_near(
        &[cloud.len() as f64, cloud[0].x, cloud[0].y, cloud[0].z],
        &[36336.0, 37.9509048, -32.9069977, -2.355567],
        1e-6,
    );
}

#[test]
#[ignore = "needs real data"]
fn a_nortek_log_that_starts_in_a_record_loses_only_that() {
    let log = log("nortek/dvl333_df21.bin", Kind::Velocity, "");
    assert_eq!((log.readings.velocities.len(), log.rejected), (11966, 1));
    assert!(logs::format_time(log.readings.velocities[0].time_s).starts_with("2023-11-15"));
}
