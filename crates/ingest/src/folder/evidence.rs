//! Tests what could be a sensor against the other sensors.

use divemap_core::geodesy::LocalFrame;
use divemap_core::measurement::{Kind, Place, Readings};
use divemap_core::pose::bracket;
use divemap_core::statistics::{median, quantile};
use nalgebra::{Complex, ComplexField};

use super::Candidate;

/// North as the real part and east as the imaginary, so that a product is a rotation.
type NorthEast = Complex<f64>;
/// Values in the order of their times.
type Series<T> = Vec<(f64, T)>;

/// Of each kind of reading in each file: one in two seconds, for an hour's dive.
const MAX_SAMPLES: usize = 2000;
/// Of each kind of sensor. Every combination is tried.
const MAX_RIVALS: usize = 6;
/// A leg between two fixes is long enough to outweigh their noise, and short enough to be little bent by drift.
const LEG_S: std::ops::Range<f64> = 15.0..130.0;
const MIN_LEG_M: f64 = 3.0;
const MIN_LEGS: usize = 8;
/// Dead reckoning follows the fixes if the median residual is under this fraction of a leg's length.
const MAX_RESIDUAL: f64 = 0.35;
/// The mean resultant length of headings that spread by about 20 degrees.
const MAX_TURNING_RESULTANT: f64 = 0.94;
/// Depths agree if they differ by no more than the tide, the mounts and a USBL's noise explain.
const MAX_DEPTH_RESIDUAL_M: f64 = 2.0;
/// One source beats another only if its residual is under this share of the other's.
const DECISIVE_RATIO: f64 = 0.5;
/// A depth that spreads less than the first is in air, if another spreads more than the second.
const DEPTH_SPREADS_M: [f64; 2] = [0.1, 1.0];
/// No satellite signal reaches this deep.
const SUBMERGED_M: f64 = 2.0;
/// A track is smoother than another if its roughness is under this share of the other's.
const SMOOTHER_RATIO: f64 = 0.75;

pub(super) fn extend_sample(sample: &mut Readings, all: &Readings) {
    fn thin<T: Copy>(sample: &mut Vec<T>, all: &[T]) {
        sample.extend(all.iter().step_by(all.len() / MAX_SAMPLES + 1));
    }
    thin(&mut sample.velocities, &all.velocities);
    thin(&mut sample.attitudes, &all.attitudes);
    thin(&mut sample.depths_m, &all.depths_m);
    thin(&mut sample.pressures_dbar, &all.pressures_dbar);
    thin(&mut sample.fixes, &all.fixes);
    thin(&mut sample.usbl, &all.usbl);
}

