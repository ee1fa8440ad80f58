//! Absolute orientation: the similarity that takes a reconstruction onto its control, with data snooping for blunders.
//!
//! Control may be partial, so the seven unknowns have priors: navigation's, or ones that hold what was not measured.

use nalgebra::{Complex, DMatrix, DVector, Matrix2, Point3, Similarity3, UnitQuaternion, Vector2, Vector3};

use super::input::Item;
use crate::align::robust::{cauchy_weight, median};

const ITERATIONS: usize = 25;
/// The robust loss starts after these, and no step turns or scales by more than the second, in radians or as a logarithm.
const PLAIN_ITERATIONS: usize = 8;
const MAX_STEP: f64 = 0.4;
/// The sigmas of an unknown that is free, and of a tilt that is held, in radians.
pub(super) const FREE_SIGMA: f64 = 1e6;
const FREE_TILT_SIGMA: f64 = 1.0;
const HELD_TILT_SIGMA: f64 = 1e-6;
/// Depths give the slope in a direction along which they spread by this fraction of their longest spread and the range.
const MIN_SPREAD: f64 = 0.1;
/// A normal distribution's sigma over the median length of its samples, by [`Measured::kind`].
const SIGMA_PER_MEDIAN: [f64; 3] = [0.85, 1.48, 1.48];
/// A blunder is so many sigmas from what the others give, and this fraction of their extent or of its own length.
const MIN_BLUNDER_SIGMAS: f64 = 5.0;
const MIN_BLUNDER_FRACTION: f64 = 0.015;
/// So many of the largest residuals are tried for one, and there may be so many.
const SUSPECTS: usize = 6;
const MAX_BLUNDERS: usize = 50;

/// What the reconstruction has, and what was measured.
#[derive(Clone, Copy)]
pub(super) enum Measured {
    Plan(Point3<f64>, Vector2<f64>),
    Height(Point3<f64>, f64),
    Length(f64, f64),
}

impl Measured {
    pub(super) fn kind(self) -> usize {
        match self {
            Self::Plan(..) => 0,
            Self::Height(..) => 1,
            Self::Length(..) => 2,
        }
    }

    pub(super) fn residual(self, map_from_solved: &Similarity3<f64>) -> Vector2<f64> {
        match self {
            Self::Plan(point, xy) => (map_from_solved * point).coords.xy() - xy,
            Self::Height(point, z) => Vector2::x() * ((map_from_solved * point).z - z),
            Self::Length(solved, metres) => Vector2::x() * (solved * map_from_solved.scaling() - metres),
        }
    }
}

#[derive(Clone, Copy)]
pub(super) struct Datum {
    /// `None` for one that is not the user's.
    pub(super) item: Option<Item>,
    pub(super) measured: Measured,
    pub(super) stated_sigma_m: Option<f64>,
}

/// What is known of a reconstruction without its control, in its own unit.
pub(super) struct Reconstruction {
    /// The middle of its ground, the typical distance to that, and the size of a pixel there.
    pub(super) pivot: Point3<f64>,
    pub(super) range: f64,
    pub(super) pixel: f64,
    /// The turn that it gets if nothing gives north.
    pub(super) yaw: f64,
    /// If navigation placed it, the sigmas of its horizontal position, height, heading, scale and, if measured, tilt.
    pub(super) navigation: Option<([f64; 4], Option<f64>)>,
}

pub(super) struct Fit {
    pub(super) map_from_solved: Similarity3<f64>,
    /// For each kind, the sigma that its residuals show, if more was measured than is needed.
    pub(super) sigmas_m: [Option<f64>; 3],
    pub(super) has_place: bool,
    pub(super) is_levelled: bool,
    /// What stands for a sigma that is not stated: a pixel on the ground.
    pub(super) pixel_m: f64,
}

impl Fit {
    pub(super) fn sigma_m(&self, datum: &Datum) -> f64 {
        datum.stated_sigma_m.unwrap_or(self.pixel_m).max(self.sigmas_m[datum.measured.kind()].unwrap_or(0.0))
    }

    fn sigmas(&self, datum: &Datum) -> f64 {
        datum.measured.residual(&self.map_from_solved).norm() / self.sigma_m(datum)
    }
}

impl Reconstruction {
    /// The size against which a datum's residual is large or small.
    pub(super) fn extent_m(&self, data: &[Datum], datum: &Datum, fit: &Fit) -> f64 {
        let radius = |other: &Datum| match other.measured {
            Measured::Plan(point, _) | Measured::Height(point, _) => (point - self.pivot).norm(),
            Measured::Length(..) => 0.0,
        };
        match datum.measured {
            Measured::Length(_, metres) => metres,
            _ => (2.0 * data.iter().map(radius).fold(0.0, f64::max)).max(self.range) * fit.map_from_solved.scaling(),
        }
    }

