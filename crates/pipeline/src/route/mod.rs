//! Plans a route on an exported map.
