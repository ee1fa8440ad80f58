//! Times and places.

use divemap_ingest::camera::{Content, Doubt, Metadata, NamePattern, Picture, Stamp, Tagger, read_geotags, recognise};
use exif::{Tag, Value};
use image::{DynamicImage, ImageFormat};

use crate::tiff_file::{self, fractions, tag, text};
use crate::{assert_near, real_data, with_file};

/// 2024-03-31 12:30:00 UTC.
const NOON_S: f64 = 1_711_888_200.0;

fn metadata(file: Vec<u8>) -> Metadata {
    with_file("frame", file, |path| Picture::read(path).unwrap().metadata())
}

/// Of a JPEG of 400×300 pixels with this APP1 segment.
fn jpeg_metadata(segment: &[u8]) -> Metadata {
    let jpeg = crate::pictures::encoded(&DynamicImage::new_luma8(400, 300), ImageFormat::Jpeg);
    metadata([&jpeg[..2], &[0xff, 0xe1], &(segment.len() as u16 + 2).to_be_bytes(), segment, &jpeg[2..]].concat())
}

fn exif(tags: Vec<(Tag, Value)>) -> Metadata {
    jpeg_metadata(&[&b"Exif\0\0"[..], &tiff_file::write(tags, None)].concat())
}

fn fix(more: impl IntoIterator<Item = (Tag, Value)>) -> Metadata {
    let place = [
        (Tag::GPSLatitude, fractions(&[(43, 1), (30, 1), (36, 1)])),
        (Tag::GPSLatitudeRef, text("S")),
        (Tag::GPSLongitude, fractions(&[(147, 1), (15, 1), (0, 1)])),
        (Tag::GPSLongitudeRef, text("E")),
    ];
    exif(place.into_iter().chain(more).collect())
}

#[test]
fn a_negative_exif_altitude_is_below_the_surface_however_it_is_written() {
    let (unsigned, signed) = (fractions(&[(245, 10)]), Value::SRational(vec![(-245, 10).into()]));
    for (altitude, reference, height_m) in
        [(&unsigned, 0, 24.5), (&unsigned, 1, -24.5), (&signed, 0, -24.5), (&signed, 1, -24.5)]
    {
        let geotag = fix([(Tag::GPSAltitude, altitude.clone()), (Tag::GPSAltitudeRef, Value::Byte(vec![reference]))])
            .geotag
            .unwrap();
        assert_eq!(geotag.height_m, Some(height_m));
        assert_near(geotag.place.latitude_deg, -43.51, 1e-12);
        assert_near(geotag.place.longitude_deg, 147.25, 1e-12);
    }
}

#[test]
fn a_receiver_without_a_fix_gives_no_place() {
    let zero = fractions(&[(0, 1); 3]);
    assert_eq!(exif(vec![(Tag::GPSLatitude, zero.clone()), (Tag::GPSLongitude, zero)]).geotag, None);
    assert_eq!(fix([(Tag::GPSStatus, text("V"))]).geotag, None);
}

#[test]
fn exif_time_takes_its_zone_from_its_own_tag_or_from_the_receiver() {
    let stamp = |more: Vec<(Tag, Value)>| {
        let taken = [(Tag::DateTimeOriginal, text("2024:03:31 14:30:00")), (Tag::SubSecTimeOriginal, text("25"))];
        exif(taken.into_iter().chain(more).collect()).stamp.map(|stamp| (stamp.time_s - NOON_S, stamp.has_zone))
    };
    assert_eq!(stamp(vec![]), Some((7200.25, false)));
    assert_eq!(stamp(vec![(Tag::OffsetTimeOriginal, text("+02:00"))]), Some((0.25, true)));
    let older_fix =
        vec![(Tag::GPSDateStamp, text("2024:03:31")), (Tag::GPSTimeStamp, fractions(&[(12, 1), (28, 1), (7, 1)]))];
    assert_eq!(stamp(older_fix), Some((0.25, true)));
}

