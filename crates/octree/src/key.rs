//! Voxel keys, and their Morton codes: the three keys' bits interleaved, which is the order of a walk of the tree.

/// A position: x, y and z in metres.
pub type Point = [f64; 3];

/// The level of the root.
pub(crate) const ROOT_LEVEL: u32 = 16;
/// The key of the voxel whose low corner is at zero.
pub(crate) const ZERO_KEY: u32 = 1 << (ROOT_LEVEL - 1);
/// The bits of a code that hold x. Those of y and z are one and two places up.
pub(crate) const X_BITS: u64 = 0x2492_4924_9249;

pub(crate) type Key = [u16; 3];

pub(crate) fn encode(key: Key) -> u64 {
    let spread = |key: u16| {
        let bits = u64::from(key);
        let bits = (bits | bits << 16) & 0xFF00_00FF;
        let bits = (bits | bits << 8) & 0x00F0_0F00_F00F;
        let bits = (bits | bits << 4) & 0x0C30_C30C_30C3;
        (bits | bits << 2) & X_BITS
    };
    spread(key[0]) | spread(key[1]) << 1 | spread(key[2]) << 2
}

pub(crate) fn decode(code: u64) -> Key {
    [code, code >> 1, code >> 2].map(|bits| {
        let bits = bits & X_BITS;
        let bits = (bits | bits >> 2) & 0x0C30_C30C_30C3;
        let bits = (bits | bits >> 4) & 0x00F0_0F00_F00F;
        let bits = (bits | bits >> 8) & 0xFF00_00FF;
        (bits | bits >> 16) as u16
    })
}

/// Names the cell of `level` that holds a voxel. The leading 1 tells levels apart; a parent's name is `id >> 3`.
pub(crate) fn cell_id(code: u64, level: u32) -> u64 {
    (1 << (3 * ROOT_LEVEL) | code) >> (3 * level)
}

/// Converts between metres and keys.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Grid {
    pub(crate) resolution_m: f64,
    /// OctoMap multiplies by this. Dividing by the resolution would move some points that lie on a border.
    per_metre: f64,
}

impl Grid {
    pub(crate) fn new(resolution_m: f64) -> Self {
        Self { resolution_m, per_metre: 1.0 / resolution_m }
    }

    /// The voxel of a point, or `None` if it is outside the map or not a number.
    #[inline]
    pub(crate) fn key(&self, point: Point) -> Option<Key> {
        let axis = |metres: f64| {
            let (voxels, half) = (metres * self.per_metre, f64::from(ZERO_KEY));
            // The floor, without the library call that a baseline x86-64 build makes for `f64::floor`.
            let floor = || voxels as i32 - i32::from(f64::from(voxels as i32) > voxels);
            (-half..half).contains(&voxels).then(|| (floor() + ZERO_KEY as i32) as u16)
        };
        Some([axis(point[0])?, axis(point[1])?, axis(point[2])?])
    }

    /// The keys that a point would have in an endless map.
    pub(crate) fn unbounded_key(&self, point: Point) -> [f64; 3] {
        point.map(|metres| (metres * self.per_metre).floor() + f64::from(ZERO_KEY))
    }

    /// The centre of the cell of `level` whose low corner is voxel `key`.
    #[inline]
    pub(crate) fn centre(&self, key: Key, level: u32) -> Point {
        let half = f64::from(1u32 << level) / 2.0;
        key.map(|key| (f64::from(key) - f64::from(ZERO_KEY) + half) * self.resolution_m)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_key_bit_has_its_own_place_in_the_code() {
        for (axis, bit) in (0..3).flat_map(|axis| (0..16).map(move |bit| (axis, bit))) {
            let mut key = [0; 3];
            key[axis] = 1 << bit;
            assert_eq!((encode(key), decode(encode(key))), (1 << (3 * bit + axis), key));
        }
    }

    #[test]
    fn keys_round_down_and_end_at_the_map_edge() {
        let grid = Grid::new(0.5);
        assert_eq!(grid.key([-0.01, -0.5, 0.0]), Some([32767, 32767, 32768]));
        assert_eq!(grid.key([-16384.0, 16383.9, 0.0]), Some([0, 65535, 32768]));
        assert_eq!([16384.0, f64::NAN, f64::INFINITY].map(|x| grid.key([x, 0.0, 0.0])), [None; 3]);
    }
}