/// What speaks against some of the vehicle's candidates, by their indices among `all`. Each has a rival that fits, but
/// for a velocity in the Earth's axes.
pub(super) fn objections(all: &[Candidate], is_eligible: impl Fn(&Candidate) -> bool) -> Vec<(usize, &'static str)> {
    let of_kinds = |kinds: &[Kind]| {
        let found = all.iter().enumerate().filter(|(_, c)| kinds.contains(&c.kind) && is_eligible(c));
        found.take(MAX_RIVALS).collect::<Vec<_>>()
    };
    let [fixes, compasses, dvls] =
        [&[Kind::Position, Kind::Pose][..], &[Kind::Attitude, Kind::Pose], &[Kind::Velocity]].map(of_kinds);
    let tracks: Vec<_> = fixes.iter().map(|(_, c)| track(&c.sample)).collect();
    let mut residuals = vec![f64::INFINITY; all.len()];
    let mut objections = Vec::new();
    // With a compass that is stuck, a velocity in the Earth's axes would follow the fixes. So those that turn come first.
    let (turning, steady): (Vec<_>, Vec<_>) = compasses.iter().partition(|(_, compass)| is_turning(&compass.sample));
    let mut fitting: Vec<usize> = Vec::new();
    for group in [turning, steady] {
        for (dvl_index, dvl) in dvls.iter().filter(|(index, _)| fitting.is_empty() || fitting.contains(index)) {
            for (compass_index, compass) in &group {
                let reckoned =
                    [false, true].map(|is_mirrored| dead_reckon(&dvl.sample, Some(&compass.sample), is_mirrored));
                for ((fixes_index, _), track) in fixes.iter().zip(&tracks) {
                    let residual =
                        reckoned.iter().map(|reckoned| misfit(reckoned, track)).fold(f64::INFINITY, f64::min);
                    for at in [*dvl_index, *compass_index, *fixes_index] {
                        residuals[at] = residuals[at].min(residual);
                    }
                }
            }
        }
        fitting = dvls.iter().map(|(index, _)| *index).filter(|index| residuals[*index] < MAX_RESIDUAL).collect();
    }
    for (dvl_index, dvl) in &dvls {
        let unturned = dead_reckon(&dvl.sample, None, false);
        let residual = tracks.iter().map(|track| misfit(&unturned, track)).fold(f64::INFINITY, f64::min);
        if is_beaten(residuals[*dvl_index], residual, MAX_RESIDUAL) {
            objections.push((*dvl_index, "it follows the fixes without the heading, so its axes are north and east"));
        }
    }
    let gauges = of_kinds(&[Kind::Depth]);
    for (index, gauge) in &gauges {
        let others = fixes
            .iter()
            .chain(&of_kinds(&[Kind::Usbl]))
            .filter(|(_, c)| c.paths != gauge.paths)
            .map(|(_, c)| depths(&c.sample))
            .collect::<Vec<_>>();
        let own = depths(&gauge.sample);
        let residual = |other: &Series<f64>| {
            median(other.iter().filter_map(|&(time_s, depth_m)| Some((at(&own, time_s)? - depth_m).abs())))
        };
        residuals[*index] =
            others.iter().filter(|other| spread_m(other) > 0.0).filter_map(residual).fold(f64::INFINITY, f64::min);
        if spread_m(&own) < DEPTH_SPREADS_M[0]
            && gauges
                .iter()
                .any(|(_, other)| spread_m(&depths(&other.sample)) > DEPTH_SPREADS_M[1] && !other.derived_or_constant)
        {
            objections.push((*index, "it hardly changes while another depth does"));
        }
    }
    for (index, own) in all.iter().enumerate() {
        let (limit, objection) = match own.kind {
            Kind::Depth => (MAX_DEPTH_RESIDUAL_M, "another depth agrees with the fixes', and this one does not"),
            Kind::Attitude => {
                (MAX_RESIDUAL, "with another heading the DVL follows the fixes, and with this one it does not")
            }
            Kind::Velocity => (MAX_RESIDUAL, "another velocity follows the fixes, and this one does not"),
            // At the surface, where a vehicle's own GPS has its few fixes, its DVL is at its worst.
            Kind::Position if is_unbroken(&own.sample) => {
                (MAX_RESIDUAL, "other fixes follow the DVL, and these do not")
            }
            _ => continue,
        };
        let mut rivals = all.iter().zip(&residuals).filter(|(c, _)| c.kind == own.kind && !c.derived_or_constant);
        if rivals.any(|(_, rival)| is_beaten(residuals[index], *rival, limit)) {
            objections.push((index, objection));
        }
    }
    objections
}

/// The compass in use, if dead reckoning follows the fixes only when it turns the other way.
pub(super) fn backward_compass(all: &[Candidate]) -> Option<usize> {
    let used = |kind: Kind| all.iter().position(|c| c.kind == kind && c.is_used() && !c.on_ship && !c.local);
    let (compass, dvl, fixes) =
        (used(Kind::Attitude)?, used(Kind::Velocity)?, track(&all[used(Kind::Position)?].sample));
    // A mirror image of the fixes is to the fit as a compass that turns the other way.
    let [forward, backward] = [false, true].map(|is_backward| {
        let reckoned =
            [false, true].map(|is_mirrored| dead_reckon(&all[dvl].sample, Some(&all[compass].sample), is_mirrored));
        reckoned.iter().map(|reckoned| one_sided_misfit(reckoned, &fixes, is_backward)).fold(f64::INFINITY, f64::min)
    });
    let is_open = all[compass].format == "table" && !all[compass].assumed_enu;
    (is_open && is_beaten(forward, backward, MAX_RESIDUAL)).then_some(compass)
}

