//! Files that real sensors and other programs wrote.

use divemap_ingest::range::{Format, Record};
use nalgebra::Vector4;

use super::{Read, read_file};

fn real(name: &str) -> Read {
    let data = std::env::var_os("DIVEMAP_DATA").expect("DIVEMAP_DATA names the real data");
    let read = read_file(&std::path::Path::new(&data).join(name)).unwrap();
    assert_eq!(read.damage.warning(), None);
    read
}

/// The figures are those of `themachinethatgoesping` for the valid beams of the XYZ datagrams: their count, and the mean
/// and RMS of along-track, across-track, depth with the transducer's, and reflectivity.
#[test]
#[ignore = "needs DIVEMAP_DATA"]
fn soundings_agree_with_an_independent_decoder() {
    for (name, count, mean, rms) in [
        (
            "0000_20200107_035504_Investigator_em710",
            62_936,
            [10.15184, -3.601, 12.55234, -36.06329],
            [10.15186, 9.22834, 12.64719, 36.64149],
        ),
        (
            "0077_20221109_123655_Belgica",
            2304,
            [8.25037, -1.38684, 15.21474, -20.17266],
            [8.25135, 7.15546, 15.21477, 21.73558],
        ),
        ("tmtgp_a_c", 4787, [0.34271, 0.34703, 57.51152, -22.02319], [0.72932, 51.49886, 57.51156, 22.53966]),
    ] {
        let read = real(&format!("range/multibeam/{name}.all"));
        let beams = read.scans().into_iter().flat_map(|scan| scan.points_m.iter().zip(&scan.intensities));
        let beams: Vec<Vector4<f64>> = beams.map(|(point, &decibels)| point.coords.push(decibels.into())).collect();
        let average =
            |of: fn(f64) -> f64| beams.iter().map(|beam| beam.map(of)).sum::<Vector4<f64>>() / beams.len() as f64;
        assert_eq!(beams.len(), count);
        assert!(
            (average(|x| x) - Vector4::from(mean)).amax() < 1e-5
                && (average(|x| x * x).map(f64::sqrt) - Vector4::from(rms)).amax() < 1e-5,
            "{name}"
        );
        assert!(read.records.iter().all(|record| matches!(record, Record::Ping(ping) if ping.position.is_some())));
    }
}

#[test]
#[ignore = "needs DIVEMAP_DATA"]
fn the_formats_of_one_sweep_agree() {
    let bins = |read: &Read| {
        read.beams()
            .iter()
            .map(|beam| (beam.bearing, beam.bins.clone(), (beam.bin_m * 1e7).round()))
            .collect::<Vec<_>>()
    };
    for (a, b, count) in [
        ("ping360-tank/rebuilt_messages.raw", "ping360-tank/gain0_angle_intensity.csv", 101),
        ("ping360-log/rebuilt_messages.raw", "ping360-log/rebuilt_pingviewer_log.bin", 99),
    ] {
        let [a, b] = [a, b].map(|name| bins(&real(&format!("range/{name}"))));
        assert!(a == b && a.len() == count);
    }
    assert_eq!(real("range/tritech-ensta/VICI_data_2_10_2014_____16_38_42.csv").beams().len(), 1860);
}

#[test]
#[ignore = "needs DIVEMAP_DATA"]
fn clouds_have_all_their_points_and_their_units() {
    const US_FOOT_M: f64 = 1200.0 / 3937.0;
    for (name, format, count, unit_m) in [
        ("formats/clouds/simple.las", Format::Las, 1065, 1.0),
        ("formats/clouds/autzen_trim.laz", Format::Las, 110_000, 0.3048),
        ("formats/clouds/test1_4.las", Format::Las, 1000, US_FOOT_M),
        ("formats/clouds/1_4_w_evlr.laz", Format::Las, 1000, US_FOOT_M),
        ("formats/clouds/lamppost.pcd", Format::Pcd, 1771, 1.0),
        ("formats/clouds/room_scan1.pcd", Format::Pcd, 112_586, 1.0),
        ("formats/clouds/gicp_source.ply", Format::Ply, 69_792, 1.0),
        ("range/octomap-samples/scan.dat.bz2", Format::Xyz, 88_206, 1.0),
    ] {
        let read = real(name);
        let [Record::Cloud(scan, stated)] = &read.records[..] else { panic!("{name}") };
        assert_eq!((read.format, scan.points_m.len()), (format, count), "{name}");
        assert!(stated.metres_per_unit.iter().all(|stated_m| (stated_m - unit_m).abs() < 1e-6), "{name}: {stated:?}");
    }
}

#[test]
#[ignore = "needs DIVEMAP_DATA"]
fn a_file_that_makes_the_decoder_panic_gets_a_message() {
    let data = std::path::PathBuf::from(std::env::var_os("DIVEMAP_DATA").unwrap());
    let error =
        crate::read_file(&data.join("formats/clouds/simple-laszip-compressor-version-1.2r0.laz")).err().unwrap();
    assert!(error.cause.contains("LASzip 1"), "{error}");
}
