//! Liveness as graph reachability. This module knows nothing about memory, threads or channels.
//!
//! An edge from `a` to `b` says "if `a` is live, so is `b`". The tracer has three kinds of node:
//!
//! | Node | Live means | Edges to |
//! |---|---|---|
//! | a waiter | it can still wake | its stacks, and whoever waits for it |
//! | a region of memory | something live can read it | what the scan finds in it |
//! | the handles of one side of a channel | something live holds one | the waiters they could wake |
//!
//! # Invariants
//!
//! - Marks are closed under the edges whenever [`Marks::mark`] returns.
//! - A node is marked at most once, so marking costs one step per node and per edge in all.
//! - [`Marks`] allocates only when it is made, so it can be used while other threads are stopped.

use crate::offheap::{self, Vec};

/// A node of a [`Graph`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Node(u32);

impl Node {
    fn index(self) -> usize {
        self.0 as usize
    }
}

/// A run of nodes that stands for the rows of some table.
#[derive(Clone, Copy)]
pub(crate) struct Nodes {
    first: u32,
    len: u32,
}

impl Nodes {
    pub(crate) fn at(self, row: usize) -> Node {
        debug_assert!(row < self.len as usize);
        Node(self.first + row as u32)
    }

    /// The row that `node` stands for, if it is of this run.
    pub(crate) fn row_of(self, node: Node) -> Option<usize> {
        let row = node.0.wrapping_sub(self.first);
        (row < self.len).then_some(row as usize)
    }
}

/// Ends a list of edges.
const NO_EDGE: u32 = u32::MAX;

#[derive(Clone, Copy)]
struct Edge {
    to: Node,
    /// The next edge that leaves the same node.
    next: u32,
}

/// What keeps what alive.
#[derive(Clone)]
pub(crate) struct Graph {
    /// The first edge that leaves each node.
    first_edges: Vec<u32>,
    edges: Vec<Edge>,
    /// Nodes that are live whatever else is.
    roots: Vec<Node>,
}

impl Graph {
    pub(crate) fn new() -> Self {
        Self {
            first_edges: offheap::vec(),
            edges: offheap::vec(),
            roots: offheap::vec(),
        }
    }

    pub(crate) fn add_nodes(&mut self, len: usize) -> Nodes {
        let first = narrow(self.first_edges.len());
        self.first_edges.resize(first as usize + len, NO_EDGE);
        let len = narrow(self.first_edges.len()) - first;
        Nodes { first, len }
    }

    pub(crate) fn add_edge(&mut self, from: Node, to: Node) {
        let edge = narrow(self.edges.len());
        let next = std::mem::replace(&mut self.first_edges[from.index()], edge);
        self.edges.push(Edge { to, next });
    }

    pub(crate) fn add_root(&mut self, node: Node) {
        self.roots.push(node);
    }

    /// Marks the roots and everything they keep alive.
    pub(crate) fn marks(&self) -> Marks<'_> {
        let nodes = self.first_edges.len();
        let mut marks = Marks {
            graph: self,
            ranks: offheap::filled(Epoch::NEVER, nodes),
            order: offheap::with_capacity(nodes),
        };
        for &root in &self.roots {
            marks.mark(root);
        }
        marks
    }
}

fn narrow(index: usize) -> u32 {
    u32::try_from(index).expect("the tracer's graph has fewer than 2^32 nodes and edges")
}

/// A moment in the life of a [`Marks`]: the number of nodes marked until then.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Epoch(u32);

impl Epoch {
    const NEVER: Epoch = Epoch(u32::MAX);
}

/// The nodes of a graph that are known to be live, and the order in which that became known.
pub(crate) struct Marks<'g> {
    graph: &'g Graph,
    /// The position of each node in `order`.
    ranks: Vec<Epoch>,
    order: Vec<Node>,
}

impl Marks<'_> {
    /// Marks `node` and everything it keeps alive.
    pub(crate) fn mark(&mut self, node: Node) {
        let mut visited = self.order.len();
        self.enqueue(node);
        while let Some(&from) = self.order.get(visited) {
            visited += 1;
            let mut edge = self.graph.first_edges[from.index()];
            while edge != NO_EDGE {
                let Edge { to, next } = self.graph.edges[edge as usize];
                self.enqueue(to);
                edge = next;
            }
        }
    }

    fn enqueue(&mut self, node: Node) {
        if !self.is_live(node) {
            self.ranks[node.index()] = self.now();
            self.order.push(node);
        }
    }

    pub(crate) fn is_live(&self, node: Node) -> bool {
        self.ranks[node.index()] != Epoch::NEVER
    }

    /// Whether `node` had been marked by `epoch`.
    pub(crate) fn was_live(&self, node: Node, epoch: Epoch) -> bool {
        self.ranks[node.index()] < epoch
    }

    pub(crate) fn now(&self) -> Epoch {
        Epoch(self.order.len() as u32)
    }

    /// The live nodes, oldest first.
    pub(crate) fn order(&self) -> &[Node] {
        &self.order
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn graph(nodes: usize, edges: &[(usize, usize)]) -> (Graph, std::vec::Vec<Node>) {
        let mut graph = Graph::new();
        let run = graph.add_nodes(nodes);
        let nodes: std::vec::Vec<_> = (0..nodes).map(|row| run.at(row)).collect();
        for &(from, to) in edges {
            graph.add_edge(nodes[from], nodes[to]);
        }
        (graph, nodes)
    }

    #[test]
    fn a_cycle_does_not_keep_itself_alive() {
        let (mut graph, n) = graph(4, &[(0, 1), (2, 3), (3, 2), (2, 0)]);
        graph.add_root(n[0]);
        assert_eq!(graph.marks().order(), [n[0], n[1]]);
    }

    #[test]
    fn epochs_tell_when_a_node_became_live() {
        let (graph, n) = graph(3, &[(1, 2), (2, 0)]);
        let mut marks = graph.marks();
        marks.mark(n[0]);
        let before = marks.now();
        marks.mark(n[1]);
        assert!(marks.was_live(n[0], before));
        assert!(!marks.was_live(n[2], before) && marks.is_live(n[2]));
    }

    #[test]
    fn a_long_chain_is_marked_without_recursion_or_growth() {
        let edges: std::vec::Vec<_> = (1..200_000).map(|i| (i, i - 1)).collect();
        let (graph, n) = graph(200_000, &edges);
        let mut marks = graph.marks();
        let capacity = marks.order.capacity();
        marks.mark(n[199_999]);
        assert!(marks.is_live(n[0]));
        assert_eq!(marks.order.capacity(), capacity);
    }
}
