//! Calibration files.

use divemap_core::camera::{Camera, Lens};
use divemap_ingest::camera::{Calibration, Content, recognise};

use crate::{assert_near, real_data, with_file};

fn camera(lens: Lens) -> Camera {
    Camera::new([640, 480], [502.0, 500.0].into(), [321.5, 236.5].into(), lens)
}

fn brown() -> Camera {
    camera(Lens::Brown([-0.25, 0.125, 0.001, -0.002, 0.0, 0.0, 0.0, 0.0]))
}

fn read(content: impl AsRef<[u8]>, size_px: [u32; 2]) -> Result<Camera, String> {
    with_file("camera", content, Calibration::read).map_err(|error| error.to_string())?.camera(size_px)
}

#[test]
fn every_format_gives_the_same_camera() {
    let ros = Calibration::to_camera_info(&brown());
    let texts = [
        &ros,
        "height: 480\nwidth: 640\ndistortion_model: \"plumb_bob\"\nD: [-0.25, 0.125, 1e-3, -2e-3, 0]\nK: [502, 0, 321.5, 0, 500, 236.5, 0, 0, 1]\n---\n",
        "%YAML:1.0\n---\ncamera_matrix: !!opencv-matrix\n   rows: 3\n   data: [ 5.02e+02, 0., 321.5,\n     0., 500., 236.5, 0., 0., 1. ]\n\
         dist_coeff: !!opencv-matrix\n   data: [ -0.25, 0.125, 0.001, -0.002 ]\n",
        "<?xml version=\"1.0\"?>\n<opencv_storage><cameraMatrix><data>502. 0. 321.5\n 0. 500. 236.5 0. 0. 1.</data></cameraMatrix>\
         <distCoeffs><data>-0.25 0.125 1e-003 -0.002 0.</data></distCoeffs></opencv_storage>",
        r#"{"camera_matrix": [[502, 0, 321.5], [0, 500, 236.5], [0, 0, 1]], "dist": [[-0.25, 0.125, 0.001, -0.002, 0]]}"#,
        "cam0:\n  camera_model: pinhole\n  distortion_model: radtan\n  distortion_coeffs: [-0.25, 0.125, 0.001, -0.002]\n  \
         intrinsics: [502, 500, 321.5, 236.5]\n  resolution: [640, 480]\n",
        "<calibration>\n  <projection>frame</projection><width>640</width><height>480</height><f>500</f><cx>2</cx><cy>-3</cy>\
         <b1>2</b1><k1>-0.25</k1><k2>0.125</k2><p1>-0.002</p1><p2>0.001</p2></calibration>",
    ];
    for text in texts {
        assert_eq!(with_file("camera", text, recognise), Some(Content::Calibration), "{text}");
        assert_eq!(read(text, [640, 480]), Ok(brown()), "{text}");
        let from_windows = format!("\u{feff}{}", text.replace('\n', "\r\n"));
        assert_eq!(
            read(from_windows.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>(), [640, 480]),
            Ok(brown())
        );
    }
}

#[test]
fn fisheye_and_rational_lenses_survive_writing() {
    for lens in [Lens::Fisheye([0.05, -0.01, 0.002, 0.0]), Lens::Brown([0.5, 0.1, 0.0, 0.0, 0.01, 0.7, 0.2, 0.03])] {
        assert_eq!(read(Calibration::to_camera_info(&camera(lens)), [640, 480]), Ok(camera(lens)));
    }
}

#[test]
fn a_calibration_is_scaled_to_frames_of_its_shape_only() {
    let text = Calibration::to_camera_info(&brown());
    let halved = read(&text, [320, 240]).unwrap();
    assert_eq!((halved.focal_px.x, halved.centre_px.x), (251.0, 160.5));
    assert!(read(&text, [1920, 1080]).unwrap_err().contains("640x480 pixels, but the frames are 1920x1080"));
}

