//! Measurements in, a smoothed trajectory with covariance out.
//!
//! [`solve`] screens each sensor and measures its noise, calibrates dead reckoning against the fixes, and then runs
//! an extended Kalman filter and a smoother. [`Solution::refine`] adds what a camera saw.
//!
//! A prior, gate or noise level with no source beside it is empirical: chosen by trial, and not derived.
//!
//! ```
//! use divemap_core::measurement::{Fix, Kind, Place, Readings};
//! use divemap_nav::{Dive, Sensor, Settings};
//!
//! let mut gps = Readings::default();
//! gps.fixes = (0..60).map(f64::from).map(|t| Fix::new(t, Place::Local { north_m: 0.5 * t, east_m: 2.0 })).collect();
//! let dive = Dive::new(vec![Sensor::new("gps", Kind::Position, &gps)]);
//! let solution = divemap_nav::solve(&dive, &Settings::default(), &())?;
//! let state = solution.trajectory.at(30.5).unwrap();
//! assert!((state.local_from_vehicle.translation.x - 15.25).abs() < 0.05);
//! # Ok::<(), divemap_nav::Error>(())
//! ```

mod calibrate;
mod camera_clock;
mod checks;
mod corrections;
mod error;
mod findings;
mod grid;
mod kalman;
mod motion;
#[doc(hidden)]
pub mod mount;
mod navigation;
#[doc(hidden)]
pub mod next_dive;
mod notes;
mod pose_graph;
mod screening;
mod sensors;
mod series;
mod settings;
mod solution;
mod solve;
mod stats;
mod track_prior;
mod unmeasured;
mod visual_odometry;

#[doc(hidden)]
pub use camera_clock::CameraClock;
#[doc(hidden)]
pub use checks::clock_step;
pub use error::Error;
pub use findings::{Estimate, Note, Reason, Rejection, Verdict};
#[doc(hidden)]
pub use grid::MIN_SILENCE_S;
#[doc(hidden)]
pub use navigation::Navigation;
pub use pose_graph::Refinement;
pub use sensors::wheels::{WheelTrial, mean_of_trials};
pub use settings::{Dive, Sensor, SensorModel, Settings};
pub use solution::{FixRecord, Solution};
pub use solve::solve;
