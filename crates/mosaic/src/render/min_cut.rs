//! The minimum s-t cut of a four-connected grid, by the max-flow algorithm of Boykov and Kolmogorov (2004).

use std::collections::VecDeque;

/// Directions are east, south, west and north; `direction ^ 2` is the opposite one.
const TERMINAL: u8 = 4;
const ORPHAN: u8 = 5;

#[derive(Clone, Copy, Default, PartialEq)]
enum Tree {
    #[default]
    Free,
    Source,
    Sink,
}

#[derive(Clone, Copy, Default)]
struct Node {
    /// The residual capacity of the edge to each neighbour.
    residual: [f32; 4],
    /// The residual capacity from the source if positive, or to the sink if negative.
    terminal: f32,
    /// When `depth`, the distance from the terminal, was last known to be right.
    timestamp: u32,
    depth: u32,
    tree: Tree,
    parent: u8,
    queued: bool,
}

/// Chooses for each cell between staying and switching, at the least total cost.
/// Cells on the grid's rim must be given no cost.
pub(super) struct MinCut {
    nodes: Vec<Node>,
    steps: [isize; 4],
    active: VecDeque<usize>,
    orphans: VecDeque<usize>,
    time: u32,
}

impl MinCut {
    pub(super) fn new(width: usize, height: usize) -> Self {
        let (nodes, width) = (vec![Node::default(); width * height], width as isize);
        Self { nodes, steps: [1, width, -1, -width], active: VecDeque::new(), orphans: VecDeque::new(), time: 0 }
    }

    /// Adds to a terminal edge, making switching a cell better than staying by `gain`, which may be negative.
    pub(super) fn add_terminal(&mut self, cell: usize, gain: f32) {
        self.nodes[cell].terminal += gain;
    }

    /// Sets what it costs if only `cell` switches, and if only its neighbour to the east (0) or south (1) does.
    pub(super) fn set_edge(&mut self, cell: usize, direction: u8, costs: [f32; 2]) {
        let next = self.next(cell, direction);
        self.nodes[cell].residual[usize::from(direction)] = costs[0];
        self.nodes[next].residual[usize::from(direction ^ 2)] = costs[1];
    }

    /// Which cells switch.
    pub(super) fn solve(mut self) -> Vec<bool> {
        for (cell, node) in self.nodes.iter_mut().enumerate().filter(|(_, node)| node.terminal != 0.0) {
            let tree = if node.terminal > 0.0 { Tree::Source } else { Tree::Sink };
            *node = Node { tree, parent: TERMINAL, depth: 1, queued: true, ..*node };
            self.active.push_back(cell);
        }
        while let Some(cell) = self.active.pop_front() {
            while let Some((from, direction)) = self.grow(cell) {
                self.time += 1;
                self.augment(from, direction);
                while let Some(orphan) = self.orphans.pop_front() {
                    self.adopt(orphan);
                }
            }
            self.nodes[cell].queued = false;
        }
        self.nodes.iter().map(|node| node.tree == Tree::Source).collect()
    }

    fn next(&self, cell: usize, direction: u8) -> usize {
        cell.wrapping_add_signed(self.steps[usize::from(direction & 3)])
    }

    /// The residual capacity of the edge by which `cell`, in `tree`, would be the parent of a neighbour.
    fn residual(&mut self, tree: Tree, cell: usize, direction: u8) -> &mut f32 {
        let (from, way) =
            if tree == Tree::Source { (cell, direction) } else { (self.next(cell, direction), direction ^ 2) };
        &mut self.nodes[from].residual[usize::from(way & 3)]
    }

    fn activate(&mut self, cell: usize) {
        if !std::mem::replace(&mut self.nodes[cell].queued, true) {
            self.active.push_back(cell);
        }
    }

    /// The growth stage: takes in free neighbours, until it meets an edge from the source's tree to the sink's.
    fn grow(&mut self, cell: usize) -> Option<(usize, u8)> {
        let Node { tree, timestamp, depth, .. } = self.nodes[cell];
        for direction in (0..4).filter(|_| tree != Tree::Free) {
            if *self.residual(tree, cell, direction) <= 0.0 {
                continue;
            }
            let next = self.next(cell, direction);
            let found = self.nodes[next];
            if found.tree != Tree::Free && found.tree != tree {
                return Some(if tree == Tree::Source { (cell, direction) } else { (next, direction ^ 2) });
            }
            if found.tree == Tree::Free || (found.timestamp <= timestamp && found.depth > depth + 1) {
                self.nodes[next] = Node { tree, parent: direction ^ 2, timestamp, depth: depth + 1, ..found };
            }
            if found.tree == Tree::Free {
                self.activate(next);
            }
        }
        None
    }

