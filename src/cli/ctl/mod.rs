//! `headwayd ctl`: a client for every gRPC call.

mod args;
mod connect;
mod show;

use std::io::BufRead;

use prost::{Message, Name};
use tonic::{Response, Status, Streaming};

pub use self::args::Ctl;
use self::args::{Call, Signing};
use self::connect::{Client, connect};
use super::console::{Outcome, print, print_json, write_out};
use super::pin::{Pin, once_each};
use crate::base::problem::{Findings, Problem};
use crate::formats::output::unwritable;
use crate::proto::v1;
use crate::serve::json::{from_json, to_json};

impl From<Status> for Findings {
    fn from(status: Status) -> Self {
        Problem::new(format_args!("{:?}", status.code()), status.message(), "see docs/api.md").into()
    }
}

pub fn ctl(args: Ctl) -> Outcome {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
    runtime.map_err(|error| Problem::new("the system", error, "check the limit on open files"))?.block_on(
        async {
            let client = connect(&args).await?;
            Session { client, corridor: args.corridor, json: args.json }.call(args.call).await
        },
    )
}

fn terms(routes: Vec<Pin>, slacks: &[args::SlackAt]) -> Result<Vec<v1::RouteTerms>, Problem> {
    if let Some(stray) = slacks.iter().find(|slack| routes.iter().all(|pin| pin.route != slack.route)) {
        let fault = format!("route {} is given no headway", stray.route);
        return Err(Problem::new("--slack", fault, format_args!("add {}=HEADWAY", stray.route)));
    }
    let route = |pin: Pin| v1::RouteTerms {
        slacks: (slacks.iter().filter(|slack| slack.route == pin.route))
            .map(|slack| v1::Slack { call: slack.call, minutes: slack.minutes, ..v1::Slack::default() })
            .collect(),
        route_id: pin.route,
        headway_minutes: pin.headway_minutes,
        offset_minutes: pin.offset_minutes.unwrap_or(0.0),
    };
    Ok(routes.into_iter().map(route).collect())
}

fn show<M: Message + Name>(json: bool, message: &M) -> Outcome {
    if json { print_json(&to_json(message)) } else { print(&show::Tables(&to_json(message))) }
}

/// JSON is one message a line.
async fn follow<M: Message + Name>(json: bool, replies: Response<Streaming<M>>) -> Outcome {
    let mut replies = replies.into_inner();
    while let Some(message) = replies.message().await? {
        if json {
            write_out(&format!("{}\n", to_json(&message)))
        } else {
            print(&format_args!("{}\n", show::Tables(&to_json(&message))))
        }?;
    }
    Ok(())
}

struct Session {
    client: Client,
    corridor: String,
    json: bool,
}

impl Session {
    async fn change(&mut self, signing: Signing) -> Result<Option<v1::ChangeRequest>, Status> {
        let Signing { expect_version, author, reason, request_id } = signing;
        let expected_version = match expect_version {
            Some(version) => version,
            None => {
                self.client
                    .get_status(v1::GetStatusRequest { corridor: self.corridor.clone() })
                    .await?
                    .into_inner()
                    .status
                    .unwrap_or_default()
                    .plan_version
            }
        };
        Ok(Some(v1::ChangeRequest { expected_version, request_id, author, reason }))
    }

    async fn pin(&mut self, request: v1::PinRouteRequest, signing: Signing) -> Outcome {
        let request = v1::PinRouteRequest {
            corridor: self.corridor.clone(),
            change: self.change(signing).await?,
            ..request
        };
        show(self.json, self.client.pin_route(request).await?.get_ref())
    }

