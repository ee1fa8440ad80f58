//! Tables as people save them.

use std::io::Write;

use divemap_core::measurement::Kind;
use divemap_ingest::logs;

use crate::support::{assert_near, assert_says, notes, place, read, settings, with_files};

const CLEAN: &str =
    "time,latitude_deg,longitude_deg,depth_m\n1711888200.5,39.75,-2.125,1.5\n1711888201.5,39.875,-2.25,12.25\n";

fn assert_reads_as_clean(content: impl AsRef<[u8]>, keys: &str) {
    let text = String::from_utf8_lossy(content.as_ref()).into_owned();
    let log = read(content, Kind::Position, keys).unwrap_or_else(|error| panic!("{text}\n{error}"));
    let found: Vec<_> = log
        .readings
        .fixes
        .iter()
        .flat_map(|f| [f.time_s, place(f)[0], place(f)[1], f.depth_m.unwrap_or(0.0)])
        .collect();
    let expected = [1711888200.5, 39.75, -2.125, 1.5, 1711888201.5, 39.875, -2.25, 12.25];
    assert!(found.len() == 8 && found.iter().zip(expected).all(|(a, b)| (a - b).abs() < 1e-6), "{text}\n{found:?}");
    assert_eq!(log.rejected, 0, "{text}");
}

#[test]
fn separators_decimal_marks_and_line_ends_do_not_matter() {
    for separator in [";", "\t", "|", " ", "   ", ", ", " ; "] {
        assert_reads_as_clean(CLEAN.replace(',', separator), "");
    }
    for separator in [";", "\t", " "] {
        assert_reads_as_clean(CLEAN.replace(',', separator).replace('.', ","), "");
    }
    for end in ["\r\n", "\r", "\n\n", ",\n", "\n,,,\n", "\n# remark\n"] {
        assert_reads_as_clean(CLEAN.replace('\n', end), "");
    }
    let quoted: String =
        CLEAN.lines().map(|line| format!("\"{}\"\n", line.replace(',', "\",\"").replace('.', ","))).collect();
    assert_reads_as_clean(quoted, "");
    assert_reads_as_clean(CLEAN.trim_end(), "");
    assert_reads_as_clean(CLEAN.replace('-', "−"), "");
}

#[test]
fn encodings_and_packing_do_not_matter() {
    let marked = format!("\u{feff}{CLEAN}");
    assert_reads_as_clean(&marked, "");
    for text in [CLEAN, &marked] {
        assert_reads_as_clean(text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>(), "");
        assert_reads_as_clean(text.encode_utf16().flat_map(u16::to_be_bytes).collect::<Vec<_>>(), "");
    }
    assert_reads_as_clean(CLEAN.replace("_deg", " [°]").chars().map(|letter| letter as u8).collect::<Vec<_>>(), "");
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    gzip.write_all(CLEAN.as_bytes()).unwrap();
    assert_reads_as_clean(gzip.finish().unwrap(), "");
    let mut bzip2 = bzip2::write::BzEncoder::new(Vec::new(), bzip2::Compression::fast());
    bzip2.write_all(CLEAN.as_bytes()).unwrap();
    assert_reads_as_clean(bzip2.finish().unwrap(), "");
}

#[test]
fn titles_comments_and_unit_rows_are_told_from_the_header() {
    for above in
        ["Dive 12\n", "Dive 12,,,\n\n", "Exported,2024-03-31\n", "# made by a logger, v2\n", "sep=,\n", "%", "# "]
    {
        assert_reads_as_clean(format!("{above}{CLEAN}"), "");
    }
    assert_reads_as_clean(
        "Time,Lat,Lon,Depth\ns,deg,deg,cm\n1711888200.5,39.75,-2.125,150\n1711888201.5,39.875,-2.25,1225\n",
        "",
    );
    assert_reads_as_clean(CLEAN.replace("1.5\n", "1.5\ntime,latitude_deg,longitude_deg,depth_m\n"), "");
    assert_reads_as_clean(CLEAN.replace("_m\n", "_m,note\n").replace("1.5\n", "1.5,\"two\nlines, 3\"\n"), "");
}