    fn augment(&mut self, from: usize, direction: u8) {
        let ends = [(Tree::Source, from), (Tree::Sink, self.next(from, direction))];
        let mut flow = *self.residual(Tree::Source, from, direction);
        for (tree, mut cell) in ends {
            while let up @ 0..TERMINAL = self.nodes[cell].parent {
                cell = self.next(cell, up);
                flow = flow.min(*self.residual(tree, cell, up ^ 2));
            }
            flow = flow.min(self.nodes[cell].terminal.abs());
        }
        *self.residual(Tree::Source, from, direction) -= flow;
        *self.residual(Tree::Sink, from, direction) += flow;
        for (tree, mut cell) in ends {
            while let up @ 0..TERMINAL = self.nodes[cell].parent {
                let parent = self.next(cell, up);
                *self.residual(tree, cell, up) += flow;
                *self.residual(tree, parent, up ^ 2) -= flow;
                if *self.residual(tree, parent, up ^ 2) <= 0.0 {
                    self.orphan(cell);
                }
                cell = parent;
            }
            self.nodes[cell].terminal -= flow.copysign(self.nodes[cell].terminal);
            if self.nodes[cell].terminal == 0.0 {
                self.orphan(cell);
            }
        }
    }

    fn orphan(&mut self, cell: usize) {
        self.nodes[cell].parent = ORPHAN;
        self.orphans.push_back(cell);
    }

    /// The adoption stage: finds an orphan the parent nearest the terminal, or sets it free.
    fn adopt(&mut self, cell: usize) {
        let tree = self.nodes[cell].tree;
        let mut best: Option<(u32, u8)> = None;
        for direction in 0..4 {
            let next = self.next(cell, direction);
            if self.nodes[next].tree == tree
                && *self.residual(tree, next, direction ^ 2) > 0.0
                && let Some(depth) = self.depth(next)
                && best.is_none_or(|(min_depth, _)| depth < min_depth)
            {
                best = Some((depth, direction));
            }
        }
        if let Some((depth, parent)) = best {
            self.nodes[cell] = Node { parent, depth: depth + 1, timestamp: self.time, ..self.nodes[cell] };
            return;
        }
        self.nodes[cell].tree = Tree::Free;
        for direction in 0..4 {
            let next = self.next(cell, direction);
            if self.nodes[next].tree == tree {
                if *self.residual(tree, next, direction ^ 2) > 0.0 {
                    self.activate(next);
                }
                if self.nodes[next].parent == direction ^ 2 {
                    self.orphan(next);
                }
            }
        }
    }

    /// The distance from a cell to its terminal, noted along the way; `None` if an orphan lies between.
    fn depth(&mut self, start: usize) -> Option<u32> {
        let (mut cell, mut steps) = (start, 0);
        let total = loop {
            match self.nodes[cell] {
                Node { parent: ORPHAN, .. } => return None,
                Node { timestamp, depth, .. } if timestamp == self.time => break steps + depth,
                Node { parent: TERMINAL, .. } => break steps + 1,
                Node { parent, .. } => (cell, steps) = (self.next(cell, parent), steps + 1),
            }
        };
        cell = start;
        for step in 0..=steps {
            (self.nodes[cell].timestamp, self.nodes[cell].depth) = (self.time, total - step);
            cell = self.next(cell, self.nodes[cell].parent);
        }
        Some(total)
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};

    use super::*;

    #[test]
    fn the_cut_is_the_cheapest_of_all_choices() {
        let cells: Vec<usize> = (1..4).flat_map(|y| (1..5).map(move |x| 6 * y + x)).collect();
        let mut random = rand_chacha::ChaCha8Rng::seed_from_u64(2);
        for _ in 0..60 {
            let mut draw = |low: i8, high: i8| f32::from(random.random_range(low..=high));
            let gains: Vec<_> = cells.iter().map(|&cell| (cell, draw(-9, 9))).collect();
            let edges = cells.iter().flat_map(|&cell| [(cell, 0, cell + 1), (cell, 1, cell + 6)]);
            let links: Vec<_> = edges.filter(|e| cells.contains(&e.2)).map(|e| (e, [draw(0, 6), draw(0, 6)])).collect();
            let cost = |switched: &[bool]| {
                let parted = links.iter().filter(|((a, _, b), _)| switched[*a] != switched[*b]);
                let parted: f32 = parted.map(|((_, _, b), costs)| costs[usize::from(switched[*b])]).sum();
                parted - gains.iter().filter(|(cell, _)| switched[*cell]).map(|(_, gain)| gain).sum::<f32>()
            };
            let choice = |bits: u32| {
                let mut switched = [false; 30];
                cells.iter().enumerate().for_each(|(k, &cell)| switched[cell] = bits >> k & 1 == 1);
                cost(&switched)
            };
            let mut cut = MinCut::new(6, 5);
            gains.iter().for_each(|&(cell, gain)| cut.add_terminal(cell, gain));
            links.iter().for_each(|&((cell, direction, _), costs)| cut.set_edge(cell, direction, costs));
            assert_eq!(cost(&cut.solve()), (0..1 << 12).map(choice).fold(f32::MAX, f32::min));
        }
    }
}
