//! Decodes a video file.

use std::path::Path;

use image::RgbImage;
use opencv::core::{Mat, Vector};
use opencv::prelude::*;
use opencv::videoio::{self, VideoCapture};
use opencv::{imgcodecs, imgproc};

use crate::bridge::{cause, initialise};

/// Frames are looked at no more often than this; at survey speeds the rest add nothing.
const MIN_STEP_S: f64 = 0.06;
/// A damaged stretch fails to decode frame by frame; this many failures in a row are the end of the file.
const MAX_FAILURES: usize = 100;
/// For a file that states no plausible frame rate: that of PAL.
const DEFAULT_PERIOD_S: f64 = 0.04;
const JPEG_QUALITY: i32 = 95;

/// A video, read from first frame to last.
#[derive(Debug)]
pub struct Video {
    capture: VideoCapture,
    period_s: f64,
    stated_frames: u64,
    decoded_frames: u64,
    time_s: Option<f64>,
}

/// One frame of a video.
#[derive(Clone, Debug)]
pub struct VideoFrame {
    index: u64,
    time_s: f64,
    bgr: Mat,
}

impl Video {
    /// Opens a file. A rotation noted in it is not applied: the pixels stay as the sensor saw them.
    pub fn open(path: &Path) -> Result<Self, String> {
        initialise();
        // An absolute path cannot be taken for a device or a network address.
        let path = path.canonicalize().map_err(|error| error.to_string())?;
        let has_ffmpeg = videoio::has_backend(videoio::VideoCaptureAPIs::CAP_FFMPEG).map_err(cause)?;
        let backend = if has_ffmpeg { videoio::CAP_FFMPEG } else { videoio::CAP_ANY };
        let mut capture =
            VideoCapture::from_file(path.to_str().ok_or("the name is not UTF-8")?, backend).map_err(cause)?;
        if !capture.is_opened().map_err(cause)? {
            return Err("cannot be opened as a video: it is cut off, or OpenCV lacks its codec".into());
        }
        capture.set(videoio::CAP_PROP_ORIENTATION_AUTO, 0.0).map_err(cause)?;
        let rate_hz = capture.get(videoio::CAP_PROP_FPS).map_err(cause)?;
        let stated_frames = capture.get(videoio::CAP_PROP_FRAME_COUNT).map_err(cause)? as u64;
        let period_s = if (0.01..=1000.0).contains(&rate_hz) { 1.0 / rate_hz } else { DEFAULT_PERIOD_S };
        Ok(Self { capture, period_s, stated_frames, decoded_frames: 0, time_s: None })
    }

    /// How many frames the file says it has, and how long they last.
    pub fn stated_length(&self) -> (u64, f64) {
        (self.stated_frames, self.stated_frames as f64 * self.period_s)
    }

    /// How many frames have been decoded, and how long they last.
    pub fn decoded_length(&self) -> (u64, f64) {
        (self.decoded_frames, self.time_s.map_or(0.0, |time_s| time_s + self.period_s))
    }

    /// The next frame that is at least 60 ms after the last one given.
    pub fn next_frame(&mut self) -> Result<Option<VideoFrame>, String> {
        let due_s = self.time_s.map_or(0.0, |time_s| time_s + MIN_STEP_S);
        let mut failures = 0;
        while failures < MAX_FAILURES {
            if !self.capture.grab().map_err(cause)? {
                failures += 1;
                continue;
            }
            // The frames that a decoder gives up last come with a time of zero.
            let stated_s = self.capture.get(videoio::CAP_PROP_POS_MSEC).map_err(cause)? / 1000.0;
            let time_s = match self.time_s {
                Some(last_s) if stated_s.is_nan() || stated_s <= last_s => last_s + self.period_s,
                _ => stated_s.max(0.0),
            };
            self.time_s = Some(time_s);
            self.decoded_frames += 1;
            failures = 0;
            let mut bgr = Mat::default();
            if time_s >= due_s && self.capture.retrieve(&mut bgr, 0).map_err(cause)? {
                return Ok(Some(VideoFrame { index: self.decoded_frames - 1, time_s, bgr }));
            }
        }
        Ok(None)
    }
}

impl VideoFrame {
    /// Its place in the video, from 0.
    pub fn index(&self) -> u64 {
        self.index
    }

    /// Since the video's start.
    pub fn time_s(&self) -> f64 {
        self.time_s
    }

    /// The picture, binned until its longer side is no more than `max_side_px`.
    pub fn to_image(&self, max_side_px: u32) -> Result<RgbImage, String> {
        let scale = 1.0 / f64::from((self.bgr.cols().max(self.bgr.rows()) as u32).div_ceil(max_side_px.max(1)));
        let (mut small, mut rgb) = (Mat::default(), Mat::default());
        imgproc::resize(&self.bgr, &mut small, Default::default(), scale, scale, imgproc::INTER_AREA).map_err(cause)?;
        imgproc::cvt_color_def(&small, &mut rgb, imgproc::COLOR_BGR2RGB).map_err(cause)?;
        let samples = rgb.data_bytes().map_err(cause)?.to_vec();
        RgbImage::from_raw(rgb.cols() as u32, rgb.rows() as u32, samples)
            .ok_or("the frames are not 8-bit colour".into())
    }

    /// The picture as a JPEG file, of a quality above that of the video's own coding.
    pub fn to_jpeg(&self) -> Result<Vec<u8>, String> {
        let settings = Vector::from_slice(&[imgcodecs::IMWRITE_JPEG_QUALITY, JPEG_QUALITY]);
        let mut file = Vector::new();
        imgcodecs::imencode(".jpg", &self.bgr, &mut file, &settings).map_err(cause)?;
        Ok(file.to_vec())
    }
}
