//! The Kalman filter's two steps, predict and update. Measurements are taken one scalar at a time.

use super::matrix::{Square, add, add_outer, combine, dot, symmetrise, transpose};

/// The state transition matrix F, stored sparsely: every state decays, and the first `K` also integrate the others.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Transition<const N: usize, const K: usize> {
    pub(crate) decay: [f64; N],
    pub(crate) coupling: [[f64; N]; K],
}

impl<const N: usize, const K: usize> Transition<N, K> {
    pub(crate) const IDENTITY: Self = Self { decay: [1.0; N], coupling: [[0.0; N]; K] };

    /// `rows = F rows`.
    #[inline]
    pub(crate) fn apply<const W: usize>(&self, rows: &mut [[f64; W]; N]) {
        let mut gained = [[0.0; W]; K];
        for (gain, coupling) in gained.iter_mut().zip(&self.coupling) {
            *gain = combine(coupling, rows);
        }
        self.scale_rows(rows);
        rows.iter_mut().zip(&gained).for_each(|(row, gain)| add(row, 1.0, gain));
    }

    /// `rows = Fᵀ rows`.
    #[inline]
    pub(crate) fn apply_transpose<const W: usize>(&self, rows: &mut [[f64; W]; N]) {
        let first: [[f64; W]; K] = std::array::from_fn(|k| rows[k]);
        self.scale_rows(rows);
        self.coupling.iter().zip(&first).for_each(|(coupling, row)| add_outer(rows, 1.0, coupling, row));
    }

    /// `covariance = F covariance Fᵀ`.
    pub(crate) fn propagate(&self, covariance: &mut Square<N>) {
        self.apply(covariance);
        transpose(covariance);
        self.apply(covariance);
    }

    #[inline(always)]
    fn scale_rows<const W: usize>(&self, rows: &mut [[f64; W]; N]) {
        for (row, &decay) in rows.iter_mut().zip(&self.decay) {
            if decay != 1.0 {
                row.iter_mut().for_each(|value| *value *= decay);
            }
        }
    }
}

/// One scalar measurement update: H, the Kalman gain K and the innovation variance S.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Update<const N: usize> {
    pub(crate) jacobian: [f64; N],
    pub(crate) gain: [f64; N],
    pub(crate) innovation_variance: f64,
    pub(super) pivot: Option<Pivot<N>>,
}

/// A state whose variance an update all but removes, as the first fix after hours does.
///
/// Its entry on the diagonal of I − K H is then lost to rounding, if that is taken as a difference from 1.
#[derive(Clone, Copy, Debug)]
pub(super) struct Pivot<const N: usize> {
    state: usize,
    /// That entry, from the other terms of S.
    kept: f64,
}

impl<const N: usize> Pivot<N> {
    /// An update that keeps more than this loses under four digits.
    const MAX_KEPT: f64 = 1e-4;

    fn find(jacobian: &[f64; N], cross_covariance: &[f64; N], noise: f64, innovation_variance: f64) -> Option<Self> {
        if noise > Self::MAX_KEPT * innovation_variance {
            return None;
        }
        let term = |state: usize| jacobian[state] * cross_covariance[state];
        let state = (0..N).max_by(|&a, &b| term(a).total_cmp(&term(b)))?;
        let others: f64 = (0..N).filter(|&other| other != state).map(term).sum();
        Some(Self { state, kept: (noise + others) / innovation_variance })
    }

    /// Its place, and its row of I − a bᵀ. That is I − K H or the transpose, as `a` and `b` are K and H or the reverse.
    pub(super) fn row(&self, a: &[f64; N], b: &[f64; N]) -> (usize, [f64; N]) {
        let mut row = b.map(|value| -a[self.state] * value);
        row[self.state] = self.kept;
        (self.state, row)
    }
}

