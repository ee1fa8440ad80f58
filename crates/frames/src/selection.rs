//! Builds the list of usable frames, camera by camera.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::path::PathBuf;

use divemap_core::camera::Camera;
use divemap_core::frames::{CameraRig, Frame, Frames};
use divemap_core::geodesy::{Crs, CrsError, Geodetic};
use divemap_core::pose::Mount;
use divemap_core::warning::Warning;
use divemap_core::work::{Key, Store};
use divemap_ingest::camera::listing::file_name;
use divemap_ingest::camera::{Bayer, Calibration};
use divemap_ingest::{Error as FileError, Location};
use image::GrayImage;
use serde::Serialize;

use crate::inspection::{Candidate, sort_by_time};
use crate::mask::{self, FoundMask};
use crate::screening::{Rejection, screen};
use crate::source::{Decoder, FileSource, FrameFile};
use crate::{geotag, naming, timing};

/// A warning names this many frames; `frames.csv` has them all.
const MAX_NAMED: usize = 3;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    File(#[from] FileError),
    /// The sensor's name, and the cause.
    #[error("sensor {0}: {1}")]
    Sensor(String, String),
}

/// A camera as its user describes it.
pub struct CameraSensor {
    pub index: usize,
    pub name: String,
    pub mount: Mount,
    /// With the file that it came from.
    pub calibration: Option<(Calibration, PathBuf)>,
    pub mask: Option<PathBuf>,
    pub find_mask: bool,
    pub screen: bool,
    pub bayer: Option<Bayer>,
}

impl CameraSensor {
    /// The calibration and the given mask, scaled to frames of this size.
    pub fn scaled_to(&self, size_px: [u32; 2]) -> Result<(Option<Camera>, Option<GrayImage>), FileError> {
        let camera = self.calibration.as_ref().map(|(calibration, path)| {
            calibration.camera(size_px).map_err(|cause| FileError::new(path, Location::File, cause))
        });
        Ok((camera.transpose()?, self.mask.as_ref().map(|path| mask::read(path, size_px)).transpose()?))
    }

    fn error(&self, cause: impl ToString) -> Error {
        Error::Sensor(self.name.clone(), cause.to_string())
    }
}

/// What became of one sensor's frames of one size.
#[derive(Serialize)]
pub struct CameraFigures {
    sensor: String,
    frames: usize,
    size_px: [u32; 2],
    colour: bool,
    bits: u32,
    calibrated: bool,
    junk_edges_px: [u32; 4],
    masked_share: f64,
    /// Whether more than the borders was found to need masking.
    #[serde(skip)]
    pub has_overlays: bool,
}

/// What all sensors have yielded so far. `cameras`, `decoders` and `figures` are indexed alike.
#[derive(Default)]
pub struct Selection {
    /// Each with the index of its camera.
    usable: Vec<(Candidate, usize)>,
    left_out: Vec<(PathBuf, String)>,
    cameras: Vec<CameraRig>,
    decoders: Vec<Decoder>,
    figures: Vec<CameraFigures>,
}

