//! Tells the frames that would add nothing to a mosaic: black, empty, blurred, or copies.

use serde::{Deserialize, Serialize};

use super::shades::{Shades, quantile};

/// A frame is compared with this many kept before it for copies, and with as many on each side for blur.
const NEIGHBOURS: usize = 6;

/// What a frame looks like. Measures are upper quantiles, so that a burnt-in clock does not save an empty frame and
/// a corner of open water does not condemn a good one.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Look {
    /// From 0 to 1 of the file's range.
    brightness: f32,
    /// The strength of detail 2, 4, 8 and 16 pixels wide, as a share of the brightness.
    detail: [f32; 4],
    pattern: Pattern,
}

/// Where a thumbnail is brighter, and where darker, than its surroundings: a row to a word.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
struct Pattern {
    width: usize,
    brighter: Vec<u128>,
    darker: Vec<u128>,
}

impl Look {
    pub(super) fn of(shades: &Shades) -> Self {
        let brightness = quantile(shades.sampled(|x, y| shades.at(x, y)), 0.8);
        let levels: Vec<_> =
            std::iter::successors(Some(shades.halved()), |level| Some(level.halved())).take(4).collect();
        let detail = std::array::from_fn(|index| {
            quantile(levels[index].sampled(|x, y| levels[index].grain(x, y).abs()), 0.8) / brightness.max(1e-6)
        });
        Self { brightness, detail, pattern: Pattern::of(&levels[2]) }
    }

    /// Noise halves with each halving of the picture; a seabed's detail does not.
    fn is_empty(&self) -> bool {
        let [fine, middle, coarse, _] = self.detail;
        middle.max(coarse) < 0.001 || (middle < 0.015 && middle < 0.6 * fine && coarse < 0.6 * middle)
    }

    fn sharpness(&self) -> [f32; 2] {
        [self.detail[1], self.detail[1] / self.detail[3].max(1e-6)]
    }
}

impl Pattern {
    fn of(thumbnail: &Shades) -> Self {
        let (width, height) = (thumbnail.width, thumbnail.height);
        if width.min(height) < 9 {
            return Self::default();
        }
        // Twice, because once leaves the curve of the lamps' pattern, which is the same in every frame.
        let once = Shades::from_fn(width, height, |x, y| thumbnail.relief(x, y));
        let twice = Shades::from_fn(width, height, |x, y| once.relief(x, y));
        let rows = |sign: f32| {
            let bits =
                |row: &[f32]| row.iter().rev().fold(0, |bits, value| bits << 1 | u128::from(sign * value > 1e-6));
            twice.values.chunks_exact(width).map(bits).collect()
        };
        Self { width, brighter: rows(1.0), darker: rows(-1.0) }
    }

    /// Whether the two agree in eight of nine parts of the frame, when shifted by no more than one pixel.
    fn repeats(&self, other: &Self) -> bool {
        let (width, height) = (self.width, self.brighter.len());
        if width == 0 || (width, height) != (other.width, other.brighter.len()) {
            return false;
        }
        let agree = |part: usize, right: usize, down: usize| {
            let columns = ((1u128 << (width / 3)) - 1) << (part % 3 * (width / 3));
            let (mut same, mut opposite) = (0, 0);
            for y in (1..height - 1).skip(part / 3 * (height / 3)).take(height / 3) {
                let [up, dip] =
                    [&other.brighter, &other.darker].map(|rows| (rows[y + down - 1] << right >> 1) & columns);
                same += (self.brighter[y] & up | self.darker[y] & dip).count_ones();
                opposite += (self.brighter[y] & dip | self.darker[y] & up).count_ones();
            }
            same >= 3 * opposite
        };
        (0..9).any(|shift| (0..9).filter(|&part| !agree(part, shift % 3, shift / 3)).nth(1).is_none())
    }
}

/// Why a frame is left out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Fault {
    Black,
    Empty,
    Blurred,
    /// Of the frame with this index.
    Copy(usize),
}

/// The fault, if any, of each of one camera's frames, in the order taken. `gain` stretches them to the full range.
pub(super) fn faults(looks: &[&Look], gain: f32) -> Vec<Option<Fault>> {
    let usual = quantile(looks.iter().map(|look| look.brightness).collect(), 0.9);
    let blank = |look: &&Look| match look.brightness * gain {
        ..0.03 if look.brightness < 0.2 * usual || look.is_empty() => Some(Fault::Black),
        _ => look.is_empty().then_some(Fault::Empty),
    };
    let mut faults: Vec<_> = looks.iter().map(blank).collect();
    let lit: Vec<_> = (0..looks.len()).filter(|&index| faults[index].is_none()).collect();
    let mut kept: Vec<usize> = Vec::new();
    for (place, &index) in lit.iter().enumerate() {
        // Softer than the frames on both sides: where rock gives way to mud, it is so on one side only.
        let sides =
            [&lit[place.saturating_sub(NEIGHBOURS)..place], &lit[place + 1..lit.len().min(place + 1 + NEIGHBOURS)]];
        let softer = |side: &&[usize]| {
            let usual =
                |measure: usize| quantile(side.iter().map(|&other| looks[other].sharpness()[measure]).collect(), 0.5);
            side.is_empty() || (0..2).all(|measure| looks[index].sharpness()[measure] < 0.4 * usual(measure))
        };
        let original =
            || kept.iter().rev().take(NEIGHBOURS).find(|&&other| looks[index].pattern.repeats(&looks[other].pattern));
        faults[index] = match lit.len() > 2 && sides.iter().all(softer) {
            true => Some(Fault::Blurred),
            false => original().map(|&other| Fault::Copy(other)),
        };
        kept.extend(faults[index].is_none().then_some(index));
    }
    faults
}
