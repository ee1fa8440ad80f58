//! Arithmetic that compiles to vector instructions.

/// The nearest integer, for magnitudes under 2²². `as i32` saturates, which keeps a loop from being vectorised.
#[inline(always)]
pub(crate) fn nearest(value: f32) -> i32 {
    const SHIFT: f32 = (3 << 22) as f32;
    (value + SHIFT).to_bits().wrapping_sub(SHIFT.to_bits()) as i32
}

/// The whole part and the rest, from 0 to 1 inclusive, of a number above zero and under four million.
#[inline(always)]
pub fn split(value: f32) -> (u32, f32) {
    // Adding 1.5 · 2²³ leaves the nearest whole number in the low bits, with no saturating conversion.
    const SHIFT: f32 = 12_582_912.0;
    let shifted = (value - 0.5) + SHIFT;
    (shifted.to_bits() & 0x3f_ffff, value - (shifted - SHIFT))
}

/// `f32::max` without its care for NaN, which costs two more instructions.
#[inline(always)]
pub fn larger(a: f32, b: f32) -> f32 {
    if a > b { a } else { b }
}

/// Runs `work` compiled for the instructions of `arch`. It and all that it calls must be `#[inline(always)]`.
/// Asking for `FnOnce` matters: any other closure is called through a shim that is not inlined, and stays plain.
#[inline(always)]
pub fn vectorised<T>(arch: pulp::Arch, work: impl FnOnce() -> T) -> T {
    arch.dispatch(work)
}
