//! The error of dead reckoning as a linear filter that steps from knot to knot, about once per fix.
//!
//! It is the last filter's model with the fast states summed out, so it can be run hundreds of times. Its mean has
//! `C` columns that share one covariance: the first follows the fixes, and each other their slope with respect to one
//! correction (de Jong's augmented filter). One run then answers for every choice of corrections.

use std::ops::Range;

use nalgebra::{Complex, Matrix2};

use super::noise::{Noise, WANDERING_SOURCES};
use super::reckon::Leg;
use crate::kalman::{Adjoint, Square, Transition, Update, add, add_outer, combine, diagonal, dot};

const HEADING: usize = 2;
const DRIFT: usize = 3;
const COAST: usize = 5;
const WANDER: usize = 7;
const N: usize = WANDER + 2 * WANDERING_SOURCES;

/// The start is this uncertain about the first fix: enough for that fix to count no more than any other.
const START_SIGMA_M: f64 = 300.0;

/// A fix that the filter may use.
#[derive(Clone, Debug)]
pub(super) struct Pick<const C: usize> {
    pub(super) knot: usize,
    pub(super) source: usize,
    /// On each axis: the fix minus dead reckoning, then the slopes of that.
    pub(super) rows: [[f64; C]; 2],
    pub(super) covariance: Matrix2<f64>,
    /// The bow's direction times the fix's time after its knot.
    pub(super) lead: Complex<f64>,
}

impl<const C: usize> Pick<C> {
    fn jacobian(&self) -> [[f64; N]; 2] {
        let mut rows = [[0.0; N]; 2];
        for (axis, (row, lead)) in rows.iter_mut().zip(turning(self.lead)).enumerate() {
            row[axis] = 1.0;
            row[COAST..COAST + 2].copy_from_slice(&lead);
            if self.source < WANDERING_SOURCES {
                row[WANDER + 2 * self.source + axis] = 1.0;
            }
        }
        rows
    }

    pub(super) fn noise(&self, noise: &Noise) -> Matrix2<f64> {
        self.covariance * noise.factors[self.source].variance()
    }
}

/// Multiplication by a complex number, as a matrix.
fn turning(number: Complex<f64>) -> [[f64; 2]; 2] {
    [[number.re, -number.im], [number.im, number.re]]
}

pub(super) struct Drift<'a, const C: usize> {
    pub(super) legs: &'a [Leg],
    /// In the order of their knots.
    pub(super) picks: &'a [Pick<C>],
    /// For each pick, a factor on its variance; `None` to withhold it.
    pub(super) inflations: &'a [Option<f64>],
    pub(super) noise: &'a Noise,
    pub(super) axes: usize,
}

/// The sums from which the likelihood follows for any corrections.
#[derive(Clone, Debug)]
pub(super) struct Normal<const C: usize> {
    /// Of products of the whitened innovations' columns.
    pub(super) products: Square<C>,
    /// Of the logarithms of the innovations' variances.
    pub(super) volume: f64,
}

impl<const C: usize> Normal<C> {
    pub(super) const ZERO: Self = Self { products: [[0.0; C]; C], volume: 0.0 };
}

struct Step<const C: usize> {
    transition: Transition<N, 2>,
    updates: Vec<(Update<N>, [f64; C])>,
    mean: [[f64; C]; N],
    covariance: Square<N>,
}

/// The smoothed state at a knot.
pub(super) struct Knot<'a, const C: usize> {
    step: &'a Step<C>,
    adjoint: &'a Adjoint<N, C>,
}

impl<const C: usize> Knot<'_, C> {
    fn value(&self, function: &[f64; N]) -> [f64; C] {
        let mut value = combine(function, &self.step.mean);
        add(&mut value, 1.0, &combine(&combine(function, &self.step.covariance), &self.adjoint.pull));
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

    /// A pick minus the smoothed track's prediction of it, and the covariance of that prediction.
    pub(super) fn miss(&self, pick: &Pick<C>) -> ([[f64; C]; 2], Matrix2<f64>) {
        let (jacobian, mut miss) = (pick.jacobian(), pick.rows);
        miss.iter_mut().zip(&jacobian).for_each(|(miss, row)| add(miss, -1.0, &self.value(row)));
        let cross = jacobian.map(|row| combine(&row, &self.step.covariance));
        let shrinkage = self.adjoint.shrinkage(&cross);
        (miss, Matrix2::from_fn(|i, j| dot(&jacobian[i], &cross[j]) - shrinkage[i][j]))
    }
}

