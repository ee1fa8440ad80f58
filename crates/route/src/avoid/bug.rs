//! Bug 0, and the Bug 1 and Bug 2 of Lumelsky and Stepanov (1987).
//!
//! The methods are complete for a point that follows boundaries exactly, which no vehicle with a noisy sensor does. So
//! the point walks a lattice a little ahead, and the vehicle chases it. A cell is judged once, when the point first
//! touches it: a marginal gap is then open or shut for good, and a circuit ends on the very cell where it began.

use std::collections::{HashMap, HashSet};

use nalgebra::{Isometry2, Point2, Vector2};

use super::avoider::{Avoider, Limits, Method, Situation, Steering, Vector, bearing, free_distance};

type Cell = Vector2<i64>;

/// Cells to a standoff, and by how many the point leads the vehicle. Empirical.
const CELLS_PER_STANDOFF: f64 = 10.0;
const LEAD_CELLS: f64 = 6.0;
/// A vehicle that cannot catch up for this long is held by something that was not there before.
const STALL_TIMEOUT_S: f64 = 30.0;
/// Before the walk, the vehicle backs off at this share of its speed and aims this near the goal. Empirical.
const BACK_OFF_SPEED_SHARE: f64 = 0.4;
const MAX_START_BEARING: f64 = 0.3;
/// The share of a drift of the navigation that the lattice follows at each call. Empirical.
const DRIFT_GAIN: f64 = 0.3;

pub(super) struct Bug {
    method: Method,
    limits: Limits,
    goal_m: Vector,
    walk: Option<Walk>,
    moved_s: Option<f64>,
}

/// The point's walk. The lattice starts at the vehicle, with its x axis through the goal.
struct Walk {
    method: Method,
    world_from_lattice: Isometry2<f64>,
    standoff_m: f64,
    blocked: HashMap<Cell, bool>,
    at: Cell,
    goal: Cell,
    mode: Mode,
    hit_points: HashSet<Contact>,
}

/// A free cell, and the step from it into a blocked one.
type Contact = (Cell, Cell);

enum Mode {
    /// Motion to the goal, along the m-line from this cell.
    ToGoal(Cell),
    /// Boundary following, with all contacts since the hit point.
    Boundary(Vec<Contact>),
    /// To Bug 1's leave point, by these cells from last to first.
    ToLeavePoint(Vec<Cell>),
}

impl Bug {
    pub(super) fn new(method: Method, limits: Limits, goal_m: Vector) -> Self {
        Self { method, limits, goal_m, walk: None, moved_s: None }
    }

    /// Before the walk can begin, the vehicle must be outside its standoff and have the way in sight.
    fn get_ready(&self, situation: &Situation<'_>) -> Option<Steering> {
        let close = situation.near(self.limits.standoff_m() * (1.0 + 1.0 / CELLS_PER_STANDOFF));
        if !close.is_empty() {
            let away: Vector = close.iter().map(|point| -point / point.norm_squared().max(1e-9)).sum();
            return Some(self.limits.head_for(bearing(away), BACK_OFF_SPEED_SHARE * self.limits.speed_mps, situation));
        }
        let to_goal = bearing(situation.in_vehicle_frame(self.goal_m));
        (to_goal.abs() > MAX_START_BEARING).then(|| self.limits.head_for(to_goal, 0.0, situation))
    }
}

impl Avoider for Bug {
    fn steer(&mut self, situation: &Situation<'_>) -> Steering {
        if situation.time_s - *self.moved_s.get_or_insert(situation.time_s) > STALL_TIMEOUT_S {
            return Steering::Trapped;
        }
        if let Some(steering) = self.walk.is_none().then(|| self.get_ready(situation)).flatten() {
            return steering;
        }
        let standoff_m = self.limits.standoff_m();
        let walk =
            self.walk.get_or_insert_with(|| Walk::new(self.method, situation.position_m, self.goal_m, standoff_m));
        walk.follow_drift(situation.obstacles_m);
        let lead_m = LEAD_CELLS * standoff_m / CELLS_PER_STANDOFF;
        while walk.at != walk.goal && (walk.place(walk.at) - situation.position_m).norm() < lead_m {
            self.moved_s = Some(situation.time_s);
            if let Err(verdict) = walk.step(situation.obstacles_m) {
                return verdict;
            }
        }
        let target = situation.in_vehicle_frame(if walk.at == walk.goal { self.goal_m } else { walk.place(walk.at) });
        // Any faster, and the vehicle could not turn as tightly as the point does round a corner.
        let speed_mps = (self.limits.turn_rate * standoff_m).min(self.limits.speed_mps);
        let arriving_mps = self.limits.stopping_speed((self.goal_m - situation.position_m).norm());
        self.limits.head_for(bearing(target), speed_mps.min(arriving_mps), situation)
    }
}

impl Walk {
    fn new(method: Method, start_m: Vector, goal_m: Vector, standoff_m: f64) -> Self {
        Self {
            method,
            world_from_lattice: Isometry2::new(start_m, bearing(goal_m - start_m)),
            standoff_m,
            blocked: HashMap::from([(Cell::zeros(), false)]),
            at: Cell::zeros(),
            goal: Cell::x() * ((goal_m - start_m).norm() / standoff_m * CELLS_PER_STANDOFF).round() as i64,
            mode: Mode::ToGoal(Cell::zeros()),
            hit_points: HashSet::new(),
        }
    }

