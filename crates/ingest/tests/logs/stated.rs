//! What a table states about its values is honoured, or named.

use divemap_core::measurement::Kind;
use divemap_core::warning::Severity;
use divemap_ingest::logs::{self, Log, Table};
use divemap_ingest::range::{self, Record};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::support::{
    MARCH_31, assert_near, assert_says, degrees, notes, place, read, read_named, settings, with_files,
};

const NOON: f64 = MARCH_31 + 43_200.0;

fn depths(log: &Log) -> Vec<f64> {
    log.readings.depths_m.iter().chain(&log.readings.pressures_dbar).map(|depth| depth.value).collect()
}

fn read_depths(text: &str) -> Log {
    read(text, Kind::Depth, "").unwrap_or_else(|error| panic!("{text}\n{error}"))
}

#[test]
fn a_unit_or_a_sign_counts_however_it_is_spelled() {
    for (name, logged, expected) in [
        ("Depth (ft.)", 10.0, 3.048),
        ("depth_in_feet", 10.0, 3.048),
        ("Depth (in feet below surface)", 10.0, 3.048),
        ("ROV depth ft corrected", 10.0, 3.048),
        ("Depth [salt water; Centimetres]", 150.0, 1.5),
        ("Depth (0.1 m)", 15.0, 1.5),
        ("Depth (m; positive up)", -1.5, 1.5),
        ("Depth (negative down)", -1.5, 1.5),
        ("Depth (dbar)", 1.5, 1.5),
        ("Pressure (Millibars)", 150.0, 1.5),
        ("Abs Pres kPa", 201.325, 10.0),
        ("pressure_bara", 2.013_25, 10.0),
        ("DEPTHFT", 10.0, 3.048),
        ("feet_depth", 10.0, 3.048),
        ("Depth (')", 10.0, 3.048),
        ("Tiefe [Zentimeter]", 150.0, 1.5),
        ("Depth [0.01m]", 150.0, 1.5),
        ("Pressure (N/m2)", 15_000.0, 1.5),
    ] {
        let log = read_depths(&format!("time,{name}\n1,{logged}\n"));
        assert!((depths(&log)[0] - expected).abs() < 1e-9 && log.notes.is_empty(), "{name}: {log:?}");
    }
    for unit in ["cm/sec", "cm s-1", "centimeters per second", "cm·s⁻¹"] {
        let log = read(format!("time,vx ({unit}),vy,Vz (m/s up)\n1,50,0,1\n"), Kind::Velocity, "").unwrap();
        assert_near(log.readings.velocities[0].velocity_mps.as_slice(), &[0.5, 0.0, -1.0], 1e-12);
    }
    assert!(read("time,Heading (°M)\n1,90\n", Kind::Attitude, "").unwrap().readings.magnetic);
    let by_hand = read("time,Depth (ft.)\n1,10\n", Kind::Depth, "columns.depth_m.scale = 0.3048").unwrap();
    assert_near(&depths(&by_hand), &[3.048], 1e-9);
    assert_near(&depths(&read_depths("Depths in feet\ntime,depth\n1,10\n")), &[3.048], 1e-9);
    assert_near(&depths(&read_depths("time,depth,n\nTS,feet,RN\n,Avg,Smp\n1,10,1\n2,20,2\n")), &[3.048, 6.096], 1e-9);
}

#[test]
fn a_unit_may_be_in_a_column_in_the_cell_or_in_a_row_with_gaps() {
    for text in [
        "time,depth,unit\n1,10,ft\n2,150,cm\n",
        "time,speed,unit,depth,depth_unit\n1,3,km,10,feet\n2,3,km,1.5,m\n",
        "time;depth\n1;10'\n2;1,5 m\n",
        "name,time,depth,a,b,c\n,s,ft,-,-,-\nA,1,10,0,0,0\nB,2,4.921259843,0,0,0\n",
    ] {
        assert_near(&depths(&read_depths(text)), &[3.048, 1.5], 1e-6);
    }
}

