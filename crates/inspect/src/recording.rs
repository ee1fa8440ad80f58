//! The recording being made: on one timeline, and about a zero near the data.

use divemap_core::pose::Pose;
use divemap_quality::format::FIRST_DATED_S;
use divemap_quality::plane::bounds;
use divemap_quality::scene::{Mosaic, Sample, Scene};
use nalgebra::{Point3, Translation3, Vector3};
use rerun::{AsComponents, RecordingStream, Transform3D};

use crate::error::Result;

pub(crate) const TIMELINE: &str = "time";
/// In how many steps the things that pile up over a dive appear.
const STEPS: f64 = 200.0;

pub(crate) struct Recording {
    pub(crate) stream: RecordingStream,
    /// The first and last time. A run with no times counts its frames or scans as seconds.
    pub(crate) span_s: [f64; 2],
    dated: bool,
    /// The point of the map frame that is logged as zero. The viewer works in `f32`, which steps by 0.5 m at a northing.
    pub(crate) zero: Vector3<f64>,
    /// What was thinned, in words.
    pub(crate) notes: Vec<String>,
}

impl Recording {
    pub(crate) fn new(stream: RecordingStream, scene: &Scene) -> Self {
        stream.set_log_time_enabled(false);
        stream.set_log_tick_enabled(false);
        let count = scene.sheets.iter().map(|mosaic| mosaic.shots.len()).sum::<usize>().max(scene.pings.len());
        let span_s = scene.span_s().unwrap_or([0.0, count.max(2) as f64 - 1.0]);
        let places =
            scene.track.samples.iter().map(Sample::xy).chain(scene.pings.iter().map(|ping| ping.origin.xy().coords));
        let extent = bounds(places.chain(scene.mosaics_on_map().flat_map(Mosaic::bounds)));
        let middle = extent.map(|[low, high]| (low + high) / 2.0).unwrap_or_default();
        let zero = middle.map(|metres| (metres / 1000.0).trunc() * 1000.0 + 0.0).push(0.0);
        Self { stream, span_s, dated: span_s[0] > FIRST_DATED_S, zero, notes: Vec::new() }
    }

    /// A point of the map frame, as it is logged.
    pub(crate) fn place(&self, point: Point3<f64>) -> [f32; 3] {
        (point.coords - self.zero).cast::<f32>().into()
    }

    /// A pose of the map frame, as it is logged.
    pub(crate) fn pose(&self, map_from_body: &Pose) -> Transform3D {
        transform(&(Translation3::from(-self.zero) * map_from_body))
    }

    /// The time of one of `count` items. Those that have none are spread over the timeline.
    pub(crate) fn time_s(&self, time_s: Option<f64>, index: usize, count: usize) -> f64 {
        let [start_s, end_s] = self.span_s;
        time_s.unwrap_or(start_s + (end_s - start_s) * index as f64 / (count.max(2) - 1) as f64)
    }

    pub(crate) fn log_static(&self, path: &str, what: &impl AsComponents) -> Result {
        Ok(self.stream.log_static(path, what)?)
    }

    pub(crate) fn log(&self, time_s: f64, path: &str, what: &impl AsComponents) -> Result {
        if self.dated {
            self.stream.set_timestamp_secs_since_epoch(TIMELINE, time_s);
        } else {
            self.stream.set_duration_secs(TIMELINE, time_s);
        }
        Ok(self.stream.log(path, what)?)
    }

    /// Logs items that appear at their times and then stay. Each step of the timeline gets an entity of its own.
    pub(crate) fn log_growing<T, A: AsComponents>(
        &self,
        path: &str,
        mut items: Vec<(f64, T)>,
        shape: impl Fn(Vec<&T>) -> A,
    ) -> Result {
        let [start_s, end_s] = self.span_s;
        let step = |time_s: f64| ((time_s - start_s) / (end_s - start_s) * STEPS).clamp(0.0, STEPS) as usize;
        items.sort_by(|a, b| a.0.total_cmp(&b.0));
        for batch in items.chunk_by(|a, b| step(a.0) == step(b.0)) {
            let what = shape(batch.iter().map(|item| &item.1).collect());
            self.log(batch[0].0, &format!("{path}/{:03}", step(batch[0].0)), &what)?;
        }
        Ok(())
    }
}

pub(crate) fn transform(pose: &Pose) -> Transform3D {
    let (shift, turn) = (pose.translation.vector.cast::<f32>(), pose.rotation.coords.cast::<f32>());
    Transform3D::from_translation_rotation(<[f32; 3]>::from(shift), rerun::Quaternion::from_xyzw(turn.into()))
}

/// A line's radius that stays the same on the screen at any zoom.
pub(crate) fn on_screen(points: f32) -> [rerun::Radius; 1] {
    [rerun::Radius::new_ui_points(points)]
}
