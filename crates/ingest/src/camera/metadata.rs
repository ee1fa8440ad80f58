//! When and where a frame was taken.

use divemap_core::geodesy::{Geodetic, InputCrs};
use divemap_core::warning::{Severity, Warning};
use serde::{Deserialize, Serialize};

/// What is recorded about a frame.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Metadata {
    /// When it was taken.
    pub stamp: Option<Stamp>,
    /// The focal length in air, in pixels of the picture as it is now.
    pub focal_px: Option<f64>,
    /// Where it was taken.
    pub geotag: Option<Geotag>,
    /// What the tags state of that, and is not honoured.
    #[doc(hidden)]
    #[serde(default)]
    pub doubt: Option<Doubt>,
}

impl Metadata {
    /// Moves the position from the datum of this name or code to WGS 84.
    pub(super) fn on_datum(mut self, name: &str) -> Self {
        let is_wgs84 = name.contains("84") || name.ends_with("4326") || !name.contains(char::is_alphanumeric);
        if let Some(Geotag { place, .. }) = self.geotag.as_mut().filter(|_| !is_wgs84) {
            let crs = name.parse::<InputCrs>().ok().filter(InputCrs::is_geographic);
            let moved = crs.as_ref().and_then(|crs| crs.unproject([place.longitude_deg, place.latitude_deg].into()));
            *place = moved.unwrap_or(*place);
            self.doubt = crs.as_ref().map_or(Some(Doubt::Datum), Doubt::of_datum).or(self.doubt);
        }
        self
    }

    /// Takes EXIF's reference for the heading: `T` for true north, or `M` for magnetic.
    pub(super) fn with_north(self, reference: &str) -> Self {
        let is_magnetic = reference.starts_with('M') && self.geotag.is_some_and(|geotag| geotag.heading_deg.is_some());
        Self { doubt: is_magnetic.then_some(Doubt::MagneticHeading).or(self.doubt), ..self }
    }
}

/// Something that a frame's tags state, and that is not honoured.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[doc(hidden)]
pub enum Doubt {
    Datum,
    MagneticHeading,
    UnusableGeoTiff,
}

impl Doubt {
    pub(super) fn of_datum(crs: &InputCrs) -> Option<Self> {
        crs.datum_warning().filter(|warning| warning.severity > Severity::Note).map(|_| Self::Datum)
    }

    /// `example` names a frame.
    pub fn warning(self, example: &str) -> Warning {
        let advice = "list the frames' true positions and headings in a geo.txt";
        let cause = match self {
            Self::Datum => "a datum whose shift to WGS 84 is not known, and positions may be hundreds of metres out",
            Self::MagneticHeading => "a magnetic heading, which is taken as true unless the positions correct it",
            Self::UnusableGeoTiff => "a GeoTIFF position whose CRS or transform is not understood, and is not used",
        };
        Warning::check("tags-not-honoured", format!("frames such as {example} state {cause}"), advice)
    }
}

/// A time from a camera's clock.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Stamp {
    /// Unix seconds; without a zone, those that the clock's reading would be in UTC.
    pub time_s: f64,
    /// Whether the clock's zone was known, and is accounted for.
    pub has_zone: bool,
    /// Where only the receiver's time told the zone.
    #[serde(default)]
    pub(super) receiver: Option<ReceiverZone>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct ReceiverZone {
    pub(super) gps_s: f64,
    /// How far the clock was taken to be ahead of UTC.
    pub(super) offset_s: f64,
}

/// A receiver's time that frames further apart than this share is that of an old fix. Receivers give one each second.
const MAX_FIX_AGE_S: f64 = 5.0;