#[test]
fn a_gps_time_that_stands_still_tells_no_zone_and_yields_to_a_stated_one() {
    let frame = |clock: &str, minute: u32| {
        let gps = (Tag::GPSTimeStamp, fractions(&[(12, 1), (minute, 1), (0, 1)]));
        exif(vec![
            (Tag::DateTimeOriginal, text(&format!("2024:03:31 {clock}"))),
            (Tag::GPSDateStamp, text("2024:03:31")),
            gps,
        ])
    };
    let settled = |frames: &mut [Metadata]| {
        Stamp::distrust_old_fixes(frames.iter_mut().filter_map(|frame| frame.stamp.as_mut()));
        frames[0].stamp.map(|stamp| (stamp.time_s - NOON_S, stamp.has_zone))
    };
    let (first, second) = (frame("14:30:00", 20), frame("14:30:10", 20));
    assert_eq!(settled(&mut [first, second]), Some((7200.0, false)));
    assert_eq!(settled(&mut [first, second, frame("14:50:00", 50)]), Some((0.0, true)));
    let zone = toml::from_str("time_zone = \"+02:00\"").unwrap();
    let tagger = Tagger::new(&[], NamePattern::default(), &zone, 0.0).unwrap();
    assert_eq!(tagger.time_and_geotag("a.jpg".as_ref(), &first).0, Some(NOON_S));
}

#[test]
fn the_focal_length_follows_a_picture_that_was_shrunk() {
    let sensor = vec![
        (Tag::FocalLength, fractions(&[(5, 1)])),
        (Tag::FocalPlaneXResolution, fractions(&[(6000, 1)])),
        (Tag::FocalPlaneResolutionUnit, Value::Short(vec![3])),
        (Tag::PixelXDimension, Value::Long(vec![4000])),
        (Tag::PixelYDimension, Value::Long(vec![3000])),
    ];
    assert_near(exif(sensor).focal_px, 300.0, 1e-9);
    assert_near(exif(vec![(Tag::FocalLengthIn35mmFilm, Value::Short(vec![26]))]).focal_px, 300.5, 0.1);
}

#[test]
fn a_gimbal_that_points_down_is_a_camera_without_tilt() {
    let packet = r#"<x xmlns:d="d"><y d:GpsLatitude="41.5" d:GpsLongitude="2.25" d:RelativeAltitude="+30.5"
        d:GimbalYawDegree="-70" d:GimbalPitchDegree="-80" d:GimbalRollDegree="0"/></x>"#;
    let geotag = jpeg_metadata(format!("http://ns.adobe.com/xap/1.0/\0{packet}").as_bytes()).geotag.unwrap();
    assert_eq!((geotag.place.latitude_deg, geotag.place.longitude_deg, geotag.altitude_m), (41.5, 2.25, Some(30.5)));
    assert_near(geotag.heading_deg, -70.0, 1e-9);
    assert_near(geotag.tilt_deg.map(|[roll, _]| roll), 0.0, 1e-9);
    assert_near(geotag.tilt_deg.map(|[_, pitch]| pitch), 10.0, 1e-9);
}

