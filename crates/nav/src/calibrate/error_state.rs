//! An error-state Kalman filter and smoother for dead reckoning, which steps from epoch to epoch, about once per fix.
//!
//! It is the model of [`crate::motion`] with the velocity marginalised out, so it can be run hundreds of times. It is
//! augmented as in de Jong (1991), "The diffuse Kalman filter": its mean has `C` columns that share one covariance. The
//! first filters the residuals and each other their derivative by one correction, so one run serves any set of them.

use std::ops::Range;

use nalgebra::{Complex, Matrix2};

use super::dead_reckoning::Leg;
use super::noise::{BIASED_SOURCES, Noise};
use crate::kalman::{Adjoint, Square, Transition, Update, add, add_outer, combine, diagonal, dot};

/// The state is the position's error on two axes, and then these. `COAST` is the velocity's error in an outage.
const HEADING: usize = 2;
const VELOCITY_BIAS: usize = 3;
const COAST: usize = 5;
const FIX_BIAS: usize = 7;
const N: usize = FIX_BIAS + 2 * BIASED_SOURCES;

/// A diffuse prior about the first fix, so that it counts no more than any other.
const START_SIGMA_M: f64 = 300.0;
/// The velocity's prior variance when the dive starts in an outage: at most (2 m/s)².
const MAX_COAST_VARIANCE: f64 = 4.0;

/// An observation that the filter takes, linearised. As with keyframes, those in between are only gated.
#[derive(Clone, Debug)]
pub(super) struct KeyFix<const C: usize> {
    pub(super) epoch: usize,
    pub(super) source: usize,
    /// On each axis: the residual (the fix minus dead reckoning), then its derivative by each correction.
    pub(super) rows: [[f64; C]; 2],
    pub(super) covariance: Matrix2<f64>,
    /// The bow's direction times the fix's time after its epoch.
    pub(super) lead: Complex<f64>,
}

impl<const C: usize> KeyFix<C> {
    /// H, the Jacobian by the error state.
    fn jacobian(&self) -> [[f64; N]; 2] {
        let mut rows = [[0.0; N]; 2];
        for (axis, (row, lead)) in rows.iter_mut().zip(as_matrix(self.lead)).enumerate() {
            row[axis] = 1.0;
            row[COAST..COAST + 2].copy_from_slice(&lead);
            if self.source < BIASED_SOURCES {
                row[FIX_BIAS + 2 * self.source + axis] = 1.0;
            }
        }
        rows
    }

    /// R, the measurement covariance.
    pub(super) fn noise(&self, noise: &Noise) -> Matrix2<f64> {
        self.covariance * noise.factors[self.source].variance()
    }
}

/// Multiplication by a complex number, as a matrix.
fn as_matrix(number: Complex<f64>) -> [[f64; 2]; 2] {
    [[number.re, -number.im], [number.im, number.re]]
}

pub(super) struct ErrorFilter<'a, const C: usize> {
    pub(super) legs: &'a [Leg],
    /// In the order of their epochs.
    pub(super) key_fixes: &'a [KeyFix<C>],
    /// For each key fix, a factor on its covariance; `None` to hold it out.
    pub(super) inflations: &'a [Option<f64>],
    pub(super) noise: &'a Noise,
    pub(super) axes: usize,
}

/// The likelihood by the prediction error decomposition, as a quadratic form in the corrections.
#[derive(Clone, Debug)]
pub(super) struct NormalEquations<const C: usize> {
    /// Σ Eᵀ S⁻¹ E, over the innovations E (`C` columns) with covariance S.
    pub(super) information: Square<C>,
    /// Σ ln det S.
    pub(super) log_determinant: f64,
}

impl<const C: usize> NormalEquations<C> {
    pub(super) const ZERO: Self = Self { information: [[0.0; C]; C], log_determinant: 0.0 };
}

struct Step<const C: usize> {
    transition: Transition<N, 2>,
    updates: Vec<(Update<N>, [f64; C])>,
    mean: [[f64; C]; N],
    covariance: Square<N>,
}

