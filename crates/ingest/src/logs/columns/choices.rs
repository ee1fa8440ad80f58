//! The ways to read a table in which several columns could be one value.

use divemap_core::measurement::Kind;

use super::Header;
use super::makers::Maker;
use crate::logs::quantity::Quantity::{self, *};

/// Of one value. Each costs a reading of the table.
const MAX_CHOICES: usize = 6;

/// A kind of sensor, and a column for each of its values that the header leaves open.
pub(crate) type Choice = (Kind, Vec<(Quantity, usize)>);

pub(crate) fn choices(header: &Header) -> Vec<Choice> {
    let options = |quantity: Quantity| -> Vec<usize> {
        let known = header.all_known(&[&[quantity.name()], quantity.aliases()].concat());
        let found = if known.is_empty() { header.all_mentioning(quantity.words()) } else { known };
        let mut options: Vec<_> = found.iter().map(|found| found.index).collect();
        let rival = options.first().and_then(|plain| header.vehicles_own(*plain, quantity.words()));
        options.extend(rival.filter(|rival| !options.contains(rival)));
        options
    };
    let groups: [(Kind, &[Quantity]); 7] = [
        (Kind::Position, &[Latitude, Longitude]),
        (Kind::Position, &[Easting, Northing]),
        (Kind::Attitude, &[Heading, Roll, Pitch]),
        (Kind::Velocity, &[Vx, Vy, Vz]),
        (Kind::Depth, &[Depth]),
        (Kind::Depth, &[Pressure]),
        (Kind::Altitude, &[Altitude]),
    ];
    let mut choices = Vec::new();
    for (kind, group) in groups {
        let leads = options(group[0]);
        // Beside a position, an altitude is a height above the sea.
        let is_spare = match group[0] {
            Altitude | Easting => !options(Latitude).is_empty(),
            Pressure => !options(Depth).is_empty(),
            _ => false,
        };
        if leads.len() < 2 || is_spare || Maker::of(header).is_some() {
            continue;
        }
        for (ordinal, &lead) in leads.iter().enumerate().take(MAX_CHOICES) {
            // `ROV Lon` goes with `ROV Lat`; failing a shared word, the second goes with the second.
            let shared = |index: usize| {
                header.parsed[index].words.iter().filter(|word| header.parsed[lead].words.contains(word)).count()
            };
            let partner = |&quantity: &Quantity| {
                let options = options(quantity).into_iter().enumerate();
                let (_, index) = options.max_by_key(|&(place, index)| (shared(index), place == ordinal))?;
                Some((quantity, index))
            };
            choices.push((kind, [(group[0], lead)].into_iter().chain(group[1..].iter().filter_map(partner)).collect()));
        }
    }
    choices
}
