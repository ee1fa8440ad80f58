//! Draws samples of two matches, and keeps the largest consensus sets of their similarities.

use nalgebra::{Complex, Point2};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::problem::{Correspondence, Problem};

/// How many hypotheses are refined: relief or repeated texture can put the right one second or third.
const MAX_HYPOTHESES: usize = 3;
const MIN_SUPPORT: usize = 5;
/// A similarity ignores perspective, so an inlier may be off by this fraction of its distance from the sample.
const PERSPECTIVE_TOLERANCE: f64 = 0.06;
/// Stop when a better hypothesis would have been missed once in e^this. Not every true pair is a good one, hence high.
const LOG_CONFIDENCE: f64 = 30.0;

impl Problem<'_> {
    /// Consensus sets, largest first, no two of them mostly the same.
    pub(super) fn consensus_sets(&self) -> Vec<Vec<usize>> {
        let count = self.putative.len();
        let mut sets: Vec<Vec<usize>> = Vec::new();
        if count < MIN_SUPPORT {
            return sets;
        }
        let mut random = ChaCha8Rng::seed_from_u64(self.settings.seed);
        let (mut draws, mut support) = (self.settings.max_draws.min(count * count), Vec::new());
        let mut draw = 0;
        while draw < draws {
            // The surest matches are tried first, as in PROSAC (Chum and Matas, 2005).
            let pool = count.min(8 + draw / 4) as u32;
            let [first, second] = [(); 2].map(|()| &self.putative[random.random_range(0..pool) as usize]);
            draw += 1;
            self.support(first, second, &mut support);
            if support.len() < MIN_SUPPORT
                || sets.get(MAX_HYPOTHESES - 1).is_some_and(|last| last.len() >= support.len())
            {
                continue;
            }
            let shared = |set: &Vec<usize>| set.iter().filter(|pair| support.binary_search(pair).is_ok()).count();
            match sets.iter().position(|set| 2 * shared(set) > set.len().min(support.len())) {
                Some(duplicate) if sets[duplicate].len() >= support.len() => continue,
                Some(duplicate) => sets[duplicate].clone_from(&support),
                None => sets.push(support.clone()),
            }
            sets.sort_by_key(|set| usize::MAX - set.len());
            sets.truncate(MAX_HYPOTHESES);
            draws = draws.min((LOG_CONFIDENCE * (count as f64 / sets[0].len() as f64).powi(2)) as usize);
        }
        sets
    }

    /// The inliers of the similarity through two matches; none if those two contradict it.
    fn support(&self, first: &Correspondence, second: &Correspondence, support: &mut Vec<usize>) {
        support.clear();
        let complex = |point: Point2<f64>| Complex::new(point.x, point.y);
        let (in_a, in_b) = (complex(second.a) - complex(first.a), complex(second.b) - complex(first.b));
        let change = in_b / in_a;
        let zoom = self.settings.max_zoom.powi(2);
        let possible = in_b.norm_sqr() > (3.0 * self.threshold_px).powi(2)
            && (1.0 / zoom..=zoom).contains(&change.norm_sqr())
            && first.is_consistent_with(change)
            && second.is_consistent_with(change);
        if !possible {
            return;
        }
        let (middle_a, middle_b) = (complex(first.a) + in_a / 2.0, complex(first.b) + in_b / 2.0);
        for (index, pair) in self.putative.iter().enumerate() {
            let offset = change * (complex(pair.a) - middle_a);
            let allowed = self.threshold_px.powi(2) + PERSPECTIVE_TOLERANCE * PERSPECTIVE_TOLERANCE * offset.norm_sqr();
            if (middle_b + offset - complex(pair.b)).norm_sqr() < allowed && pair.is_consistent_with(change) {
                support.push(index);
            }
        }
    }
}