#[test]
fn a_geotiff_gives_its_centre_its_heading_and_its_scale() {
    let geotag = |transform: Vec<(Tag, Value)>| {
        let keys = (tag(34735), Value::Short(vec![1, 1, 0, 2, 1024, 0, 1, 1, 3072, 0, 1, 32631]));
        let tags = tiff_file::picture_tags([40, 20], 1, 1).into_iter().chain(transform).chain([keys]).collect();
        metadata(tiff_file::write(tags, Some(&[0; 800]))).geotag.unwrap()
    };
    let tie = Value::Double(vec![0.0, 0.0, 0.0, 499_999.8, 1000.1, 0.0]);
    let north_up = geotag(vec![(tag(33550), Value::Double(vec![0.01, 0.01, 0.0])), (tag(33922), tie)]);
    let rows = [[0.0, -0.01, 0.0, 500_000.1], [-0.01, 0.0, 0.0, 1000.2], [0.0; 4], [0.0, 0.0, 0.0, 1.0]];
    let east_up = geotag(vec![(tag(34264), Value::Double(rows.concat()))]);
    for (geotag, heading_deg) in [(north_up, 0.0), (east_up, 90.0)] {
        assert_eq!(geotag.epsg, Some(32631));
        assert_near(geotag.place.longitude_deg, 3.0, 1e-9);
        assert_near(geotag.place.latitude_deg, 1000.0 / 0.9996 / 110_574.3, 1e-8);
        assert_near(geotag.heading_deg, heading_deg, 1e-3);
        assert_near(geotag.pixel_m, 0.01 / 0.9996, 1e-7);
    }
}

#[test]
fn geo_txt_gives_places_in_any_of_its_systems_and_names_a_bad_line() {
    let read = |text: &str| with_file("geo.txt", text, read_geotags).map_err(|error| error.to_string());
    let utm = ["EPSG:32731", "WGS84 UTM 31S", "+proj=utm +zone=31 +south +datum=WGS84 +units=m +no_defs"];
    for system in utm {
        let text = format!(
            "\u{feff}{system}\r\n# dive 2\r\na.jpg 500000 9999000 -12.5 90 4 -2 0.3 1\r\nb.jpg\t500001 9999000 1 nan 0 0\r\n"
        );
        assert_eq!(with_file("geo.txt", &text, recognise), Some(Content::Geotags));
        let [a, b] = ["a.jpg", "b.jpg"].map(|name| read(&text).unwrap()[name].geotag.unwrap());
        assert_near(a.place.longitude_deg, 3.0, 1e-9);
        assert_near(a.place.latitude_deg, -0.009, 1e-4);
        assert_eq!(
            (a.height_m, a.heading_deg, a.tilt_deg, a.sigma_m),
            (Some(-12.5), Some(90.0), Some([-2.0, 4.0]), Some(0.3))
        );
        assert_eq!((b.heading_deg, b.tilt_deg, b.epsg), (None, None, Some(32731)));
    }
    assert!(read("EPSG:4326\n\na.jpg 2,5 41\n").unwrap_err().ends_with("geo.txt:3: \"2,5\" is not a number"));
    assert!(read("EPSG:4326\na.jpg -43 147\n").unwrap_err().ends_with("longitude or easting comes first"));
    assert!(read("a.jpg 2 41\n").unwrap_err().contains("geo.txt:1: a geo.txt begins with a coordinate system"));
}

#[test]
fn an_ifdo_lends_its_defaults_to_its_items_but_not_its_place() {
    let text = "image-set-header:\n  image-latitude: 1\n  image-longitude: 2\n  image-meters-above-ground: 2.5\n\
        image-set-items:\n  a.jpg:\n  - image-datetime: 2024-03-31 12:30:00.500\n    image-latitude: 11.9\n    \
        image-longitude: -117\n    image-altitude-meters: -4094.5\n  b.jpg:\n    image-datetime: 2024-03-31 12:30:01\n";
    let items = with_file("set.yaml", text, read_geotags).unwrap();
    let geotag = items["a.jpg"].geotag.unwrap();
    assert_eq!((geotag.place.latitude_deg, geotag.height_m, geotag.altitude_m), (11.9, Some(-4094.5), Some(2.5)));
    assert_eq!((items["a.jpg"].stamp.unwrap().time_s, items["b.jpg"].geotag), (NOON_S + 0.5, None));
}

