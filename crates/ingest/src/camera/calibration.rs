//! Camera calibrations: ROS camera_info, OpenCV's YAML, XML and JSON, Kalibr's camchain and Agisoft's XML.

use std::path::Path;

use divemap_core::camera::{Camera, Lens};
use divemap_core::warning::Warning;
use nalgebra::Vector2;
use serde_json::Value;

use super::text;
use crate::{Error, Location};

/// Keys as [`normalise`] spells them. The first of a stereo pair is taken.
const MATRIX_KEYS: &[&str] = &["cameramatrix", "k", "cameramatrix1", "m1", "k1", "intrinsicmatrix", "mtx"];
const DISTORTION_KEYS: &[&str] =
    &["distortioncoefficients", "distortioncoeffs", "distcoeffs", "distcoeff", "d", "distcoeffs1", "d1", "dist"];
/// Aspect ratios that differ by no more than this fraction are the same but for rounding.
const ASPECT_TOLERANCE: f64 = 0.01;
/// As a fraction of the frame. A principal point outside belongs to another size of frame. Empirical.
const PLAUSIBLE_CENTRE: std::ops::RangeInclusive<f64> = 0.2..=0.8;

/// Terms that move no pixel by more than this are within what alignment absorbs. Empirical.
const MAX_HARMLESS_SHIFT_PX: f64 = 2.0;

/// A camera's calibration, which may not say what size of frame it is for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Calibration {
    size_px: Option<[u32; 2]>,
    focal_px: Vector2<f64>,
    centre_px: Vector2<f64>,
    lens: Lens,
    /// Terms that [`Camera`] has no place for. The skew is in pixels.
    skew: f64,
    tangential: f64,
}

impl Calibration {
    fn new(size_px: Option<[u32; 2]>, focal_px: Vector2<f64>, centre_px: Vector2<f64>, lens: Lens) -> Self {
        Self { size_px, focal_px, centre_px, lens, skew: 0.0, tangential: 0.0 }
    }

    /// Names the file's terms that are not applied, with how far they would move the picture's corner.
    #[doc(hidden)]
    pub fn warning(&self) -> Option<Warning> {
        let corner = self.centre_px.component_div(&self.focal_px);
        // A tangential term moves a point by up to three times its squared radius.
        let tangential_px = 3.0 * self.tangential * corner.norm_squared() * self.focal_px.x;
        let terms = [
            ("the skew", (self.skew * corner.y).abs()),
            ("tangential terms (a fisheye's p1 and p2, or p3 and p4)", tangential_px),
        ];
        let names: Vec<_> = terms.iter().filter(|(_, shift_px)| *shift_px > 0.0).map(|(name, _)| *name).collect();
        let shift_px: f64 = terms.iter().map(|(_, shift_px)| shift_px).sum();
        let message = format!("divemap does not apply {}, worth up to {shift_px:.1} px", names.join(" or "));
        let advice = "calibrate with those fixed at zero, or leave `intrinsics` out to have the lens estimated";
        (shift_px > 0.0).then(|| match shift_px > MAX_HARMLESS_SHIFT_PX {
            true => Warning::check("lens-terms-ignored", message, advice),
            false => Warning::note("lens-terms-ignored", message, ""),
        })
    }

    /// Reads a calibration in any of the formats.
    pub fn read(path: &Path) -> Result<Self, Error> {
        let text = text::read(path, 16)?;
        let tree = if text.trim_start().starts_with('<') { xml_tree(path, &text)? } else { text::tree(path, &text)? };
        let calibration = match find(&tree, &["cam0"]) {
            Some(camera) if find(camera, &["intrinsics"]).is_some() => kalibr(camera),
            _ if find(&tree, &["projection"]).is_some_and(Value::is_string) => agisoft(&tree),
            _ => opencv(&tree),
        };
        let calibration = calibration.map_err(|cause| Error::new(path, Location::File, cause))?;
        let valid = (calibration.focal_px.min() > 0.0).then_some(calibration);
        valid.ok_or_else(|| Error::new(path, Location::File, "the focal length is not positive"))
    }

