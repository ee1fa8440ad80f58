//! What `divemap route` and a rehearsal read: which kind of map a file holds, and a table of waypoints.

use std::io::Read;
use std::path::Path;

use divemap_core::geodesy::Geodetic;

use crate::error::{Error, Location};
use crate::logs::{ReadSettings, Table};

/// Whether a map file holds an octree, and not the YAML of a grid. Refuses the usual wrong choices.
pub fn is_octree(path: &Path) -> Result<bool, Error> {
    let refuse = |cause: &str| Error::new(path, Location::File, cause);
    if path.is_dir() {
        return Err(refuse("is a folder; name the map.bt, map.ot or navmap.yaml in it"));
    }
    let mut head = Vec::new();
    let read = std::fs::File::open(path).and_then(|file| file.take(16).read_to_end(&mut head));
    read.map_err(|error| refuse(&error.to_string()))?;
    let is_octree = head.starts_with(b"# Octomap") || path.extension().is_some_and(|kind| kind == "bt" || kind == "ot");
    if !is_octree && image::guess_format(&head).is_ok() {
        return Err(refuse("is a picture; name the YAML file that gives its resolution and origin"));
    }
    Ok(is_octree)
}

/// Takes a row's x and y, and its z and place on the Earth if the table has them.
type NewWaypoint<T> = fn([f64; 2], Option<f64>, Option<Geodetic>) -> T;

/// No row is skipped: without one of its waypoints a route would cut a corner.
pub fn read_waypoints<T>(path: &Path, waypoint: NewWaypoint<T>) -> Result<Vec<T>, Error> {
    let mut table = Table::open(path, &ReadSettings::default())?;
    let (x, y) = (table.required("x_m", &[])?, table.required("y_m", &[])?);
    let z = table.field("z_m", &[])?;
    let (latitude, longitude) = (table.field("latitude_deg", &[])?, table.field("longitude_deg", &[])?);
    // A route is flown as it is read, so a doubt is a fault.
    if let Some(doubt) = table.notes().iter().find(|note| note.code == "header-not-understood") {
        return Err(table.error(doubt.message.split(';').next().unwrap_or_default()));
    }
    let mut waypoints = Vec::new();
    while let Some(row) = table.next_row()? {
        let value = |field| row.value(field)?.ok_or_else(|| row.error("a waypoint has an empty cell"));
        let place = |(lat, lon)| Ok::<_, Error>(Geodetic { latitude_deg: value(lat)?, longitude_deg: value(lon)? });
        let place = latitude.as_ref().zip(longitude.as_ref()).map(place).transpose()?;
        waypoints.push(waypoint([value(&x)?, value(&y)?], z.as_ref().map(value).transpose()?, place));
    }
    Ok(waypoints)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn waypoints_are_read_whole_or_not_at_all() {
        let folder = tempfile::tempdir().unwrap();
        let read = |text: &str| {
            std::fs::write(folder.path().join("r.csv"), text).unwrap();
            read_waypoints(&folder.path().join("r.csv"), |xy_m, z_m, _| (xy_m, z_m)).map_err(|error| error.to_string())
        };
        assert_eq!(read("x_m,y_m,z_m\n1,2,3\n4,5,6\n").unwrap(), [([1.0, 2.0], Some(3.0)), ([4.0, 5.0], Some(6.0))]);
        assert!(read("x (cubits),y\n1,2\n").unwrap_err().contains("\"cubits\", which is not understood"));
        assert!(read("x_m,y_m\n1,2\n#REF!,3\n4,5\n").unwrap_err().contains("r.csv:3: \"#REF!\" is not a number"));
    }

    #[test]
    fn a_map_is_known_by_its_content() {
        let folder = tempfile::tempdir().unwrap();
        let kind = |text: &str| {
            std::fs::write(folder.path().join("map"), text).unwrap();
            is_octree(&folder.path().join("map")).ok()
        };
        let kinds = ["# Octomap OcTree file\n", "image: navmap.pgm\n", "P5 80 40 255\n"].map(kind);
        assert_eq!(kinds, [Some(true), Some(false), None]);
    }
}