#[test]
fn common_headers_and_spellings_need_no_mapping() {
    assert_reads_as_clean(CLEAN.to_uppercase(), "");
    for text in [
        "Date,Time,Lat,Long,Depth [m]\n31/03/2024,12:30:00.5,39.75,-2.125,1.5\n31/03/2024,12:30:01.5,39.875,-2.25,12.25\n",
        "Time Lat Lon Depth (m)\n2024-03-31 12:30:00.5 39.75 -2.125 1.5\n2024-03-31 12:30:01.5 39.875 -2.25 12.25\n",
        "UTC;ROV Latitude;ROV Longitude;ROV_Depth_mm\n2024-03-31T12:30:00.5Z;39°45'N;2°7'30\"W;1500\n2024-03-31T14:30:01.5+02:00;N 39 52.5;2.25W;12250\n",
        "date,time,lat,NS,lon,EW,depth\n20240331,123000.5,3945.0,N,00207.5,W,1.5\n20240331,123001.5,3952.5,N,00215.0,W,12.25\n",
        "year,month,day,hour,min,sec,lat,lon,depth\n2024,3,31,12,30,0.5,39.75,-2.125,1.5\n2024,3,31,12,30,1.5,39.875,357.75,12.25\n",
    ] {
        assert_reads_as_clean(text, "");
    }
}

#[test]
fn columns_are_mapped_by_name_or_number_with_unit_scale_offset_and_filter() {
    let keys = "filter = { 2 = [\"ROV\", 7] }\n[columns]\ntime = { column = 1, unit = \"ms\", offset = 1711888200 }\n\
                latitude_deg = { column = 3, unit = \"ddmm.mmmm\" }\nlongitude_deg = { column = 4, scale = -1 }\n\
                depth_m = { column = 5, unit = \"cm\", offset = 1 }";
    assert_reads_as_clean("500 ROV 3945.0 2.125 50\n700 ship 1000.0 1 0\n1500 7 3952.5 2.25 1125\n", keys);
    let renamed = CLEAN.replace("latitude_deg", "A").replace("longitude_deg", "B");
    assert_reads_as_clean(renamed, "columns = { latitude_deg = \"a\", longitude_deg = \"B\" }");
}

#[test]
fn a_log_split_over_files_is_one_log() {
    let (header, rows) = CLEAN.split_once('\n').unwrap();
    for second_header in [header, ""] {
        let parts: Vec<_> =
            rows.lines().zip([header, second_header]).map(|(row, header)| format!("{header}\n{row}\n")).collect();
        let files = [("1.csv", parts[0].as_bytes()), ("2.csv", &b""[..]), ("3.csv", parts[1].as_bytes())];
        let log = with_files(&files, |paths| logs::read(paths, Kind::Position, &settings("")).unwrap());
        assert_eq!(log.readings, read(CLEAN, Kind::Position, "").unwrap().readings);
    }
}

#[test]
fn damaged_rows_cost_only_themselves() {
    let rows: String = (0..9).map(|second| format!("{second},1.5,2.5,3.5\n")).collect();
    let text = format!(
        "time,vx_mps,vy_mps,vz_mps\n{rows}10,\"1,2,3\",2,3\n\u{0}\u{1}junk\n11,1,2,312,1,2,3\n13,1,,\n14,1,2,3\n15,1"
    );
    let log = read(text, Kind::Velocity, "").unwrap();
    assert_eq!((log.readings.velocities.len(), log.rejected), (10, 4));
    assert_says(&notes(&log), &["skipped 4", "log.txt:11: \"1,2,3\" is not a number (column vx_mps)"]);
}

