//! What a vehicle's own log states about the choice of its sensors, and about their keys.

use divemap_core::measurement::Kind;

use super::Candidate;
use crate::logs::{COMMAND_RANK, DERIVED_RANK, FOREIGN_RANK};

/// Why a stream is no sensor of this vehicle, by the rank that its reader gave it.
pub(super) fn reason_to_leave_out(own: &Candidate, all: &[Candidate]) -> Option<&'static str> {
    let has_pose = || all.iter().any(|other| other.kind == Kind::Pose && other.rank < COMMAND_RANK);
    match own.kind {
        Kind::Depth if own.rank >= FOREIGN_RANK => Some("it is inside the hull, or on another vehicle"),
        _ if own.rank >= FOREIGN_RANK => Some("it is not a measurement of this vehicle"),
        Kind::Altitude if own.rank >= COMMAND_RANK => Some("it does not look down, or is a command"),
        Kind::Attitude if own.rank >= DERIVED_RANK && has_pose() => Some("it has no measured orientation"),
        _ => None,
    }
}

/// Where a log's only barometer is in the hull, the depth is that of the vehicle's own estimate.
pub(super) fn depth_from_estimate(all: &[Candidate]) -> Option<Candidate> {
    let dry = all.iter().find(|c| c.kind == Kind::Depth && c.rank >= FOREIGN_RANK)?;
    if all.iter().any(|c| c.is_used() && !c.on_ship && matches!(c.kind, Kind::Depth | Kind::Pose)) {
        return None;
    }
    let is_estimate = |c: &&Candidate| {
        matches!(c.kind, Kind::Pose | Kind::Position) && (DERIVED_RANK..COMMAND_RANK).contains(&c.rank)
    };
    let estimates = all.iter().filter(is_estimate).filter(|c| c.paths == dry.paths && !c.is_used());
    let changes =
        |c: &Candidate| c.readings().is_some_and(|r| r.depths_m.windows(2).any(|pair| pair[0].value != pair[1].value));
    estimates.map(|estimate| Candidate { kind: Kind::Depth, left_out: None, ..estimate.clone() }).find(changes)
}

/// Writes out the mount that the transforms give. With other axes than it was found for, it is found again by the run.
pub(super) fn guess_mount(candidate: &mut Candidate, z_points_down: bool) {
    let mount = candidate.mount.filter(|_| !(candidate.assumed_enu && z_points_down));
    if let Some(mount) = mount.and_then(|mount| toml::Value::try_from(mount).ok()) {
        candidate.guess("mount", mount, "the bag's transforms say so");
    }
}
