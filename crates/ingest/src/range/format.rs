//! The layouts of range data that can be read.

use divemap_core::measurement::Kind;

/// A layout of range data. All but LAS may be packed with gzip or bzip2.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Format {
    /// OctoMap's binary scan graph.
    Graph,
    /// OctoMap's text scan log.
    ScanLog,
    /// A CARMEN log with `FLASER` or `ROBOTLASER1` lines.
    Carmen,
    /// A table with one 2D laser scan in each row.
    LaserTable,
    /// Kongsberg multibeam datagrams.
    KongsbergAll,
    /// LAS or LAZ.
    Las,
    /// The Point Cloud Library's format.
    Pcd,
    /// Stanford polygons, of which the vertices are read.
    Ply,
    /// A table of x, y and z with no time.
    Xyz,
    /// A table with one sonar beam in each row.
    SonarTable,
    /// Tritech SeaNet's text export.
    SeaNetCsv,
    /// Tritech SeaNet's serial packets.
    SeaNetPackets,
    /// Ping360 messages as the sonar sends them.
    PingMessages,
    /// A Ping Viewer log of a Ping360.
    PingViewer,
    /// A table of a Ping360's angle in gradians, then its samples.
    AngleTable,
}

impl Format {
    /// Its name, for people.
    pub fn name(self) -> &'static str {
        match self {
            Self::Graph => "OctoMap scan graph",
            Self::ScanLog => "OctoMap scan log",
            Self::Carmen => "CARMEN log",
            Self::LaserTable => "laser table",
            Self::KongsbergAll => "Kongsberg .all",
            Self::Las => "LAS",
            Self::Pcd => "PCD",
            Self::Ply => "PLY",
            Self::Xyz => "XYZ table",
            Self::SonarTable => "sonar table",
            Self::SeaNetCsv => "SeaNet CSV",
            Self::SeaNetPackets => "SeaNet packets",
            Self::PingMessages => "Ping360 messages",
            Self::PingViewer => "Ping Viewer log",
            Self::AngleTable => "Ping360 angle table",
        }
    }

    /// The kind of sensor that writes it.
    pub fn kind(self) -> Kind {
        match self {
            Self::Carmen | Self::LaserTable => Kind::Laser,
            Self::Graph | Self::ScanLog | Self::KongsbergAll | Self::Las | Self::Pcd | Self::Ply | Self::Xyz => {
                Kind::Points
            }
            _ => Kind::Sonar,
        }
    }
}