    /// The camera for frames of this size, scaled if it was calibrated at another size of the same shape.
    /// The error says why the calibration cannot be that of such frames.
    pub fn camera(&self, size_px: [u32; 2]) -> Result<Camera, String> {
        let [width, height] = self.size_px.unwrap_or(size_px);
        let aspect = |[width, height]: [u32; 2]| f64::from(width) / f64::from(height);
        let frames = format!("{}x{}", size_px[0], size_px[1]);
        if (aspect([width, height]) / aspect(size_px) - 1.0).abs() > ASPECT_TOLERANCE {
            let own = format!("{width}x{height}");
            return Err(format!("is for pictures of {own} pixels, but the frames are {frames}, another shape"));
        }
        let camera = Camera::new([width, height], self.focal_px, self.centre_px, self.lens).resized(size_px);
        let size = Vector2::from(size_px).cast::<f64>();
        if camera.centre_px.component_div(&size).iter().any(|fraction| !PLAUSIBLE_CENTRE.contains(fraction)) {
            let centre = format!("({:.0}, {:.0})", camera.centre_px.x, camera.centre_px.y);
            return Err(format!("puts the principal point at {centre}, far from the middle of {frames} frames"));
        }
        // A wide lens's model may give out in the corners, but not half way to an edge.
        let toward = |x: f64, y: f64| camera.ray(camera.centre_px + Vector2::new(x * size.x, y * size.y) / 4.0);
        if [(1.0, 0.0), (-1.0, 0.0), (0.0, 1.0), (0.0, -1.0)].into_iter().any(|(x, y)| toward(x, y).is_none()) {
            return Err("has a distortion that folds the picture over; calibrate again".into());
        }
        Ok(camera)
    }

    /// A camera as a ROS camera_info file.
    pub fn to_camera_info(camera: &Camera) -> String {
        let (model, coefficients) = match &camera.lens {
            Lens::Fisheye(terms) => ("equidistant", &terms[..]),
            Lens::Brown(terms) if terms[5..] == [0.0; 3] => ("plumb_bob", &terms[..5]),
            Lens::Brown(terms) => ("rational_polynomial", &terms[..]),
            _ => ("unknown", &[][..]),
        };
        let matrix = |name: &str, rows: usize, values: &[f64]| {
            let data: Vec<_> = values.iter().map(|value| format!("{value:.8}")).collect();
            format!("{name}:\n  rows: {rows}\n  cols: {}\n  data: [{}]\n", values.len() / rows, data.join(", "))
        };
        let ([width, height], f, c) = (camera.size_px, camera.focal_px, camera.centre_px);
        [
            format!("image_width: {width}\nimage_height: {height}\ncamera_name: camera\n"),
            matrix("camera_matrix", 3, &[f.x, 0.0, c.x, 0.0, f.y, c.y, 0.0, 0.0, 1.0]),
            format!("distortion_model: {model}\n"),
            matrix("distortion_coefficients", 1, coefficients),
            matrix("rectification_matrix", 3, &[1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0]),
            matrix("projection_matrix", 3, &[f.x, 0.0, c.x, 0.0, 0.0, f.y, c.y, 0.0, 0.0, 0.0, 1.0, 0.0]),
        ]
        .concat()
    }
}

pub(super) fn recognise(head: &str) -> bool {
    let head = normalise(head);
    ["cameramatrix", "distortionmodel", "calibrationprojection"].iter().any(|key| head.contains(key))
}