#[test]
fn a_table_may_state_its_coordinate_system() {
    let places = |text: &str, keys: &str| {
        let log = read(format!("{text}\n"), Kind::Position, keys).unwrap_or_else(|error| panic!("{text}\n{error}"));
        (log.readings.fixes.iter().flat_map(place).collect::<Vec<_>>(), log)
    };
    let by_setting =
        |crs: &str, xy: &str| places(&format!("time,easting,northing\n1,{xy}"), &format!("crs = {crs:?}")).0;
    for (text, crs) in [
        ("time,Easting,Northing,UTM Zone\n1,500000,6200000,31U", "EPSG:32631"),
        ("time,Easting,Northing,Zone,Hemisphere\n1,500000,6200000,56.0,South", "EPSG:32756"),
        ("time,UTM_E,UTM_N,zone\n1,500000,6200000,56H", "EPSG:32756"),
        ("time,Easting (UTM 56S),Northing (m)\n1,500000,6200000", "EPSG:32756"),
        ("# Projection: ED50 / UTM zone 31 North\ntime,x,y\n1,500000,6200000", "EPSG:23031"),
        ("time,x,y,epsg\n1,500000,6200000,25832", "EPSG:25832"),
    ] {
        let (found, log) = places(text, "");
        assert_near(&found, &by_setting(crs, "500000,6200000"), 1e-9);
        assert_says(&notes(&log), &[crs]);
        assert!(log.notes.iter().all(|note| note.severity == Severity::Note), "{text}\n{}", notes(&log));
    }
    let (across, log) = places("time,easting,northing,zone\n1,760000,4000000,31S\n2,240000,4000000,32S", "");
    assert_near(&across, &[36.11, 5.89, 36.11, 6.11], 0.01);
    assert_says(&notes(&log), &["band S"]);
    assert_eq!(places("# UTM 31N\ntime,north,east\n1,20,30", "").0, [20.0, 30.0]);
    assert_near(&places("time,lat,lon,Datum\n1,56,3,ED50", "").0, &[55.9993, 2.9985], 1e-4);
    assert_says(&read("time,easting,northing,zone\n1,5e5,4e6,31\n", Kind::Position, "").unwrap_err(), &["crs ="]);
    let in_feet = places("time,Easting (ft),Northing (ft)\n1,780000,2950000", "crs = \"EPSG:2249\"").0;
    assert_near(&in_feet, &by_setting("EPSG:2249", "780000,2950000"), 1e-9);
}

#[test]
fn a_printed_ros_message_is_read_in_the_frames_and_limits_that_it_states() {
    let twist = |frames: &str| {
        let names = ["x", "y", "z"].map(|axis| format!("field.twist.twist.linear.{axis}")).join(",");
        let text = format!("%time,field.header.frame_id,field.child_frame_id,{names}\n1,{frames},1,2,3\n");
        let log = read(text, Kind::Velocity, "").unwrap();
        (log.readings.velocities[0].velocity_mps.map(f64::round).data.0[0], notes(&log))
    };
    assert_eq!(twist("odom,base_link_frd"), ([1.0, 2.0, 3.0], String::new()));
    assert_eq!(twist("odom_ned,base_link").0, [1.0, -2.0, -3.0]);
    assert_eq!(twist("odom,camera_optical").0, [3.0, 1.0, 2.0]);
    assert_says(&twist("odom,").1, &["world frame \"odom\""]);
    let ranges =
        read("%time,field.min_range,field.max_range,field.range\n1,0.5,75,99\n2,0.5,75,2\n", Kind::Altitude, "");
    assert_eq!(ranges.unwrap().readings.times_s(), [2.0]);
}

