//! The simulator's error.

pub(crate) const NOT_LOADED: &str = "names a file that has not been read; call Scenario::load first";

/// Why a simulation stopped.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A setting cannot be used.
    #[error("{key}: {cause}")]
    Setting {
        /// Its full name in the scenario file.
        key: &'static str,
        /// What is wrong with it.
        cause: String,
    },
    /// A setting of one vehicle cannot be used.
    #[error("vehicles.{name}.{key}: {cause}")]
    Vehicle {
        /// The vehicle.
        name: String,
        /// The setting's name in the vehicle's section.
        key: &'static str,
        /// What is wrong with it.
        cause: String,
    },
    /// A file could not be made.
    #[error("{0}")]
    File(String),
}
