//! The map stage: `divemap map`, range sensors in pipelines, and `divemap calibrate laser`.

mod files;
mod real;
mod simulated;

use std::fmt::Write;

use divemap_octree::Octree;

use crate::support::Folder;

fn octree(folder: &Folder, name: &str) -> Octree {
    Octree::load(folder.path(name)).unwrap()
}

fn bytes(folder: &Folder, name: &str) -> Vec<u8> {
    std::fs::read(folder.path(name)).unwrap()
}

fn cloud(folder: &Folder, name: &str) -> (las::Header, Vec<las::Point>) {
    let mut reader = las::Reader::from_path(folder.path(name)).unwrap();
    let points = reader.read_all().unwrap().points().map(Result::unwrap).collect();
    (reader.header().clone(), points)
}

fn lines<T>(items: impl IntoIterator<Item = T>, line: impl Fn(T) -> String) -> String {
    items.into_iter().fold(String::new(), |mut text, item| {
        writeln!(text, "{}", line(item)).unwrap();
        text
    })
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Cell {
    Occupied,
    Free,
    Unknown,
}

/// A navigation grid as `map_server` would load it.
struct Grid {
    /// Each cell's centre, in the CRS if there is one.
    cells: Vec<([f64; 2], Cell)>,
    resolution_m: f64,
}

impl Grid {
    fn load(folder: &Folder, out: &str, stem: &str) -> Self {
        let yaml = folder.read(&format!("{out}/{stem}.yaml"));
        let value = |key: &str| yaml.lines().find_map(|line| line.strip_prefix(key)?.strip_prefix(": ")).unwrap();
        let [resolution_m, occupied, free] =
            ["resolution", "occupied_thresh", "free_thresh"].map(|key| value(key).parse::<f64>().unwrap());
        let (corner, map): (Vec<f64>, _) =
            (serde_json::from_str(value("origin")).unwrap(), folder.json(&format!("{out}/map.json")));
        let image = image::open(folder.path(&format!("{out}/{}", value("image")))).unwrap().into_luma8();
        let cell = |(column, row, grey): (u32, u32, &image::Luma<u8>)| {
            let place = |axis: usize, index: u32| {
                map["origin"][axis].as_f64().unwrap() + corner[axis] + (f64::from(index) + 0.5) * resolution_m
            };
            let cell = match 1.0 - f64::from(grey[0]) / 255.0 {
                probability if probability > occupied => Cell::Occupied,
                probability if probability < free => Cell::Free,
                _ => Cell::Unknown,
            };
            ([place(0, column), place(1, image.height() - 1 - row)], cell)
        };
        Self { cells: image.enumerate_pixels().map(cell).collect(), resolution_m }
    }

    fn at(&self, [x, y]: [f64; 2]) -> Cell {
        let holds = |centre: [f64; 2]| (centre[0] - x).abs().max((centre[1] - y).abs()) <= self.resolution_m / 2.0;
        self.cells.iter().find(|(centre, _)| holds(*centre)).map_or(Cell::Unknown, |(_, cell)| *cell)
    }
}