#[test]
fn what_is_not_understood_is_named() {
    assert_says(&read("time,Depth (counts)\n1,3000\n", Kind::Depth, "").unwrap_err(), &["(counts)", "scale"]);
    assert_says(&notes(&read_depths("time,Depth (cubits)\n1,3\n")), &["\"cubits\"", "columns.depth_m.unit"]);
    assert_says(&notes(&read("time,Lat (Old Hawaiian),Lon\n1,39,2\n", Kind::Position, "").unwrap()), &["hawaiian"]);
    assert_says(&notes(&read_depths("time,depth_m_x100\n1,300\n")), &["\"x100\"", "scale"]);
    assert_says(&notes(&read_depths("time,Pressure (mbar)\n1,2500\n")), &["may include that of the air"]);
    assert_says(&notes(&read_depths("time,Depth,ROV Depth\n1,50,10\n")), &["not from ROV Depth"]);
    assert_says(&notes(&read("time,u (east),v (north),w\n1,1,0,0\n", Kind::Velocity, "").unwrap()), &["Earth's axes"]);
    assert_says(&notes(&read("time,vx,vy,vz,mode\n1,1,0,0,Water\n", Kind::Velocity, "").unwrap()), &["\"Water\""]);
    assert_says(&notes(&read_depths("Time (local),depth\n2024-03-31 12:00,3\n")), &["(local)", "time_zone"]);
    assert_says(&notes(&read_depths("time,depth\n25/06/15 12:00,3\n")), &["date_order"]);
    assert_says(&notes(&read_depths("time,depth,Depth QC\n1,3,1\n2,3,4\n")), &["Depth QC", "filter"]);
    let beacons = read("time,beacon_id,lat,lon\n1,B1,39,2\n2,B2,39,3\n", Kind::Position, "").unwrap();
    assert_says(&notes(&beacons), &["beacon_id", "\"B2\"", "filter"]);
    let grouped = read_depths("time,depth\n1,\"1,250\"\n");
    assert_eq!(depths(&grouped), [1250.0]);
    assert_says(&notes(&grouped), &["thousands"]);
}

#[test]
fn marks_of_validity_and_fill_values_count() {
    for (name, yes, no) in [
        ("position_valid", "True", "False"),
        ("GPS Fix Quality", "2", "0"),
        ("Status", "A", "V"),
        ("fix", "3D", "none"),
        ("Fix Type", "RTK Fixed", "No Fix"),
        ("fix_type", "3", "1"),
        ("rejected", "0", "1"),
    ] {
        let log = read(format!("time,lat,lon,{name}\n1,39,2,{no}\n2,39,2,{yes}\n"), Kind::Position, "").unwrap();
        assert_eq!(log.readings.fixes.iter().map(|fix| fix.time_s).collect::<Vec<_>>(), [2.0], "{name}");
    }
    assert_eq!(depths(&read_depths("time,depth\n1,-999\n2,9999.99\n3,999\n4,--.--\n")), [999.0]);
}

#[test]
fn a_coordinate_may_be_spread_over_columns() {
    for text in [
        "NS,lat,EW,lon\nS,33.51,W,70.25",
        "lat,lon,depth,LatRef,LonRef\n33.51,70.25,1,South,West",
        "Latitude (°S),Longitude [deg W]\n33.51,70.25",
        "lat_deg,lat_min,lon_deg,lon_min\n-33,30.6,-70,15",
        "LatD,LatM,LatS,N/S,LonD,LonM,LonS,E/O\n33,30,36,S,70,15,0,O",
        "South Latitude,West Longitude\n33.51,70.25",
        "lat,lon,Hemisphere\n33.51,70.25,SW",
        "lat_deg,lon_deg,lat_min,lon_min\n-33,-70,30.6,15",
        "GPSLatitudeRef,GPSLongitudeRef,GPSLatitude,GPSLongitude\nS,W,33.51,70.25",
        "lat,lon\n33d30m36sS,70W15.0",
        "lat,lon\n33-30.6S,70 15 0 West",
        "lat,lon\n-335100000,-702500000",
        "Lat (deg),Lat (min),Hem,Lon (deg),Lon (min),Hem\n33,30.6,S,70,15,W",
    ] {
        let log = read(format!("time,{}\n", text.replace('\n', "\n1,")), Kind::Position, "");
        assert_near(&place(&log.unwrap_or_else(|error| panic!("{error}")).readings.fixes[0]), &[-33.51, -70.25], 1e-9);
    }
    assert_says(&read("time,lat,lon,side\n1,43,8,O\n", Kind::Position, "").unwrap_err(), &["west", "east"]);
    assert_eq!(
        place(&read("time,lat,lon,wind_dir\n1,43,8,W\n", Kind::Position, "").unwrap().readings.fixes[0]),
        [43.0, 8.0]
    );
    with_files(&[("control.csv", b"name,Lat,NS,Lon,EW\nA,33.5,S,70.25,W\n")], |paths| {
        let mut table = Table::open(&paths[0], &settings("")).unwrap();
        let latitude = table.required("latitude_deg", &[]).unwrap();
        assert_eq!(table.next_row().unwrap().unwrap().value(&latitude), Ok(Some(-33.5)));
    });
}

