//! The voxels along rays, step for step as OctoMap lists them (after Amanatides and Woo, 1987).
//!
//! The mix of `f32` and `f64` is OctoMap's own. Changing it moves rays that pass close to a voxel's edge.

use crate::key::{self, Grid, X_BITS};

const AXIS_BITS: [u64; 3] = [X_BITS, X_BITS << 1, X_BITS << 2];

/// A ray part of the way along.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Tracer {
    /// The voxel it is in.
    pub(crate) code: u64,
    end: u64,
    length_m: f64,
    /// For each axis: the distance at which it next crosses a border,
    t_max_m: [f64; 3],
    /// the distance between borders,
    t_delta_m: [f64; 3],
    /// and what moves that axis's bits of the code by one voxel, carrying across the other axes' bits.
    step: [u64; 3],
}

impl Tracer {
    /// `None` if the ray has no voxels before its last: both ends are in one, or either is outside the map.
    pub(crate) fn new(grid: &Grid, from: [f32; 3], to: [f32; 3]) -> Option<Self> {
        let (first, last) = (grid.key(from.map(f64::from))?, grid.key(to.map(f64::from))?);
        if first == last {
            return None;
        }
        let (direction, length) = direction(from, to);
        let mut tracer = Self::toward(grid, first, from.map(f64::from), direction.map(f64::from));
        (tracer.end, tracer.length_m) = (key::encode(last), f64::from(length));
        Some(tracer)
    }

    /// An endless ray from a point in voxel `first` along a unit vector.
    pub(crate) fn toward(grid: &Grid, first: key::Key, from: [f64; 3], direction: [f64; 3]) -> Self {
        let centre = grid.centre(first, 0);
        let (mut t_max_m, mut t_delta_m, mut step) = ([f64::MAX; 3], [f64::MAX; 3], [0; 3]);
        for axis in (0..3).filter(|&axis| direction[axis].abs() > 0.0) {
            let border = centre[axis] + f64::from((grid.resolution_m / 2.0).copysign(direction[axis]) as f32);
            t_max_m[axis] = (border - from[axis]) / direction[axis];
            t_delta_m[axis] = grid.resolution_m / direction[axis].abs();
            step[axis] = if direction[axis] > 0.0 { AXIS_BITS[axis].wrapping_neg() } else { u64::MAX };
        }
        Self { code: key::encode(first), end: u64::MAX, length_m: f64::MAX, t_max_m, t_delta_m, step }
    }

    /// Moves to the next voxel, and gives the distance at which it is entered. A tie goes to the later axis.
    #[inline]
    pub(crate) fn advance(&mut self) -> f64 {
        let [x, y, z] = self.t_max_m;
        let axis = if x < y && x < z { 0 } else { 2 - usize::from(y < z) };
        let (bits, entered_m) = (AXIS_BITS[axis], self.t_max_m[axis]);
        self.code = self.code & !bits | (self.code & bits).wrapping_add(self.step[axis]) & bits;
        self.t_max_m[axis] += self.t_delta_m[axis];
        entered_m
    }

    fn has_ended(&self) -> bool {
        self.code == self.end || self.t_max_m.iter().all(|&t_max_m| t_max_m > self.length_m)
    }
}

/// The unit vector from one point to another, and their distance.
pub(crate) fn direction(from: [f32; 3], to: [f32; 3]) -> ([f32; 3], f32) {
    let [x, y, z] = [0, 1, 2].map(|axis| to[axis] - from[axis]);
    let length = f64::from(x * x + y * y + z * z).sqrt() as f32;
    ([x / length, y / length, z / length], length)
}

/// Hands `visit` the code of every voxel of every ray, in no set order, and some more than once.
#[inline]
pub(crate) fn trace(rays: impl Iterator<Item = Tracer>, visit: impl FnMut(u64)) {
    #[cfg(target_arch = "x86_64")]
    if let Some(simd) = pulp::x86::V3::try_new() {
        return simd.vectorize(avx2::Trace { simd, rays, visit });
    }
    trace_plain(rays, visit);
}

fn trace_plain(rays: impl Iterator<Item = Tracer>, mut visit: impl FnMut(u64)) {
    for mut ray in rays {
        loop {
            visit(ray.code);
            ray.advance();
            if ray.has_ended() {
                break;
            }
        }
    }
}

/// Four rays at once with no branch on the axis, which a processor cannot predict.
#[cfg(target_arch = "x86_64")]
mod avx2 {
    use pulp::x86::V3;
    use pulp::{NullaryFnOnce, cast, f64x4, m64x4, u64x4};