impl<const N: usize> Update<N> {
    /// S = H P Hᵀ + R, K = P Hᵀ / S and P ← P − K H P. This is the short form, not Joseph's.
    #[inline]
    pub(crate) fn condition(covariance: &mut Square<N>, jacobian: [f64; N], noise: f64) -> Self {
        let cross_covariance = combine(&jacobian, covariance);
        let innovation_variance = dot(&jacobian, &cross_covariance).max(0.0) + noise;
        let gain = cross_covariance.map(|value| value / innovation_variance);
        let pivot = Pivot::find(&jacobian, &cross_covariance, noise, innovation_variance);
        let exact =
            pivot.map(|pivot| pivot.row(&gain, &jacobian)).map(|(state, row)| (state, combine(&row, covariance)));
        add_outer(covariance, -1.0, &gain, &cross_covariance);
        if let Some((state, row)) = exact {
            covariance.iter_mut().zip(row).for_each(|(other, value)| other[state] = value);
            covariance[state] = row;
        }
        Self { jacobian, gain, innovation_variance, pivot }
    }
}

#[derive(Clone, Copy)]
pub(super) enum Operation<const N: usize, const K: usize> {
    Predict(Transition<N, K>),
    Update(Update<N>, f64),
}

/// A state estimate that records its predictions and updates, for a smoother to read.
pub(crate) struct Filter<const N: usize, const K: usize> {
    pub(crate) mean: [f64; N],
    pub(crate) covariance: Square<N>,
    /// The measurements that the model's gates rejected, in its own numbering.
    pub(crate) rejected: Vec<(usize, usize)>,
    pub(super) tape: Vec<Operation<N, K>>,
}

impl<const N: usize, const K: usize> Filter<N, K> {
    pub(crate) fn new(mean: [f64; N], covariance: Square<N>) -> Self {
        Self { mean, covariance, rejected: Vec::new(), tape: Vec::new() }
    }

    /// The prediction, to a mean that the model has propagated. The caller then adds the process noise Q.
    pub(crate) fn predict(&mut self, mean: [f64; N], transition: &Transition<N, K>) {
        self.mean = mean;
        transition.propagate(&mut self.covariance);
        symmetrise(&mut self.covariance);
        self.tape.push(Operation::Predict(*transition));
    }

    /// [`Self::predict`] for a linear model.
    pub(crate) fn predict_linear(&mut self, transition: &Transition<N, K>) {
        let mut mean = self.mean.map(|value| [value]);
        transition.apply(&mut mean);
        self.predict(mean.map(|[value]| value), transition);
    }

    /// The update with a scalar measurement. The innovation is the measurement minus its prediction.
    pub(crate) fn update(&mut self, jacobian: [f64; N], innovation: f64, noise: f64) {
        let update = Update::condition(&mut self.covariance, jacobian, noise);
        add(&mut self.mean, innovation, &update.gain);
        self.tape.push(Operation::Update(update, innovation));
    }
}

/// A process model with its measurements, taken in time order. A clone resumes from the same place.
pub(crate) trait Model<const N: usize, const K: usize>: Clone + Send {
    /// How many estimates are wanted.
    fn nodes(&self) -> usize;

    /// The filter before the first node.
    fn start(&self) -> Filter<N, K>;

    /// Brings the filter to the time of `node`, through every measurement up to then.
    fn step(&mut self, node: usize, filter: &mut Filter<N, K>);
}

/// The whole state at a node, with the covariance of its first `M` entries.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Smoothed<const N: usize, const M: usize> {
    pub(crate) mean: [f64; N],
    pub(crate) covariance: Square<M>,
}

/// By the prediction error decomposition (Schweppe, 1965), but for a constant.
pub(crate) fn neg_log_likelihood<const N: usize, const K: usize>(mut model: impl Model<N, K>) -> f64 {
    /// No innovation counts for more than 5 sigmas.
    const MAX_MAHALANOBIS_SQ: f64 = 25.0;
    let mut filter = model.start();
    let mut sum = 0.0;
    for node in 0..model.nodes() {
        model.step(node, &mut filter);
        for operation in filter.tape.drain(..) {
            if let Operation::Update(update, innovation) = operation {
                sum += update.innovation_variance.ln()
                    + (innovation * innovation / update.innovation_variance).min(MAX_MAHALANOBIS_SQ);
            }
        }
    }
    sum / 2.0
}
