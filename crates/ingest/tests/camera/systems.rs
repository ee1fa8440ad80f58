//! Coordinate reference systems in each notation.

use divemap_core::geodesy::{Crs, Geodetic, InputCrs, LocalFrame};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

const ESRI_ED50: &str = r#"PROJCS["ED_1950_UTM_Zone_31N",GEOGCS["GCS_European_1950",DATUM["D_European_1950",
    SPHEROID["International_1924",6378388.0,297.0]],PRIMEM["Greenwich",0.0],UNIT["Degree",0.0174532925199433]],
    PROJECTION["Transverse_Mercator"],PARAMETER["False_Easting",500000.0],PARAMETER["False_Northing",0.0],
    PARAMETER["Central_Meridian",3.0],PARAMETER["Scale_Factor",0.9996],PARAMETER["Latitude_Of_Origin",0.0],
    UNIT["Meter",1.0]],VERTCS["MSL_Depth",VDATUM["Mean_Sea_Level"],PARAMETER["Direction",-1.0],UNIT["Foot",0.3048]]"#;
const WKT2_ED50: &str = r#"COMPOUNDCRS["c",PROJCRS["p",BASEGEOGCRS["ED50",DATUM["European Datum 1950",
    ELLIPSOID["International 1924",6378388,297,LENGTHUNIT["metre",1]]]],CONVERSION["u",METHOD["Transverse Mercator"],
    PARAMETER["Longitude of natural origin",3,ANGLEUNIT["degree",0.0174532925199433]],
    PARAMETER["Scale factor at natural origin",0.9996,SCALEUNIT["unity",1]],
    PARAMETER["False easting",500,LENGTHUNIT["kilometre",1000]]],CS[Cartesian,2],AXIS["(E)",east,LENGTHUNIT["metre",1]]],
    VERTCRS["v",VDATUM["d"],CS[vertical,1],AXIS["depth (D)",down,LENGTHUNIT["foot",0.3048]]]]"#;

fn distance_m(a: Geodetic, b: Geodetic) -> f64 {
    LocalFrame::new(a).north_east(b).norm()
}

fn keys(entries: &[(u16, f64)]) -> InputCrs {
    InputCrs::from_geo_keys(&|key| entries.iter().filter(|entry| entry.0 == key).map(|entry| entry.1).collect())
}

#[test]
fn every_notation_gives_the_same_place_and_depth() {
    let proj = "+proj=utm +zone=31 +ellps=intl +towgs84=-87,-98,-121 +south=False +axis=end +vunits=ft +no_defs=True";
    let texts = ["EPSG:23031+5614", "urn:ogc:def:crs:EPSG::23031 + epsg:8051", proj, ESRI_ED50, WKT2_ED50];
    let spelled =
        [(2048, 4230.0), (3072, 32767.0), (3075, 1.0), (3080, 3.0), (3082, 5e5), (3092, 0.9996), (4096, 5614.0)];
    let of_keys = [keys(&[(3072, 23031.0), (4096, 5715.0), (4099, 9002.0)]), keys(&spelled)];
    let expected = Crs::from_epsg(23031).unwrap().unproject([512e3, 6206e3].into()).unwrap();
    for crs in texts.map(|text| text.parse::<InputCrs>().unwrap()).into_iter().chain(of_keys) {
        let (place, height_m) = crs.locate([512e3, 6206e3, 100.0].into()).unwrap();
        assert!(distance_m(place, expected) < 1e-3 && (height_m + 30.48).abs() < 1e-9, "{crs:?}");
        let is_stated = crs.to_string().contains("towgs84");
        let codes = Vec::from_iter(crs.warnings().into_iter().map(|warning| warning.code));
        assert_eq!(codes, ["datum-shifted"][usize::from(is_stated)..]);
    }
}

