//! A coloured triangle mesh of a height field, gathered tile by tile and written as binary PLY.

use std::collections::HashMap;
use std::io::{self, Write};

#[derive(Default)]
pub(super) struct Mesh {
    vertices: Vec<([f32; 3], [u8; 3])>,
    triangles: Vec<[u32; 3]>,
    /// The vertex at each node of the grid that two tiles share.
    shared: HashMap<[u32; 2], u32>,
}

impl Mesh {
    /// Adds a square of `side` by `side` nodes, in rows from the top, of which the first is at `corner` of the grid.
    /// `node` gives the place and the colour of each that has them, by its index.
    pub(super) fn add_tile(
        &mut self,
        corner: [u32; 2],
        side: u32,
        node: impl Fn(usize) -> Option<([f32; 3], [u8; 3])>,
    ) {
        let mut vertex = |index: u32| {
            let (vertex, within) = (node(index as usize)?, [index % side, index / side]);
            let mut add = || (self.vertices.len() as u32, self.vertices.push(vertex)).0;
            Some(match within.iter().any(|&along| along == 0 || along == side - 1) {
                true => *self.shared.entry([corner[0] + within[0], corner[1] + within[1]]).or_insert_with(add),
                false => add(),
            })
        };
        let vertices = Vec::from_iter((0..side * side).map(&mut vertex));
        for first in (0..side * (side - 1)).filter(|index| index % side < side - 1) {
            // Anticlockwise from above.
            for nodes in [[first, first + side, first + 1], [first + 1, first + side, first + side + 1]] {
                if let [Some(a), Some(b), Some(c)] = nodes.map(|node| vertices[node as usize]) {
                    self.triangles.push([a, b, c]);
                }
            }
        }
    }

    /// `comment` is one line.
    pub(super) fn write_ply(&self, mut out: impl Write, comment: &str) -> io::Result<()> {
        let (vertices, faces) = (self.vertices.len(), self.triangles.len());
        write!(
            out,
            "ply\nformat binary_little_endian 1.0\ncomment {comment}\nelement vertex {vertices}\n\
             property float x\nproperty float y\nproperty float z\n\
             property uchar red\nproperty uchar green\nproperty uchar blue\n\
             element face {faces}\nproperty list uchar int vertex_indices\nend_header\n"
        )?;
        for (place, colour) in &self.vertices {
            out.write_all(place.map(f32::to_le_bytes).as_flattened())?;
            out.write_all(colour)?;
        }
        self.triangles.iter().try_for_each(|corners| {
            out.write_all(&[3])?;
            out.write_all(corners.map(u32::to_le_bytes).as_flattened())
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn tiles_share_their_border_and_a_missing_node_takes_its_triangles() {
        let mut mesh = Mesh::default();
        mesh.add_tile([0, 0], 3, |_| Some(Default::default()));
        mesh.add_tile([2, 0], 3, |index| (index != 4).then(Default::default));
        assert_eq!((mesh.vertices.len(), mesh.triangles.len()), (14, 8 + 2));
    }
}
