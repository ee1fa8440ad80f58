//! Offers a mount for a DVL that the fixes show to be turned.

use divemap_core::measurement::Kind;
use divemap_ingest::folder::Candidate;

/// Adds a mount to the DVL if the fixes show it to be turned.
pub(super) fn guess(candidates: &mut [Candidate]) -> Option<()> {
    let find = |kind| candidates.iter().position(|c| c.is_used() && !c.on_ship && c.kind == kind);
    let or_pose = |kind| find(kind).or(find(Kind::Pose));
    let (dvl, compass, fixer) = (find(Kind::Velocity)?, or_pose(Kind::Attitude)?, or_pose(Kind::Position)?);
    let [velocities, attitudes, fixes] = [dvl, compass, fixer].map(|index| candidates[index].readings());
    let (velocities, attitudes, fixes) = (velocities?, attitudes?, fixes?);
    let depths = find(Kind::Depth).and_then(|index| candidates[index].readings());
    let guess = divemap_nav::mount::guess(&velocities, &attitudes, &fixes, depths.as_ref().unwrap_or(&fixes))?;
    let mount =
        [("xyz_m", [0.0; 3]), ("rpy_deg", guess.rpy_deg)].map(|(key, values)| (key.to_owned(), values.to_vec().into()));
    let mut reason = "turned so, its track follows the fixes; the yaw could also be the compass's".to_owned();
    if let Some(rpy_deg) = guess.inverted_rpy_deg {
        reason += &format!(". If its z axis points up, use rpy_deg = {rpy_deg:?}");
    }
    candidates[dvl].guess("mount", toml::Table::from_iter(mount), &reason);
    Some(())
}