#[test]
fn a_zone_or_a_count_of_days_gives_utc() {
    for text in [
        "\"Date Time, GMT-07:00\",depth\n2024-03-31 05:00,1",
        "Date,Time UTC+2,depth\n2024-03-31,14:00,1",
        "Time (Europe/Madrid),depth\n2024-03-31 14:00,1",
        "time_aedt,depth\n2024-03-31 23:00,1",
        "time,depth\n2024-03-31 08:00 EDT,1",
        "time,tz,depth\n2024-03-31 17:30,5.5,1",
        "# Time zone: UTC+1\ntime,depth\n2024-03-31 13:00,1",
        "Time (local),Time (UTC),depth\n2024-03-31 14:00,2024-03-31 12:00,1",
        "Date,Time,Half,Zone,depth\n3/31/2024,2:00:00,PM,+02:00,1",
        "Time Depth\n3/31/2024 12:00:00 PM 1",
        "Date,Time,depth\n45382,0.5,1",
        "Date,Time,depth\n45382,12:00:00,1",
        "Date,depth\n45382.5,1",
        "time,depth\n45382.5,1\n45382.506944,1",
        "time (hours since 2024-03-31),depth\n12,1",
        "time,utc_offset_min,depth\n2024-03-31 14:00,120,1",
        "Time (UTC),tz,depth\n2024-03-31 12:00,2,1",
        "SourceFile,DateTimeOriginal,OffsetTimeOriginal,depth\na.jpg,2024:03:31 14:00:00,+02:00,1",
        "time,depth\nSun Mar 31 2024 14:00:00 GMT+0200 (Central European Summer Time),1",
        "time,depth\nSun Mar 31 14:00:00 CEST 2024,1",
        "time,depth\n31. März 2024 12:00,1",
        "time,depth\n2024年3月31日 12:00,1",
        "time,depth\n31.03.2024 12.00.00,1",
        "Date;Heure;Immersion\n31/03/2024;12h00;1",
        "Serial Date,depth\n45382.5,1",
        "time,depth,time_of_validity\n200.1,1,1711886400000000",
        "Date (yy/mm/dd),Time,depth\n24/03/31,12:00,1",
    ] {
        let log = read_depths(&format!("{text}\n"));
        assert!(log.readings.depths_m[0].time_s == NOON && log.notes.is_empty(), "{text}\n{log:?}");
    }
    assert_eq!(read_depths("time,ms,depth\n2024-03-31 12:00:00,250,1\n").readings.times_s(), [NOON + 0.25]);
    let titled = read_depths(
        "Export date: 2025-01-01\nDive date:,2024-03-31,\ntime,depth\n12:00:00,1\n12:00:01,1\n12:00:02,1\n",
    );
    assert_eq!((titled.readings.times_s()[0], &*titled.notes[0].code), (NOON, "date-from-title"));
    let named = read_named("ctd_2024-03-31.csv", "time,depth\n24/03/31 12:00,1\n", Kind::Depth, "").unwrap();
    assert_eq!(named.readings.depths_m[0].time_s, NOON);
    let tide = read("time,tide\n45382.5,1\n45382.76,-1\n", Kind::Tide, "").unwrap();
    assert_eq!(tide.readings.tides_m[0].time_s, NOON);
}

#[test]
fn each_value_comes_from_the_column_that_its_header_names() {
    for text in [
        "depth,time\nERR,1700000000\n1.5,1700000001\n3.048,1700000002\n",
        "\"time\",\"depth\"\n\"1\",1700000001,1.5\n\"2\",1700000002,3.048\n",
        "time,depth\n1,1700000001,1.5\n2,1700000002,3.048\n",
        "time,depth,temp\n1700000001,1.5,9\nDepth (ft),Time\n10,1700000002\n",
        "# time depth\n1700000001 1.5\n# depth time\n3.048 1700000002\n",
        "time depth\n1700000001 1.5\nthe depth and time were reset\n1700000002 3.048\n",
        "Time  Sea Temp  Depth\n1700000001  9  1.5\n1700000002  9  3.048\n",
        "Time Temp K Depth m\n1700000001 9 K 1.5\n1700000002 9 K 3.048\n",
    ] {
        let log = read_depths(text);
        assert!(depths(&log).iter().map(|depth| (depth * 1e3).round()).eq([1500.0, 3048.0]), "{text}\n{log:?}");
        assert_eq!(log.readings.depths_m[0].time_s, 1_700_000_001.0, "{text}");
    }
    assert_says(&notes(&read_depths("time,depth\n1,2\n2,3\ntime,temp\n3,9\n")), &["line 4", "lack \"depth\""]);
    assert_says(&notes(&read_depths("Time Sea Temp Depth Unit\n1 9 2 3\n")), &["5 names", "4 cells"]);
}

