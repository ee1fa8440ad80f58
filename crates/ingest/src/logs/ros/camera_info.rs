//! Finds the CameraInfo of a topic of images, and writes it as a calibration file.

use std::collections::BTreeMap;

use super::bag::Entry;
use super::fields::NamedFields;
use super::frames::has_word;

/// The first calibrated message of a topic.
struct Info {
    frame: String,
    /// For images as they were taken, and for rectified ones.
    raw: String,
    rectified: String,
}

#[derive(Default)]
pub(super) struct CameraInfos(BTreeMap<String, Info>);

impl CameraInfos {
    pub(super) fn learn(&mut self, entry: &Entry<'_>) {
        let topic = entry.topic;
        if topic.kind != "sensor_msgs/CameraInfo" || self.0.contains_key(&topic.name) {
            return;
        }
        let Ok(message) = entry.decode() else { return };
        let fields = NamedFields(topic, &message);
        // ROS 1 spells them in capitals.
        let [d, k, p] = ["d", "k", "p"].map(|name| {
            message.numbers(topic.slot(name).min(topic.slot(&name.to_uppercase()))).take(14).collect::<Vec<_>>()
        });
        // A driver with no calibration sends zeros.
        let (&[fx, _, cx, _, fy, cy, ..], &[rect_fx, _, rect_cx, _, _, rect_fy, rect_cy, ..]) = (&k[..], &p[..]) else {
            return;
        };
        if fx > 0.0 {
            let raw = file(fields, [fx, fy, cx, cy], fields.text("distortion_model"), &d);
            let rectified = file(fields, [rect_fx, rect_fy, rect_cx, rect_cy], "", &[]);
            self.0.insert(topic.name.clone(), Info { frame: fields.frame().to_owned(), raw, rectified });
        }
    }

    /// That in the images' own namespace, as image_transport has it; or else the only one that names their frame.
    pub(super) fn of(&self, images: &str, frame: &str) -> Option<String> {
        let namespace =
            |topic: &'_ str| topic.rsplit_once('/').map_or(String::new(), |(namespace, _)| namespace.to_owned());
        let images = images.trim_end_matches("/compressed");
        let only = |fits: &dyn Fn(&str, &Info) -> bool| {
            let mut fitting = self.0.iter().filter(|(topic, info)| fits(topic, info));
            fitting.next().filter(|_| fitting.next().is_none())
        };
        let (_, info) = only(&|topic, _| namespace(topic) == namespace(images))
            .or_else(|| only(&|_, info| !frame.is_empty() && info.frame == frame))?;
        Some(if has_word(images, &["rect", "rectified", "undistorted"]) { &info.rectified } else { &info.raw }.clone())
    }
}

/// A region of interest moves the principal point. Binning only scales the frames, which any calibration follows.
fn file(fields: NamedFields<'_>, [fx, fy, cx, cy]: [f64; 4], model: &str, distortion: &[f64]) -> String {
    let size = if fields.number("roi.width") > 0.0 { ["roi.width", "roi.height"] } else { ["width", "height"] };
    let [width, height] = size.map(|name| fields.number(name));
    let [cx, cy] = [cx - fields.number("roi.x_offset"), cy - fields.number("roi.y_offset")];
    let model: String =
        model.chars().filter(|letter| letter.is_ascii_alphanumeric() || *letter == '_').take(40).collect();
    let model = if model.is_empty() || distortion.is_empty() { "plumb_bob" } else { &model };
    let distortion = if distortion.is_empty() { &[0.0; 5] } else { distortion };
    format!(
        "image_width: {width}\nimage_height: {height}\ncamera_matrix:\n  rows: 3\n  cols: 3\n  data: {:?}\n\
         distortion_model: {model}\ndistortion_coefficients:\n  rows: 1\n  cols: {}\n  data: {distortion:?}\n",
        [fx, 0.0, cx, 0.0, fy, cy, 0.0, 0.0, 1.0],
        distortion.len()
    )
}
