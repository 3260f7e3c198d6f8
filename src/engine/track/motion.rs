//! What a bus did between two fixes, from what a bus can physically do.

/// These are usual for a bus with standing riders.
const ACCELERATION_MPS2: f64 = 1.2;
const BRAKING_MPS2: f64 = 2.0;
const TYPICAL_CRUISE_MPS: f64 = 11.0;
/// Between pings this far apart, most unexplained time is traffic, and only this much can be an unseen dwell.
const MAX_UNSEEN_DWELL_SECS: f64 = 35.0;
/// Most buses are not stopped by a given signal, so it gets a small share of time that a stop could explain.
const SIGNAL_WEIGHT: f64 = 0.15;
/// These floors keep a divisor above zero.
const MIN_SPEED_SUM_MPS: f64 = 0.1;
const MIN_DIVISOR: f64 = 1e-9;

/// A node is a place between two fixes, or one of the fixes.
#[derive(Clone, Copy, Debug)]
pub struct Node {
    pub along_m: f64,
    pub role: Role,
    speed_mps: f64,
    /// Seconds after the first fix; [`reconstruct`] sets them.
    pub arrive_secs: f64,
    pub leave_secs: f64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Role {
    /// A fix of a bus on the move, or a place that it drives past.
    Moving,
    /// A fix of a bus at rest.
    Standing,
    /// A stop where no fix was taken.
    Stop,
    Signal,
}

impl Node {
    pub fn new(along_m: f64, role: Role, speed_mps: f64) -> Self {
        let speed_mps = if matches!(role, Role::Standing | Role::Stop) { 0.0 } else { speed_mps };
        Self { along_m, role, speed_mps, arrive_secs: 0.0, leave_secs: 0.0 }
    }

    pub fn waited_secs(&self) -> f64 {
        self.leave_secs - self.arrive_secs
    }
}

/// The time lost by braking to rest from `cruise_mps`.
pub fn braking_loss_secs(cruise_mps: f64) -> f64 {
    cruise_mps / (2.0 * BRAKING_MPS2)
}

/// The time lost by pulling away to `cruise_mps`.
pub fn starting_loss_secs(cruise_mps: f64) -> f64 {
    cruise_mps / (2.0 * ACCELERATION_MPS2)
}

/// The time that a bus usually saves by driving past a stop.
pub fn skipped_stop_saving_secs() -> f64 {
    braking_loss_secs(TYPICAL_CRUISE_MPS) + starting_loss_secs(TYPICAL_CRUISE_MPS)
}

pub fn braking_distance_m(speed_mps: f64) -> f64 {
    speed_mps * braking_loss_secs(speed_mps)
}

pub fn starting_distance_m(speed_mps: f64) -> f64 {
    speed_mps * starting_loss_secs(speed_mps)
}

/// The quickest way over a distance between two speeds: speed up, cruise if there is room, and brake.
pub fn travel_secs(distance_m: f64, from_mps: f64, to_mps: f64, cruise_mps: f64) -> f64 {
    let a = ACCELERATION_MPS2;
    let b = BRAKING_MPS2;
    let reachable_mps =
        ((2.0 * distance_m * a * b + b * from_mps * from_mps + a * to_mps * to_mps) / (a + b)).sqrt();
    let top_mps = reachable_mps.min(cruise_mps.max(from_mps).max(to_mps));
    if top_mps <= from_mps.max(to_mps) && reachable_mps <= top_mps {
        return 2.0 * distance_m / (from_mps + to_mps).max(MIN_SPEED_SUM_MPS);
    }
    (distance_m + (top_mps - from_mps).powi(2) / (2.0 * a) + (top_mps - to_mps).powi(2) / (2.0 * b)) / top_mps
}

/// Times the nodes from one fix to the next, `elapsed_secs` later.
///
/// The bus drives as quickly as it can. Time left over goes to the places where it may have stood, and the rest, or
/// any shortfall, is spread over the driving.
pub fn reconstruct(nodes: &mut [Node], elapsed_secs: f64, cruise_mps: f64) {
    let last = nodes.len() - 1;
    for index in 1..last {
        let run_up_m = nodes[index].along_m - nodes[index - 1].along_m;
        let reachable_mps = (nodes[index - 1].speed_mps.powi(2) + 2.0 * ACCELERATION_MPS2 * run_up_m).sqrt();
        nodes[index].speed_mps = nodes[index].speed_mps.min(reachable_mps);
    }
    for index in (1..last).rev() {
        let run_out_m = nodes[index + 1].along_m - nodes[index].along_m;
        let stoppable_mps = (nodes[index + 1].speed_mps.powi(2) + 2.0 * BRAKING_MPS2 * run_out_m).sqrt();
        nodes[index].speed_mps = nodes[index].speed_mps.min(stoppable_mps);
    }
    // For now `arrive_secs` holds the drive from the node before.
    for index in 1..=last {
        let from = nodes[index - 1];
        let to = nodes[index];
        nodes[index].arrive_secs =
            travel_secs(to.along_m - from.along_m, from.speed_mps, to.speed_mps, cruise_mps);
    }

    let weight = |node: &Node| match node.role {
        Role::Moving => 0.0,
        Role::Standing | Role::Stop => 1.0,
        Role::Signal => SIGNAL_WEIGHT,
    };
    let driving_secs: f64 = nodes.iter().map(|node| node.arrive_secs).sum();
    let secs_per_weight =
        (elapsed_secs - driving_secs).max(0.0) / nodes.iter().map(weight).sum::<f64>().max(MIN_DIVISOR);
    let wait_secs = |node: &Node| {
        let share = secs_per_weight * weight(node);
        if node.role == Role::Stop { share.min(MAX_UNSEEN_DWELL_SECS) } else { share }
    };
    let stretch = (elapsed_secs - nodes.iter().map(wait_secs).sum::<f64>()) / driving_secs.max(MIN_DIVISOR);

    let mut clock_secs = 0.0;
    for node in nodes {
        node.arrive_secs = clock_secs + node.arrive_secs * stretch;
        node.leave_secs = node.arrive_secs + wait_secs(node);
        clock_secs = node.leave_secs;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn stop_between(elapsed_secs: f64) -> Node {
        let mut nodes = [
            Node::new(0.0, Role::Moving, 12.0),
            Node::new(120.0, Role::Stop, 0.0),
            Node::new(240.0, Role::Moving, 12.0),
        ];
        reconstruct(&mut nodes, elapsed_secs, 12.0);
        assert!((nodes[2].leave_secs - elapsed_secs).abs() < 1e-9);
        nodes[1]
    }

    #[test]
    fn time_that_driving_cannot_explain_is_dwell() {
        let stop = stop_between(48.0);
        assert!(
            (stop.arrive_secs - 13.0).abs() < 1e-9 && (stop.waited_secs() - 20.0).abs() < 1e-9,
            "{stop:?}"
        );
    }

    #[test]
    fn a_bus_with_no_time_to_stop_did_not() {
        assert_eq!(stop_between(20.0).waited_secs(), 0.0);
    }
}
