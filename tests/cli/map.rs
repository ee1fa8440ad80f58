//! Range sensors and maps.