#[test]
fn an_ifdos_matrix_gives_the_cameras_angles() {
    let geotag = |rows: &str| {
        let pose = format!("image-camera-pose: {{pose-absolute-orientation-utm-matrix: {rows}}}");
        let text = format!(
            "image-set-header: {{{pose}}}\nimage-set-items: {{a.jpg: {{image-latitude: 1, image-longitude: 2}}}}"
        );
        with_file("set.yaml", text, read_geotags).map(|items| items["a.jpg"].geotag.unwrap())
    };
    // It looks east and 60° down, so its right is south.
    let tilted = geotag("[0, -0.8660254, 0.5, -1, 0, 0, 0, -0.5, -0.8660254]").unwrap();
    let [roll, pitch] = tilted.tilt_deg.unwrap();
    assert_near(tilted.heading_deg, 90.0, 1e-4);
    assert_near(roll.hypot(pitch - 30.0), 0.0, 1e-4);
    assert!(geotag("[1, 0, 0]").unwrap_err().cause.contains("not 9 numbers"));
}

#[test]
fn exif_states_a_depth_a_datum_and_a_north() {
    let height_m = |more: (Tag, Value)| fix([(Tag::GPSAltitude, fractions(&[(18, 1)])), more]).geotag.unwrap().height_m;
    for reference in [text("\u{1}"), text("1"), Value::Undefined(vec![1], 0)] {
        assert_eq!(height_m((Tag::GPSAltitudeRef, reference)), Some(-18.0));
    }
    assert_eq!(height_m((Tag::WaterDepth, Value::SRational(vec![(7, 1).into()]))), Some(-7.0));
    let shifted = fix([(Tag::GPSMapDatum, text("AGD66"))]);
    assert_near(shifted.geotag.unwrap().place.latitude_deg, -43.5085, 2e-4);
    assert_eq!((shifted.doubt, fix([(Tag::GPSMapDatum, text("my own"))]).doubt), (None, Some(Doubt::Datum)));
    let magnetic = fix([(Tag::GPSImgDirection, fractions(&[(10, 1)])), (Tag::GPSImgDirectionRef, text("M"))]);
    assert_eq!(magnetic.doubt, Some(Doubt::MagneticHeading));
}

#[test]
fn every_kind_of_list_gives_the_same_geotag() {
    let lists = [
        "EPSG:4258+6358\n\"a 1.jpg\" -3.5 -23.25 59.055\n",
        "+proj=longlat +datum=WGS84 +no_defs=True\na 1.jpg -3.5 -23.25 -18 # b.jpg is lost\n",
        "WGS84 UTM 30S\n'a 1.jpg' -3.5 -23.25 -18\n",
        "SourceFile,GPSLatitude,GPSLongitude,GPSAltitude\na 1.jpg,-23.25,-3.5,-18\n",
        "SourceFile,GPSLatitude,GPSLongitude,GPSLongitudeRef,GPSAltitude\n\
         a 1.jpg,\"23 deg 15' 0.00\"\" S\",\"3 deg 30' 0.00\"\"\",West,18 m Below Sea Level\n",
        "EXIF:GPSLatitude;SourceFile;Composite:GPSLatitude;Composite:GPSLongitude;EXIF:GPSAltitude;EXIF:GPSAltitudeRef\n\
         23,25;a 1.jpg;-23,25;-3,5;18;1\n",
        "Dive 7\nImage,Lat (°S),Lon (°W),Depth (cm),Altitude\na 1.jpg,23.25,3.5,1800,2\n",
        "image-set-items:\n  a 1.jpg:\n    image-camera-pose: {pose-utm-epsg: 32730, \
         pose-utm-east-north-up-meters: [448853.6380, 7428716.7750, -18]}\n",
        "site: &site {image-latitude: -23.25}\nimage-set-header: {image-altitude-meters: -5}\n\
         image-set-items:\n  a 1.jpg: {<<: *site, image-longitude: -3.5, image-altitude: -18}\n",
    ];
    for list in lists {
        let geotag = with_file("list", list, read_geotags).unwrap()["a 1.jpg"].geotag.unwrap();
        assert_near(geotag.place.latitude_deg, -23.25, 1e-7);
        assert_near(geotag.place.longitude_deg, -3.5, 1e-7);
        assert_near(geotag.height_m, -18.0, 1e-3);
    }
}

