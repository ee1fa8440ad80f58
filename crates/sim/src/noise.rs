//! White Gaussian noise, from a seeded stream for each sensor.

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use rand_distr::{Distribution, StandardNormal};

pub(crate) struct Noise {
    pub(crate) rng: ChaCha8Rng,
}

impl Noise {
    pub(crate) fn new(seed: u64, sensor: &str, part: u64) -> Self {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        // The FNV-1 hash of the name.
        rng.set_stream(sensor.bytes().fold(part, |sum, byte| sum.wrapping_mul(0x0100_0000_01B3) ^ u64::from(byte)));
        Self { rng }
    }

    pub(crate) fn normal(&mut self, sigma: f64) -> f64 {
        let unit: f64 = StandardNormal.sample(&mut self.rng);
        unit * sigma
    }
}