/// ROS's camera_info, as a file or as an echoed message, and what OpenCV's FileStorage writes.
fn opencv(tree: &Value) -> Result<Calibration, String> {
    let missing = "has no camera_matrix; divemap reads the calibrations of ROS, OpenCV, Kalibr and Agisoft";
    let [fx, skew, cx, 0.0, fy, cy, 0.0, 0.0, 1.0] = numbers(tree, MATRIX_KEYS)?.ok_or(missing)?[..] else {
        return Err("camera_matrix must be the nine numbers fx, 0, cx, 0, fy, cy, 0, 0, 1".into());
    };
    let terms = numbers(tree, DISTORTION_KEYS)?.ok_or("has no distortion_coefficients; give zeros if there is none")?;
    let model = match word(tree, "distortionmodel") {
        Some(model) => model,
        None if scalar(tree, &["fisheyemodel"])? == Some(1.0) => "fisheye".into(),
        None => "plumb_bob".into(),
    };
    let size_px = size(scalar(tree, &["imagewidth", "width"])?, scalar(tree, &["imageheight", "height"])?)?;
    // A message's region of interest is the part of the calibrated picture that the frames show. Zeros mean all.
    let region = |key: &str| find(tree, &["roi"]).map_or(Ok(None), |region| scalar(region, &[key]));
    let size_px = size(region("width")?, region("height")?).ok().flatten().or(size_px);
    let centre_px = Vector2::new(cx - region("xoffset")?.unwrap_or(0.0), cy - region("yoffset")?.unwrap_or(0.0));
    Ok(Calibration { skew, ..Calibration::new(size_px, [fx, fy].into(), centre_px, lens(&model, &terms)?) })
}

fn kalibr(camera: &Value) -> Result<Calibration, String> {
    if let Some(model) = word(camera, "cameramodel").filter(|model| model != "pinhole") {
        return Err(format!("the camera model {model:?} is not supported; use pinhole-radtan or pinhole-equi"));
    }
    let Some(&[fx, fy, cx, cy]) = numbers(camera, &["intrinsics"])?.as_deref() else {
        return Err("intrinsics must be the four numbers fx, fy, cx, cy".into());
    };
    let model = word(camera, "distortionmodel").ok_or("has no distortion_model")?;
    let lens = lens(&model, &numbers(camera, DISTORTION_KEYS)?.unwrap_or_default())?;
    let resolution = numbers(camera, &["resolution"])?.unwrap_or_default();
    let size_px = size(resolution.first().copied(), resolution.get(1).copied())?;
    Ok(Calibration::new(size_px, [fx, fy].into(), [cx, cy].into(), lens))
}

/// Agisoft counts from the corner of the first pixel, and its p1 and p2 are OpenCV's p2 and p1.
fn agisoft(tree: &Value) -> Result<Calibration, String> {
    let term = |key: &str| scalar(tree, &[key]).map(Option::unwrap_or_default);
    let [width, height] =
        size(scalar(tree, &["width"])?, scalar(tree, &["height"])?)?.ok_or("has no width and height")?;
    let centre = Vector2::new(term("cx")?, term("cy")?).add_scalar(-0.5);
    let (focal_px, centre_px): (Vector2<f64>, _) = match scalar(tree, &["f"])? {
        Some(f) => ([f + term("b1")?, f].into(), centre + Vector2::new(width, height).cast() / 2.0),
        // Older releases give two focal lengths, and the principal point from the corner.
        None => ([term("fx")?, term("fy")?].into(), centre),
    };
    let [k1, k2, k3, k4] = [term("k1")?, term("k2")?, term("k3")?, term("k4")?];
    let lens = match word(tree, "projection").unwrap_or_default().as_str() {
        // Its term in r⁸ has no counterpart in OpenCV's model.
        "frame" if k4 != 0.0 => return Err("k4 is not supported; calibrate with k4 fixed at zero".into()),
        "frame" => Lens::Brown([k1, k2, term("p2")?, term("p1")?, k3, 0.0, 0.0, 0.0]),
        "fisheye" | "equidistant_fisheye" => Lens::Fisheye([k1, k2, k3, k4]),
        other => return Err(format!("the projection {other:?} is not supported; use frame or fisheye")),
    };
    // Older releases scale p1 and p2 by 1 + p3 r² + p4 r⁴. The fisheye model here has none of the four.
    let corner_sq = centre_px.component_div(&focal_px).norm_squared();
    let scaled = corner_sq * (term("p3")? + corner_sq * term("p4")?);
    let tangential = term("p1")?.hypot(term("p2")?) * (scaled + f64::from(matches!(lens, Lens::Fisheye(_)))).abs();
    let skew = term("b2")? + term("skew")?;
    Ok(Calibration { skew, tangential, ..Calibration::new(Some([width, height]), focal_px, centre_px, lens) })
}

