//! The errors of navigation.

/// Why no track can be made.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// No sensor of the vehicle has a usable reading.
    #[error("no navigation sensor of the vehicle has a usable reading")]
    NoReadings,
    /// The track would not fit in memory.
    #[error("the logs span over {most_hours:.0} hours, the most for one track at this rate; split them into dives")]
    TooLong {
        /// The limit.
        most_hours: f64,
    },
    /// A sensor cannot be used as it is described.
    #[error("sensor {name}: {cause}")]
    Sensor {
        /// Which.
        name: String,
        /// What is wrong, and what to do.
        cause: String,
    },
    /// A setting makes no sense.
    #[error("{0}")]
    Setting(String),
    /// The readings are so large that the arithmetic overflowed.
    #[error("the readings give no finite track; check their units and the mounts")]
    NotFinite,
}

impl Error {
    pub(crate) fn sensor(name: &str, cause: impl ToString) -> Self {
        Self::Sensor { name: name.to_owned(), cause: cause.to_string() }
    }
}