impl Stamp {
    /// A GPS time that stands still tells no zone. Such frames get the zone of those with fresh fixes, or none.
    #[doc(hidden)]
    pub fn distrust_old_fixes<'a>(stamps: impl IntoIterator<Item = &'a mut Self>) {
        let mut zoned: Vec<_> = stamps.into_iter().filter_map(|stamp| Some((stamp.receiver?, stamp))).collect();
        let clock_s = |frame: &(ReceiverZone, &mut Self)| frame.1.time_s + frame.0.offset_s;
        zoned.sort_by(|a, b| a.0.gps_s.total_cmp(&b.0.gps_s).then(clock_s(a).total_cmp(&clock_s(b))));
        let fixes = zoned.chunk_by_mut(|a, b| a.0.gps_s == b.0.gps_s);
        let (old, fresh): (Vec<_>, Vec<_>) =
            fixes.partition(|frames| clock_s(&frames[frames.len() - 1]) - clock_s(&frames[0]) > MAX_FIX_AGE_S);
        let mut offsets_s: Vec<_> = fresh.iter().map(|frames| frames[0].0.offset_s).collect();
        offsets_s.sort_by(f64::total_cmp);
        for (zone, stamp) in old.into_iter().flatten() {
            **stamp = stamp.without_receiver();
            if let Some(&offset_s) = offsets_s.get(offsets_s.len() / 2) {
                let receiver = Some(ReceiverZone { offset_s, ..*zone });
                **stamp = Self { time_s: stamp.time_s - offset_s, has_zone: true, receiver };
            }
        }
    }

    /// As the camera's clock read, if only the receiver told its zone.
    pub(super) fn without_receiver(self) -> Self {
        self.receiver.map_or(self, |zone| Self { time_s: self.time_s + zone.offset_s, has_zone: false, receiver: None })
    }

    pub(super) fn new(time: jiff::civil::DateTime, offset_s: Option<f64>) -> Self {
        let since_epoch = time.duration_since(jiff::civil::date(1970, 1, 1).at(0, 0, 0, 0));
        Self {
            time_s: since_epoch.as_secs_f64() - offset_s.unwrap_or(0.0),
            has_zone: offset_s.is_some(),
            receiver: None,
        }
    }

    pub(super) fn unix(time_s: f64) -> Self {
        Self { time_s, has_zone: true, receiver: None }
    }

    /// An ISO 8601 time that is in UTC unless it says otherwise.
    pub(super) fn utc(text: &str) -> Option<Self> {
        match text.trim().parse::<jiff::Timestamp>() {
            Ok(time) => Some(Self::unix(time.as_duration().as_secs_f64())),
            Err(_) => Some(Self::new(text.trim().parse().ok()?, Some(0.0))),
        }
    }
}

/// A camera's position and attitude. With all angles zero it looks down, with the top of the picture to the north.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Geotag {
    /// Of the camera; for a GeoTIFF, of the picture's centre.
    pub place: Geodetic,
    /// Above sea level: negative under water.
    pub height_m: Option<f64>,
    /// Above the ground.
    pub altitude_m: Option<f64>,
    /// Clockwise from true north.
    pub heading_deg: Option<f64>,
    /// Roll and pitch. A pitch of 90 looks ahead.
    pub tilt_deg: Option<[f64; 2]>,
    /// The stated horizontal accuracy.
    pub sigma_m: Option<f64>,
    /// The stated vertical accuracy.
    #[serde(default)]
    pub sigma_height_m: Option<f64>,
    /// The ground size of a pixel of a GeoTIFF.
    pub pixel_m: Option<f64>,
    /// The projected system that the position was given in.
    pub epsg: Option<u32>,
}

impl Geotag {
    /// `None` off the Earth, and at 0°, 0°, which a receiver writes while it has no fix.
    pub(super) fn at(latitude_deg: f64, longitude_deg: f64) -> Option<Self> {
        let is_valid =
            latitude_deg.abs() <= 90.0 && longitude_deg.abs() <= 360.0 && (latitude_deg, longitude_deg) != (0.0, 0.0);
        is_valid.then_some(Self {
            place: Geodetic { latitude_deg, longitude_deg },
            height_m: None,
            altitude_m: None,
            heading_deg: None,
            tilt_deg: None,
            sigma_m: None,
            sigma_height_m: None,
            pixel_m: None,
            epsg: None,
        })
    }
}
