//! What tells size, direction and place on a map: the scale bar, the north arrow, the pointer's readout, the caption.

use divemap_quality::format::whole;
use divemap_quality::plane::Xy;
use divemap_quality::scene::{Mosaic, Scene};

use super::svg::{WIDTH, round_step};

pub(super) struct Guide {
    /// `m` or `px`, and how many of them one unit of the drawing is.
    pub(super) unit: &'static str,
    pub(super) scale: f64,
    pub(super) bar_text: String,
    pub(super) bar_percent: f64,
    /// The pointer's place along `axes` is `zero` plus `factors` times the plane's x and y.
    pub(super) axes: &'static str,
    pub(super) zero: Xy,
    pub(super) factors: Xy,
    pub(super) north_deg: Option<f64>,
    pub(super) caption: String,
}

impl Guide {
    /// For a map of a mosaic's own plane or of the map frame, drawn from `top_left` at `plane_unit` to its unit.
    pub(super) fn new(scene: &Scene, own: Option<&Mosaic>, top_left: Xy, plane_unit: f64) -> Self {
        let unscaled = own.filter(|mosaic| !mosaic.metric);
        let (unit, scale) = unscaled.map_or(("m", plane_unit), |mosaic| ("px", plane_unit / mosaic.pixel));
        let bar = round_step(scale * WIDTH / 5.0);
        let mut guide = Self {
            unit,
            scale,
            bar_text: if bar < 1.0 { format!("{bar:.*}", -bar.log10().floor() as usize) } else { whole(bar as usize) },
            bar_percent: bar / scale / WIDTH * 100.0,
            axes: "x y",
            zero: Xy::zeros(),
            factors: Xy::repeat(1.0),
            north_deg: None,
            caption: "Seen from above in the data's own frame, with x to the right and y up.".to_owned(),
        };
        if let Some(mosaic) = own {
            guide.axes = "column row";
            guide.factors = Xy::new(1.0, -1.0) / mosaic.pixel;
            guide.zero = -mosaic.top_left.component_mul(&guide.factors);
            guide.caption = match mosaic.map_from_plane {
                Some(_) => format!("{}.tif: a wall, seen from the front.", mosaic.name),
                None => format!("{}.tif. It has no georeference, so its top need not be north.", mosaic.name),
            };
        } else if let Some(site) = &scene.georeference {
            let north = site.map_from_local([10.0, 0.0, 0.0].into()) - site.map_from_local([0.0; 3].into());
            let north_deg = north.x.atan2(north.y).to_degrees();
            let arrow = match north_deg {
                ..-0.05 => format!(", {:.1}° west of it", -north_deg),
                0.05.. => format!(", {north_deg:.1}° east of it"),
                _ => String::new(),
            };
            let corner = site.grid_from_map(top_left);
            let corner = format!("The whole map's top left corner is at E {:.1}, N {:.1}.", corner.x, corner.y);
            guide.axes = "E N";
            guide.zero = site.grid_origin();
            guide.factors = Xy::repeat(1.0 / site.metres_per_unit());
            guide.north_deg = Some(north_deg);
            guide.caption = format!("{}, grid north up. The arrow is true north{arrow}. {corner}", site.crs());
        } else if !scene.track.samples.is_empty() {
            guide.north_deg = Some(0.0);
            guide.caption = "Metres from the start of the track. North is where the heading reads zero.".to_owned();
        }
        guide
    }
}
