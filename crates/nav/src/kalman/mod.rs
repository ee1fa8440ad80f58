//! The Kalman filter that every model here runs on, and its two smoothers.
//!
//! Matrices are plain arrays of rows: at these sizes, skipping the zeros of a sparse model is what makes it fast.

mod lag;
mod whole;

pub(crate) use lag::smooth_with_lag;
pub(crate) use whole::{Adjoint, smooth};

pub(crate) type Square<const N: usize> = [[f64; N]; N];

#[inline(always)]
pub(crate) fn dot<const N: usize>(a: &[f64; N], b: &[f64; N]) -> f64 {
    let mut sum = 0.0;
    for i in 0..N {
        sum += a[i] * b[i];
    }
    sum
}

/// `to += factor * row`.
#[inline(always)]
pub(crate) fn add<const W: usize>(to: &mut [f64; W], factor: f64, row: &[f64; W]) {
    for i in 0..W {
        to[i] += factor * row[i];
    }
}

/// The sum of `rows`, each times its weight.
#[inline(always)]
pub(crate) fn combine<const N: usize, const W: usize>(weights: &[f64; N], rows: &[[f64; W]; N]) -> [f64; W] {
    let mut sum = [0.0; W];
    for (&weight, row) in weights.iter().zip(rows) {
        if weight != 0.0 {
            add(&mut sum, weight, row);
        }
    }
    sum
}

/// `rows += factor * a bᵀ`.
#[inline(always)]
pub(crate) fn add_outer<const N: usize, const W: usize>(
    rows: &mut [[f64; W]; N],
    factor: f64,
    a: &[f64; N],
    b: &[f64; W],
) {
    for (row, &a) in rows.iter_mut().zip(a) {
        if a != 0.0 {
            add(row, factor * a, b);
        }
    }
}

pub(crate) fn diagonal<const N: usize>(values: [f64; N]) -> Square<N> {
    let mut matrix = [[0.0; N]; N];
    (0..N).for_each(|i| matrix[i][i] = values[i]);
    matrix
}

#[inline(always)]
fn transpose<const N: usize>(matrix: &mut Square<N>) {
    for i in 1..N {
        let (above, rest) = matrix.split_at_mut(i);
        for (j, row) in above.iter_mut().enumerate() {
            std::mem::swap(&mut row[i], &mut rest[0][j]);
        }
    }
}

/// A step's Jacobian: every state decays, and the first `K` also integrate the others.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Transition<const N: usize, const K: usize> {
    pub(crate) decay: [f64; N],
    pub(crate) couple: [[f64; N]; K],
}

impl<const N: usize, const K: usize> Transition<N, K> {
    pub(crate) const IDENTITY: Self = Self { decay: [1.0; N], couple: [[0.0; N]; K] };

    /// `rows = F rows`.
    #[inline]
    pub(crate) fn apply<const W: usize>(&self, rows: &mut [[f64; W]; N]) {
        let mut gained = [[0.0; W]; K];
        for (gain, couple) in gained.iter_mut().zip(&self.couple) {
            *gain = combine(couple, rows);
        }
        self.fade(rows);
        rows.iter_mut().zip(&gained).for_each(|(row, gain)| add(row, 1.0, gain));
    }

    /// `rows = Fᵀ rows`.
    #[inline]
    pub(crate) fn apply_back<const W: usize>(&self, rows: &mut [[f64; W]; N]) {
        let first: [[f64; W]; K] = std::array::from_fn(|k| rows[k]);
        self.fade(rows);
        self.couple.iter().zip(&first).for_each(|(couple, row)| add_outer(rows, 1.0, couple, row));
    }

    /// `covariance = F covariance Fᵀ`.
    pub(crate) fn carry(&self, covariance: &mut Square<N>) {
        self.apply(covariance);
        transpose(covariance);
        self.apply(covariance);
    }

    #[inline(always)]
    fn fade<const W: usize>(&self, rows: &mut [[f64; W]; N]) {
        for (row, &decay) in rows.iter_mut().zip(&self.decay) {
            if decay != 1.0 {
                row.iter_mut().for_each(|value| *value *= decay);
            }
        }
    }
}

/// What one scalar measurement did to the filter.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Update<const N: usize> {
    pub(crate) jacobian: [f64; N],
    pub(crate) gain: [f64; N],
    /// Of the innovation.
    pub(crate) variance: f64,
}

impl<const N: usize> Update<N> {
    /// Conditions `covariance` on a measurement with this Jacobian and noise.
    #[inline]
    pub(crate) fn condition(covariance: &mut Square<N>, jacobian: [f64; N], noise: f64) -> Self {
        let spread = combine(&jacobian, covariance);
        let variance = dot(&jacobian, &spread).max(0.0) + noise;
        let gain = spread.map(|value| value / variance);
        add_outer(covariance, -1.0, &gain, &spread);
        Self { jacobian, gain, variance }
    }
}

#[derive(Clone, Copy)]
enum Operation<const N: usize, const K: usize> {
    Predict(Transition<N, K>),
    Update(Update<N>, f64),
}

/// A state estimate that notes what is done to it, for a smoother to read.
pub(crate) struct Filter<const N: usize, const K: usize> {
    pub(crate) mean: [f64; N],
    pub(crate) covariance: Square<N>,
    /// What the model's gates refused, in its own numbering.
    pub(crate) refused: Vec<(usize, usize)>,
    tape: Vec<Operation<N, K>>,
}

impl<const N: usize, const K: usize> Filter<N, K> {
    pub(crate) fn new(mean: [f64; N], covariance: Square<N>) -> Self {
        Self { mean, covariance, refused: Vec::new(), tape: Vec::new() }
    }

    /// Moves to a new mean. The caller then adds the step's noise to the covariance.
    pub(crate) fn predict(&mut self, mean: [f64; N], transition: &Transition<N, K>) {
        self.mean = mean;
        transition.carry(&mut self.covariance);
        self.tape.push(Operation::Predict(*transition));
    }

    /// [`Self::predict`] for a linear model.
    pub(crate) fn predict_linear(&mut self, transition: &Transition<N, K>) {
        let mut mean = self.mean.map(|value| [value]);
        transition.apply(&mut mean);
        self.predict(mean.map(|[value]| value), transition);
    }

    /// Takes in a scalar measurement that lies `innovation` above its prediction.
    pub(crate) fn update(&mut self, jacobian: [f64; N], innovation: f64, noise: f64) {
        let update = Update::condition(&mut self.covariance, jacobian, noise);
        add(&mut self.mean, innovation, &update.gain);
        self.tape.push(Operation::Update(update, innovation));
    }
}

/// A walk through measurements in time order. A clone resumes from the same place.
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

/// Minus the log of the measurements' likelihood, but for a constant. No single one counts for more than 5 sigmas.
pub(crate) fn misfit<const N: usize, const K: usize>(mut model: impl Model<N, K>) -> f64 {
    let mut filter = model.start();
    let mut sum = 0.0;
    for node in 0..model.nodes() {
        model.step(node, &mut filter);
        for operation in filter.tape.drain(..) {
            if let Operation::Update(update, innovation) = operation {
                sum += update.variance.ln() + (innovation * innovation / update.variance).min(25.0);
            }
        }
    }
    sum / 2.0
}
