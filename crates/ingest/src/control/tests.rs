use divemap_core::control::Position;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

type Read = fn(&mut ControlReader, &Path) -> Result<(), Error>;
const POINTS: Read = |reader, path| reader.read_points(path, [None; 2]);
const GCP_LIST: &str = "WGS84 UTM 31N\n500000 4600000 -20 10.5 20 a b.jpg P 1\n\
                        500000\t4600000\t-20\t1\t2\tc.jpg\tother\n500003 4600000 NaN 5 6 c.jpg CHK-1\n500004 4600000 -2 5 6 c.jpg\n";

fn read(how: Read, text: impl AsRef<[u8]>) -> Result<ControlTables, String> {
    let (folder, mut reader) = (tempfile::tempdir().unwrap(), ControlReader::default());
    std::fs::write(folder.path().join("t.csv"), text).unwrap();
    how(&mut reader, &folder.path().join("t.csv")).map(|()| reader.tables).map_err(|error| error.to_string())
}

fn latitude(position: Option<Position>) -> f64 {
    let Some(Position::Earth(place)) = position else { panic!("{position:?}") };
    place.latitude_deg
}

#[test]
fn a_gcp_list_joins_the_rows_of_one_place() {
    let tables = read(POINTS, GCP_LIST).unwrap();
    let points = Vec::from_iter(tables.points.iter().map(|point| (&*point.name, point.height_m, point.is_check)));
    assert_eq!(points, [("P", Some(-20.0), false), ("CHK-1", None, true), ("gcp-3", Some(-2.0), false)]);
    let marks = Vec::from_iter(tables.marks.iter().map(|mark| (&*mark.image, &*mark.name, mark.pixel.x)));
    assert_eq!(marks[..2], [("a b.jpg", "P", 10.5), ("c.jpg", "P", 1.0)]);
    assert!((latitude(tables.points[0].position) - 41.5516).abs() < 1e-3);
}

#[test]
fn tables_are_read_in_their_units_and_systems() {
    let bars =
        read(ControlReader::read_scale_bars, "From;To;Length (cm);sigma_mm\n1;2;50,5;2\n3;4;25;1\n").unwrap().bars;
    assert_eq!((&bars[0].ends[1][..], bars[0].length_m, bars[0].sigma_m), ("2", 0.505, Some(0.002)));
    let points = read(POINTS, "name,x_m,y_m,depth (ft),check\nA,1,2,10,\nB,,,20,yes\n").unwrap().points;
    assert_eq!((points[0].position, points[0].height_m), (Some(Position::Local([1.0, 2.0].into())), Some(-3.048)));
    assert_eq!((points[1].position, points[0].is_check, points[1].is_check), (None, false, true));

    for depth in ["depth_mm", "DEPTHMM", "Depth (mm)"] {
        assert_eq!(read(POINTS, format!("name,{depth}\nA,2500\n")).unwrap().points[0].height_m, Some(-2.5), "{depth}");
    }

    let in_feet: Read = |reader, path| reader.read_points(path, [Some(&"EPSG:2249".parse().unwrap()), None]);
    let [feet, metres] = ["easting,northing\nA,775000,2956000", "easting (km),northing (km)\nA,236.220472,900.990602"]
        .map(|text| latitude(read(in_feet, format!("name,{text}\n")).unwrap().points[0].position));
    assert!((feet - 42.36).abs() < 0.01 && (feet - metres).abs() < 1e-7, "{feet} {metres}");
}

#[test]
fn a_fault_names_its_line() {
    for (how, text, cause) in [
        (POINTS, "name,easting_m,northing_m\nA,500000,4600000\n", "t.csv:2: its coordinates need a system"),
        (POINTS, "name,depth_m\nA,1\na,2\n", "t.csv:3: a has an earlier row"),
        (POINTS, "name,depth_m,check\nA,1,maybe\n", "t.csv:2: \"maybe\" does not say"),
        (POINTS, "EPSG:4326\n3 41 0 1 2 a.jpg\n3 41 0 1 x a.jpg\n", "t.csv:3: \"x\" is not a number"),
        (ControlReader::read_scale_bars, "from,to,length_m\nA,B,0\n", "t.csv:2: a length of 0 m"),
        (ControlReader::read_marks, "image,x,y,name\na.jpg,1,2,A\nb.jpg,1,,A\n", "t.csv:3: a mark needs both"),
    ] {
        let error = read(how, text).unwrap_err();
        assert!(error.contains(cause), "{error}");
    }
}

const SAMPLES: [(Read, &str); 4] = [
    (POINTS, GCP_LIST),
    (POINTS, "name,latitude_deg,longitude_deg,depth_m,sigma_m\nA,41,3,10,0.1\nB,41.1,3,11,0.1\n"),
    (ControlReader::read_marks, "image,x,y,name\na.jpg,1,2,A\nb.jpg,3,4,A\n"),
    (ControlReader::read_scale_bars, "from,to,length_m\nA,B,1\nB,C,2\n"),
];

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(16), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn damaged_files_give_finite_numbers_or_an_error(sample in 0..4_usize, edits: [(usize, usize); 3]) {
        let ((how, text), letters) = (SAMPLES[sample], b" \t\n,;\"'#-.e9N\xff");
        let mut bytes = text.as_bytes().to_vec();
        edits.into_iter().for_each(|(at, letter)| bytes[at % text.len()] = letters[letter % letters.len()]);
        let tables = read(how, bytes).unwrap_or_default();
        let lengths = tables.bars.iter().map(|bar| bar.length_m).chain(tables.points.iter().filter_map(|point| point.height_m));
        prop_assert!(tables.marks.iter().map(|mark| mark.pixel.sum()).chain(lengths).all(f64::is_finite));
    }
}