    fn place(&self, cell: Cell) -> Vector {
        (self.world_from_lattice * Point2::from(cell.map(|k| k as f64 * self.standoff_m / CELLS_PER_STANDOFF))).coords
    }

    /// The point's cell was free when it was judged. If it is now well inside the standoff, the vehicle's navigation
    /// has drifted since, and the lattice is eased after it.
    fn follow_drift(&mut self, obstacles: &[Vector]) {
        let here = self.place(self.at);
        let offsets = obstacles.iter().map(|point| here - point);
        let Some(away) = offsets.min_by(|a, b| a.norm_squared().total_cmp(&b.norm_squared())) else { return };
        let inside_m = (self.standoff_m * (1.0 - 0.5 / CELLS_PER_STANDOFF) - away.norm()).max(0.0);
        self.world_from_lattice.translation.vector += away * (DRIFT_GAIN * inside_m / away.norm().max(1e-9));
    }

    fn is_blocked(&mut self, cell: Cell, obstacles: &[Vector]) -> bool {
        let (place, standoff_sq) = (self.place(cell), self.standoff_m.powi(2));
        let near = |point: &Vector| (point - place).norm_squared() < standoff_sq;
        *self.blocked.entry(cell).or_insert_with(|| obstacles.iter().any(near))
    }

    /// The step from `cell` toward the goal that stays nearest to the line from `from`.
    fn toward_goal(&self, cell: Cell, from: Cell) -> Cell {
        let (left, line) = (self.goal - cell, self.goal - from);
        let steps = [Cell::x() * left.x.signum(), Cell::y() * left.y.signum()];
        let off_line = |step: &Cell| (left - step).perp(&line).abs();
        steps.into_iter().filter(|step| *step != Cell::zeros()).min_by_key(off_line).unwrap_or_default()
    }

    fn step(&mut self, obstacles: &[Vector]) -> Result<(), Steering> {
        self.mode = match std::mem::replace(&mut self.mode, Mode::ToGoal(self.at)) {
            Mode::ToGoal(from) => {
                let step = self.toward_goal(self.at, from);
                if !self.is_blocked(self.at + step, obstacles) {
                    self.at += step;
                    Mode::ToGoal(from)
                } else if self.hit_points.insert((self.at, step)) {
                    Mode::Boundary(vec![(self.at, step)])
                } else {
                    return Err(Steering::Trapped);
                }
            }
            Mode::Boundary(circuit) => self.follow_boundary(circuit, obstacles)?,
            Mode::ToLeavePoint(mut cells) => {
                self.at = cells.pop().unwrap_or(self.at);
                if cells.is_empty() { Mode::ToGoal(self.at) } else { Mode::ToLeavePoint(cells) }
            }
        };
        Ok(())
    }

    /// One step along the boundary, and what the method makes of it.
    fn follow_boundary(&mut self, mut circuit: Vec<Contact>, obstacles: &[Vector]) -> Result<Mode, Steering> {
        let hit = circuit[0];
        let (cell, wall) = circuit[circuit.len() - 1];
        let along = Cell::new(wall.y, -wall.x);
        let contact = if self.is_blocked(cell + along, obstacles) {
            (cell, along)
        } else if self.is_blocked(cell + along + wall, obstacles) {
            (cell + along, wall)
        } else {
            (cell + along + wall, -along)
        };
        self.at = contact.0;
        let leaves = match self.method {
            Method::Bug0 => self.way_is_clear(obstacles),
            Method::Bug2 => self.at.y == 0 && hit.0.x < self.at.x && self.at.x <= self.goal.x,
            _ => false,
        };
        match self.method {
            _ if leaves => Ok(Mode::ToGoal(self.at)),
            _ if contact != hit => {
                circuit.push(contact);
                Ok(Mode::Boundary(circuit))
            }
            Method::Bug0 => Err(Steering::Trapped),
            Method::Bug1 => self.to_leave_point(&circuit),
            _ => Err(Steering::Unreachable),
        }
    }

    fn way_is_clear(&mut self, obstacles: &[Vector]) -> bool {
        let (here, way) = (self.place(self.at), self.place(self.goal) - self.place(self.at));
        let free_m = free_distance(obstacles, here, way / way.norm().max(1e-9), self.standoff_m);
        free_m >= way.norm().min(self.standoff_m)
            && !self.is_blocked(self.at + self.toward_goal(self.at, self.at), obstacles)
    }

    /// The shorter way to the leave point: the cell of a whole circuit that is nearest the goal.
    fn to_leave_point(&self, circuit: &[Contact]) -> Result<Mode, Steering> {
        let cells: Vec<Cell> = circuit.iter().map(|contact| contact.0).collect();
        let best = (0..cells.len()).min_by_key(|&k| (self.goal - cells[k]).map(|side| side * side).sum()).unwrap_or(0);
        if circuit.contains(&(cells[best], self.toward_goal(cells[best], cells[best]))) {
            return Err(Steering::Unreachable);
        }
        let onward = || cells[..=best].iter().rev().copied().collect();
        Ok(Mode::ToLeavePoint(if 2 * best <= cells.len() { onward() } else { cells[best..].to_vec() }))
    }
}