#[test]
fn exiftools_table_is_timed_by_the_receiver_or_else_by_the_shutter() {
    for (names, cells) in [
        ("DateTimeOriginal,GPSDateTime", "2024:03:31 14:30:00,2024:03:31 12:30:00Z"),
        ("GPSTimeStamp,GPSDateStamp", "12:30:00,2024:03:31"),
        ("ModifyDate,DateTimeOriginal", "2024:04:01 09:00:00,2024:03:31 12:30:00"),
    ] {
        let time_s = with_file("tags.csv", format!("SourceFile,ExposureTime,{names}\na.jpg,0.01,{cells}\n"), |path| {
            let mut table = divemap_ingest::logs::Table::open(path, &Default::default()).unwrap();
            let mut column = table.time_column().unwrap();
            table.next_row().unwrap().unwrap().time(&mut column).unwrap()
        });
        assert_eq!(time_s, NOON_S, "{names}");
    }
}

#[test]
fn names_give_times_unasked_only_in_forms_that_cannot_be_mistaken() {
    let after_noon = |pattern: &NamePattern, name: &str| pattern.stamp(name).map(|stamp| stamp.time_s - NOON_S);
    let unasked = |name| after_noon(&NamePattern::default(), name);
    for name in ["cam2_20240331_123000_0017.jpg", "2024-03-31T12-30-00Z.png", "é1711888200.tif"] {
        assert_eq!(unasked(name), Some(0.0), "{name}");
    }
    for name in ["20240331T123000.250.jpg", "20240331123000250.jpg", "1711888200.25.png", "1711888200250000000.png"] {
        assert_eq!(unasked(name), Some(0.25), "{name}");
    }
    for name in ["IMG_0457.jpg", "ESC.240331_123000.0566.tif", "0000000012.png", "2024033112.jpg", "20240331_0001.jpg"]
    {
        assert_eq!(unasked(name), None, "{name}");
    }
    assert_eq!(after_noon(&NamePattern::new("%y%m%d_%H%M%S").unwrap(), "ESC.240331_123000.0566.tif"), Some(0.0));
    assert_eq!(after_noon(&NamePattern::new("%d%m%Y-%H%M%S_%f").unwrap(), "x31032024-123000_250.jpg"), Some(0.25));
    assert!(["%H%M%S", "%Y%m%d", "%J", "%"].iter().all(|pattern| NamePattern::new(pattern).is_err()));
}

#[test]
#[ignore = "needs the drone and reef frames and the iFDO samples in DIVEMAP_DATA"]
fn real_tags_are_read() {
    let frame = |name: &str| Picture::read(&real_data(name)).unwrap().metadata();
    let drone = frame("images/drone-exif/IMG_0457.jpg");
    assert_near(drone.focal_px, 4.3 * 3600.0 / (0.244 * 25.4), 0.01);
    assert_eq!(drone.stamp.unwrap().time_s, 1_370_367_554.0);
    assert_near(drone.geotag.unwrap().altitude_m, 66.898, 1e-3);
    assert_near(drone.geotag.unwrap().place.longitude_deg, -83.304_776_8, 1e-7);
    let reef = frame("images/reef-geotiff/test1/1.tif").geotag.unwrap();
    assert_near(reef.pixel_m, 0.001_184_5 / 0.9996, 2e-7);
    assert_near(reef.heading_deg, 270.19 - 0.2 - 360.0, 0.02);
    for (name, count) in [("ifdo-geomar-so268.json", 2), ("ifdo-haig-fras.json", 100)] {
        let items = read_geotags(&real_data("formats/camera").join(name)).unwrap();
        assert_eq!(items.values().filter(|item| item.stamp.is_some() && item.geotag.is_some()).count(), count);
    }
}
