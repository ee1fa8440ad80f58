//! Measurements in, a smoothed trajectory with covariance out.