#[test]
fn a_fault_is_named() {
    let text = Calibration::to_camera_info(&brown());
    let faults = [
        ("502.00000000", "5o2", "camera_matrix: \"5o2\" is not a number"),
        ("502.00000000", "0", "the focal length is not positive"),
        ("502.00000000, ", "", "must be the nine numbers"),
        ("321.50000000", "1200", "far from the middle"),
        ("-0.25000000", "-25", "folds the picture over"),
        ("plumb_bob", "fov", "the distortion model \"fov\""),
        ("camera_matrix", "matrix", "has no camera_matrix"),
        ("  rows: 3\n  cols: 3", "  rows: 3\n cols: 3", "camera:6: "),
    ];
    for (right, wrong, message) in faults {
        let error = read(text.replacen(right, wrong, 1), [640, 480]).unwrap_err();
        assert!(error.contains(message), "{error}");
    }
}

#[test]
#[ignore = "needs the calibration samples in DIVEMAP_DATA"]
fn real_calibrations_are_read_and_an_absurd_one_is_refused() {
    let read =
        |name: &str, size_px| Calibration::read(&real_data("formats/camera").join(name)).unwrap().camera(size_px);
    let samples = [
        ("agisoft-d2.xml", [1920, 1080], 1430.15, 935.37, false),
        ("kalibr-equidistant.yaml", [752, 480], 461.49, 356.39, true),
        ("kalibr-radtan.yaml", [1280, 720], 863.73, 637.52, false),
        ("opencv-left_intrinsics.yml", [640, 480], 535.92, 342.28, false),
        ("opencv-stereo-southampton.xml", [1280, 960], 942.96, 634.04, false),
        ("ros-equidistant-underwater.yaml", [720, 540], 460.12, 357.88, true),
        ("ros-plumb_bob.yaml", [2048, 1536], 1837.62, 1028.40, false),
    ];
    for (name, size_px, focal_px, centre_px, is_fisheye) in samples {
        let camera = read(name, size_px).unwrap();
        assert_near(camera.focal_px.x, focal_px, 0.01);
        assert_near(camera.centre_px.x, centre_px, 0.01);
        assert_eq!(matches!(camera.lens, Lens::Fisheye(_)), is_fisheye);
    }
    assert!(read("opencv-subvo.yaml", [1280, 720]).is_err());
}

#[test]
fn terms_that_are_not_applied_are_named() {
    let warning = |projection: &str, terms: &str| {
        let size = "<width>640</width><height>480</height><f>500</f>";
        let text = format!("<calibration><projection>{projection}</projection>{size}{terms}</calibration>");
        with_file("lens.xml", text, Calibration::read).unwrap().warning().map(|warning| warning.message)
    };
    assert_eq!(warning("frame", "<p1>0.01</p1>"), None);
    assert!(warning("fisheye", "<p1>0.01</p1>").unwrap().contains("p1 and p2"));
    assert!(warning("frame", "<b2>3</b2>").unwrap().contains("skew"));
}

#[test]
fn endless_nesting_and_aliases_are_refused() {
    let aliases: String = (0..40).map(|level| format!("a{0}: &a{0} [*a{level}, *a{level}]\n", level + 1)).collect();
    assert!(read(format!("a0: &a0 1\n{aliases}"), [1, 1]).unwrap_err().contains("aliases repeat"));
    for opening in ["- ", "? ", "<a>"] {
        assert!(read(opening.repeat(100_000), [1, 1]).unwrap_err().contains("nested over 64 deep"));
    }
}

#[test]
fn a_region_of_interest_moves_the_principal_point() {
    let with = |region: &str| format!("{}roi: {{{region}}}\n", Calibration::to_camera_info(&brown()));
    assert_eq!(read(with("x_offset: 0, y_offset: 0, width: 0, height: 0"), [640, 480]), Ok(brown()));
    let cropped = read(with("x_offset: 160, y_offset: 100, width: 320, height: 240"), [320, 240]).unwrap();
    assert_eq!((cropped.focal_px.x, cropped.centre_px.x, cropped.centre_px.y), (502.0, 161.5, 136.5));
}
