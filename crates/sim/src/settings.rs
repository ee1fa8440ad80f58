//! Declares a section of the scenario file, with each key's type, default and limits on one line.

use std::ops::RangeInclusive;

use crate::error::Error;

/// Makes the struct, its `Default`, and `check_limits`, which refuses the first key that is outside its limits.
/// The text after `in` is put before a key's name in that error. A section refuses unknown keys; the top level, which
/// is `pub`, leaves them to its reader.
macro_rules! settings {
    ($(#[$attribute:meta])* struct $($rest:tt)*) => {
        settings! { $(#[$attribute])* #[serde(deny_unknown_fields)] pub(crate) struct $($rest)* }
    };
    ($(#[$attribute:meta])* $visibility:vis struct $name:ident in $prefix:literal {$(
        $(#[$key_attribute:meta])*
        $key:ident: $kind:ty = $default:expr $(; within $limits:expr)? $(; each within $each:expr)?,
    )*}) => {
        #[derive(Clone, Debug, serde::Deserialize)]
        #[serde(default)]
        $(#[$attribute])*
        $visibility struct $name {
            $($(#[$key_attribute])* pub(crate) $key: $kind,)*
        }

        impl Default for $name {
            fn default() -> Self {
                Self { $($key: $default,)* }
            }
        }

        impl $name {
            pub(crate) fn check_limits(&self) -> Result<(), $crate::error::Error> {
                use $crate::settings::within;
                $(
                    $(within(concat!($prefix, stringify!($key)), self.$key, $limits)?;)?
                    $(self.$key.iter().try_for_each(|&item| within(concat!($prefix, stringify!($key)), item, $each))?;)?
                )*
                Ok(())
            }
        }
    };
}
pub(crate) use settings;

/// Refuses a setting outside its limits. `key` is its full name in the scenario file.
pub(crate) fn within(key: &'static str, value: impl Into<f64>, limits: RangeInclusive<f64>) -> Result<(), Error> {
    in_limits(value.into(), limits).map(drop).map_err(|cause| Error::Setting { key, cause })
}

pub(crate) fn in_limits(value: f64, limits: RangeInclusive<f64>) -> Result<f64, String> {
    let refusal = || format!("{value} is not between {} and {}", limits.start(), limits.end());
    limits.contains(&value).then_some(value).ok_or_else(refusal)
}

#[cfg(test)]
mod tests {
    settings! {
        struct Lamp in "lamp." {
            power_w: f64 = 20.0; within 1.0..=100.0,
            size_px: [u16; 2] = [4, 4]; each within 2.0..=8.0,
        }
    }

    #[test]
    fn a_key_left_out_has_its_default_and_one_past_its_limits_is_named() {
        let refusal = |text| toml::from_str::<Lamp>(text).unwrap().check_limits().unwrap_err().to_string();
        assert_eq!(refusal("power_w = nan"), "lamp.power_w: NaN is not between 1 and 100");
        assert_eq!(refusal("size_px = [2, 9]"), "lamp.size_px: 9 is not between 2 and 8");
        assert_eq!(toml::from_str::<Lamp>("").unwrap().power_w, 20.0);
        assert!(toml::from_str::<Lamp>("watts = 5").is_err());
    }
}
