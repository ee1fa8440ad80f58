//! The values that logs hold, what people call them, and one record of them.

use divemap_core::measurement::Kind;

macro_rules! quantities {
    ($($variant:ident $name:literal [$($alias:literal),*] [$($word:literal),*];)*) => {
        /// A value in the unit that its name gives.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub(crate) enum Quantity { $($variant),* }

        impl Quantity {
            pub(crate) const ALL: &[Self] = &[$(Self::$variant),*];

            pub(crate) fn name(self) -> &'static str {
                match self { $(Self::$variant => $name),* }
            }

            /// Other names, the likeliest first. Case, blanks and punctuation do not count.
            pub(crate) fn aliases(self) -> &'static [&'static str] {
                match self { $(Self::$variant => &[$($alias),*]),* }
            }

            /// Words that identify the value inside a longer name. Those after a `!` rule a name out.
            pub(crate) fn words(self) -> &'static [&'static str] {
                match self { $(Self::$variant => &[$($word),*]),* }
            }
        }
    };
}

quantities! {
    Vx "vx_mps" ["vx", "vel x", "velocity x", "x vel", "x velocity", "dvl x", "bottom vel x", "bt x", "bi x axis",
        "twist.twist.linear.x", "twist.linear.x", "linear.x", "forward velocity", "velocity forward", "forward vel", "fwd vel", "vel fwd",
        "surge velocity", "u"] ["vx", "!local position gps ned enu world earth"];
    Vy "vy_mps" ["vy", "vel y", "velocity y", "y vel", "y velocity", "dvl y", "bottom vel y", "bt y", "bi y axis",
        "twist.twist.linear.y", "twist.linear.y", "linear.y", "starboard velocity", "velocity starboard", "starboard vel", "stbd vel", "vel stbd",
        "sway velocity", "v"] ["vy", "!local position gps ned enu world earth"];
    Vz "vz_mps" ["vz", "vel z", "velocity z", "z vel", "z velocity", "dvl z", "bottom vel z", "bt z", "bi z axis",
        "twist.twist.linear.z", "twist.linear.z", "linear.z", "down velocity", "velocity down", "down vel", "vel down",
        "heave velocity", "w"] ["vz", "!local position gps ned enu world earth"];
    Beam1 "beam1_mps" ["beam1", "beam1 velocity", "vel beam1", "b1"] [];
    Beam2 "beam2_mps" ["beam2", "beam2 velocity", "vel beam2", "b2"] [];
    Beam3 "beam3_mps" ["beam3", "beam3 velocity", "vel beam3", "b3"] [];
    Beam4 "beam4_mps" ["beam4", "beam4 velocity", "vel beam4", "b4"] [];
    SpeedSigma "sigma_mps" ["sigma", "fom", "twist.covariance0:m2/s2"] [];
    Valid "valid" ["is valid", "velocity valid", "bottom lock", "bi status"] [];
    FixStatus "fix_status" ["status.status"] [];
    OrientationVariance "orientation_variance" ["orientation_covariance0"] [];
    Altitude "altitude_m" ["altitude", "alt", "altimeter", "bd range", "range to bottom", "height above seabed",
        "height above bottom", "height above seafloor", "height from bottom", "height off bottom", "distance to bottom"]
        ["altitude", "altimeter", "!relative amsl msl asl gps gnss tuning terr ellipsoid geoid"];
    Roll "roll_deg" ["roll", "roulis", "balanceo", "rollio"] ["roll"];
    Pitch "pitch_deg" ["pitch", "tangage", "cabeceo", "beccheggio"] ["pitch"];
    Heading "heading_deg" ["heading", "hdg", "true heading", "heading true", "hdt", "yaw", "compass", "gyro", "rumbo", "cap", "steuerkurs"]
        ["heading", "hdg", "yaw"];
    YawRate "yaw_rate_dps" ["yaw rate", "heading rate", "turn rate", "rate of turn", "angular_velocity.z:rad/s"] [];
    Qx "qx" ["quat x", "quaternion x", "orientation.x", "pose.pose.orientation.x", "pose.orientation.x"] [];
    Qy "qy" ["quat y", "quaternion y", "orientation.y", "pose.pose.orientation.y", "pose.orientation.y"] [];
    Qz "qz" ["quat z", "quaternion z", "orientation.z", "pose.pose.orientation.z", "pose.orientation.z"] [];
    Qw "qw" ["quat w", "quaternion w", "orientation.w", "pose.pose.orientation.w", "pose.orientation.w"] [];
    Depth "depth_m" ["depth", "depth water", "dep", "depsm", "tiefe", "profondeur", "immersion", "profundidad", "profundidade", "profondità", "diepte", "dybde", "djup", "down"]
        ["depth", "!bottom seabed seafloor bed total column secchi bit color field"];
    Pressure "pressure_dbar" ["pressure", "press", "pres", "prdm", "fluid_pressure:Pa"] ["pressure", "pres", "!air baro barometric atmospheric internal inside hull housing tank"];
    Latitude "latitude_deg" ["latitude", "lat d", "lat", "latitud", "latitudine", "breite", "breitengrad"]
        ["latitude", "lat", "gpslatitude", "!minutes sec seconds ref hem hemi hemisphere ns"];
    Longitude "longitude_deg" ["longitude", "lon d", "long d", "lon", "long", "lng", "longitud", "longitudine", "länge", "längengrad"]
        ["longitude", "lon", "long", "gpslongitude", "!minutes sec seconds ref hem hemi hemisphere ew"];
    North "north_m" ["north", "pos north", "position north"] [];
    East "east_m" ["east", "pos east", "position east"] [];
    Easting "easting_m" ["easting", "utm e", "utm x", "x utm", "utm east"] ["easting"];
    Northing "northing_m" ["northing", "utm n", "utm y", "y utm", "utm north"] ["northing"];
    Sigma "sigma_m" ["sigma", "accuracy", "horizontal accuracy", "position_covariance0:m2", "pose.covariance0:m2"] [];
    Range "range_m" ["range", "slant range"] [];
    Bearing "bearing_deg" ["bearing", "azimuth"] [];
    Elevation "elevation_deg" ["elevation"] [];
    X "x_m" ["x", "tx", "pos x", "position.x", "pose.pose.position.x", "pose.position.x", "point.x"] [];
    Y "y_m" ["y", "ty", "pos y", "position.y", "pose.pose.position.y", "pose.position.y", "point.y"] [];
    Z "z_m" ["z", "pos z", "position.z", "pose.pose.position.z", "pose.position.z", "point.z", "tz"] [];
    Tide "tide_m" ["tide", "water level", "sea level", "level", "height", "verified", "prediction",
        "predicted"] ["tide"];
    Left "left_m" ["left"] [];
    Right "right_m" ["right"] [];
    Intensity "intensity" ["reflectivity", "amplitude"] [];
}