    async fn call(mut self, call: Call) -> Outcome {
        let (corridor, json) = (self.corridor.clone(), self.json);
        macro_rules! ask {
            ($method:ident, $request:expr) => {{
                let request = $request;
                show(json, self.client.$method(request).await?.get_ref())
            }};
        }
        match call {
            Call::Corridors => ask!(list_corridors, v1::ListCorridorsRequest {}),
            Call::Status => ask!(get_status, v1::GetStatusRequest { corridor }),
            Call::Efficiency => ask!(get_efficiency_history, v1::GetEfficiencyHistoryRequest { corridor }),
            Call::Links => ask!(list_link_times, v1::ListLinkTimesRequest { corridor }),
            Call::Demand => ask!(list_demand, v1::ListDemandRequest { corridor }),
            Call::Vehicles => ask!(list_vehicles, v1::ListVehiclesRequest { corridor }),
            Call::Holds => ask!(list_holds, v1::ListHoldsRequest { corridor }),
            Call::Lines { route_ids, with_trails } => {
                ask!(list_lines, v1::ListLinesRequest { corridor, route_ids, with_trails })
            }
            Call::Misses { page_size, page_token } => {
                ask!(list_priority_misses, v1::ListPriorityMissesRequest { corridor, page_size, page_token })
            }
            Call::Plan { horizon_minutes } => {
                ask!(get_plan, v1::GetPlanRequest { corridor, horizon_minutes })
            }
            Call::Proposal => ask!(get_proposal, v1::GetProposalRequest { corridor }),
            Call::History => ask!(list_plan_history, v1::ListPlanHistoryRequest { corridor }),
            Call::Reload => ask!(reload, v1::ReloadRequest {}),
            Call::Optimize { method, fleet, pin, demand_factor } => {
                once_each(&pin)?;
                let method = method
                    .and_then(|name| v1::Method::from_str_name(&format!("METHOD_{}", name.to_uppercase())))
                    .unwrap_or_default()
                    .into();
                let pinned_headway_minutes =
                    pin.iter().map(|pin| (pin.route.clone(), pin.headway_minutes)).collect();
                let pinned_offset_minutes =
                    pin.into_iter().filter_map(|pin| Some((pin.route, pin.offset_minutes?))).collect();
                ask!(
                    optimize,
                    v1::OptimizeRequest {
                        corridor,
                        method,
                        fleet,
                        pinned_headway_minutes,
                        demand_factor,
                        pinned_offset_minutes
                    }
                )
            }
            Call::Evaluate { plan, coordinated } => ask!(
                evaluate,
                v1::EvaluateRequest { corridor, routes: terms(plan.routes, &plan.slack)?, coordinated }
            ),
            Call::Approve { proposal_id, signing } => ask!(
                approve_proposal,
                v1::ApproveProposalRequest { corridor, change: self.change(signing).await?, proposal_id }
            ),
            Call::Reject { proposal_id, signing } => ask!(
                reject_proposal,
                v1::RejectProposalRequest { corridor, change: self.change(signing).await?, proposal_id }
            ),
            Call::Set { plan, signing } => ask!(
                set_plan,
                v1::SetPlanRequest {
                    corridor,
                    change: self.change(signing).await?,
                    routes: terms(plan.routes, &plan.slack)?
                }
            ),
            Call::Pin { route_id, headway_minutes, signing } => {
                self.pin(v1::PinRouteRequest { route_id, headway_minutes, ..Default::default() }, signing)
                    .await
            }
            Call::Unpin { route_id, signing } => {
                self.pin(v1::PinRouteRequest { route_id, unpin: true, ..Default::default() }, signing).await
            }
            Call::Revert { signing } => ask!(
                revert_to_timetable,
                v1::RevertToTimetableRequest { corridor, change: self.change(signing).await? }
            ),
            Call::WatchStatus => {
                follow(json, self.client.watch_status(v1::WatchStatusRequest { corridor }).await?).await
            }
            Call::WatchPlan { after_version, horizon_minutes } => {
                follow(
                    json,
                    self.client
                        .watch_plan(v1::WatchPlanRequest { corridor, after_version, horizon_minutes })
                        .await?,
                )
                .await
            }
            Call::WatchHolds => {
                follow(json, self.client.watch_holds(v1::WatchHoldsRequest { corridor }).await?).await
            }
            Call::WatchMisses { after_sequence } => {
                follow(
                    json,
                    self.client
                        .watch_priority_misses(v1::WatchPriorityMissesRequest { corridor, after_sequence })
                        .await?,
                )
                .await
            }
            Call::Export { out, proposal_id, plan } => {
                let request =
                    v1::ExportPlanRequest { corridor, proposal_id, routes: terms(plan.routes, &plan.slack)? };
                let feed = self.client.export_plan(request).await?.into_inner().gtfs_zip;
                Ok(std::fs::write(&out, feed).map_err(|error| unwritable(&out, &error))?)
            }
            Call::Push => ask!(push_events, futures_util::stream::iter(pushed_lines()?)),
        }
    }
}

fn pushed_lines() -> Result<Vec<v1::PushEventsRequest>, Problem> {
    let lines = std::io::stdin()
        .lock()
        .lines()
        .enumerate()
        .filter(|(_, line)| line.as_ref().is_ok_and(|line| !line.trim().is_empty()) || line.is_err());
    let request = |(index, line): (usize, std::io::Result<String>)| {
        let request = line.map_err(|error| error.to_string()).and_then(|line| from_json(line.as_bytes()));
        request.map_err(|fault| {
            Problem::new(
                format_args!("line {}", index + 1),
                fault,
                "write one PushEventsRequest a line, as JSON",
            )
        })
    };
    lines.map(request).collect()
}