#[test]
fn a_table_that_cannot_be_read_is_refused_with_the_cause() {
    for (text, keys, parts) in [
        ("time,lat,depth\n1,2,3\n", "", &["log.txt:1:", "no column for longitude_deg", "time, lat, depth"][..]),
        (CLEAN, "columns.depth_m = \"dept\"", &["no column \"dept\"", "nearest is \"depth_m\""]),
        (CLEAN, "columns.depth = 4", &["columns.depth:", "depth_m"]),
        ("time,lat,lon\n1,39,5,2,25\n2,39,6,2,26\n", "", &["log.txt:2:", "commas seem to mark both"]),
        (
            "time,Ship Lat,Ship Lon,ROV Lat,ROV Lon\n1,2,3,4,5\n",
            "",
            &["\"Ship Lat\"", "\"ROV Lat\"", "columns.latitude_deg"],
        ),
        ("time,easting,northing\n1,446558,4347257\n", "", &["log.txt:2:", "crs = "]),
        ("time,lat,lon\n1,x,2\n2,y,2\n", "", &["log.txt:2:", "\"x\" is not an angle (column lat)"]),
        ("time,lat [m],lon\n1,1,2\n", "", &["lat [m] is in m"]),
        ("time,lat,lon\n", "", &["no position readings"]),
        ("", "", &["empty"]),
    ] {
        assert_says(&read(text, Kind::Position, keys).unwrap_err(), parts);
    }
}

#[test]
fn each_kind_reaches_divemaps_units_and_axes() {
    let readings = |text: &str, kind, keys: &str| read(text, kind, keys).unwrap().readings;
    let dvl = readings(
        "time,vx [cm/s],vy_mm_s,vz,altitude_m,valid\n1,50,20,0.1,2.5,A\n2,0,0,-32.768,0,A\n3,1,1,1,2,V\n",
        Kind::Velocity,
        "",
    );
    assert_near(dvl.velocities[0].velocity_mps.as_slice(), &[0.5, 0.02, 0.1], 1e-12);
    assert_eq!(
        (dvl.velocities.iter().map(|v| v.valid).collect::<Vec<_>>(), dvl.altitudes_m.len()),
        (vec![true, false, false], 1)
    );
    let beams = readings("time,beam1_mps,beam2_mps,beam3_mps,beam4_mps\n1,0.1,,0.3,0.4\n", Kind::Velocity, "");
    assert_eq!(beams.beams[0].along_beam_mps, [Some(0.1), None, Some(0.3), Some(0.4)]);

    // Facing north in east, north, up is a quarter turn about z.
    let facing_north = "time,qx,qy,qz,qw\n1,0,0,0.70710678,0.70710678\n";
    let heading = |keys| readings(facing_north, Kind::Attitude, keys).attitudes[0].heading.unwrap().to_degrees();
    assert_near(&[heading(""), heading("axes = \"enu\"")], &[90.0, 0.0], 1e-6);
    let pitched = readings("time,pitch (rad)\n1,0.25\n", Kind::Attitude, "negate = [\"pitch_deg\"]").attitudes[0];
    assert_near(&[pitched.pitch.unwrap()], &[-0.25], 1e-12);

    let pressure = readings("time,Pressure (hPa)\n1,1213.25\n", Kind::Depth, "air_pressure_dbar = 10.1325");
    assert_near(&[pressure.pressures_dbar[0].value], &[2.0], 1e-9);
    let usbl = readings("time,range_m,bearing_deg,elevation_deg\n1,10,90,-30\n", Kind::Usbl, "");
    assert_near(usbl.usbl[0].offset_m.as_slice(), &[0.0, 75f64.sqrt(), 5.0], 1e-9);
    let wheels = readings("time,left_m,right_m\n1,0.5,1\n1,0.25,1\n2,1,1\n", Kind::Wheels, "").wheels;
    assert_eq!((wheels.len(), wheels[0].left_m, wheels[0].right_m), (2, 0.75, 2.0));
    let pose =
        readings("time,easting,northing,heading\n1,446558.301,4347257.020,42\n", Kind::Pose, "crs = \"EPSG:32633\"");
    assert_near(&place(&pose.fixes[0]), &[39.273_015_45, 14.380_445_97], 1e-7);
    assert_eq!(pose.attitudes.len(), 1);
}

#[test]
fn rows_with_one_time_are_one_scan() {
    let mut sizes = Vec::new();
    with_files(&[("p.csv", b"time,x_m,y_m,z_m,intensity\n1,1,2,3,9\n1,4,5,6,8\n2,7,8,9,7\n")], |paths| {
        logs::read_scans(&paths[0], &settings(""), |scan| {
            sizes.push((scan.time_s, scan.points_m.len(), scan.intensities));
            Ok::<_, divemap_ingest::Error>(())
        })
    })
    .unwrap();
    assert_eq!(sizes, [(Some(1.0), 2, vec![9.0, 8.0]), (Some(2.0), 1, vec![7.0])]);
}