/// What a kind of sensor reads from a log.
pub(crate) struct Requirements {
    /// The first of these groups that is whole is read.
    pub(crate) choices: &'static [&'static [Quantity]],
    /// Read if they are there.
    pub(crate) optional: &'static [Quantity],
}

impl Quantity {
    pub(crate) const QUATERNION: [Self; 4] = [Self::Qx, Self::Qy, Self::Qz, Self::Qw];

    pub(crate) fn named(name: &str) -> Option<Self> {
        Self::ALL.iter().copied().find(|quantity| quantity.name() == name)
    }

    pub(crate) fn nearest(name: &str) -> &'static str {
        let similarity = |known: &&str| strsim::jaro_winkler(&name.to_lowercase(), known);
        let names = Self::ALL.iter().map(|quantity| quantity.name()).chain(["time"]);
        names.max_by(|a, b| similarity(a).total_cmp(&similarity(b))).unwrap_or_default()
    }

    pub(crate) fn needs(kind: Kind) -> Requirements {
        use Quantity::*;
        const PLACES: &[&[Quantity]] = &[&[Latitude, Longitude], &[North, East], &[Easting, Northing], &[X, Y]];
        let (choices, optional): (&[&[Self]], &[Self]) = match kind {
            Kind::Velocity => (&[&[Vx, Vy, Vz], &[Beam1, Beam2, Beam3]], &[Beam4, Altitude, Valid, SpeedSigma]),
            Kind::Attitude => (
                &[&[Qx, Qy, Qz, Qw], &[Heading], &[Roll], &[Pitch], &[YawRate]],
                &[Heading, Roll, Pitch, YawRate, Valid, OrientationVariance],
            ),
            Kind::Depth => (&[&[Depth], &[Pressure], &[Z]], &[Valid]),
            Kind::Altitude => (&[&[Altitude], &[Range]], &[Valid]),
            Kind::Position => (PLACES, &[Depth, Z, Sigma, Valid, FixStatus]),
            Kind::Pose => (PLACES, &[Depth, Z, Sigma, Valid, Heading, Roll, Pitch, Qx, Qy, Qz, Qw, Altitude]),
            Kind::Usbl => (&[&[Range, Bearing, Elevation], &[X, Y, Z]], &[Valid]),
            Kind::Tide => (&[&[Tide]], &[Valid]),
            Kind::Wheels => (&[&[Left, Right]], &[Valid]),
            Kind::Points => (&[&[X, Y, Z]], &[Intensity, Valid]),
            _ => (&[], &[]),
        };
        Requirements { choices, optional }
    }
}

/// The values of one record. Those that it lacks are NaN.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Sample {
    pub(crate) time_s: f64,
    values: [f64; Quantity::ALL.len()],
}

impl Sample {
    pub(crate) fn at(time_s: f64) -> Self {
        Self { time_s, values: [f64::NAN; Quantity::ALL.len()] }
    }

    pub(crate) fn velocity(time_s: f64, [x, y, z]: [f64; 3], valid: bool) -> Self {
        Self::at(time_s).with([
            (Quantity::Vx, x),
            (Quantity::Vy, y),
            (Quantity::Vz, z),
            (Quantity::Valid, valid.into()),
        ])
    }

    pub(crate) fn attitude(time_s: f64, [roll, pitch, heading]: [Option<f64>; 3]) -> Self {
        Self::at(time_s).with([(Quantity::Roll, roll), (Quantity::Pitch, pitch), (Quantity::Heading, heading)])
    }

    pub(crate) fn with<const N: usize>(mut self, values: [(Quantity, impl Into<Option<f64>>); N]) -> Self {
        values.into_iter().for_each(|(quantity, value)| self.set(quantity, value));
        self
    }

    pub(crate) fn get(&self, quantity: Quantity) -> Option<f64> {
        Some(self.values[quantity as usize]).filter(|value| value.is_finite())
    }

    /// All of these values, or none.
    pub(crate) fn all<const N: usize>(&self, quantities: [Quantity; N]) -> Option<[f64; N]> {
        Some(quantities.map(|quantity| self.values[quantity as usize])).filter(|all| all.iter().all(|v| v.is_finite()))
    }

    pub(crate) fn set(&mut self, quantity: Quantity, value: impl Into<Option<f64>>) {
        self.values[quantity as usize] = value.into().unwrap_or(f64::NAN);
    }

    pub(crate) fn negate(&mut self, quantity: Quantity) {
        self.values[quantity as usize] *= -1.0;
    }
}
