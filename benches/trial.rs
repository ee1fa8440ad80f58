//! The seeded trial of the verdict: 100 simulated dives, each run clean and with three ordinary mistakes in turn.
//!
//! `cargo bench --bench trial -- [FIRST_SEED] [DIVES] [PART OF A MISTAKE'S NAME]`. It fails if a target is missed.

#[allow(dead_code)]
#[path = "../tests/cli/support.rs"]
mod support;
#[path = "../tests/cli/trial/mod.rs"]
mod trial;

fn main() -> std::process::ExitCode {
    let arguments: Vec<String> = std::env::args().skip(1).filter(|argument| argument != "--bench").collect();
    let number = |index: usize, default| arguments.get(index).map_or(default, |text| text.parse().expect("a number"));
    let first = number(0, 1000);
    let tally = trial::run(first..first + number(1, 100), arguments.get(2).map(String::as_str));
    println!("{tally}");
    u8::from(!tally.meets_targets()).into()
}
