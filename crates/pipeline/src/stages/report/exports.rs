//! The files for other tools, in the folder `exports`.

use std::fs::File;
use std::io::{self, BufWriter};

use divemap_export::handover::scene::{Overview, Scene};
use divemap_export::handover::{cameras, geojson, kmz, tracks};

use crate::Result;
use crate::settings::export::Format;
use crate::workspace::Job;
use divemap_core::map_track::MapTrack;

impl Format {
    /// Its file, and what a run needs to have for it.
    fn file(self) -> (&'static str, &'static str) {
        match self {
            Self::Footprints => ("exports/footprints.geojson", "a georeferenced mosaic of the seabed"),
            Self::Holes => ("exports/holes.geojson", "a georeferenced mosaic of the seabed"),
            Self::Kmz => ("exports/survey.kmz", "a georeferenced track or mosaic"),
            Self::Metashape => ("exports/cameras-metashape.csv", "frames with navigation or positions"),
            Self::Odm => ("exports/geo.txt", "georeferenced frames"),
            Self::Tum => ("exports/trajectory.tum", "a track"),
            Self::Nmea => ("exports/trajectory.nmea", "a georeferenced track"),
        }
    }
}

pub(super) fn write(
    job: &Job<'_>,
    title: &str,
    scene: &Scene,
    navigation: Option<&MapTrack>,
    overviews: &[Overview],
) -> Result<()> {
    use Format::{Footprints, Holes, Kmz, Metashape, Nmea, Odm, Tum};
    let asked = job.pipeline.export.formats.as_ref();
    let (site, references) = (scene.georeference.as_ref(), cameras::references(scene));
    let (has_mosaic, has_poses) = (scene.sheets_on_map().next().is_some(), !references.is_empty());
    for format in [Footprints, Holes, Kmz, Metashape, Odm, Tum, Nmea] {
        if asked.is_some_and(|asked| !asked.contains(&format)) {
            continue;
        }
        let (name, needs) = format.file();
        let write = |encode: &dyn Fn(&mut BufWriter<File>) -> io::Result<()>| job.out.write(name, encode);
        match (format, site, navigation) {
            (Footprints, Some(site), _) if has_mosaic => write(&|out| geojson::write_footprints(out, scene, site))?,
            (Holes, Some(site), _) if has_mosaic => write(&|out| geojson::write_holes(out, scene, site))?,
            (Kmz, Some(site), _) if has_mosaic || navigation.is_some() => {
                write(&|out| kmz::write(out, title, scene, site, overviews))?;
            }
            (Metashape, ..) if has_poses => write(&|out| cameras::write_metashape(out, &references, site.is_some()))?,
            (Odm, Some(_), _) if has_poses => write(&|out| cameras::write_odm(out, &references))?,
            (Tum, _, Some(track)) => write(&|out| tracks::write_tum(out, &track.map_from_vehicle, site))?,
            (Nmea, Some(site), Some(track)) => write(&|out| tracks::write_nmea(out, &track.trajectory, site))?,
            _ if asked.is_some() => job.warn(
                format!("there is no {name}: it needs {needs}, which this run does not have"),
                "Add what it needs, or take it out of [export] formats.",
            ),
            _ => {}
        }
    }
    Ok(())
}
