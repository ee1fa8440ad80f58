//! Disjoint sets, for the connected components of a graph.

/// The parent of each member. The smallest member of a set is its root.
pub(crate) struct UnionFind(Vec<usize>);

impl UnionFind {
    pub(crate) fn new(count: usize, edges: impl IntoIterator<Item = (usize, usize)>) -> Self {
        let mut sets = Self((0..count).collect());
        edges.into_iter().for_each(|(a, b)| _ = sets.union(a, b));
        sets
    }

    pub(crate) fn find(&mut self, mut member: usize) -> usize {
        while self.0[member] != member {
            self.0[member] = self.0[self.0[member]];
            member = self.0[member];
        }
        member
    }

    pub(crate) fn connected(&mut self, a: usize, b: usize) -> bool {
        self.find(a) == self.find(b)
    }

    /// Whether the two were apart.
    pub(crate) fn union(&mut self, a: usize, b: usize) -> bool {
        let (a, b) = (self.find(a), self.find(b));
        self.0[a.max(b)] = a.min(b);
        a != b
    }

    /// Each set's members in increasing order.
    pub(crate) fn into_components(mut self) -> Vec<Vec<usize>> {
        let mut components = vec![Vec::new(); self.0.len()];
        (0..self.0.len()).for_each(|member| components[self.find(member)].push(member));
        components.retain(|members| !members.is_empty());
        components
    }
}
