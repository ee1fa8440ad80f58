//! A small file of each format, written from its published layout.

use divemap_ingest::range::Format;

pub(crate) const SCAN_LOG: &str = "# a comment\nNODE 1 2 3 0 0 1.5707963267948966\n 1 0 0\n2 0 0.5";
pub(crate) const CARMEN: &str = "PARAM robot_frontlaser_offset 0.0 nohost 0\nODOM 0 0 0 0 0 0 976052857.3 nohost 0\n\
    FLASER 4 1.0 81.83 0 2.0 10 20 0 7 7 7 976052857.5 nohost 0.2\n";
pub(crate) const LASER_TABLE: &str = "time,first_deg,step_deg,beam_period_s,max_range_m,range_0,range_1,range_2,range_3,range_4,range_5,range_6\n\
    1700000000,-90,30,0.25,30,2.0,nan,inf,0,,65.5,3.0\n";

pub(crate) fn all() -> Vec<(Format, Vec<u8>)> {
    let mut all = vec![
        (Format::Graph, graph()),
        (Format::ScanLog, SCAN_LOG.into()),
        (Format::Carmen, CARMEN.into()),
        (Format::LaserTable, LASER_TABLE.into()),
        (Format::KongsbergAll, kongsberg(false)),
        (Format::SonarTable, sonar_table().into()),
        (Format::SeaNetCsv, seanet_csv().into()),
        (Format::SeaNetPackets, seanet_packets()),
        (Format::PingMessages, ping_message(1, 2300)),
        (Format::PingViewer, viewer_log()),
        (Format::AngleTable, angle_table().into()),
    ];
    all.extend([Format::Pcd; 3].into_iter().chain([Format::Ply; 3]).chain([Format::Xyz, Format::Las]).zip(clouds()));
    all
}

pub(crate) fn graph() -> Vec<u8> {
    let vector = |values: &[f64]| {
        [(values.len() as u32).to_le_bytes().to_vec(), values.iter().flat_map(|x| x.to_le_bytes()).collect()].concat()
    };
    let (count, half) = (|count: u32| count.to_le_bytes().to_vec(), 0.5f64.sqrt());
    let points = [vector(&[1.0, 0.0, 0.0]), vector(&[2.0, 0.0, 0.5])].concat();
    [count(1), count(2), points, vector(&[1.0, 2.0, 3.0]), vector(&[half, 0.0, 0.0, half]), count(0), count(0)].concat()
}

pub(crate) fn bins() -> Vec<u8> {
    (0..120).collect()
}

fn listed(separator: &str, each: impl Fn(u8) -> String) -> String {
    bins().into_iter().map(|bin| format!("{separator}{}", each(bin))).collect()
}

pub(crate) fn sonar_table() -> String {
    format!(
        "time,bearing_deg,range_m{}\n1700000000,90,30{}\n",
        listed(",bin_", |bin| bin.to_string()),
        listed(",", |bin| bin.to_string())
    )
}

pub(crate) fn angle_table() -> String {
    format!("Angle (gradian);Intensity (0-255)\r\r\n   300{}\r\r\n", listed(";", |bin| bin.to_string()))
}

pub(crate) fn seanet_csv() -> String {
    format!("SON,00:00:13.500,2,16,8967,300,21,100,9,79,0,0,32,4800,120{}\n", listed(",", |bin| bin.to_string()))
}

/// One reply in two packets.
pub(crate) fn seanet_packets() -> Vec<u8> {
    let mut reply = vec![0; 31];
    for (at, value) in [(18, 1u16), (33, 100), (40, 4800), (42, 120)] {
        reply[at - 13..][..2].copy_from_slice(&value.to_le_bytes());
    }
    reply.extend(bins());
    let packet = |sequence: u8, body: &[u8]| {
        let length = body.len() as u16 + 8;
        [format!("@{length:04X}").as_bytes(), &length.to_le_bytes(), &[2, 255, 0, 2, sequence, 2], body, b"\n"].concat()
    };
    [packet(0, &reply[..90]), packet(0x81, &reply[90..])].concat()
}

fn sum(bytes: &[u8]) -> u16 {
    bytes.iter().fold(0, |sum: u16, &byte| sum.wrapping_add(byte.into()))
}

pub(crate) fn ping_message(gradians: u16, id: u16) -> Vec<u8> {
    let sweep = vec![0; if id == 2301 { 3 } else { 0 }];
    let words = [&[1, gradians, 11, 90, 750], &sweep[..], &[120, 120]].concat();
    let payload: Vec<u8> = words.iter().flat_map(|word| word.to_le_bytes()).chain(bins()).collect();
    let message = [b"BR", &(payload.len() as u16).to_le_bytes()[..], &id.to_le_bytes(), &[0, 0], &payload].concat();
    [&message[..], &sum(&message).to_le_bytes()].concat()
}

fn blob(bytes: &[u8]) -> Vec<u8> {
    [&(bytes.len() as u32).to_be_bytes(), bytes].concat()
}

fn string(text: &str) -> Vec<u8> {
    blob(&text.encode_utf16().flat_map(u16::to_be_bytes).collect::<Vec<_>>())
}