/// The smoothed state at an epoch.
pub(super) struct SmoothedEpoch<'a, const C: usize> {
    step: &'a Step<C>,
    adjoint: &'a Adjoint<N, C>,
}

impl<const C: usize> SmoothedEpoch<'_, C> {
    fn value(&self, function: &[f64; N]) -> [f64; C] {
        let mut value = combine(function, &self.step.mean);
        add(&mut value, 1.0, &combine(&combine(function, &self.step.covariance), &self.adjoint.vector));
        value
    }

    /// The errors of the position's two axes and of the heading.
    pub(super) fn errors(&self) -> [[f64; C]; 3] {
        [0, 1, HEADING].map(|state| self.value(&diagonal([1.0; N])[state]))
    }

    /// The sum of the position's variances.
    pub(super) fn variance_m2(&self) -> f64 {
        let rows = [self.step.covariance[0], self.step.covariance[1]];
        let shrinkage = self.adjoint.shrinkage(&rows);
        rows[0][0] + rows[1][1] - shrinkage[0][0] - shrinkage[1][1]
    }

    /// A fix minus its smoothed prediction, and the covariance H P Hᵀ of that prediction.
    pub(super) fn residual(&self, fix: &KeyFix<C>) -> ([[f64; C]; 2], Matrix2<f64>) {
        let (jacobian, mut residual) = (fix.jacobian(), fix.rows);
        residual.iter_mut().zip(&jacobian).for_each(|(residual, row)| add(residual, -1.0, &self.value(row)));
        let cross = jacobian.map(|row| combine(&row, &self.step.covariance));
        let shrinkage = self.adjoint.shrinkage(&cross);
        (residual, Matrix2::from_fn(|i, j| dot(&jacobian[i], &cross[j]) - shrinkage[i][j]))
    }
}

