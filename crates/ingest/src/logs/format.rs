//! The formats of logs.

/// A kind of log file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Format {
    /// Rows of text, or a workbook. Any text that is nothing else is taken for one.
    Table,
    /// NMEA 0183 and its relatives, PD6, and Water Linked's reports.
    Sentences,
    /// Teledyne RDI's binary ensembles.
    Pd0,
    /// Nortek's binary bottom track.
    Nortek,
    /// A ground station's MAVLink telemetry.
    Tlog,
    /// ArduPilot's log on the vehicle.
    DataFlash,
    /// A ROS 1 bag.
    Ros1,
    /// A ROS bag as MCAP.
    Mcap,
    /// A ROS 2 bag as SQLite.
    Db3,
    /// The tracks of a GPX file.
    Gpx,
}

impl Format {
    /// What to call it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Table => "table",
            Self::Sentences => "sentences",
            Self::Pd0 => "PD0",
            Self::Nortek => "Nortek DF21",
            Self::Tlog => "MAVLink log",
            Self::DataFlash => "DataFlash log",
            Self::Ros1 => "ROS 1 bag",
            Self::Mcap => "MCAP bag",
            Self::Db3 => "ROS 2 bag",
            Self::Gpx => "GPX",
        }
    }

    /// Whether it holds ROS messages.
    pub fn is_bag(self) -> bool {
        matches!(self, Self::Ros1 | Self::Mcap | Self::Db3)
    }
}