pub(crate) fn viewer_header() -> Vec<u8> {
    [
        string("PingViewer sensor log file"),
        vec![0, 0, 0, 1],
        string("x").repeat(4),
        vec![255; 4],
        vec![0, 0, 0, 1, 0, 0, 0, 2],
    ]
    .concat()
}

pub(crate) fn viewer_log() -> Vec<u8> {
    [viewer_header(), [string("00:00:02.250"), blob(&ping_message(300, 2300))].concat().repeat(3)].concat()
}

/// A ping at 00:00:01 with one good beam, one invalid and one rejected, among two active fixes and one that is not.
pub(crate) fn kongsberg(big_endian: bool) -> Vec<u8> {
    let order = |little: &[u8]| if big_endian { little.iter().rev().copied().collect() } else { little.to_vec() };
    let (word, long, float) =
        (|x: u16| order(&x.to_le_bytes()), |x: i32| order(&x.to_le_bytes()), |x: f32| order(&x.to_le_bytes()));
    let datagram = |kind: u8, ms: i32, body: Vec<u8>| {
        let summed = [vec![kind], word(710), long(20_200_107), long(ms), word(0), word(1), body].concat();
        [long(summed.len() as i32 + 4), vec![2], summed.clone(), vec![3], word(sum(&summed))].concat()
    };
    let fix = |ms, latitude: f64, system: u8| {
        datagram(
            b'P',
            ms,
            [long((latitude * 2e7).round() as i32), long(1_150_000_000), vec![0; 8], vec![system, 0]].concat(),
        )
    };
    let beam = |flags: [u8; 2]| {
        [float(50.0), float(20.0), float(1.0), vec![0; 4], flags.into(), word(-215i16 as u16)].concat()
    };
    let ping = [
        word(9000),
        word(15_000),
        float(3.0),
        word(3),
        word(1),
        vec![0; 8],
        beam([0x80, 0]),
        beam([1, 0]),
        beam([0, 0xFF]),
        vec![0],
    ];
    let installation = datagram(b'I', 0, b"\0\0APS=1,S1X=5.0,S1Y=-1,P1X=9,P2X=2.0,\0".into());
    [installation, fix(0, -32.0, 0x82), fix(900, 10.0, 1), datagram(b'X', 1000, ping.concat()), fix(2000, -32.01, 0x82)]
        .concat()
}

const POINTS: [([f32; 3], u16); 2] = [([1.0, 2.0, 3.0], 7), ([-4.0, 5.5, 6.0], 300)];
const ROWS: &str = "1 2 3 7\n-4 5.5 6 300\n";

fn records(big_endian: bool) -> Vec<u8> {
    let record = |(point, intensity): ([f32; 3], u16)| match big_endian {
        true => [point.map(f32::to_be_bytes).concat(), intensity.to_be_bytes().into()].concat(),
        false => [point.map(f32::to_le_bytes).concat(), intensity.to_le_bytes().into()].concat(),
    };
    POINTS.map(record).concat()
}

fn pcd(encoding: &str, body: &[u8]) -> Vec<u8> {
    let fields = "FIELDS x y z intensity\nSIZE 4 4 4 2\nTYPE F F F U\nCOUNT 1 1 1 1";
    [format!("# .PCD v0.7\nVERSION 0.7\n{fields}\nWIDTH 2\nHEIGHT 1\nVIEWPOINT 0 0 0 1 0 0 0\nPOINTS 2\nDATA {encoding}\n").as_bytes(), body].concat()
}

pub(crate) fn ply(encoding: &str) -> Vec<u8> {
    let vertex =
        "element vertex 2\nproperty float x\nproperty float y\nproperty float z\nproperty ushort scalar_Intensity";
    let header = format!(
        "ply\nformat {encoding} 1.0\n{vertex}\nelement face 0\nproperty list uchar int vertex_indices\nend_header\n"
    );
    [header.into(), if encoding == "ascii" { ROWS.into() } else { records(encoding.contains("big")) }].concat()
}

pub(crate) fn las(wkt: &str) -> Vec<u8> {
    let mut header = las::Builder::from((1, 4)).into_header().unwrap();
    header.set_wkt_crs(wkt.into()).unwrap();
    let mut writer = las::Writer::new(std::io::Cursor::new(Vec::new()), header).unwrap();
    for (point, intensity) in POINTS {
        let [x, y, z] = point.map(f64::from);
        writer.write_point(las::Point { x, y, z, intensity, ..Default::default() }).unwrap();
    }
    writer.into_inner().unwrap().into_inner()
}

pub(crate) fn clouds() -> [Vec<u8>; 8] {
    let by_column =
        (0..3).flat_map(|axis| POINTS.map(|point| point.0[axis].to_le_bytes()).concat()).chain([7, 0, 44, 1]);
    // One run of 28 bytes as they are.
    let packed: Vec<u8> = [29, 0, 0, 0, 28, 0, 0, 0, 27].into_iter().chain(by_column).collect();
    [
        pcd("ascii", ROWS.as_bytes()),
        pcd("binary", &records(false)),
        pcd("binary_compressed", &packed),
        ply("ascii"),
        ply("binary_little_endian"),
        ply("binary_big_endian"),
        format!("X Y Z Intensity\n{ROWS}").into(),
        las(""),
    ]
}