impl<const C: usize> ErrorFilter<'_, C> {
    /// The normal equations of some ranges of epochs, each filtered afresh.
    pub(super) fn normal(&self, windows: &[Range<usize>]) -> NormalEquations<C> {
        let mut normal = NormalEquations::ZERO;
        windows.iter().for_each(|window| self.filter(window.clone(), &mut normal, None));
        normal
    }

    /// The RTS smoother. Shows each epoch to `visit` with the indices of its key fixes, the last first.
    pub(super) fn smooth(
        &self,
        mut visit: impl FnMut(usize, Range<usize>, &SmoothedEpoch<'_, C>),
    ) -> NormalEquations<C> {
        let (mut normal, mut steps) = (NormalEquations::ZERO, Vec::with_capacity(self.legs.len()));
        self.filter(0..self.legs.len(), &mut normal, Some(&mut steps));
        let (mut adjoint, mut end) = (Adjoint::ZERO, self.key_fixes.len());
        for (epoch, step) in steps.iter().enumerate().rev() {
            let start = end - self.key_fixes[..end].iter().rev().take_while(|fix| fix.epoch == epoch).count();
            visit(epoch, start..end, &SmoothedEpoch { step, adjoint: &adjoint });
            step.updates.iter().rev().for_each(|(update, innovation)| adjoint.undo_update(update, innovation));
            adjoint.undo_predict(&step.transition);
            end = start;
        }
        normal
    }

    /// The forward pass: at each epoch one prediction, and a scalar update for each axis of each fix.
    fn filter(&self, epochs: Range<usize>, normal: &mut NormalEquations<C>, mut steps: Option<&mut Vec<Step<C>>>) {
        let mut next = self.key_fixes.partition_point(|fix| fix.epoch < epochs.start);
        let first = (next..self.key_fixes.len()).find(|&number| self.inflations[number].is_some());
        let mut covariance = self.start_covariance(epochs.start, first.is_some());
        let mut mean = [[0.0; C]; N];
        if let Some(first) = first {
            mean[..2].copy_from_slice(&self.key_fixes[first].rows);
        }
        for epoch in epochs.clone() {
            let transition = match epoch == epochs.start {
                true => Transition::IDENTITY,
                false => self.predict(&self.legs[epoch], &mut covariance),
            };
            transition.apply(&mut mean);
            let mut updates = Vec::new();
            while let Some(fix) = self.key_fixes.get(next).filter(|fix| fix.epoch == epoch) {
                let noise = self.inflations[next].map(|inflation| fix.noise(self.noise) * inflation);
                for (jacobian, row, variance) in noise.iter().flat_map(|noise| decorrelate(fix, noise)).take(self.axes)
                {
                    let mut innovation = row;
                    add(&mut innovation, -1.0, &combine(&jacobian, &mean));
                    let update = Update::condition(&mut covariance, jacobian, variance);
                    add_outer(&mut mean, 1.0, &update.gain, &innovation);
                    add_outer(&mut normal.information, 1.0 / update.innovation_variance, &innovation, &innovation);
                    normal.log_determinant += update.innovation_variance.ln();
                    updates.extend(steps.is_some().then_some((update, innovation)));
                }
                next += 1;
            }
            if let Some(steps) = &mut steps {
                steps.push(Step { transition, updates, mean, covariance });
            }
        }
    }

    fn start_covariance(&self, epoch: usize, has_fixes: bool) -> Square<N> {
        let noise = self.noise;
        let mut variances = [0.0; N];
        variances[HEADING] = noise.heading_start_variance();
        for axis in 0..self.axes {
            variances[axis] = if has_fixes { START_SIGMA_M * START_SIGMA_M } else { 0.0 };
            variances[VELOCITY_BIAS + axis] = noise.velocity_bias.variance();
            let coasts = self.legs[epoch..].iter().skip(1).take_while(|leg| leg.coasted_s > 0.0);
            let coasted_s: f64 = coasts.take(2000).map(|leg| leg.coasted_s).sum();
            variances[COAST + axis] = (noise.coast.variance() * coasted_s).min(MAX_COAST_VARIANCE);
            (0..BIASED_SOURCES)
                .for_each(|slot| variances[FIX_BIAS + 2 * slot + axis] = noise.fix_biases[slot].variance());
        }
        diagonal(variances)
    }

    /// P ← F P Fᵀ + Q over a leg. Returns F.
    fn predict(&self, leg: &Leg, covariance: &mut Square<N>) -> Transition<N, 2> {
        let noise = self.noise;
        let heading = noise.heading_step(leg.step_s);
        let velocity_bias = noise.velocity_bias.step(leg.step_s, noise.correlation_time_s.value);
        let fix_biases = noise.fix_biases.map(|bias| bias.step(leg.step_s, noise.fix_correlation_time_s.value));
        let (coupling, cross) = (as_matrix(leg.coast.coupling), as_matrix(leg.coast.cross));
        let mut transition = Transition::IDENTITY;
        transition.decay[HEADING] = heading.0;
        for axis in 0..self.axes {
            let row = &mut transition.coupling[axis];
            row[HEADING] = [-leg.travel_m.y, leg.travel_m.x][axis] * (self.axes - 1) as f64;
            row[VELOCITY_BIAS + axis] = leg.step_s * (1.0 + velocity_bias.0) / 2.0;
            row[COAST..COAST + 2].copy_from_slice(&coupling[axis]);
            transition.decay[VELOCITY_BIAS + axis] = velocity_bias.0;
            transition.decay[COAST + axis] = leg.coast.decay;
            (0..BIASED_SOURCES).for_each(|slot| transition.decay[FIX_BIAS + 2 * slot + axis] = fix_biases[slot].0);
        }
        transition.propagate(covariance);

        let coast = noise.coast.variance();
        covariance[HEADING][HEADING] += heading.1;
        for (axis, cross) in cross.iter().enumerate().take(self.axes) {
            let mut grow = |i: usize, j: usize, amount: f64| {
                covariance[i][j] += amount;
                covariance[j][i] = covariance[i][j];
            };
            let walk =
                leg.walk_m2 + noise.walk.variance() * leg.step_s + velocity_bias.1 * leg.step_s * leg.step_s / 3.0;
            grow(axis, axis, walk + coast * leg.coast.position_variance);
            grow(axis, VELOCITY_BIAS + axis, velocity_bias.1 * leg.step_s / 2.0);
            grow(VELOCITY_BIAS + axis, VELOCITY_BIAS + axis, velocity_bias.1);
            (0..self.axes).for_each(|other| grow(axis, COAST + other, coast * cross[other]));
            grow(COAST + axis, COAST + axis, coast * leg.coast.velocity_variance);
            (0..BIASED_SOURCES)
                .for_each(|slot| grow(FIX_BIAS + 2 * slot + axis, FIX_BIAS + 2 * slot + axis, fix_biases[slot].1));
        }
        transition
    }
}

