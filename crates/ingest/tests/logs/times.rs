//! The ways in which logs tell, and mistell, the time.

use divemap_core::measurement::Kind;
use divemap_ingest::logs::{self, parse_time};

use crate::support::*;

const DAY: f64 = 86_400.0;

fn depth_times(stamps: &[&str], keys: &str) -> Result<Vec<f64>, String> {
    let rows: String = stamps.iter().map(|stamp| format!("{stamp};1.5\n")).collect();
    let log = read(format!("time;depth_m\n{rows}"), Kind::Depth, keys)?;
    Ok(log.readings.depths_m.iter().map(|depth| depth.time_s).collect())
}

#[test]
fn a_dateless_sentence_just_after_midnight_is_of_the_next_day_once() {
    let zda = |time: &str, day: &str| nmea(&format!("GPZDA,{time},{day},2024,00,00"));
    let text = [
        gga("235958"),
        zda("235959", "30,03"),
        gga("235959"),
        gga("000000"),
        gga("000001"),
        zda("000001", "31,03"),
        gga("000002"),
    ];
    let log = read(text.concat(), Kind::Position, "").unwrap();
    assert_eq!(fix_times(&log), [-2.0, -1.0, 0.0, 1.0, 2.0].map(|second| MARCH_31 + second));
}

#[test]
fn a_fix_from_before_midnight_that_is_logged_after_it_keeps_its_day() {
    let log = read(format!("2024-03-31T00:00:00.2Z {}", gga("235959.5")), Kind::Position, "").unwrap();
    assert_eq!(fix_times(&log), [MARCH_31 - 0.5]);
}

#[test]
fn a_log_with_no_date_takes_it_from_the_prefix_the_name_or_a_setting_and_else_asks() {
    let noon = [MARCH_31 + DAY / 2.0];
    let line = gga("120000");
    for prefix in [
        "2024-03-31T12:00:00.1Z ",
        "03/31/2024,12:00:00.123,",
        "[1711886400.1] ",
        "gps1\t2024-03-31 12:00:00\t",
        "1711886400100: ",
    ] {
        assert_eq!(fix_times(&read(format!("{prefix}{line}"), Kind::Position, "").unwrap()), noon, "{prefix}");
    }
    for name in ["gps_2024-03-31.log", "dive7_20240331_1159.txt"] {
        assert_eq!(fix_times(&read_named(name, &line, Kind::Position, "").unwrap()), noon);
    }
    for keys in ["date = 2024-03-31", "date = \"2024-03-31\""] {
        assert_eq!(fix_times(&read_named("copy_2025-01-01.log", &line, Kind::Position, keys).unwrap()), noon);
    }
    assert_says(&read(&line, Kind::Position, "").unwrap_err(), &["log.txt:1:", "no date", "date = "]);
    assert_says(&depth_times(&["12:00:00"], "").unwrap_err(), &["log.txt:2:", "no date", "date = "]);
    assert_eq!(depth_times(&["23:59:59", "00:00:01"], "date = 2024-03-30").unwrap(), [MARCH_31 - 1.0, MARCH_31 + 1.0]);
}

#[test]
fn a_dateless_log_goes_on_over_midnight_from_file_to_file() {
    let (first, second) = (gga("235959"), gga("000001"));
    let files = [("1.log", first.as_bytes()), ("2.log", second.as_bytes())];
    let log = with_files(&files, |paths| logs::read(paths, Kind::Position, &settings("date = 2024-03-30")).unwrap());
    assert_eq!(fix_times(&log), [MARCH_31 - 1.0, MARCH_31 + 1.0]);
}

#[test]
fn a_date_1024_weeks_early_is_corrected_with_a_warning() {
    let rmc = nmea("GPRMC,120000,A,3945.0000,N,00207.5000,W,1.0,90.0,150804,,");
    let prefixed = read(format!("2024-03-31T12:00:00.3Z {rmc}"), Kind::Position, "").unwrap();
    let named = read_named("2024-03-31.log", &rmc, Kind::Position, "").unwrap();
    for log in [prefixed, named] {
        assert_eq!(fix_times(&log), [MARCH_31 + DAY / 2.0]);
        assert_says(&notes(&log), &["1024 weeks"]);
    }
}