impl<const C: usize> Drift<'_, C> {
    /// The sums over some stretches of knots, each filtered afresh.
    pub(super) fn normal(&self, stretches: &[Range<usize>]) -> Normal<C> {
        let mut normal = Normal::ZERO;
        stretches.iter().for_each(|stretch| self.filter(stretch.clone(), &mut normal, None));
        normal
    }

    /// Shows each knot to `visit` with the numbers of its picks, the last first.
    pub(super) fn smooth(&self, mut visit: impl FnMut(usize, Range<usize>, &Knot<'_, C>)) -> Normal<C> {
        let (mut normal, mut steps) = (Normal::ZERO, Vec::with_capacity(self.legs.len()));
        self.filter(0..self.legs.len(), &mut normal, Some(&mut steps));
        let (mut adjoint, mut end) = (Adjoint::ZERO, self.picks.len());
        for (knot, step) in steps.iter().enumerate().rev() {
            let start = end - self.picks[..end].iter().rev().take_while(|pick| pick.knot == knot).count();
            visit(knot, start..end, &Knot { step, adjoint: &adjoint });
            step.updates.iter().rev().for_each(|(update, innovation)| adjoint.undo_update(update, innovation));
            adjoint.undo_predict(&step.transition);
            end = start;
        }
        normal
    }

    fn filter(&self, knots: Range<usize>, normal: &mut Normal<C>, mut steps: Option<&mut Vec<Step<C>>>) {
        let mut next = self.picks.partition_point(|pick| pick.knot < knots.start);
        let first = (next..self.picks.len()).find(|&number| self.inflations[number].is_some());
        let mut covariance = self.start_covariance(knots.start, first.is_some());
        let mut mean = [[0.0; C]; N];
        if let Some(first) = first {
            mean[..2].copy_from_slice(&self.picks[first].rows);
        }
        for knot in knots.clone() {
            let transition = match knot == knots.start {
                true => Transition::IDENTITY,
                false => self.predict(&self.legs[knot], &mut covariance),
            };
            transition.apply(&mut mean);
            let mut updates = Vec::new();
            while let Some(pick) = self.picks.get(next).filter(|pick| pick.knot == knot) {
                let noise = self.inflations[next].map(|inflation| pick.noise(self.noise) * inflation);
                for (jacobian, row, variance) in noise.iter().flat_map(|noise| independent(pick, noise)).take(self.axes)
                {
                    let mut innovation = row;
                    add(&mut innovation, -1.0, &combine(&jacobian, &mean));
                    let update = Update::condition(&mut covariance, jacobian, variance);
                    add_outer(&mut mean, 1.0, &update.gain, &innovation);
                    add_outer(&mut normal.products, 1.0 / update.variance, &innovation, &innovation);
                    normal.volume += update.variance.ln();
                    updates.extend(steps.is_some().then_some((update, innovation)));
                }
                next += 1;
            }
            if let Some(steps) = &mut steps {
                steps.push(Step { transition, updates, mean, covariance });
            }
        }
    }

    fn start_covariance(&self, knot: usize, has_fixes: bool) -> Square<N> {
        let noise = self.noise;
        let mut variances = [0.0; N];
        variances[HEADING] = noise.heading_start_variance();
        for axis in 0..self.axes {
            variances[axis] = if has_fixes { START_SIGMA_M * START_SIGMA_M } else { 0.0 };
            variances[DRIFT + axis] = noise.drift.variance();
            let coasts = self.legs[knot..].iter().skip(1).take_while(|leg| leg.coasted_s > 0.0);
            let coasted_s: f64 = coasts.take(2000).map(|leg| leg.coasted_s).sum();
            variances[COAST + axis] = (noise.coast.variance() * coasted_s).min(4.0);
            (0..WANDERING_SOURCES)
                .for_each(|slot| variances[WANDER + 2 * slot + axis] = noise.wanders[slot].variance());
        }
        diagonal(variances)
    }

    fn predict(&self, leg: &Leg, covariance: &mut Square<N>) -> Transition<N, 2> {
        let noise = self.noise;
        let heading = noise.heading_step(leg.step_s);
        let drift = noise.drift.step(leg.step_s, noise.life_s.value);
        let wanders = noise.wanders.map(|wander| wander.step(leg.step_s, noise.wander_life_s.value));
        let (couple, cross) = (turning(leg.coast.couple), turning(leg.coast.cross));
        let mut transition = Transition::IDENTITY;
        transition.decay[HEADING] = heading.0;
        for axis in 0..self.axes {
            let row = &mut transition.couple[axis];
            row[HEADING] = [-leg.travel_m.y, leg.travel_m.x][axis] * (self.axes - 1) as f64;
            row[DRIFT + axis] = leg.step_s * (1.0 + drift.0) / 2.0;
            row[COAST..COAST + 2].copy_from_slice(&couple[axis]);
            transition.decay[DRIFT + axis] = drift.0;
            transition.decay[COAST + axis] = leg.coast.decay;
            (0..WANDERING_SOURCES).for_each(|slot| transition.decay[WANDER + 2 * slot + axis] = wanders[slot].0);
        }
        transition.carry(covariance);

        let coast = noise.coast.variance();
        covariance[HEADING][HEADING] += heading.1;
        for (axis, cross) in cross.iter().enumerate().take(self.axes) {
            let mut grow = |i: usize, j: usize, amount: f64| {
                covariance[i][j] += amount;
                covariance[j][i] = covariance[i][j];
            };
            let walk = leg.walk_m2 + noise.walk.variance() * leg.step_s + drift.1 * leg.step_s * leg.step_s / 3.0;
            grow(axis, axis, walk + coast * leg.coast.place_variance);
            grow(axis, DRIFT + axis, drift.1 * leg.step_s / 2.0);
            grow(DRIFT + axis, DRIFT + axis, drift.1);
            (0..self.axes).for_each(|other| grow(axis, COAST + other, coast * cross[other]));
            grow(COAST + axis, COAST + axis, coast * leg.coast.speed_variance);
            (0..WANDERING_SOURCES)
                .for_each(|slot| grow(WANDER + 2 * slot + axis, WANDER + 2 * slot + axis, wanders[slot].1));
        }
        transition
    }
}

/// A pick as two measurements with independent noises: Jacobian, row and variance of each.
fn independent<const C: usize>(pick: &Pick<C>, noise: &Matrix2<f64>) -> [([f64; N], [f64; C], f64); 2] {
    let ([first, mut second], [first_row, mut second_row]) = (pick.jacobian(), pick.rows);
    let share = noise.m12 / noise.m11;
    add(&mut second, -share, &first);
    add(&mut second_row, -share, &first_row);
    [(first, first_row, noise.m11), (second, second_row, (noise.m22 - share * noise.m12).max(1e-12))]
}
