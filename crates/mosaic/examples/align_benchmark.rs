//! Times the alignment of made-up lawnmower surveys of growing size, with and without navigation.
//!
//! The frames have features but no pictures, so this times pairs, loops, the solver and the surface's fit.
//!
//!     cargo run --release -p divemap-mosaic --example align_benchmark -- 200 2000

#[expect(dead_code, reason = "the tests use the rest")]
#[path = "../tests/align/world.rs"]
mod world;

use std::time::Instant;

use divemap_mosaic::Projection;
use divemap_mosaic::align::Rig;
use world::{SIZE_PX, World, lawnmower};

fn main() -> Result<(), std::num::ParseIntError> {
    println!("frames  navigation  placed  pairs tried  shape error, mm  seconds");
    for count in std::env::args().skip(1) {
        let count = count.parse::<usize>()?.max(4);
        let lines = (count / 2).isqrt();
        let world = World::new(lawnmower(lines, count / lines));
        for (rig, priors) in
            [(Rig::unknown(SIZE_PX, None), Vec::new()), (Rig::calibrated(world.camera), world.navigation())]
        {
            let start = Instant::now();
            let aligned = world.align(rig, &priors);
            let (seconds, group) = (start.elapsed().as_secs_f64(), &aligned.groups[0]);
            println!(
                "{:6}  {:>10}  {:6}  {:11}  {:15.1}  {seconds:7.2}",
                world.poses.len(),
                if priors.is_empty() { "no" } else { "yes" },
                group.layout.frames().len(),
                aligned.pairs_tried,
                1000.0 * world.shape_error_m(group),
            );
        }
    }
    Ok(())
}