#[test]
fn a_logger_on_local_time_is_noticed_and_can_be_given_its_zone() {
    let text = format!("2024-03-31 14:00:00.2 {}2024-03-31 14:00:00.4 {}", gga("120000"), nmea("HEHDT,90.0,T"));
    assert_says(&notes(&read(&text, Kind::Position, "").unwrap()), &["7200 s ahead", "time_zone"]);
    let heading = read(&text, Kind::Attitude, "time_zone = \"+02:00\"").unwrap();
    assert_near(&[heading.readings.attitudes[0].time_s], &[MARCH_31 + DAY / 2.0 + 0.4], 1e-6);
    assert_eq!(notes(&heading), "");
    let by_logger = read(&text, Kind::Position, "time_source = \"logger\"").unwrap();
    assert_near(&fix_times(&by_logger), &[MARCH_31 + 14.0 * 3600.0 + 0.2], 1e-6);
}

#[test]
fn stamps_that_repeat_step_back_or_stray_are_sorted_or_dropped_and_counted() {
    let rows: String = [1, 2, 4, 3, 4, 5, -1_000_000_000, 6, 7]
        .map(|second| format!("{},{second}\n", MARCH_31 + f64::from(second)))
        .concat();
    let log = read(format!("time,depth_m\n{rows}"), Kind::Depth, "").unwrap();
    assert_eq!(
        log.readings.depths_m.iter().map(|depth| depth.value).collect::<Vec<_>>(),
        [1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0]
    );
    assert_says(&notes(&log), &["2 step back", "1 repeat", "1 lie over a day"]);
    assert_eq!(log.rejected, 2);
}

#[test]
fn counts_from_seconds_to_nanoseconds_and_written_times_are_recognised() {
    for text in [
        "1711888200.5",
        "1711888200500",
        "1711888200500000",
        "1711888200500000000",
        "1.7118882005e9",
        "2024-03-31T12:30:00.5Z",
        "2024-03-31 14:30:00,5 +0200",
        "2024/03/31 12:30:00.500 UTC",
        "20240331T123000.5Z",
        "20240331123000.5",
        "2024:03:31 12:30:00.5",
        "31.03.2024 12:30:00.5",
        "3/31/2024 12:30:00.5 PM",
        "31-Mar-24 12:30:00.5",
        "Mar 31, 2024 12:30:00.5",
        "Sun Mar 31 12:30:00.5 2024",
    ] {
        assert_eq!(parse_time(text), Some(1_711_888_200.5), "{text}");
        assert_eq!(depth_times(&[text], ""), Ok(vec![1_711_888_200.5]), "{text}");
    }
    for text in ["30:00.5", "2024-02-30 12:00:00", "2024-03-31 25:00:00", "2024-03-31 12:00:00 CST", "noon", "1e30"] {
        assert_eq!(parse_time(text), None, "{text}");
    }
    assert_eq!(
        depth_times(&["45382.5", "45382.50001157"], ""),
        Ok(vec![MARCH_31 + DAY / 2.0, MARCH_31 + DAY / 2.0 + 1.0])
    );
    assert_eq!(depth_times(&["0", "1.5"], "date = 2024-03-31"), Ok(vec![MARCH_31, MARCH_31 + 1.5]));
}

#[test]
fn an_ambiguous_date_is_asked_about_unless_the_file_settles_it() {
    let (april_3, march_4) = (MARCH_31 + 3.0 * DAY, MARCH_31 - 27.0 * DAY);
    assert_says(
        &depth_times(&["03/04/2024 00:00:01"], "").unwrap_err(),
        &["log.txt:2:", "03/04/2024", "ambiguous", "date_order"],
    );
    assert_says(
        &read(format!("03/04/2024,12:00:00,{}", gga("120000")), Kind::Position, "").unwrap_err(),
        &["date_order"],
    );
    assert_eq!(depth_times(&["03/04/2024 00:00:01"], "date_order = \"dmy\""), Ok(vec![april_3 + 1.0]));
    assert_eq!(depth_times(&["03/04/2024 00:00:01"], "date_order = \"mdy\""), Ok(vec![march_4 + 1.0]));
    assert_eq!(
        depth_times(&["03/04/2024 23:59:59", "04/04/2024 00:00:01"], ""),
        Ok(vec![april_3 + DAY - 1.0, april_3 + DAY + 1.0])
    );
}

#[test]
fn a_named_zone_follows_daylight_saving_through_the_hour_that_comes_twice() {
    let stamps = ["2024-10-27 02:59:59", "2024-10-27 02:00:01", "2024-10-27 03:00:00"];
    let change = parse_time("2024-10-27T01:00:00Z").unwrap();
    assert_eq!(
        depth_times(&stamps, "time_zone = \"Europe/Madrid\""),
        Ok(vec![change - 1.0, change + 1.0, change + 3600.0])
    );
}