#[test]
fn a_datum_is_known_by_esris_name_for_it() {
    for (name, meridian, same) in [("D_GGRS_1987", 0.0, "EPSG:4121"), ("D_MGI_Ferro", -17.0 - 2.0 / 3.0, "EPSG:4312")] {
        let text = format!(r#"GEOGCS["g",DATUM["{name}",SPHEROID["s",6378137.0,298.257]],PRIMEM["p",{meridian}]]"#);
        let found = text.parse::<InputCrs>().unwrap().unproject([15.0 - meridian, 45.0].into()).unwrap();
        let expected = same.parse::<InputCrs>().unwrap().unproject([15.0, 45.0].into()).unwrap();
        assert!(distance_m(found, expected) < 1e-3, "{name}");
    }
}

#[test]
fn israels_newer_grids_are_shifted_as_the_older_is() {
    let [old, new] = [2039, 6991].map(|code| Crs::from_epsg(code).unwrap().unproject([2e5, 7e5].into()).unwrap());
    assert!(distance_m(old, new) < 1e-3);
}

#[test]
fn names_stand_for_their_codes() {
    for (name, code) in [("WGS84 UTM 32N", 32632), ("utm zone 5 south", 32705), ("ETRS89 / UTM zone 32N", 25832)] {
        assert_eq!(name.parse::<Crs>().unwrap().epsg(), code);
    }
}

#[test]
fn degrees_on_an_old_datum_are_shifted_and_geocentric_points_get_their_height() {
    let locate = |crs: &str, point: [f64; 3]| crs.parse::<InputCrs>().unwrap().locate(point.into()).unwrap();
    let north_sea = Geodetic { latitude_deg: 56.0, longitude_deg: 3.2 };
    assert!((100.0..130.0).contains(&distance_m(locate("ED50", [3.2, 56.0, 0.0]).0, north_sea)));
    let (place, height_m) = locate("EPSG:4978", [0.0, 6_378_117.0, 0.0]);
    assert!((place.longitude_deg - 90.0).abs() < 1e-9 && (height_m + 20.0).abs() < 1e-6);
}

#[test]
fn what_is_not_honoured_is_named() {
    let codes = |crs: InputCrs| Vec::from_iter(crs.warnings().into_iter().map(|warning| warning.code));
    for text in ["EPSG:26710", "+proj=longlat +ellps=bessel", "EPSG:24048"] {
        assert_eq!(codes(text.parse().unwrap()), ["datum-shift-unknown"]);
    }
    assert_eq!(codes("EPSG:4979".parse().unwrap()), ["ellipsoidal-heights"]);
    let unknown = ESRI_ED50.replace("Transverse_Mercator", "Fuller");
    assert_eq!(codes(InputCrs::from_wkt(&unknown)), ["crs-not-understood"]);
    let deep = format!("PROJCS{}", "[A".repeat(40_000));
    for (text, cause) in [
        (&*unknown, "\"Fuller\""),
        (&deep, "nested"),
        ("EPSG:32631+4326", "system of heights"),
        ("EPSG:5513", "south and west"),
    ] {
        assert!(text.parse::<InputCrs>().unwrap_err().to_string().contains(cause));
    }
}

#[test]
fn the_registrys_grids_are_the_same_without_their_codes() {
    // One of each method, among them some in feet, in grads and from another prime meridian.
    let sites = [
        (2056, 47.0, 8.0),
        (2263, 40.7, -74.0),
        (3005, 50.0, -125.0),
        (3031, -75.0, 40.0),
        (3035, 56.0, 3.0),
        (3078, 45.0, -85.0),
        (3395, 60.0, 5.0),
        (3857, 60.0, 5.0),
        (5041, 85.0, 40.0),
        (5641, -3.0, -40.0),
        (5880, -10.0, -50.0),
        (27572, 47.0, -2.0),
        (27700, 55.0, -1.0),
        (28992, 52.0, 4.0),
        (29873, 5.0, 115.0),
        (30200, 10.5, -61.0),
    ];
    for (code, latitude_deg, longitude_deg) in sites {
        let known = Crs::from_epsg(code).unwrap();
        let spelled: InputCrs = known.wkt().replace("AUTHORITY", "REMARK").parse().unwrap();
        let point = known.project(Geodetic { latitude_deg, longitude_deg }).unwrap();
        assert!(distance_m(spelled.unproject(point).unwrap(), known.unproject(point).unwrap()) < 0.01, "{spelled:?}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), cases: 200, ..ProptestConfig::default() })]

    #[test]
    fn no_cut_or_changed_letter_makes_the_parser_panic(at in any::<prop::sample::Index>(), letter in "[-+=,\"\\[\\] 0-9é]") {
        for text in [ESRI_ED50, WKT2_ED50, "+proj=tmerc +lon_0=3 +k=1 +axis=end +vunits=ft", "EPSG:2249+6360"] {
            let (head, tail) = text.split_at(at.index(text.len()));
            for crs in [head.to_owned(), format!("{head}{letter}{}", &tail[1..])].iter().filter_map(|text| text.parse::<InputCrs>().ok()) {
                prop_assert!(crs.unproject([1e5, 1e5].into()).is_none_or(|place| place.latitude_deg.abs() <= 90.0));
            }
        }
    }
}