fn is_beaten(residual: f64, rival: f64, limit: f64) -> bool {
    residual.is_finite() && residual > limit && rival < limit.min(DECISIVE_RATIO * residual)
}

/// Whether these fixes go on while the USBL has the vehicle under water, and do not have its offsets in them.
pub(super) fn is_topside(position: &Readings, usbl: &Readings, compasses: &[&Readings]) -> bool {
    let own = track(position);
    let submerged: Vec<_> = usbl.usbl.iter().filter(|fix| fix.offset_m.z.abs() > SUBMERGED_M).collect();
    let is_fixed = |time_s: f64| bracket(&own, time_s, |fix| fix.0).is_some_and(|(a, b, _)| b.0 - a.0 < LEG_S.start);
    let has_offsets = |compass: Option<&Readings>| {
        roughness(&own, usbl, compass, -1.0) < SMOOTHER_RATIO * roughness(&own, usbl, compass, 0.0)
    };
    position.fixes.iter().all(|fix| fix.depth_m.is_none())
        && 2 * submerged.iter().filter(|fix| is_fixed(fix.time_s)).count() > submerged.len()
        && !compasses.iter().copied().map(Some).chain([None]).any(has_offsets)
}

/// Whether the vehicle's track is smoother with the USBL's offsets turned by this heading than without.
pub(super) fn turns_usbl(compass: &Readings, position: &Readings, usbl: &Readings) -> bool {
    let ship = track(position);
    roughness(&ship, usbl, Some(compass), 1.0) < SMOOTHER_RATIO * roughness(&ship, usbl, None, 1.0)
}

/// The median second difference, over several fixes, of a track to which `share` of the USBL's offsets is added.
fn roughness(track: &Series<NorthEast>, usbl: &Readings, compass: Option<&Readings>, share: f64) -> f64 {
    const STRIDE: usize = 5;
    let turns = compass.map(headings);
    let place = |fix: &divemap_core::measurement::UsblFix| {
        let turn = turns.as_ref().map_or(Some(NorthEast::new(1.0, 0.0)), |turns| at(turns, fix.time_s))?;
        Some(at(track, fix.time_s)? + turn * NorthEast::new(fix.offset_m.x, fix.offset_m.y) * share)
    };
    let places: Vec<_> = usbl.usbl.iter().filter_map(place).collect();
    let bends = places.windows(2 * STRIDE + 1).map(|run| (run[0] - run[STRIDE] * 2.0 + run[2 * STRIDE]).modulus());
    median(bends).unwrap_or(f64::NAN)
}

fn at<T: ComplexField<RealField = f64> + Copy>(series: &Series<T>, time_s: f64) -> Option<T> {
    bracket(series, time_s, |sample| sample.0).map(|(a, b, share)| a.1 + (b.1 - a.1).scale(share))
}

fn track(readings: &Readings) -> Series<NorthEast> {
    let mut frame = None;
    let mut horizontal = |place| match place {
        Place::Local { north_m, east_m } => Some(NorthEast::new(north_m, east_m)),
        // A receiver with no fix reports 0, 0.
        Place::Geodetic(place) => (place.latitude_deg != 0.0).then(|| {
            let at = frame.get_or_insert_with(|| LocalFrame::new(place)).north_east(place);
            NorthEast::new(at.x, at.y)
        }),
    };
    readings.fixes.iter().filter_map(|fix| Some((fix.time_s, horizontal(fix.place)?))).collect()
}

fn is_unbroken(readings: &Readings) -> bool {
    readings.fixes.windows(2).all(|pair| pair[1].time_s - pair[0].time_s < LEG_S.end)
}

