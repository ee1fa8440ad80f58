//! A planned route as a table of waypoints and as a picture.

mod picture;
mod views;

use divemap_route::Route;
use divemap_route::anchor::Anchor;

use crate::table::{Cell, CsvWriter};
pub use picture::is_picture;
pub use views::{route_png, tracks_png};

/// The CSV table of a route on a map with 2 or 3 axes.
pub fn waypoint_table(route: &Route, anchor: Option<&Anchor>, axes: usize) -> std::io::Result<Vec<u8>> {
    let on_earth = anchor.map_or(&[][..], |_| &["latitude_deg", "longitude_deg", "depth_m"][..axes]);
    let (mut bytes, mut along_m) = (Vec::new(), 0.0);
    let mut table = CsvWriter::new(&mut bytes, [&["x_m", "y_m", "z_m"][..axes], on_earth, &["along_m"]].concat())?;
    let metres = |metres: f64| Cell::Fixed(metres, 4);
    for (index, &at) in route.waypoints.iter().enumerate() {
        along_m += nalgebra::distance(&route.waypoints[index.saturating_sub(1)].into(), &at.into());
        let on_earth = anchor.into_iter().flat_map(|anchor| {
            let degrees = anchor.geodetic_from_map(at).map_or([f64::NAN; 2], |on| [on.latitude_deg, on.longitude_deg]);
            [Cell::Fixed(degrees[0], 9), Cell::Fixed(degrees[1], 9), metres(anchor.depth_m(at))]
        });
        table.row(at.map(metres).into_iter().take(axes).chain(on_earth.take(axes)).chain([metres(along_m)]))?;
    }
    Ok(bytes)
}

/// Whether a file that starts with these bytes is from [`waypoint_table`].
pub fn is_table(head: &[u8]) -> bool {
    head.starts_with(b"x_m,y_m,") && head.windows(8).any(|word| word == b",along_m")
}

#[cfg(test)]
mod tests {
    use divemap_octree::Occupancy;
    use divemap_route::{Grid, Map, Request, plan};

    use super::*;

    #[test]
    fn a_route_is_tabled_and_drawn_over_its_map() {
        let state = |[_, y]: [f64; 2]| if y > 6.0 { Occupancy::Occupied } else { Occupancy::Free };
        let grid = Grid::from_fn([100, 100], 0.1, [0.0; 3], state);
        let route = plan(Map::Grid(&grid), &Request::new([2.0, 5.0, 0.0], [8.0, 5.0, 0.0], 0.3)).unwrap();
        let table = waypoint_table(&route, None, 2).unwrap();
        assert_eq!(table, b"x_m,y_m,along_m\n2.0000,5.0000,0.0000\n8.0000,5.0000,6.0000\n");

        let png = route_png(Map::Grid(&grid), &route, 0.3, b"mark").unwrap();
        assert!(is_table(&table) && is_picture(&png[..200]) && !is_table(&png));
        let picture = image::load_from_memory(&png).unwrap().into_rgb8();
        let (x, y) = (picture.width() / 2 + 20, picture.height() / 2);
        // The line, the obstacle 1.4 m north of it, and free space as far south.
        assert_eq!([y, y - 133, y + 133].map(|y| picture[(x, y)].0), [[0, 114, 178], [30; 3], [255; 3]]);

        let mut still = route;
        still.waypoints.truncate(1);
        assert!(route_png(Map::Octree(&divemap_octree::Octree::new(0.1).unwrap()), &still, 0.3, &[]).is_ok());
    }
}