impl Selection {
    /// Adds what [`inspect`](crate::inspect) made of a sensor's files, and tells how many usable frames have no time.
    /// The frames of each size count as a camera of their own.
    pub fn add(
        &mut self,
        sensor: &CameraSensor,
        mut candidates: Vec<Candidate>,
        unreadable: Vec<FileError>,
        store: &dyn Store,
        warn: &dyn Fn(Warning),
    ) -> Result<usize, Error> {
        if candidates.is_empty() {
            let cause = unreadable.first().map_or_else(|| "its path leads to none".into(), ToString::to_string);
            return Err(sensor.error(format!("no frame can be read; {cause}")));
        }
        timing::mend(&mut candidates).iter().for_each(|warning| warn(warning.about(format!("sensor {}", sensor.name))));
        let (first_usable, first_left_out) = (self.usable.len(), self.left_out.len());
        self.left_out.extend(unreadable.into_iter().map(|error| (error.path, error.cause)));
        let mut by_size: BTreeMap<_, Vec<_>> = BTreeMap::new();
        candidates.into_iter().for_each(|frame| by_size.entry(frame.info.size_px).or_default().push(frame));
        let mut groups: Vec<_> = by_size.into_iter().collect();
        groups.sort_by_key(|(_, frames)| Reverse(frames.len()));
        for (rank, (size_px, frames)) in groups.into_iter().enumerate() {
            match sensor.scaled_to(size_px) {
                Ok(scaled) => self.add_camera(sensor, frames, scaled, store, warn)?,
                Err(error) if rank == 0 => return Err(error.into()),
                Err(_) => {
                    let reason = format!("is {}x{} pixels, unlike the camera's other frames", size_px[0], size_px[1]);
                    self.left_out.extend(frames.into_iter().map(|frame| (frame.path, reason.clone())));
                }
            }
        }
        let usable = &self.usable[first_usable..];
        report(sensor, usable.len(), &self.left_out[first_left_out..])?.into_iter().for_each(warn);
        let calibration =
            sensor.calibration.as_ref().and_then(|(own, path)| Some(own.warning()?.about(file_name(path))));
        for warning in geotag::warnings(usable.iter().map(|(frame, _)| frame)).into_iter().chain(calibration) {
            warn(warning.about(format!("sensor {}", sensor.name)));
        }
        Ok(usable.iter().filter(|(frame, _)| frame.time_s.is_none()).count())
    }

    /// Screens the frames of one size, and finds their mask.
    fn add_camera(
        &mut self,
        sensor: &CameraSensor,
        frames: Vec<Candidate>,
        (calibration, given_mask): (Option<Camera>, Option<GrayImage>),
        store: &dyn Store,
        warn: &dyn Fn(Warning),
    ) -> Result<(), Error> {
        let size_px = frames[0].info.size_px;
        let focal_hint_px = frames.iter().find_map(|frame| frame.info.metadata.focal_px);
        let is_colour = frames.iter().any(|frame| frame.info.is_colour);
        if is_colour && sensor.bayer.is_some() {
            return Err(sensor.error("`bayer` is set, but the frames are in colour already"));
        }
        // Cameras of 10, 12 and 14 bits often store them as the low bits of 16.
        let max_sample = frames.iter().filter_map(|frame| frame.info.max_sample).max();
        let unused_bits = max_sample.map_or(0, |max| max.leading_zeros().min(8) / 2 * 2);
        let frames = if sensor.screen { self.screen(frames, (1 << unused_bits) as f32) } else { frames };
        if frames.is_empty() {
            return Ok(());
        }
        let mut decoder = Decoder { size_px, bayer: sensor.bayer, unused_bits, mask: None };
        let found = FoundMask::find(&frames, &decoder, sensor.find_mask && given_mask.is_none(), store)?;
        decoder.mask = found.apply(size_px, given_mask);
        let camera = self.cameras.len();
        found.warning(&sensor.name, camera).into_iter().for_each(warn);
        let masked = |mask: &GrayImage| mask.iter().filter(|&&shown| shown == 0).count() as f64 / mask.len() as f64;
        self.figures.push(CameraFigures {
            sensor: sensor.name.clone(),
            frames: frames.len(),
            size_px,
            colour: is_colour || sensor.bayer.is_some(),
            bits: if max_sample.is_some() { 16 - unused_bits } else { 8 },
            calibrated: calibration.is_some(),
            junk_edges_px: found.borders_px,
            masked_share: decoder.mask.as_ref().map_or(0.0, masked),
            has_overlays: found.has_overlays(),
        });
        self.usable.extend(frames.into_iter().map(|frame| (frame, camera)));
        self.cameras.push(CameraRig { sensor: sensor.index, mount: sensor.mount, calibration, focal_hint_px });
        self.decoders.push(decoder);
        Ok(())
    }