#[test]
fn the_tables_of_known_vehicles_need_no_settings() {
    let survey = |text: &str| {
        with_files(&[("log.csv", text.as_bytes())], |paths| logs::survey(paths, None, &settings("")).unwrap())
    };
    let kinds = |log: &logs::LogContents| log.streams.iter().map(|stream| stream.kind).collect::<Vec<_>>();
    let ground_station = survey(
        "Timestamp,heading,altitudeRelative,gps.lat,gps.lon,gps.lock,gps2.lat,localPosition.vx,localPosition.vy,localPosition.vz\n\
         2024-03-31 12:00:00.000,90,-5,39,2,3,--.--,0,1,0\n2024-03-31 12:00:01.000,91,-6,39,2,1,--.--,0,1,0\n",
    );
    assert_eq!(kinds(&ground_station), [Kind::Position, Kind::Attitude, Kind::Depth]);
    assert_eq!(ground_station.streams[0].readings.fixes.len(), 1);
    assert_eq!(ground_station.streams[2].readings.depths_m[1].value, 6.0);
    assert!(ground_station.unused.contains(&"localPosition.vx".to_owned()));

    let iver = survey(
        "Latitude;Longitude;Time;Date;GPS True Heading;C True Heading;DFS Depth (m);DTB Height (m);Next Lat;Depth feet\n\
         41;-70;12:00:00.00;4/1/2024;90;82;2;999.99;42;30\n41;-70;12:00:01.00;4/1/2024;90;82;2;3;42;30\n",
    );
    let pose = &iver.streams[0].readings;
    assert_eq!(kinds(&iver), [Kind::Pose, Kind::Altitude]);
    assert_near(
        &[pose.fixes[0].time_s, pose.fixes[0].depth_m.unwrap(), degrees(&pose.attitudes[0])[2]],
        &[NOON + 86_400.0, 2.0, 82.0],
        1e-6,
    );
    assert_eq!(pose.altitudes_m.len(), 1);

    let towed =
        |pressure: u32| survey(&format!("time,lat,lon,Pres,Altitude\n1,39,2,{pressure},3\n2,39,2,{pressure},4\n"));
    assert_eq!(kinds(&towed(250)), [Kind::Position, Kind::Depth, Kind::Altitude]);
    assert_eq!(kinds(&towed(1013)), [Kind::Position]);

    let acoustic = survey("timestamp,position_valid,x,y,z,std\n1,True,4,0,5,0.3\n2,False,0,0,0,9\n");
    assert_eq!((kinds(&acoustic), acoustic.streams[0].readings.usbl.len()), (vec![Kind::Usbl], 1));
}

#[test]
fn a_text_cloud_may_have_depths_and_degrees() {
    let first_point = |text: &str| {
        let mut first = None;
        with_files(&[("cloud.xyz", text.as_bytes())], |paths| {
            let format = range::Format::recognise(&paths[0], &settings("")).unwrap();
            range::read_records(&paths[0], format, &Default::default(), |record| {
                if let Record::Cloud(scan, coordinates) = record {
                    first = Some((<[f64; 3]>::from(scan.points_m[0]), coordinates.geographic));
                }
                Ok::<_, divemap_ingest::Error>(())
            })
            .unwrap();
        });
        first.unwrap()
    };
    assert_eq!(first_point("Northing,Easting,Depth (cm)\n2,1,300\n"), ([1.0, 2.0, -3.0], false));
    assert_eq!(first_point("x,y,z (m down)\n1,2,3\n"), ([1.0, 2.0, -3.0], false));
    assert_eq!(first_point("# EPSG:2249\nx (ft),y (ft),z (m)\n780000,2950000,0\n"), ([78e4, 295e4, 0.0], false));
    assert_eq!(first_point("Lat,Lon,Depth\n36,14,3\n"), ([14.0, 36.0, -3.0], true));
    assert_eq!(first_point("-33.500000 151.25000 -3.0\n-33.500010 151.25001 -3.1\n"), ([151.25, -33.5, -3.0], true));
    assert_eq!(first_point("2.000000 3.000000 1.000000\n2.010000 3.010000 1.010000\n"), ([2.0, 3.0, 1.0], false));
}

