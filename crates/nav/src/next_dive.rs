//! Adds a dive's adopted corrections to a sensor's settings, for the next dive.

use divemap_core::measurement::Kind;
use divemap_core::pose::rotation_from_angles;

use crate::findings::{Estimate, Verdict};
use crate::settings::SensorModel;

/// A sensor's model and clock offset, with those of its `estimates` that were adopted.
pub fn calibrated(
    kind: Kind,
    mut model: SensorModel,
    clock_offset_s: f64,
    estimates: &[&Estimate],
) -> (SensorModel, f64) {
    let find = |name: &str, verdict| estimates.iter().find(|e| e.name == name && e.verdict == verdict).map(|e| e.value);
    let adopted = |name: &str| find(name, Verdict::Adopted);
    add_corrections(&mut model, &adopted);
    if kind == Kind::Position {
        // An error that was only assumed is not written as if it had been measured.
        let parts = ["fix_noise_m", "fix_wander_m", "fix_unseen_m"].map(|name| find(name, Verdict::Noise));
        if let [Some(noise_m), wander_m, None] = parts {
            model.sigma_m = Some(tidy(noise_m.hypot(wander_m.unwrap_or(0.0))).clamp(1e-3, 1e4));
        }
    }
    // These name other sensors of this dive, which the next may call otherwise.
    (model.ship_position, model.ship_attitude) = (None, None);
    (model, tidy(clock_offset_s + adopted("clock_offset_s").unwrap_or(0.0)))
}

fn add_corrections(model: &mut SensorModel, adopted: &impl Fn(&str) -> Option<f64>) {
    let any = |names: &[&str]| names.iter().any(|name| adopted(name).is_some());
    let value = |name: &str| adopted(name).unwrap_or(0.0);
    if any(&["scale_percent"]) {
        model.scale = Some(tidy(model.scale.unwrap_or(1.0) * (1.0 + value("scale_percent") / 100.0)).clamp(0.1, 10.0));
    }
    if let Some(x_icr_m) = &mut model.x_icr_m {
        *x_icr_m = tidy(*x_icr_m / (1.0 + value("turn_scale_percent") / 100.0));
    }
    if any(&["heading_offset_deg"]) {
        model.heading_offset_deg =
            Some(tidy((model.heading_offset_deg.unwrap_or(0.0) + value("heading_offset_deg")) % 360.0));
    }
    let terms = ["deviation_sin_deg", "deviation_cos_deg", "deviation_sin2_deg", "deviation_cos2_deg"];
    if any(&terms) || model.deviation_deg.is_some() {
        // The terms were found for the heading before its new offset, and will be applied after it.
        let (before, offset) = (model.deviation_deg.unwrap_or_default(), value("heading_offset_deg").to_radians());
        let [b, c, d, e] = [0, 1, 2, 3].map(|term| before[term] + value(terms[term]));
        let ((s1, c1), (s2, c2)) = (offset.sin_cos(), (2.0 * offset).sin_cos());
        model.deviation_deg = Some([b * c1 + c * s1, c * c1 - b * s1, d * c2 + e * s2, e * c2 - d * s2].map(tidy));
    }
    let (angles, shifts) =
        (["mount_roll_deg", "mount_pitch_deg", "mount_yaw_deg"], ["mount_x_m", "mount_y_m", "depth_offset_m"]);
    if any(&angles) || any(&shifts) || any(&["roll_offset_deg", "pitch_offset_deg"]) {
        let mut correction = model.mount_correction.unwrap_or_default();
        let [roll, pitch, yaw] = angles.map(value);
        // A sensor that reads too little is mounted turned the other way, and one that reads too shallow sits higher.
        let turn = [roll - value("roll_offset_deg"), pitch - value("pitch_offset_deg"), yaw].map(f64::to_radians);
        let total = rotation_from_angles(turn[0], turn[1], turn[2]) * correction.vehicle_from_sensor().rotation;
        correction.rpy_deg = <[f64; 3]>::from(total.euler_angles()).map(|angle| tidy(angle.to_degrees()));
        correction.xyz_m =
            [0, 1, 2].map(|axis| tidy(correction.xyz_m[axis] + value(shifts[axis]) * [1.0, 1.0, -1.0][axis]));
        model.mount_correction = Some(correction);
    }
}

/// Rounds to five decimals, and never to minus zero.
pub fn tidy(value: f64) -> f64 {
    (value * 1e5).round() / 1e5 + 0.0
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_adopted_corrections_are_added_and_the_deviation_turns_with_the_offset() {
        let estimates = [
            ("scale_percent", -2.0, Verdict::Adopted),
            ("heading_offset_deg", 90.0, Verdict::Adopted),
            ("depth_offset_m", 0.25, Verdict::Adopted),
            ("clock_offset_s", 0.5, Verdict::NotNeeded),
        ];
        let estimates =
            estimates.map(|(name, value, verdict)| Estimate { sensor: 0, name, value, sigma: 0.1, verdict });
        let model = SensorModel { scale: Some(1.5), deviation_deg: Some([1.0, 0.0, 2.0, 0.0]), ..Default::default() };
        let (model, clock_offset_s) = calibrated(Kind::Pose, model, 3.0, &estimates.each_ref());
        assert_eq!((model.scale, clock_offset_s), (Some(1.47), 3.0));
        assert_eq!(model.deviation_deg, Some([0.0, -1.0, -2.0, 0.0]));
        assert_eq!(model.mount_correction.unwrap().xyz_m, [0.0, 0.0, -0.25]);
    }
}
