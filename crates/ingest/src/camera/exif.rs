//! Time, focal length and position from EXIF tags.

use exif::{Exif, In, Tag, Value};
use jiff::civil::{Date, DateTime};

use super::metadata::{Geotag, Metadata, ReceiverZone, Stamp};

/// The diagonal of 35 mm film.
const FULL_FRAME_DIAGONAL_MM: f64 = 43.267;
/// Time zones are whole quarter hours, at most 14 hours from UTC.
const ZONE_STEP_S: f64 = 900.0;
const MAX_ZONE_OFFSET_S: f64 = 14.0 * 3600.0;
/// In widths of the picture: fields of view from about 147° to 3°. A tag outside them is wrong.
const PLAUSIBLE_FOCAL: std::ops::Range<f64> = 0.15..20.0;

/// Reads a block in TIFF's layout, for a picture of this size.
pub(super) fn read(block: Vec<u8>, size_px: [u32; 2]) -> Metadata {
    let read = exif::Reader::new().continue_on_error(true).read_raw(block);
    let Ok(tags) = read.or_else(|error| error.distill_partial_result(|_| ())).map(Tags) else {
        return Metadata::default();
    };
    let metadata =
        Metadata { stamp: tags.stamp(), focal_px: tags.focal_px(size_px), geotag: tags.geotag(), doubt: None };
    let [north, datum] = [Tag::GPSImgDirectionRef, Tag::GPSMapDatum].map(|tag| tags.text(tag).unwrap_or_default());
    metadata.with_north(north).on_datum(datum)
}

struct Tags(Exif);

impl Tags {
    fn numbers(&self, tag: Tag) -> Option<Vec<f64>> {
        let numbers: Vec<f64> = match &self.0.get_field(tag, In::PRIMARY)?.value {
            Value::Rational(values) => values.iter().map(exif::Rational::to_f64).collect(),
            Value::SRational(values) => values.iter().map(exif::SRational::to_f64).collect(),
            Value::Undefined(bytes, _) => bytes.iter().copied().map(f64::from).collect(),
            other => other.iter_uint()?.map(f64::from).collect(),
        };
        (!numbers.is_empty() && numbers.iter().all(|number| number.is_finite())).then_some(numbers)
    }

    fn number(&self, tag: Tag) -> Option<f64> {
        self.numbers(tag).map(|numbers| numbers[0])
    }

    fn positive(&self, tag: Tag) -> Option<f64> {
        self.number(tag).filter(|&number| number > 0.0)
    }

    /// Degrees, minutes and seconds as degrees; or hours, minutes and seconds as hours.
    fn sexagesimal(&self, tag: Tag) -> Option<f64> {
        Some(self.numbers(tag)?.iter().zip([1.0, 60.0, 3600.0]).map(|(part, per_unit)| part.abs() / per_unit).sum())
    }

    fn text(&self, tag: Tag) -> Option<&str> {
        let Value::Ascii(texts) = &self.0.get_field(tag, In::PRIMARY)?.value else { return None };
        str::from_utf8(texts.first()?).ok().map(str::trim)
    }

    /// `DateTime` is not used: it tells when the file was last edited.
    fn stamp(&self) -> Option<Stamp> {
        let taken = self.text(Tag::DateTimeOriginal).or_else(|| self.text(Tag::DateTimeDigitized));
        let Some(time) = taken.and_then(|text| DateTime::strptime("%Y:%m:%d %H:%M:%S", text).ok()) else {
            return self.gps_stamp();
        };
        let stated = self.text(Tag::OffsetTimeOriginal).and_then(|text| jiff::fmt::strtime::parse("%:z", text).ok());
        // The receiver's time may be that of an older fix, so it gives only the zone.
        let by_gps = self.gps_stamp().map(|gps| {
            let ahead_s = Stamp::new(time, None).time_s - gps.time_s;
            ReceiverZone { gps_s: gps.time_s, offset_s: (ahead_s / ZONE_STEP_S).round() * ZONE_STEP_S }
        });
        let stated_s = stated.and_then(|zone| Some(f64::from(zone.offset()?.seconds())));
        let receiver = by_gps.filter(|zone| stated_s.is_none() && zone.offset_s.abs() <= MAX_ZONE_OFFSET_S);
        let mut stamp = Stamp { receiver, ..Stamp::new(time, stated_s.or(receiver.map(|zone| zone.offset_s))) };
        let digits = self.text(Tag::SubSecTimeOriginal).filter(|text| text.bytes().all(|byte| byte.is_ascii_digit()));
        stamp.time_s += digits.and_then(|digits| format!("0.{digits}").parse().ok()).unwrap_or(0.0);
        Some(stamp)
    }

    fn gps_stamp(&self) -> Option<Stamp> {
        let midnight = Date::strptime("%Y:%m:%d", self.text(Tag::GPSDateStamp)?).ok()?.at(0, 0, 0, 0);
        Some(Stamp::new(midnight, Some(-3600.0 * self.sexagesimal(Tag::GPSTimeStamp)?)))
    }

    fn focal_px(&self, size_px: [u32; 2]) -> Option<f64> {
        let [width, height] = size_px.map(f64::from);
        let from_sensor = || {
            let unit_mm = match self.number(Tag::FocalPlaneResolutionUnit).unwrap_or(2.0) as u8 {
                2 => 25.4,
                3 => 10.0,
                4 => 1.0,
                _ => return None,
            };
            // The tags describe the picture that the camera made, which may since have been resized or rotated.
            let original = self.positive(Tag::PixelXDimension).zip(self.positive(Tag::PixelYDimension));
            let scale = original.map_or(1.0, |(x, y)| width.max(height) / x.max(y));
            Some(self.positive(Tag::FocalLength)? * self.positive(Tag::FocalPlaneXResolution)? / unit_mm * scale)
        };
        let from_film =
            || Some(self.positive(Tag::FocalLengthIn35mmFilm)? / FULL_FRAME_DIAGONAL_MM * width.hypot(height));
        [from_sensor(), from_film()].into_iter().flatten().find(|focal| PLAUSIBLE_FOCAL.contains(&(focal / width)))
    }

    fn geotag(&self) -> Option<Geotag> {
        if self.text(Tag::GPSStatus) == Some("V") {
            return None;
        }
        // Some writers put the sign in the number, some in the reference, some in both.
        let degrees = |tag: Tag, reference: Tag| {
            let negative = self.number(tag)? < 0.0
                || self.text(reference).is_some_and(|side| side.starts_with(['S', 'W', 's', 'w']));
            Some(if negative { -1.0 } else { 1.0 } * self.sexagesimal(tag)?)
        };
        let latitude = degrees(Tag::GPSLatitude, Tag::GPSLatitudeRef)?;
        let mut geotag = Geotag::at(latitude, degrees(Tag::GPSLongitude, Tag::GPSLongitudeRef)?)?;
        // Some writers give the reference the type of text, be it the byte or its digit.
        let below = matches!(self.number(Tag::GPSAltitudeRef), Some(1.0 | 3.0))
            || matches!(self.text(Tag::GPSAltitudeRef), Some("1" | "3" | "\u{1}" | "\u{3}"));
        let height_m = self.number(Tag::GPSAltitude).map(|height| if below { -height.abs() } else { height });
        // A camera's own depth gauge outranks the height of a fix at the surface.
        let gauged_m = self.positive(Tag::WaterDepth).map(|depth_m| -depth_m);
        geotag.height_m = gauged_m.or(height_m);
        geotag.heading_deg = self.number(Tag::GPSImgDirection);
        geotag.sigma_m = self.positive(Tag::GPSHPositioningError);
        Some(geotag)
    }
}