fn lens(model: &str, terms: &[f64]) -> Result<Lens, String> {
    let term = |index: usize| terms.get(index).copied().unwrap_or(0.0);
    let wrong_count =
        |counts: &str| Err(format!("{model} takes {counts} distortion coefficients, not {}", terms.len()));
    match model {
        "none" => Ok(Lens::IDEAL),
        "plumb_bob" | "rational_polynomial" | "radtan" | "radial-tangential" | "" => match terms.len() {
            0 | 4 | 5 | 8 => Ok(Lens::Brown(std::array::from_fn(term))),
            12 | 14 if terms[8..].iter().all(|&term| term == 0.0) => Ok(Lens::Brown(std::array::from_fn(term))),
            _ => wrong_count("4, 5 or 8"),
        },
        "equidistant" | "equi" | "fisheye" if terms.len() >= 4 && terms[4..].iter().all(|&term| term == 0.0) => {
            Ok(Lens::Fisheye(std::array::from_fn(term)))
        }
        "equidistant" | "equi" | "fisheye" => wrong_count("4"),
        _ => Err(format!("the distortion model {model:?} is not plumb_bob, rational_polynomial or equidistant")),
    }
}

fn size(width: Option<f64>, height: Option<f64>) -> Result<Option<[u32; 2]>, String> {
    match (width, height) {
        (None, None) => Ok(None),
        (Some(width), Some(height)) if width >= 1.0 && height >= 1.0 => Ok(Some([width as u32, height as u32])),
        _ => Err("the picture's width and height must both be positive".into()),
    }
}

/// Letters and digits in lower case, so that `cameraMatrix` is `camera_matrix`.
fn normalise(key: &str) -> String {
    key.chars().filter(char::is_ascii_alphanumeric).map(|letter| letter.to_ascii_lowercase()).collect()
}

fn entry<'a>(tree: &'a Value, keys: &[&str]) -> Option<(&'a String, &'a Value)> {
    keys.iter().find_map(|wanted| tree.as_object()?.iter().find(|(key, _)| normalise(key) == *wanted))
}

fn find<'a>(tree: &'a Value, keys: &[&str]) -> Option<&'a Value> {
    entry(tree, keys).map(|(_, value)| value)
}

fn word(tree: &Value, key: &str) -> Option<String> {
    Some(find(tree, &[key])?.as_str()?.trim().to_lowercase())
}

fn scalar(tree: &Value, keys: &[&str]) -> Result<Option<f64>, String> {
    let read = |(key, value)| text::number(value).ok_or_else(|| format!("{key}: {value} is not a number"));
    entry(tree, keys).map(read).transpose()
}

/// The numbers of a matrix, be it a list, a list of rows, a table with `data`, or text with spaces between them.
fn numbers(tree: &Value, keys: &[&str]) -> Result<Option<Vec<f64>>, String> {
    fn flat(value: &Value) -> Vec<Value> {
        match value.get("data").unwrap_or(value) {
            Value::Array(items) => items.iter().flat_map(flat).collect(),
            Value::String(text) => text.split_whitespace().map(Value::from).collect(),
            other => vec![other.clone()],
        }
    }
    let Some((key, value)) = entry(tree, keys) else { return Ok(None) };
    let read = |item: &Value| text::number(item).ok_or_else(|| format!("{key}: {item} is not a number"));
    flat(value).iter().map(read).collect::<Result<_, _>>().map(Some)
}

/// Two levels of an XML document: all that these formats have.
fn xml_tree(path: &Path, text: &str) -> Result<Value, Error> {
    fn element(node: roxmltree::Node<'_, '_>, depth: u8) -> Value {
        if depth == 0 || node.first_element_child().is_none() {
            return node.text().unwrap_or_default().into();
        }
        let children = node.children().filter(roxmltree::Node::is_element);
        children.map(|child| (child.tag_name().name().to_owned(), element(child, depth - 1))).collect()
    }
    let blank_lines = text[..text.len() - text.trim_start().len()].matches('\n').count() as u64;
    let document = text::xml(text.trim_start())
        .map_err(|(line, cause)| Error::new(path, Location::Line(blank_lines + line), cause))?;
    Ok(element(document.root_element(), 2))
}
