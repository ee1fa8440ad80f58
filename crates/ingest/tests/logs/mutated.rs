//! Valid logs, mutated and cut short: no reader may panic, hang, or take memory because a length field says so.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::io::Write;

use divemap_core::measurement::Kind;
use divemap_ingest::Error;
use divemap_ingest::logs::{self, ReadSettings};
use proptest::prelude::*;
use proptest::sample::Index;
use proptest::test_runner::{Config, RngSeed, TestRunner};

use crate::support::{settings, with_files};
use crate::{bags, frames, records, sentences};

/// Above the working buffers of the decompressors, and far below what a mutated length claims.
const MOST_BYTES: usize = 32 << 20;

thread_local!(static LARGEST: Cell<usize> = const { Cell::new(0) });

struct Watched;

#[expect(unsafe_code, reason = "only an allocator can see an allocation that is never used")]
// SAFETY: every call goes unchanged to the system's allocator.
unsafe impl GlobalAlloc for Watched {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        LARGEST.set(LARGEST.get().max(layout.size()));
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        unsafe { System.dealloc(block, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Watched = Watched;

fn read_in_every_way(bytes: &[u8], settings: &ReadSettings) {
    with_files(&[("log", bytes)], |paths| {
        let Ok(survey) = logs::survey(paths, None, settings) else { return };
        for stream in survey.streams {
            let r = &stream.readings;
            assert!(
                r.fixes.is_sorted_by(|a, b| a.time_s < b.time_s)
                    && r.attitudes.is_sorted_by(|a, b| a.time_s < b.time_s)
            );
            assert!(
                r.velocities
                    .iter()
                    .all(|v| v.time_s.is_finite() && v.velocity_mps.iter().all(|speed| speed.is_finite()))
            );
            if survey.format.is_bag() && !stream.kind.is_navigation() {
                let named = toml::Table::from_iter([("stream".into(), stream.name.into())]).try_into().unwrap();
                let _ = match stream.kind {
                    Kind::Camera => logs::read_images(paths, &named, |_, _, _| Ok::<_, Error>(())),
                    _ => logs::read_scans(&paths[0], &named, |_| Ok::<_, Error>(())),
                };
            }
        }
    });
}

/// `repair` may put checksums right again, so that the mutations reach the code behind them.
fn survives(valid: &[u8], cases: u32, repair: impl Fn(&mut Vec<u8>)) {
    let settings = settings("date = 2024-03-31");
    with_files(&[("log", valid)], |paths| logs::survey(paths, None, &settings).unwrap());
    let pieces = prop_oneof![
        prop::collection::vec(any::<u8>(), 0..5),
        prop::sample::select(vec![
            &b"\xff\xff\xff\x0f"[..],
            b"\0\0\0\0",
            b"\n",
            b",",
            b"\"",
            b"$",
            b":",
            b"1e308",
            b"-",
            "é°".as_bytes()
        ])
        .prop_map(<[u8]>::to_vec),
    ];
    let edits = prop::collection::vec((any::<Index>(), pieces, prop::option::weighted(0.25, 0..30usize)), 1..8);
    let config = Config {
        cases,
        rng_seed: RngSeed::Fixed(4),
        failure_persistence: None,
        max_shrink_iters: 200,
        ..Config::default()
    };
    let outcome = TestRunner::new(config).run(&(edits, prop::option::of(any::<Index>())), |(edits, cut)| {
        let mut bytes = valid.to_vec();
        for (place, piece, removed) in edits {
            let from = place.index(bytes.len() + 1);
            bytes.splice(from..bytes.len().min(from + removed.unwrap_or(piece.len())), piece);
        }
        repair(&mut bytes);
        bytes.truncate(cut.map_or(usize::MAX, |cut| cut.index(bytes.len() + 1)));
        LARGEST.set(0);
        read_in_every_way(&bytes, &settings);
        prop_assert!(LARGEST.get() < MOST_BYTES, "{} bytes were asked for", LARGEST.get());
        Ok(())
    });
    outcome.unwrap();
}

#[test]
fn tables() {
    let text = "Dive 7\n# remark\nDate;Time;Lat;Lon;Depth [ft];Heading;note\n31/03/2024;12:00:00,5;39°45'N;2,125W;1.234,5;10;\"a\nb\"\n\
                31/03/2024;12:00:01 PM;39,8;-2,2;3;11;\n";
    survives(text.as_bytes(), 300, |_| {});
    survives(&text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>(), 50, |_| {});
    let spaced = b"% time vx [cm/s] vy vz\n2024-03-31 12:00:00 1 2 3\n2024-03-31 12:00:01 1 2 3\n";
    survives(spaced, 200, |_| {});
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    gzip.write_all(spaced).unwrap();
    survives(&gzip.finish().unwrap(), 50, |_| {});
}

#[test]
fn sentences() {
    let log = sentences::mixed_log();
    survives(log.as_bytes(), 200, |_| {});
    let unchecked = log.lines().map(|line| format!("2024-03-31T12:00:00Z {}\n", line.split('*').next().unwrap()));
    survives(unchecked.collect::<String>().as_bytes(), 400, |_| {});
}

#[test]
fn gpx() {
    survives(sentences::GPX.as_bytes(), 200, |_| {});
}

#[test]
fn dvl_records() {
    let sum_again = |bytes: &mut Vec<u8>| {
        if let Some((record, [low, high, ..])) = bytes.split_at_mut_checked(211) {
            [*low, *high] = record.iter().map(|byte| u16::from(*byte)).sum::<u16>().to_le_bytes();
        }
    };
    survives(&[records::pd0(1, 0, [1; 4]), records::pd0(2, 3, [1; 4])].concat(), 300, sum_again);
    survives(&[records::nortek(1), records::nortek(2)].concat(), 200, |_| {});
}

#[test]
fn ardusub_logs() {
    survives(&[records::tlog(1), records::tlog(2)].concat(), 200, |_| {});
    survives(&records::dataflash(0..4), 300, |_| {});
}

#[test]
fn bags() {
    // Zero says that a chunk has no checksum.
    let mut unchecked = bags::mcap(1, None);
    let chunk = 17 + u64::from_le_bytes(unchecked[9..17].try_into().unwrap()) as usize;
    assert_eq!(unchecked[chunk], 6);
    unchecked[chunk + 33..chunk + 37].fill(0);
    survives(&unchecked, 200, |_| {});
    survives(&bags::mcap(1, Some(mcap::Compression::Zstd)), 40, |_| {});
    survives(&frames::mixed_bag(), 150, |_| {});
    survives(&bags::db3(1), 100, |_| {});
    survives(&bags::ros1(3, "none"), 300, |_| {});
    survives(&bags::ros1(3, "lz4"), 60, |_| {});
}
