//! Shares the buses out among the routes. In one review a route gains or loses at most one.

use crate::service::RouteServicePlan;

/// A choice is the best way found to run a route with some number of buses.
#[derive(Clone, Default)]
pub(super) struct Choice {
    /// Absent for keeping the plan in force.
    pub plan: Option<RouteServicePlan>,
    /// Its riders' minutes an hour, beside the plan in force.
    pub saving: f64,
    pub is_clear: bool,
}

/// These are a route's choices with the buses that it has, with one more, and with one fewer.
pub(super) struct RouteChoices {
    pub same: Choice,
    pub more: Option<Choice>,
    pub fewer: Option<Choice>,
}

impl RouteChoices {
    /// What a change from the same buses gains.
    fn gain(&self, choice: Option<&Choice>) -> Option<f64> {
        choice.map(|choice| choice.saving - self.same.saving)
    }

    fn settle(&mut self, choice: Option<Choice>) {
        if let Some(same) = choice {
            *self = Self { same, more: None, fewer: None };
        }
    }
}

/// `bus_cost` is the hourly cost of the fleet with some number of buses more than now.
pub(super) fn share_out(
    mut routes: Vec<RouteChoices>,
    free_buses: i64,
    can_park: bool,
    bus_cost: impl Fn(i64) -> f64,
) -> Vec<RouteServicePlan> {
    let mut added = 0;
    loop {
        let taker = best(&routes, None, |route| route.more.as_ref());
        let giver = best(&routes, taker.map(|(index, _)| index), |route| route.fewer.as_ref());
        let parker = best(&routes, None, |route| route.fewer.as_ref());
        let mut moves = Vec::new();
        if let Some((taker, gain)) = taker {
            if added < free_buses {
                moves.push((gain - (bus_cost(added + 1) - bus_cost(added)), Some(taker), None));
            }
            moves.extend(giver.map(|(giver, loss)| (gain + loss, Some(taker), Some(giver))));
        }
        if can_park && let Some((parker, loss)) = parker {
            moves.push((loss + bus_cost(added) - bus_cost(added - 1), None, Some(parker)));
        }
        let Some((_, taker, giver)) =
            moves.into_iter().filter(|each| each.0 > 0.0).max_by(|a, b| a.0.total_cmp(&b.0))
        else {
            return routes.into_iter().filter_map(|route| route.same.plan).collect();
        };
        if let Some(route) = taker.map(|index| &mut routes[index]) {
            let more = route.more.take();
            route.settle(more);
            added += 1;
        }
        if let Some(route) = giver.map(|index| &mut routes[index]) {
            let fewer = route.fewer.take();
            route.settle(fewer);
            added -= 1;
        }
    }
}

/// The route that gains most by one kind of change, and how much.
fn best(
    routes: &[RouteChoices],
    except: Option<usize>,
    change: impl Fn(&RouteChoices) -> Option<&Choice>,
) -> Option<(usize, f64)> {
    let others = routes.iter().enumerate().filter(|&(index, _)| Some(index) != except);
    let gains = others.filter_map(|(index, route)| Some((index, route.gain(change(route))?)));
    gains.max_by(|a, b| a.1.total_cmp(&b.1))
}