    use super::{AXIS_BITS, Tracer};

    pub(super) struct Trace<R, V> {
        pub(super) simd: V3,
        pub(super) rays: R,
        pub(super) visit: V,
    }

    impl<R: Iterator<Item = Tracer>, V: FnMut(u64)> NullaryFnOnce for Trace<R, V> {
        type Output = ();

        #[inline(always)]
        fn call(mut self) {
            while let Some(first) = self.rays.next() {
                let mut rays = [first; 4];
                rays[1..].iter_mut().zip(&mut self.rays).for_each(|(lane, ray)| *lane = ray);
                trace_four(self.simd, &rays, &mut self.visit);
            }
        }
    }

    #[inline(always)]
    fn trace_four(simd: V3, rays: &[Tracer; 4], visit: &mut impl FnMut(u64)) {
        let floats = |of: &dyn Fn(&Tracer) -> f64| -> f64x4 { cast(rays.each_ref().map(of)) };
        let codes = |of: &dyn Fn(&Tracer) -> u64| -> u64x4 { cast(rays.each_ref().map(of)) };
        let mut next = [0, 1, 2].map(|axis| floats(&|ray| ray.t_max_m[axis]));
        let stride = [0, 1, 2].map(|axis| floats(&|ray| ray.t_delta_m[axis]));
        let step = [0, 1, 2].map(|axis| codes(&|ray| ray.step[axis]));
        let mut parts = AXIS_BITS.map(|bits| codes(&|ray| ray.code & bits));
        let (end, length) = (codes(&|ray| ray.end), floats(&|ray| ray.length_m));
        let (mut listed, mut ended): (u64x4, m64x4) = (codes(&|ray| ray.code), cast([0u64; 4]));
        while simd.avx._mm256_movemask_pd(cast(ended)) != 0b1111 {
            for code in cast::<_, [u64; 4]>(listed) {
                visit(code);
            }
            let [x, y, z] = next;
            let along_x = simd.and_m64x4(simd.cmp_lt_f64x4(x, y), simd.cmp_lt_f64x4(x, z));
            let along_y = simd.andnot_m64x4(along_x, simd.cmp_lt_f64x4(y, z));
            let along = [along_x, along_y, simd.not_m64x4(simd.or_m64x4(along_x, along_y))];
            for axis in 0..3 {
                next[axis] = simd.add_f64x4(next[axis], simd.and_f64x4(stride[axis], cast(along[axis])));
                let moved = simd.wrapping_add_u64x4(parts[axis], simd.and_u64x4(step[axis], cast(along[axis])));
                parts[axis] = simd.and_u64x4(moved, simd.splat_u64x4(AXIS_BITS[axis]));
            }
            let code = simd.or_u64x4(simd.or_u64x4(parts[0], parts[1]), parts[2]);
            let past = simd.cmp_gt_f64x4(simd.min_f64x4(simd.min_f64x4(next[0], next[1]), next[2]), length);
            ended = simd.or_m64x4(ended, simd.or_m64x4(past, simd.cmp_eq_u64x4(code, end)));
            // A ray that has ended repeats its last voxel until the others have too.
            listed = simd.select_u64x4(ended, listed, code);
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    /// Half of the coordinates lie on voxel borders and centres, where the ties are.
    fn point() -> impl Strategy<Value = [f32; 3]> {
        prop::array::uniform3(prop_oneof![-3f32..3.0, (-12..12).prop_map(|halves| halves as f32 * 0.125)])
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn vector_and_plain_tracing_list_the_same_voxels(rays in prop::collection::vec((point(), point()), 1..10)) {
            let rays = rays.iter().filter_map(|&(from, to)| Tracer::new(&Grid::new(0.25), from, to));
            let (mut fast, mut plain) = (BTreeSet::new(), BTreeSet::new());
            trace(rays.clone(), |code| _ = fast.insert(code));
            trace_plain(rays, |code| _ = plain.insert(code));
            prop_assert_eq!(fast, plain);
        }
    }

    #[test]
    fn a_diagonal_steps_along_z_then_y_then_x_and_leaves_out_its_end() {
        let mut keys = Vec::new();
        let ray = Tracer::new(&Grid::new(1.0), [0.5, 5.5, 0.5], [1.5, 4.5, 1.5]);
        trace_plain(ray.into_iter(), |code| keys.push(key::decode(code).map(|key| i32::from(key) - 32768)));
        assert_eq!(keys, [[0, 5, 0], [0, 5, 1], [0, 4, 1]]);
    }
}
