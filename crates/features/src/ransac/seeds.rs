//! Draws pairs of matches, and keeps the few whose similarity most others follow.

use nalgebra::{Complex, Point2};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::{Link, Problem};

/// How many hypotheses are grown: relief or repeated texture can put the right one second or third.
const KEPT: usize = 3;
const MIN_SUPPORT: usize = 5;
/// A similarity misses by perspective, so it may miss by this share of the distance from its two matches.
const SLACK: f64 = 0.06;
/// Stop when a better hypothesis would have been missed once in e^this. Not every true pair is a good one, hence high.
const CERTAINTY: f64 = 30.0;

impl Problem<'_> {
    /// Sets of links that roughly agree, largest first, no two of them mostly the same.
    pub(super) fn seeds(&self) -> Vec<Vec<usize>> {
        let count = self.links.len();
        let mut seeds: Vec<Vec<usize>> = Vec::new();
        if count < MIN_SUPPORT {
            return seeds;
        }
        let mut random = ChaCha8Rng::seed_from_u64(self.settings.seed);
        let (mut draws, mut support) = (self.settings.max_draws.min(count * count), Vec::new());
        let mut draw = 0;
        while draw < draws {
            // The surest matches are tried first, as in PROSAC.
            let pool = count.min(8 + draw / 4) as u32;
            let [first, second] = [(); 2].map(|()| &self.links[random.random_range(0..pool) as usize]);
            draw += 1;
            self.support(first, second, &mut support);
            if support.len() < MIN_SUPPORT || seeds.get(KEPT - 1).is_some_and(|last| last.len() >= support.len()) {
                continue;
            }
            let shared = |seed: &Vec<usize>| seed.iter().filter(|link| support.binary_search(link).is_ok()).count();
            match seeds.iter().position(|seed| 2 * shared(seed) > seed.len().min(support.len())) {
                Some(twin) if seeds[twin].len() >= support.len() => continue,
                Some(twin) => seeds[twin].clone_from(&support),
                None => seeds.push(support.clone()),
            }
            seeds.sort_by_key(|seed| usize::MAX - seed.len());
            seeds.truncate(KEPT);
            draws = draws.min((CERTAINTY * (count as f64 / seeds[0].len() as f64).powi(2)) as usize);
        }
        seeds
    }

    /// The links that follow the similarity through two; none if those two contradict it.
    fn support(&self, first: &Link, second: &Link, support: &mut Vec<usize>) {
        support.clear();
        let complex = |point: Point2<f64>| Complex::new(point.x, point.y);
        let (in_a, in_b) = (complex(second.a) - complex(first.a), complex(second.b) - complex(first.b));
        let change = in_b / in_a;
        let zoom = self.settings.max_zoom.powi(2);
        let possible = in_b.norm_sqr() > (3.0 * self.threshold_px).powi(2)
            && (1.0 / zoom..=zoom).contains(&change.norm_sqr())
            && first.changes_like(change)
            && second.changes_like(change);
        if !possible {
            return;
        }
        let (middle_a, middle_b) = (complex(first.a) + in_a / 2.0, complex(first.b) + in_b / 2.0);
        for (index, link) in self.links.iter().enumerate() {
            let arm = change * (complex(link.a) - middle_a);
            let allowed = self.threshold_px.powi(2) + SLACK * SLACK * arm.norm_sqr();
            if (middle_b + arm - complex(link.b)).norm_sqr() < allowed && link.changes_like(change) {
                support.push(index);
            }
        }
    }
}
