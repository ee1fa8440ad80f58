//! Sonar and laser models, echo detection and scan matching.