    /// Fits, and takes the blunders out of `data`: each is judged by a fit of the others (Baarda, 1968).
    /// `None` if nothing gives a scale.
    pub(super) fn fit_without_blunders(&self, data: &mut Vec<Datum>, blunders: &mut Vec<Item>) -> Option<Fit> {
        for _ in 0..MAX_BLUNDERS {
            let fit = self.fit(data)?;
            let mut suspects = Vec::from_iter((0..data.len()).filter(|&index| data[index].item.is_some()));
            suspects.sort_by(|&a, &b| fit.sigmas(&data[b]).total_cmp(&fit.sigmas(&data[a])));
            let blunder = |&index: &usize| {
                let (datum, others) = (&data[index], [&data[..index], &data[index + 1..]].concat());
                let fit = self.fit(&others).filter(|fit| fit.sigmas_m[datum.measured.kind()].is_some())?;
                let floor_m =
                    MIN_BLUNDER_FRACTION * self.extent_m(&others, datum, &fit) + MIN_BLUNDER_SIGMAS * fit.pixel_m;
                let is_large = datum.measured.residual(&fit.map_from_solved).norm() > floor_m;
                Some((fit.sigmas(datum), index)).filter(|found| is_large && found.0 > MIN_BLUNDER_SIGMAS)
            };
            let worst = suspects.iter().take(SUSPECTS).filter_map(blunder).max_by(|a, b| a.0.total_cmp(&b.0));
            let Some((_, index)) = worst else { return Some(fit) };
            blunders.extend(data.remove(index).item);
        }
        self.fit(data)
    }

    /// By Gauss-Newton, with a variance component for each kind of datum.
    fn fit(&self, data: &[Datum]) -> Option<Fit> {
        let plan = self.plan_similarity(data);
        let ratio = |datum: &Datum| match datum.measured {
            Measured::Length(solved, metres) => Some(metres / solved),
            _ => None,
        };
        let scale = self
            .navigation
            .map(|_| 1.0)
            .or(median(data.iter().filter_map(ratio)))
            .or(plan.map(|own| own.norm_sqr().sqrt()))?;
        let yaw = self.navigation.map_or(plan.map_or(self.yaw, |own| own.im.atan2(own.re)), |_| 0.0);
        let (axes, is_sloped) = self.tilt_axes(data);
        let origin = self.navigation.map_or(Vector3::zeros(), |_| self.pivot.coords);
        let similarity = |x: &DVector<f64>| {
            let tilt = UnitQuaternion::from_scaled_axis((axes * Vector2::new(x[5], x[6])).push(0.0));
            let rotation = UnitQuaternion::from_scaled_axis(Vector3::z() * (yaw + x[3])) * tilt;
            let scale = scale * x[4].clamp(-20.0, 20.0).exp();
            let translation = origin + Vector3::new(x[0], x[1], x[2]) - rotation * self.pivot.coords * scale;
            Similarity3::from_parts(translation.into(), rotation, scale)
        };
        let ([plan_m, height_m, heading, log_scale], tilt) = self.navigation.unwrap_or(([FREE_SIGMA; 4], None));
        let [tilt_a, tilt_b] = is_sloped.map(|is| if is { tilt.unwrap_or(FREE_TILT_SIGMA) } else { HELD_TILT_SIGMA });
        let has_place = plan.is_some() || self.navigation.is_some();
        let heading = if plan.is_some() { heading } else { HELD_TILT_SIGMA };
        let information = DVector::from_vec(vec![plan_m, plan_m, height_m, heading, log_scale, tilt_a, tilt_b])
            .map(|sigma| sigma.powi(-2));
        let needed = [
            if plan.is_some() { 4 } else { 2 },
            1 + is_sloped.iter().filter(|&&is| is).count(),
            usize::from(plan.is_none()),
        ];

        let is_levelled = tilt.is_some() || is_sloped == [true; 2];
        let mut x = DVector::zeros(7);
        if !scale.is_normal() {
            return None;
        }
        let mut fit = Fit {
            map_from_solved: similarity(&x),
            sigmas_m: [None; 3],
            has_place,
            is_levelled,
            pixel_m: self.pixel * scale,
        };
        for iteration in 0..ITERATIONS {
            const STEP: f64 = 1e-6;
            let moved = Vec::from_iter(
                (0..7).map(|axis| similarity(&(&x + DVector::from_fn(7, |row, _| f64::from(row == axis) * STEP)))),
            );
            let (mut hessian, mut gradient) = (DMatrix::from_diagonal(&information), information.component_mul(&x));
            for datum in data {
                let residual = datum.measured.residual(&fit.map_from_solved);
                let is_robust = iteration >= PLAIN_ITERATIONS && fit.sigmas_m[datum.measured.kind()].is_some();
                let weight = fit.sigma_m(datum).powi(-2)
                    * if is_robust { cauchy_weight(fit.sigmas(datum).powi(2)) } else { 1.0 };
                let jacobian =
                    Vec::from_iter(moved.iter().map(|moved| (datum.measured.residual(moved) - residual) / STEP));
                hessian += DMatrix::from_fn(7, 7, |row, column| weight * jacobian[row].dot(&jacobian[column]));
                gradient += DVector::from_fn(7, |row, _| weight * jacobian[row].dot(&residual));
            }
            let step = hessian.cholesky()?.solve(&gradient);
            x -= &step * (MAX_STEP / step.rows(3, 4).amax()).min(1.0);
            fit.map_from_solved = x.iter().all(|value| value.is_finite()).then(|| similarity(&x))?;
            // Until the fit has arrived, its residuals say nothing of the control.
            if iteration + 1 >= PLAIN_ITERATIONS {
                fit.sigmas_m = [0, 1, 2].map(|kind| residual_sigma_m(data, kind, needed[kind], &fit.map_from_solved));
            }
        }
        Some(fit)
    }

