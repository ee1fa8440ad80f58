//! Files for other tools: GIS, Google Earth, photogrammetry, SLAM benchmarks and chart plotters.

pub(crate) mod cameras;
pub mod colmap;
pub(crate) mod geojson;
pub(crate) mod kmz;
pub(crate) mod tracks;

use std::io::{self, Seek, Write};

use divemap_core::map_track::MapTrack;
use divemap_quality::scene::Scene;
use serde::Deserialize;

use crate::overview::Overview;
use geojson::{write_footprints, write_holes};

/// A kind of file, as `[export] formats` names it.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Format {
    Footprints,
    Holes,
    Kmz,
    Metashape,
    Odm,
    Tum,
    Nmea,
    /// A folder of files, which [`colmap`] writes.
    Colmap,
}

impl Format {
    pub const ALL: [Self; 8] =
        [Self::Footprints, Self::Holes, Self::Kmz, Self::Metashape, Self::Odm, Self::Tum, Self::Nmea, Self::Colmap];

    /// Its file in the output folder, and what a run needs to have for it.
    pub const fn file(self) -> (&'static str, &'static str) {
        match self {
            Self::Footprints => ("exports/footprints.geojson", "a georeferenced mosaic of the seabed"),
            Self::Holes => ("exports/holes.geojson", "a georeferenced mosaic of the seabed"),
            Self::Kmz => ("exports/survey.kmz", "a georeferenced track or mosaic"),
            Self::Metashape => ("exports/cameras-metashape.csv", "frames with navigation or positions"),
            Self::Odm => ("exports/geo.txt", "georeferenced frames"),
            Self::Tum => ("exports/trajectory.tum", "a track"),
            Self::Nmea => ("exports/trajectory.nmea", "a georeferenced track"),
            Self::Colmap => ("exports/colmap/", "frames that match each other"),
        }
    }

    /// What writes its file, or `None` if the run lacks the data. `overviews` go with the scene's first mosaics.
    pub fn encoder<'a, W: Write + Seek>(
        self,
        title: &'a str,
        scene: &'a Scene,
        track: Option<&'a MapTrack>,
        overviews: &'a [Overview],
    ) -> Option<Encoder<'a, W>> {
        let site = scene.georeference.as_ref();
        let has_mosaic = scene.mosaics_on_map().next().is_some();
        let references = || Some(cameras::references(scene)).filter(|references| !references.is_empty());
        Some(match (self, site, track) {
            (Self::Footprints, Some(site), _) if has_mosaic => Box::new(|out| write_footprints(out, scene, site)),
            (Self::Holes, Some(site), _) if has_mosaic => Box::new(|out| write_holes(out, scene, site)),
            (Self::Kmz, Some(site), _) if has_mosaic || track.is_some() => {
                Box::new(|out| kmz::write(out, title, scene, site, overviews))
            }
            (Self::Metashape, ..) => {
                let references = references()?;
                Box::new(move |out| cameras::write_metashape(out, &references, site.is_some()))
            }
            (Self::Odm, Some(_), _) => {
                let references = references()?;
                Box::new(move |out| cameras::write_odm(out, &references))
            }
            (Self::Tum, _, Some(track)) => Box::new(move |out| tracks::write_tum(out, &track.map_from_vehicle, site)),
            (Self::Nmea, Some(site), Some(track)) => Box::new(|out| tracks::write_nmea(out, &track.trajectory, site)),
            _ => return None,
        })
    }
}

type Encoder<'a, W> = Box<dyn FnOnce(&mut W) -> io::Result<()> + 'a>;