    /// The frames that pass. The others are noted as left out.
    fn screen(&mut self, frames: Vec<Candidate>, gain: f32) -> Vec<Candidate> {
        let rejections = screen(&frames.iter().map(|frame| &frame.info.quality).collect::<Vec<_>>(), gain);
        let reason = |rejection| match rejection {
            Rejection::Black => "is black".into(),
            Rejection::Featureless => "shows nothing, as in open water".into(),
            Rejection::Blurred => "is blurred".into(),
            Rejection::Duplicate(original) => format!("repeats {}", file_name(&frames[original].path)),
        };
        for (frame, rejection) in frames.iter().zip(&rejections) {
            self.left_out.extend(rejection.map(|rejection| (frame.path.clone(), reason(rejection))));
        }
        frames.into_iter().zip(rejections).filter_map(|(frame, why)| why.is_none().then_some(frame)).collect()
    }

    /// All sensors' frames in one list. Without an `origin` or a `crs`, the geotags give them.
    pub fn finish(
        self,
        origin: Option<Geodetic>,
        crs: Option<Crs>,
        warn: &dyn Fn(Warning),
    ) -> Result<(Frames, Vec<CameraFigures>), CrsError> {
        let Self { mut usable, left_out, cameras, decoders, figures } = self;
        sort_by_time(&mut usable, |(frame, _)| frame.time_s);
        let paths = usable.iter().map(|(frame, _)| &frame.path).chain(left_out.iter().map(|(path, _)| path));
        let name = naming::unique_names(paths);
        let mut geotags: Vec<_> = usable.iter().filter_map(|(frame, _)| frame.geotag).collect();
        geotags.sort_by(|a, b| a.place.latitude_deg.total_cmp(&b.place.latitude_deg));
        let middle = geotags.get(geotags.len() / 2);
        let georeference = middle.map(|middle| geotag::georeference(middle, origin, crs)).transpose()?;
        let decoder_keys: Vec<_> = decoders.iter().map(Decoder::key).collect();
        let (mut list, mut files) = (Vec::new(), Vec::new());
        for &(Candidate { ref path, time_s, geotag, ref info }, camera) in &usable {
            let geotag = geotag.zip(georeference.as_ref()).and_then(|(geotag, map)| geotag::pose(&geotag, map));
            list.push(Frame { name: name(path), path: path.clone(), camera, time_s, geotag });
            let key = Key::of("frame", &(info.content, decoder_keys[camera]));
            files.push(FrameFile { path: path.clone(), camera, key });
        }
        let lost = usable.iter().zip(&list).filter(|((own, _), frame)| own.geotag.is_some() && frame.geotag.is_none());
        let lost: Vec<_> = lost.map(|(_, frame)| frame.name.as_str()).collect();
        georeference.iter().filter_map(|map| geotag::outside(&lost, map)).for_each(warn);
        let left_out = left_out.iter().map(|(path, reason)| (name(path), reason.clone())).collect();
        let source = Box::new(FileSource { files, decoders });
        Ok((Frames { list, source, left_out, cameras, georeference }, figures))
    }
}

/// A warning if some frames were left out, and an error if all were.
fn report(sensor: &CameraSensor, usable: usize, left_out: &[(PathBuf, String)]) -> Result<Option<Warning>, Error> {
    let count = left_out.len();
    let named = left_out.iter().take(MAX_NAMED).map(|(path, reason)| format!("{}: {reason}", file_name(path)));
    let more = (count > MAX_NAMED).then(|| format!("and {} more", count - MAX_NAMED));
    let listed = named.chain(more).collect::<Vec<_>>().join("; ");
    let advice = "`screen = false` keeps every frame that can be read";
    if usable == 0 {
        return Err(sensor.error(format!("no frame is usable ({listed}); {advice}")));
    }
    let message = format!("sensor {}: left out {count} of {} frames ({listed})", sensor.name, count + usable);
    Ok((count > 0).then(|| Warning::note("frames-left-out", message, format!("frames.csv lists them; {advice}"))))
}