#[test]
fn a_frame_list_gives_paths_beside_itself() {
    with_files(&[("frames.csv", b"time,image\n1.5,frames\\0001.jpg\n2.5,\"a, b 2.jpg\"\n")], |paths| {
        let (frames, _) = logs::read_frames(&paths[0], &settings("")).unwrap();
        let found: Vec<_> =
            frames.iter().map(|f| (f.time_s, f.path.strip_prefix(paths[0].parent().unwrap()).unwrap())).collect();
        assert_eq!(found, [(1.5, "frames/0001.jpg".as_ref()), (2.5, "a, b 2.jpg".as_ref())]);
    });
}

#[test]
fn numbers_are_read_as_spreadsheets_format_them() {
    let depths = |cells: &[&str]| {
        let rows: String = cells.iter().enumerate().map(|(second, cell)| format!("{second};{cell}\n")).collect();
        let log = read(format!("time;depth_m\n{rows}"), Kind::Depth, "").unwrap();
        log.readings.depths_m.iter().map(|depth| depth.value).collect::<Vec<_>>()
    };
    assert_eq!(
        depths(&["1,234.5", "1,237", "(1.5)", "2.5-", "３.５", "4.5 m", "1 234.5"]),
        [1234.5, 1237.0, -1.5, -2.5, 3.5, 4.5, 1234.5]
    );
    assert_eq!(depths(&["1.237", "1.234,5", "1,237", "1.235,5"]), [1237.0, 1234.5, 1.237, 1235.5]);
    assert_eq!(depths(&["1.237", "2,5", "3,5", "4,5"]), [2.5, 3.5, 4.5], "1.237 could be either");
}

#[test]
fn angles_with_no_unit_that_look_like_radians_are_noticed() {
    let log = |yaws: [f64; 2]| {
        read(format!("time,pitch,Vehicle Yaw\n1,0.1,{}\n2,0.1,{}\n", yaws[0], yaws[1]), Kind::Attitude, "").unwrap()
    };
    let wrapped = log([3.1, -3.1]);
    assert_near(
        &[wrapped.readings.attitudes[0].pitch.unwrap(), wrapped.readings.attitudes[0].heading.unwrap()],
        &[0.1, 3.1],
        1e-12,
    );
    assert_says(&notes(&wrapped), &["read as radians"]);
    assert_says(&notes(&log([1.0, 2.0])), &["read as degrees", "\"rad\""]);
    assert_eq!(notes(&log([1.0, 359.0])), "");
    assert_says(&notes(&read("time,lat,lon\n1,0.57,0.61\n", Kind::Position, "").unwrap()), &["radians"]);
    assert_says(&read("time,roll\n1,-1797\n", Kind::Attitude, "").unwrap_err(), &["log.txt:2:", "impossible"]);
}

#[test]
fn a_pose_with_no_depth_takes_it_from_an_altitude_below_zero() {
    let log = read("time,lat,lon,heading,Altitude [m]\n1,39,2,10,-19.5\n", Kind::Pose, "").unwrap();
    assert_eq!((log.readings.fixes[0].depth_m, log.readings.altitudes_m.len()), (Some(19.5), 0));
    assert_says(&notes(&log), &["minus the depth"]);
}

#[test]
fn a_row_that_starts_with_nan_or_a_spreadsheet_error_is_no_header_and_no_comment() {
    let log = read("depth_m,time\nNaN,1\n#REF!,2\n3.5,3\n#DIV/0!,4\n5.5,5\n6.5,6\n7.5,7\n", Kind::Depth, "").unwrap();
    assert_eq!((log.readings.depths_m.len(), log.rejected), (4, 2));
    assert_says(&notes(&log), &["log.txt:3:", "#REF!"]);
    assert_eq!(read("time,depth_m\n#N/A,1\n2,2\n3,3\n4,4\n", Kind::Depth, "").unwrap().rejected, 1);
    with_files(&[("cloud.xyz", b"nan nan nan\n1 2 3\n4 5 6\n7 8 9\n")], |paths| {
        assert!(logs::Table::open(&paths[0], &settings("")).unwrap().names().is_empty());
    });
}
