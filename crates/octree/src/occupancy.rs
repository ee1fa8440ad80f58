//! The three states of space.

/// What is known of a cell.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Occupancy {
    /// Nothing in it is known to be occupied, but some of it was never seen.
    Unknown,
    /// All of it was seen, and is more likely free than occupied.
    Free,
    /// Some of it is at least as likely occupied as free.
    Occupied,
}