    /// The turn and scale of the surveyed positions in plan, if two of them lie apart.
    fn plan_similarity(&self, data: &[Datum]) -> Option<Complex<f64>> {
        let pair = |datum: &Datum| match datum.measured {
            Measured::Plan(point, xy) => Some([Complex::new(point.x, point.y), Complex::new(xy.x, xy.y)]),
            _ => None,
        };
        let pairs = Vec::from_iter(data.iter().filter_map(pair));
        let means = [0, 1].map(|side| pairs.iter().map(|pair| pair[side]).sum::<Complex<f64>>() / pairs.len() as f64);
        let spread: f64 = pairs.iter().map(|pair| (pair[0] - means[0]).norm_sqr()).sum();
        let factor =
            pairs.iter().map(|pair| (pair[1] - means[1]) * (pair[0] - means[0]).conj()).sum::<Complex<f64>>() / spread;
        (spread.sqrt() > MIN_SPREAD * self.range && factor.norm_sqr().is_normal()).then_some(factor)
    }

    /// Two horizontal axes, as columns, and whether the depths give the tilt about each.
    fn tilt_axes(&self, data: &[Datum]) -> (Matrix2<f64>, [bool; 2]) {
        let place = |datum: &Datum| match datum.measured {
            Measured::Height(point, _) => Some(point.coords.xy()),
            _ => None,
        };
        let places = Vec::from_iter(data.iter().filter_map(place));
        let count = places.len().max(1) as f64;
        let mean = places.iter().sum::<Vector2<f64>>() / count;
        let scatter =
            places.iter().map(|place| (place - mean) * (place - mean).transpose()).sum::<Matrix2<f64>>() / count;
        let (sine, cosine) = (0.5 * (2.0 * scatter.m12).atan2(scatter.m11 - scatter.m22)).sin_cos();
        let (along, across) = (Vector2::new(cosine, sine), Vector2::new(-sine, cosine));
        let spreads = [along, across].map(|axis| axis.dot(&(scatter * axis)).max(0.0).sqrt());
        let is_sloped = [spreads[0] > MIN_SPREAD * self.range, spreads[1] > MIN_SPREAD * spreads[0].max(self.range)];
        (Matrix2::from_columns(&[across, along]), is_sloped)
    }
}

/// From the median residual of one kind of datum, of whose coordinates the fit takes up `needed`.
fn residual_sigma_m(data: &[Datum], kind: usize, needed: usize, map_from_solved: &Similarity3<f64>) -> Option<f64> {
    let own = data.iter().filter(|datum| datum.measured.kind() == kind);
    let count = own.clone().count() * if kind == 0 { 2 } else { 1 };
    let redundancy = count.checked_sub(needed).filter(|&redundancy| redundancy > 0)?;
    let residual_m = median(own.map(|datum| datum.measured.residual(map_from_solved).norm()))?;
    Some(SIGMA_PER_MEDIAN[kind] * residual_m * (count as f64 / redundancy as f64).sqrt())
}