#[test]
fn a_pose_table_is_read_under_its_usual_names() {
    let table =
        |text: &str| with_files(&[("poses.csv", text.as_bytes())], |paths| range::PoseTable::read(paths[0].clone(), 1));
    for text in [
        "path,x,y,z,roll,pitch,yaw\na.xyz,1,2,-3,0,0,90\n",
        "file,easting,northing,depth,hdg\na.xyz,1,2,3,0\n",
        "file,tx,ty,tz,quat_w,quat_x,quat_y,quat_z\na.xyz,1,2,-3,1,0,0,1\n",
        "file,x,y,z,omega,phi,kappa\na.xyz,1,2,-3,0,0,90\n",
    ] {
        let pose = table(text).unwrap().row(5, "a.xyz".as_ref()).unwrap().world_from_sensor.unwrap();
        assert_near((pose * nalgebra::Point3::new(1.0, 0.0, 0.0)).coords.as_slice(), &[1.0, 3.0, -3.0], 1e-9);
    }
    let namesakes = table("file,x,y,z\none/a.xyz,1,0,0\ntwo/a.xyz,2,0,0\n").unwrap();
    assert_eq!(namesakes.row(0, "dive/two/a.xyz".as_ref()).unwrap().world_from_sensor.unwrap().translation.x, 2.0);
    assert_says(&table("x,y,z,yaw\n1,2,3,1.5708\n").unwrap().notes[0].message, &["radians"]);
    assert_says(&table("x,y,z,rx,ry,rz\n1,2,3,0,0,9\n").unwrap().notes[0].message, &["not read: rx, ry, rz"]);
    assert_says(&table("x,y,z,qx,qy,qz\n1,2,3,0,0,1\n").err().unwrap().cause, &["no column for qw"]);
}

#[test]
fn a_label_may_start_as_a_comment_does_and_hold_quotes() {
    with_files(
        &[("marks.csv", b"label,x,y\n#3 tag,1,2\n# checked twice\n\"6\"\" pipe\",3,4\n% cover,5,6\nlast,7")],
        |paths| {
            let (mut table, mut labels) = (Table::open_labelled(&paths[0]).unwrap(), Vec::new());
            while let Some(row) = table.next_row().unwrap() {
                labels.push(row.label(0).into_owned());
            }
            assert_eq!(labels, ["#3 tag", "6\" pipe", "% cover", "last"]);
        },
    );
}

#[test]
fn a_format_that_is_known_and_not_read_is_refused_by_name() {
    let head = [&b"\x89HDF\r\n\x1a\n"[..], &[0; 99]].concat();
    assert_says(&read(head, Kind::Depth, "").unwrap_err(), &["HDF5", "export it as CSV"]);
    assert_says(&read_named("a.sl2", [1, 0, 0, 0, 0, 2, 0, 0, 0], Kind::Depth, "").unwrap_err(), &["Lowrance"]);
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 300, rng_seed: RngSeed::Fixed(15), failure_persistence: None, ..Default::default() })]

    #[test]
    fn no_header_panics_or_gives_an_endless_value(
        lines in prop::collection::vec(prop::collection::vec(
            "(time|date|depth|lat|lon|zone|min|1|45382.5|12:00|31/03/24|S|PM|#|\"|x|y|unit|ms|5e5|31|h|März){1,2}[ _]?[(\\[]?(ft|°|s|UTC|UTM|\\+|-|2|0.1 m|in|since|é|/| ){0,3}[)\\]]?", 1..5), 1..7),
        separator in "[,; \t]",
    ) {
        let text: String = lines.iter().map(|cells| cells.join(&separator) + "\n").collect();
        for kind in [Kind::Depth, Kind::Position] {
            let log = read(&text, kind, "").unwrap_or_default();
            prop_assert!(depths(&log).iter().chain(&log.readings.times_s()).all(|value| value.is_finite()));
        }
    }
}
