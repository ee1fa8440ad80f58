//! How fast tables and NMEA are read on one thread, beside the `csv` crate doing no more than parse the numbers.

use std::fmt::Write;
use std::hint::black_box;
use std::time::Instant;

use divemap_core::measurement::Kind;
use divemap_ingest::logs::{self, ReadSettings};

const ROWS: u32 = 100_000;
const RUNS: usize = 10;

fn lines(header: &str, line: impl Fn(&mut String, f64, &str) -> std::fmt::Result) -> String {
    let mut text = header.to_owned();
    for row in 0..ROWS {
        let clock = format!("{:02}:{:02}:{:02}.{}00", row / 36_000, row / 600 % 60, row / 10 % 60, row % 10);
        line(&mut text, f64::from(row), &clock).expect("a String takes any text");
    }
    text
}

fn nmea(prefixed: bool) -> String {
    lines("", |text, row, clock| {
        let (time, place) =
            (clock.replace(':', ""), format!("{:.6},N,{:012.6},E", 3943.0 + row * 1e-5, 235.0 + row * 1e-5));
        let bodies = [
            format!("GPGGA,{time},{place},1,12,0.7,-2.76,M,4.67,M,,"),
            format!("GPRMC,{time},A,{place},9.1,215.11,310324,,"),
            "HEHDT,218.26,T".into(),
        ];
        let prefix = if prefixed { format!("2024-03-31T{clock}Z ") } else { String::new() };
        bodies
            .iter()
            .try_for_each(|body| writeln!(text, "{prefix}${body}*{:02X}", body.bytes().fold(0, |sum, byte| sum ^ byte)))
    })
}

/// Prints the speed of the fastest of some runs.
fn measure<T>(name: &str, bytes: usize, read: impl Fn() -> T) {
    let seconds = |_| {
        let start = Instant::now();
        black_box(read());
        start.elapsed().as_secs_f64()
    };
    let least_s = (0..RUNS).map(seconds).fold(f64::INFINITY, f64::min);
    println!("{name:28} {:6.1} MB {:6.0} MB/s", bytes as f64 / 1e6, bytes as f64 / 1e6 / least_s);
}

fn main() -> std::io::Result<()> {
    let velocity = lines("time,vx_mps,vy_mps,vz_mps,altitude_m\n", |text, row, _| {
        writeln!(
            text,
            "{:.6},{:.4},{:.4},{:.4},{:.4}",
            1.7e9 + row / 10.0,
            row.sin(),
            row.cos(),
            0.1 * row.sin(),
            3.0 + row.cos()
        )
    });
    let position = lines("Time,Lat,Lon,Depth [m]\n", |text, row, clock| {
        writeln!(text, "2024-03-31T{clock}Z,{:.9},{:.9},{:.4}", 39.7 + row * 1e-7, 2.5 + row * 1e-7, 30.0 + row.sin())
    });
    let folder = tempfile::tempdir()?;
    for (name, kind, text) in [
        ("velocity-table", Kind::Velocity, &velocity),
        ("position-table-iso-times", Kind::Position, &position),
        ("nmea", Kind::Position, &nmea(false)),
        ("nmea-with-prefixes", Kind::Position, &nmea(true)),
    ] {
        let paths = [folder.path().join(name)];
        std::fs::write(&paths[0], text)?;
        let read = || logs::read(&paths, kind, &ReadSettings::default()).expect("the log is sound").readings;
        assert_eq!(read().fixes.len() + read().velocities.len(), ROWS as usize);
        measure(name, text.len(), read);
    }
    measure("velocity-table-by-csv-crate", velocity.len(), || {
        let mut table = csv::Reader::from_path(folder.path().join("velocity-table")).expect("the file is there");
        table.deserialize().collect::<Result<Vec<[f64; 5]>, _>>().expect("the table is sound")
    });
    Ok(())
}