/// A fix as two scalar measurements with independent noises, by R = L D Lᵀ: Jacobian, row and variance of each.
fn decorrelate<const C: usize>(fix: &KeyFix<C>, noise: &Matrix2<f64>) -> [([f64; N], [f64; C], f64); 2] {
    let ([first, mut second], [first_row, mut second_row]) = (fix.jacobian(), fix.rows);
    let ratio = noise.m12 / noise.m11;
    add(&mut second, -ratio, &first);
    add(&mut second_row, -ratio, &first_row);
    [(first, first_row, noise.m11), (second, second_row, (noise.m22 - ratio * noise.m12).max(1e-12))]
}

#[cfg(test)]
mod tests {
    use divemap_core::finite_difference::assert_jacobian;
    use nalgebra::Vector2;

    use super::*;

    fn pair(state: &[f64; N], first: usize) -> Complex<f64> {
        Complex::new(state[first], state[first + 1])
    }

    #[test]
    fn the_transition_matches_finite_differences() {
        let (noise, bow) = (Noise::assumed(), Complex::new(0.6, 0.8));
        let mut leg = Leg { step_s: 2.0, travel_m: Vector2::new(1.5, -0.7), ..Leg::default() };
        (leg.coast.decay, leg.coast.coupling) = (1.0, bow * 2.0);
        let filter = ErrorFilter::<1> { legs: &[], key_fixes: &[], inflations: &[], noise: &noise, axes: 2 };
        let mut jacobian = diagonal([1.0; N]);
        filter.predict(&leg, &mut [[0.0; N]; N]).apply(&mut jacobian);

        // The filter approximates these exponentials, hence the tolerance.
        let [slow, fast] = [noise.correlation_time_s.value, noise.fix_correlation_time_s.value];
        let propagate = |x: [f64; N]| {
            let turned = Complex::new(1.5, -0.7) * Complex::new(x[HEADING].cos() - 1.0, x[HEADING].sin());
            let drifted = pair(&x, VELOCITY_BIAS) * slow * (1.0 - (-2.0 / slow).exp());
            let position = pair(&x, 0) + turned + drifted + bow * pair(&x, COAST) * 2.0;
            (0..N).map(move |i| match i {
                0..HEADING => [position.re, position.im][i],
                HEADING..COAST => x[i] * (-2.0 / slow).exp(),
                COAST..FIX_BIAS => x[i],
                _ => x[i] * (-2.0 / fast).exp(),
            })
        };
        assert_jacobian([0.0; N], propagate, |i, j| jacobian[i][j], 1e-3);
    }

    #[test]
    fn the_measurement_jacobian_matches_finite_differences() {
        let lead = Complex::new(0.3, -0.2);
        let jacobian = KeyFix { epoch: 0, source: 1, rows: [[0.0]; 2], covariance: Matrix2::zeros(), lead }.jacobian();
        let predict = |x: [f64; N]| {
            let offset = pair(&x, 0) + lead * pair(&x, COAST) + pair(&x, FIX_BIAS + 2);
            [offset.re, offset.im]
        };
        assert_jacobian([0.0; N], predict, |i, j| jacobian[i][j], 1e-9);
    }
}
