//! The corrections to the sensors that self-calibration estimates.

pub(crate) const DEGREE: f64 = std::f64::consts::PI / 180.0;

/// One correction, in metres, seconds, radians or as a fraction. A number in it is an axis or a term, after a sensor.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Parameter {
    HeadingOffset,
    Deviation(usize),
    /// Of a heading made from turn rates.
    TurnBias,
    TurnScale,
    AttitudeClock,
    Scale,
    VelocityAngle(usize),
    Arm(usize),
    VelocityClock,
    Clock(usize),
    UsblAngle(usize, usize),
    UsblScale(usize),
}

impl Parameter {
    /// Its name in reports, and the factor to the unit that ends the name.
    pub(crate) fn label(self) -> (&'static str, f64) {
        const DEVIATION: [&str; 4] =
            ["deviation_sin_deg", "deviation_cos_deg", "deviation_sin2_deg", "deviation_cos2_deg"];
        match self {
            Self::HeadingOffset => ("heading_offset_deg", 1.0 / DEGREE),
            Self::Deviation(term) => (DEVIATION[term], 1.0 / DEGREE),
            Self::TurnBias => ("gyro_bias_dps", 1.0 / DEGREE),
            Self::TurnScale => ("turn_scale_percent", 100.0),
            Self::AttitudeClock | Self::VelocityClock | Self::Clock(_) => ("clock_offset_s", 1.0),
            Self::Scale | Self::UsblScale(_) => ("scale_percent", 100.0),
            Self::VelocityAngle(axis) | Self::UsblAngle(_, axis) => {
                (["mount_roll_deg", "mount_pitch_deg", "mount_yaw_deg"][axis], 1.0 / DEGREE)
            }
            Self::Arm(axis) => (["mount_x_m", "mount_y_m"][axis], 1.0),
        }
    }
}

/// Values of parameters; any other is zero.
#[derive(Clone, Debug, Default)]
pub(crate) struct Corrections(Vec<(Parameter, f64)>);

impl Corrections {
    pub(crate) fn get(&self, parameter: Parameter) -> f64 {
        self.0.iter().find(|entry| entry.0 == parameter).map_or(0.0, |entry| entry.1)
    }

    pub(crate) fn set(&mut self, parameter: Parameter, value: f64) {
        self.0.retain(|entry| entry.0 != parameter);
        self.0.push((parameter, value));
    }
}
