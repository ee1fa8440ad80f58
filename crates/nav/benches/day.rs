//! Times the solver, self-calibration included, on made-up dives of up to a day with every sensor at 10 Hz.

// The tests use more of the generator than this does.
#[allow(dead_code)]
#[path = "../tests/nav/dive.rs"]
mod dive;

use std::time::Instant;

use dive::Plan;

/// The process's peak memory and its processor time so far, where Linux tells them.
fn usage() -> Option<(f64, f64)> {
    let [status, stat] = ["status", "stat"].map(|name| std::fs::read_to_string(format!("/proc/self/{name}")).ok());
    let kilobytes: f64 = status?.split("VmHWM:").nth(1)?.split_whitespace().next()?.parse().ok()?;
    let ticks: f64 = stat?.split_whitespace().skip(13).take(2).filter_map(|field| field.parse::<f64>().ok()).sum();
    Some((kilobytes / 1024.0, ticks / 100.0))
}

fn main() {
    println!("hours  seconds  CPU seconds  peak MB  worst error, m");
    for hours in [3.0, 6.0, 12.0, 24.0] {
        let faults = Plan {
            heading_offset_deg: 3.0,
            dvl_scale: 1.02,
            fix_delay_s: 0.7,
            heading_wander_deg: 0.3,
            ..Plan::default()
        };
        let made =
            Plan { duration_s: hours * 3600.0, line_s: 200.0, rate_hz: 10.0, fix_period_s: 1.0, ..faults }.make();
        let (started, before) = (Instant::now(), usage().unwrap_or_default());
        let solution = made.solve();
        let (seconds, (peak_mb, cpu_s)) = (started.elapsed().as_secs_f64(), usage().unwrap_or_default());
        println!(
            "{hours:5}  {seconds:7.1}  {:11.1}  {peak_mb:7.0}  {:14.2}",
            cpu_s - before.1,
            made.worst_m(&solution)
        );
    }
}
