//! Robust statistics and connected sets.

/// The value that this share of the finite values lies below.
pub(super) fn quantile(values: impl IntoIterator<Item = f64>, share: f64) -> Option<f64> {
    divemap_core::statistics::quantile(values.into_iter().filter(|value| value.is_finite()), share)
}

pub(super) fn median(values: impl IntoIterator<Item = f64>) -> Option<f64> {
    quantile(values, 0.5)
}

/// Cauchy's loss gives half weight to a residual of this many standard deviations, squared.
const HALF_WEIGHT: f64 = 2.5 * 2.5;

/// The robust cost of a squared residual in standard deviations.
pub(super) fn loss(squared: f64) -> f64 {
    HALF_WEIGHT * (squared / HALF_WEIGHT).ln_1p()
}

/// The slope of [`loss`]: the weight of that residual in a least-squares step.
pub(super) fn weight(squared: f64) -> f64 {
    1.0 / (1.0 + squared / HALF_WEIGHT)
}

/// Disjoint sets of the numbers below a count. The smallest member names its set.
pub(super) struct Sets(Vec<usize>);

impl Sets {
    pub(super) fn new(count: usize, pairs: impl IntoIterator<Item = (usize, usize)>) -> Self {
        let mut sets = Self((0..count).collect());
        for (a, b) in pairs {
            sets.join(a, b);
        }
        sets
    }

    pub(super) fn find(&mut self, mut member: usize) -> usize {
        while self.0[member] != member {
            self.0[member] = self.0[self.0[member]];
            member = self.0[member];
        }
        member
    }

    /// Whether the two were apart.
    pub(super) fn join(&mut self, a: usize, b: usize) -> bool {
        let (a, b) = (self.find(a), self.find(b));
        self.0[a.max(b)] = a.min(b);
        a != b
    }

    /// Each set's members in increasing order.
    pub(super) fn into_lists(mut self) -> Vec<Vec<usize>> {
        let mut lists = vec![Vec::new(); self.0.len()];
        (0..self.0.len()).for_each(|member| lists[self.find(member)].push(member));
        lists.retain(|list| !list.is_empty());
        lists
    }
}
