//! Position and attitude from XMP, as DJI, senseFly, Pix4D and Adobe write them.

use std::collections::HashMap;
use std::f64::consts::FRAC_PI_2;

use divemap_core::pose::rotation_from_angles;

use super::metadata::{Geotag, Metadata, Stamp};

/// Adds to `metadata` what an XMP packet says. Its time and position are finer than EXIF's, and replace them.
pub(super) fn add(mut metadata: Metadata, packet: &[u8]) -> Metadata {
    let text = String::from_utf8_lossy(packet);
    let Ok(document) = super::text::xml(text.trim_matches(|c: char| c == '\0' || c.is_whitespace())) else {
        return metadata;
    };
    let properties = document.descendants().flat_map(|node| {
        let attributes = node.attributes().map(|attribute| (attribute.name(), attribute.value()));
        attributes.chain(node.text().filter(|_| node.is_element()).map(|text| (node.tag_name().name(), text)))
    });
    let properties = Properties(properties.collect());
    metadata.stamp = properties.0.get("UTCTime").and_then(|text| Stamp::utc(text)).or(metadata.stamp);
    let known = metadata.geotag;
    metadata.geotag = properties.geotag(known);
    let is_own_place = metadata.geotag.map(|geotag| geotag.place) != known.map(|geotag| geotag.place);
    let datum = ["HorizCS", "GPSMapDatum"].iter().find_map(|name| properties.0.get(name)).filter(|_| is_own_place);
    metadata.on_datum(datum.copied().unwrap_or_default())
}

/// By name, without the namespace.
struct Properties<'a>(HashMap<&'a str, &'a str>);

impl Properties<'_> {
    /// The first of these properties that is a number or a fraction.
    fn number(&self, names: &[&str]) -> Option<f64> {
        names.iter().find_map(|name| {
            let text = self.0.get(name)?.trim();
            let (numerator, denominator) = text.split_once('/').unwrap_or((text, "1"));
            Some(numerator.parse::<f64>().ok()? / denominator.parse::<f64>().ok()?).filter(|number| number.is_finite())
        })
    }

    /// Decimal degrees, or Adobe's `41,2.1437N`.
    fn degrees(&self, names: &[&str]) -> Option<f64> {
        self.number(names).or_else(|| {
            let text = names.iter().find_map(|name| self.0.get(name))?.trim();
            let parts = text.strip_suffix(['N', 'S', 'E', 'W'])?.split(',').zip([1.0, 60.0, 3600.0]);
            let degrees: Option<f64> =
                parts.map(|(part, per_degree)| Some(part.parse::<f64>().ok()? / per_degree)).sum();
            Some(if text.ends_with(['S', 'W']) { -degrees? } else { degrees? })
        })
    }

    fn geotag(&self, known: Option<Geotag>) -> Option<Geotag> {
        // DJI's older firmware misspells the longitude.
        let longitude = self.degrees(&["Longitude", "GpsLongitude", "GpsLongtitude", "GPSLongitude"]);
        let latitude = self.degrees(&["Latitude", "GpsLatitude", "GPSLatitude"]);
        let own = latitude.zip(longitude).and_then(|(latitude, longitude)| Geotag::at(latitude, longitude));
        let mut geotag = Geotag { place: own.or(known)?.place, ..known.or(own)? };
        let below = self.number(&["GPSAltitudeRef"]) == Some(1.0);
        let height = self.number(&["AbsoluteAltitude", "GPSAltitude"]).map(|z| if below { -z.abs() } else { z });
        geotag.height_m = geotag.height_m.or(height);
        geotag.altitude_m = self.number(&["AboveGroundAltitude", "RelativeAltitude", "Height"]).filter(|&z| z > 0.0);
        geotag.sigma_m = self.number(&["GPSXYAccuracy", "RtkStdLat"]).filter(|&sigma| sigma > 0.0).or(geotag.sigma_m);
        geotag.sigma_height_m = self.number(&["GPSZAccuracy", "RtkStdHgt"]).filter(|&sigma| sigma > 0.0);
        geotag.heading_deg =
            self.number(&["Yaw", "Heading"]).or(geotag.heading_deg).or(self.number(&["GPSImgDirection"]));
        geotag.tilt_deg =
            self.number(&["Roll", "RollAngle"]).zip(self.number(&["Pitch", "PitchAngle"])).map(Into::into);
        if let Some([roll, pitch, heading]) = self.gimbal_deg() {
            (geotag.heading_deg, geotag.tilt_deg) = (Some(heading), Some([roll, pitch]));
        }
        Some(geotag)
    }

    /// DJI's gimbal angles are those of a camera that looks ahead when they are zero.
    fn gimbal_deg(&self) -> Option<[f64; 3]> {
        let angle = |name: &str| self.number(&[name]).map(f64::to_radians);
        let gimbal =
            rotation_from_angles(angle("GimbalRollDegree")?, angle("GimbalPitchDegree")?, angle("GimbalYawDegree")?);
        let angles = (gimbal * rotation_from_angles(0.0, FRAC_PI_2, 0.0)).euler_angles();
        Some(<[f64; 3]>::from(angles).map(f64::to_degrees))
    }
}
