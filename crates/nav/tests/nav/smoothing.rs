//! The two smoothers, and the honesty of the covariance.

use divemap_nav::Settings;
use rayon::prelude::*;

use crate::dive::*;

#[test]
fn the_smoothers_agree_when_the_lag_is_the_whole_dive() {
    let mut made = Plan { duration_s: 150.0, ..Plan::default() }.make();
    made.logs[DVL].readings.velocities.retain(|reading| !during(reading.time_s, 60.0, 80.0));
    let lagged = |lag_s| {
        let mut settings = Settings::default();
        settings.lag_s = Some(lag_s);
        made.solve_with(&settings)
    };
    let (whole, long, short, none) = (made.solve(), lagged(150.0), lagged(10.0), lagged(0.0));
    assert_eq!(whole.trajectory.states().len(), short.trajectory.states().len());
    for (a, b) in whole.trajectory.states().iter().zip(long.trajectory.states()) {
        assert_under((a.local_from_vehicle.to_matrix() - b.local_from_vehicle.to_matrix()).norm(), 1e-7);
        assert_under((a.velocity_mps - b.velocity_mps).norm(), 1e-7);
        assert_under((a.covariance - b.covariance).norm(), 1e-6);
    }
    let variances = [whole, short, none].map(|solution| solution.trajectory.at(START_S + 75.0).unwrap().covariance.m11);
    assert!(variances[0] < variances[1] && variances[1] < variances[2], "{variances:?}");
}

#[test]
fn the_track_does_not_depend_on_the_rate_of_its_states_or_on_threads() {
    let made = Plan { duration_s: 150.0, ..Plan::default() }.make();
    let on = |threads| rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap().install(|| made.solve());
    let usual = on(1);
    assert!(usual.trajectory == on(3).trajectory);

    let mut settings = Settings::default();
    settings.rate_hz = Some(25.0);
    for ((a, slow), (b, fast)) in made.errors(&usual).into_iter().zip(made.errors(&made.solve_with(&settings))) {
        assert_under((a - b).norm(), 0.02);
        assert_under((slow.covariance.m11 / fast.covariance.m11 - 1.0).abs(), 0.15);
    }
}

/// A dive whose faults are drawn at random, some of them from outside the solver's model.
pub(crate) fn drawn(seed: u64) -> Made {
    let mut random = Random::new(seed + 1000);
    let mut maybe = |sigma: f64| if random.normal(1.0) > 0.0 { random.normal(sigma) } else { 0.0 };
    let plan = Plan {
        seed,
        duration_s: 300.0,
        fix_period_s: [2.0, 3.0, 5.0, 15.0][seed as usize % 4],
        fix_sigma_m: [0.2, 0.5, 1.0][seed as usize % 3],
        fix_wander_m: maybe(0.2).abs(),
        fix_delay_s: maybe(0.4),
        heading_offset_deg: maybe(3.0),
        heading_wander_deg: maybe(0.7).abs(),
        deviation_deg: maybe(1.0),
        dvl_scale: 1.0 + maybe(0.02),
        dvl_drift_mps: maybe(0.003).abs(),
        ..Plan::default()
    };
    let mut made = plan.make();
    made.logs[USBL].readings.fixes.iter_mut().skip(7).step_by(20).for_each(|fix| shift(fix, 9.0, -6.0));
    match seed % 5 {
        0 => made.logs[DVL].readings.velocities.retain(|reading| !during(reading.time_s, 130.0, 170.0)),
        1 => made.logs[USBL].readings.fixes.retain(|fix| !during(fix.time_s, 0.0, 90.0)),
        2 => made.logs[USBL].readings.fixes.iter_mut().for_each(|fix| fix.sigma_m = None),
        _ => {}
    }
    made
}

#[test]
fn the_truth_lies_inside_the_95_percent_ellipse_about_that_often() {
    let shares: Vec<f64> = (0..60).into_par_iter().map(drawn).map(|made| made.coverage(&made.solve())).collect();
    let share = shares.iter().sum::<f64>() / shares.len() as f64;
    println!("inside the 95% ellipse {:.1}% of the time, over {} dives", 100.0 * share, shares.len());
    assert!((0.90..=0.99).contains(&share), "{shares:.2?}");
}