fn headings(readings: &Readings) -> Series<NorthEast> {
    let turn = |heading: f64| NorthEast::new(heading.cos(), heading.sin());
    readings.attitudes.iter().filter_map(|attitude| Some((attitude.time_s, turn(attitude.heading?)))).collect()
}

fn is_turning(compass: &Readings) -> bool {
    let turns = headings(compass);
    turns.iter().map(|turn| turn.1).sum::<NorthEast>().modulus() < MAX_TURNING_RESULTANT * turns.len() as f64
}

/// A decibar is near enough to a metre here.
fn depths(readings: &Readings) -> Series<f64> {
    let gauged = readings.depths_m.iter().chain(&readings.pressures_dbar).map(|depth| (depth.time_s, depth.value));
    let fixed = readings.fixes.iter().filter_map(|fix| Some((fix.time_s, fix.depth_m?)));
    gauged.chain(fixed).chain(readings.usbl.iter().map(|fix| (fix.time_s, fix.offset_m.z))).collect()
}

fn spread_m(depths: &Series<f64>) -> f64 {
    let [low, high] = [0.02, 0.98].map(|share| quantile(depths.iter().map(|depth| depth.1), share).unwrap_or(0.0));
    high - low
}

/// The level track by a DVL, which may be upside down, and a compass if one is given.
fn dead_reckon(dvl: &Readings, compass: Option<&Readings>, is_mirrored: bool) -> Series<NorthEast> {
    let turns = compass.map(headings);
    let mut track: Series<NorthEast> = Vec::new();
    for velocity in dvl.velocities.iter().filter(|velocity| velocity.valid) {
        let Some(turn) = turns.as_ref().map_or(Some(NorthEast::new(1.0, 0.0)), |turns| at(turns, velocity.time_s))
        else {
            continue;
        };
        let own =
            NorthEast::new(velocity.velocity_mps.x, if is_mirrored { -1.0 } else { 1.0 } * velocity.velocity_mps.y);
        let (last_s, last) = track.last().copied().unwrap_or((velocity.time_s, NorthEast::default()));
        track.push((velocity.time_s, last + turn * own * (velocity.time_s - last_s)));
    }
    track
}

/// The lesser for the fixes and for their mirror image, since their axes are not settled yet.
fn misfit(reckoned: &Series<NorthEast>, fixes: &Series<NorthEast>) -> f64 {
    one_sided_misfit(reckoned, fixes, false).min(one_sided_misfit(reckoned, fixes, true))
}

/// The median residual of the legs, as a fraction of their lengths, after the best rotation; infinite with too few legs.
fn one_sided_misfit(reckoned: &Series<NorthEast>, fixes: &Series<NorthEast>, is_mirrored: bool) -> f64 {
    let leg = |&(from_s, from): &(f64, NorthEast)| {
        let next = fixes.get(fixes.partition_point(|fix| fix.0 < from_s + LEG_S.start));
        let &(to_s, to) = next.filter(|(to_s, _)| LEG_S.contains(&(to_s - from_s)))?;
        Some((to - from, at(reckoned, to_s)? - at(reckoned, from_s)?)).filter(|(_, step)| step.modulus() > MIN_LEG_M)
    };
    let legs: Vec<_> = fixes.iter().step_by(fixes.len() / MAX_SAMPLES + 1).filter_map(leg).collect();
    let ratios: Vec<_> =
        legs.iter().map(|(fixed, step)| if is_mirrored { fixed.conj() } else { *fixed } / step).collect();
    let (sin, cos) =
        ratios.iter().map(|ratio| ratio / ratio.modulus().max(1.0)).sum::<NorthEast>().argument().sin_cos();
    median(ratios.iter().map(|ratio| (ratio - NorthEast::new(cos, sin)).modulus()))
        .filter(|_| legs.len() >= MIN_LEGS)
        .unwrap_or(f64::INFINITY)
}
