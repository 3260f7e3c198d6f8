//! `headwayd ctl`: a client of the gRPC API.

mod actions;
mod args;
mod changes;
mod confirm;
mod connect;
mod names;
mod plans;
mod printer;
mod show;
mod signing;
mod summary;

use std::error::Error;
use std::io::BufRead;

use tonic::{Code, Status};

pub use self::args::Ctl;
use self::args::{Call, OwnPlan};
use self::confirm::{Change, confirm, is_interactive};
use self::connect::{Client, connect, connection_problem};
use self::names::Names;
use self::printer::Printer;
use self::signing::Signing;
use super::console::Outcome;
use super::pin::{Pin, refuse_repeated_routes};
use crate::base::problem::{Findings, Problem};
use crate::formats::output::unwritable;
use crate::proto::v1;
use crate::serve::json::from_json;

impl From<Status> for Findings {
    fn from(status: Status) -> Self {
        // Only a status that was made on this side has a source.
        if let Some(source) = status.source() {
            return connection_problem("the daemon", source).into();
        }
        let problem = |line| Problem::new(format_args!("{:?}", status.code()), line, "see docs/api.md");
        let mut findings = Self::default();
        findings.errors.extend(status.message().split('\n').map(problem));
        findings
    }
}

pub fn ctl(args: Ctl) -> Outcome {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()
        .map_err(|error| Problem::new("the system", error, "check the limit on open files"))?;
    runtime.block_on(async {
        let mut client = connect(&args).await?;
        let printer = if args.json {
            Printer::Json
        } else if args.full {
            Printer::Full
        } else {
            Printer::Summary(Names::fetch(&mut client, &args.corridor).await)
        };
        let session = Session { client, corridor: args.corridor, printer };
        session.call(args.call).await
    })
}

/// A session is a connection to a daemon, with the flags that apply to every call.
struct Session {
    client: Client,
    corridor: String,
    printer: Printer,
}

impl Session {
    /// Returns the part that all requests for a change share. It expects the version in force unless told another.
    async fn change(
        &mut self,
        signing: Signing,
        change: Change<'_>,
    ) -> Result<Option<v1::ChangeRequest>, Findings> {
        let Signing { expect_version, author, reason, yes, request_id } = signing;
        let expected_version = match expect_version {
            Some(version) => Some(version),
            None => self.version_in_force().await?,
        };
        // The version is read first, so that the change fails if the plan moves on while the operator thinks.
        if !yes && !matches!(self.printer, Printer::Json) && is_interactive() {
            confirm(&mut self.client, &self.corridor, change).await?;
        }
        Ok(Some(v1::ChangeRequest {
            expected_version: expected_version.unwrap_or(0),
            any_version: expected_version.is_none(),
            request_id,
            author,
            reason,
        }))
    }

    /// Returns `None` if the token may not read.
    async fn version_in_force(&mut self) -> Result<Option<u64>, Status> {
        let request = v1::GetStatusRequest { corridor: self.corridor.clone() };
        match self.client.get_status(request).await {
            Ok(reply) => Ok(Some(reply.into_inner().status.unwrap_or_default().plan_version)),
            Err(status) if status.code() == Code::PermissionDenied => Ok(None),
            Err(status) => Err(status),
        }
    }

    async fn pin(&mut self, request: v1::PinRouteRequest, signing: Signing) -> Outcome {
        let route = &request.route_id;
        let question = match request.headway_minutes {
            _ if request.unpin => format!("Let proposals change route {route} again?"),
            Some(minutes) => format!("Make proposals run route {route} every {minutes} minutes?"),
            None => format!("Make proposals leave route {route} as it is?"),
        };
        let request = v1::PinRouteRequest {
            corridor: self.corridor.clone(),
            change: self.change(signing, Change::Other(question)).await?,
            ..request
        };
        self.printer.print(self.client.pin_route(request).await?.get_ref())
    }

    async fn call(mut self, call: Call) -> Outcome {
        let corridor = self.corridor.clone();
        // These are macros because each method of the client has its own types of request and reply.
        macro_rules! ask {
            ($method:ident, $request:expr) => {{
                let request = $request;
                self.printer.print(self.client.$method(request).await?.get_ref())
            }};
        }
        macro_rules! watch {
            ($method:ident, $request:expr) => {
                self.printer.print_stream(self.client.$method($request).await?).await
            };
        }
        match call {
            Call::Corridors => ask!(list_corridors, v1::ListCorridorsRequest {}),
            Call::Status => ask!(get_status, v1::GetStatusRequest { corridor }),
            Call::Incidents { with_closed } => {
                ask!(list_incidents, v1::ListIncidentsRequest { corridor, with_closed })
            }
            Call::Acknowledge { incident_id, author } => {
                ask!(acknowledge_incident, v1::AcknowledgeIncidentRequest { corridor, incident_id, author })
            }
            Call::Dismiss { incident_id, author } => {
                ask!(dismiss_incident, v1::DismissIncidentRequest { corridor, incident_id, author })
            }
            Call::Trips { route_ids, block, horizon_minutes } => {
                let block_id = block.unwrap_or_default();
                ask!(list_trips, v1::ListTripsRequest { corridor, route_ids, block_id, horizon_minutes })
            }
            Call::Change(action) => {
                let (action, signing) = action.into_request();
                let change = self.change(signing, Change::Service(&action)).await?;
                ask!(change_service, v1::ChangeServiceRequest { corridor, change, action: Some(action) })
            }
            Call::Changes => ask!(list_service_changes, v1::ListServiceChangesRequest { corridor }),
            Call::Extend { change_id: service_change_id, until, signing } => {
                let question = format!("Keep it until {until}?");
                let change = self.change(signing, Change::InForce(service_change_id, question)).await?;
                let request = v1::ExtendServiceChangeRequest { corridor, change, service_change_id, until };
                ask!(extend_service_change, request)
            }
            Call::Undo { change_id: service_change_id, signing } => {
                let change =
                    self.change(signing, Change::InForce(service_change_id, "Undo it?".to_owned())).await?;
                ask!(end_service_change, v1::EndServiceChangeRequest { corridor, change, service_change_id })
            }
            Call::Days => ask!(list_days, v1::ListDaysRequest { corridor }),
            Call::Report { out, date } => {
                let request = v1::GetReportRequest { corridor, date: date.unwrap_or_default() };
                let reply = self.client.get_report(request).await?.into_inner();
                std::fs::write(&out, reply.html).map_err(|error| unwritable(&out, &error).into())
            }
            Call::WatchIncidents => watch!(watch_incidents, v1::WatchIncidentsRequest { corridor }),
            Call::Efficiency => ask!(
                get_efficiency_history,
                v1::GetEfficiencyHistoryRequest { corridor, date: String::new() }
            ),
            Call::Links => ask!(list_link_times, v1::ListLinkTimesRequest { corridor }),
            Call::Demand => ask!(list_demand, v1::ListDemandRequest { corridor }),
            Call::Vehicles => ask!(list_vehicles, v1::ListVehiclesRequest { corridor }),
            Call::Holds => ask!(list_holds, v1::ListHoldsRequest { corridor }),
            Call::Predictions { route_ids, stop_id, vehicle_id, horizon_minutes, page_size, page_token } => {
                let request = v1::ListPredictionsRequest {
                    corridor,
                    route_ids,
                    stop_id: stop_id.unwrap_or_default(),
                    vehicle_id: vehicle_id.unwrap_or_default(),
                    horizon_minutes,
                    page_size,
                    page_token,
                };
                ask!(list_predictions, request)
            }
            Call::Lines { route_ids, with_trails } => {
                ask!(
                    list_lines,
                    v1::ListLinesRequest { corridor, route_ids, with_trails, ..Default::default() }
                )
            }
            Call::Misses { page_size, page_token } => {
                ask!(list_priority_misses, v1::ListPriorityMissesRequest { corridor, page_size, page_token })
            }
            Call::Plan { horizon_minutes } => {
                ask!(get_plan, v1::GetPlanRequest { corridor, horizon_minutes })
            }
            Call::Proposal => ask!(get_proposal, v1::GetProposalRequest { corridor }),
            Call::History => ask!(list_plan_history, v1::ListPlanHistoryRequest { corridor }),
            Call::Reload { force: false } => ask!(reload, v1::ReloadRequest {}),
            Call::Reload { force: true } => ask!(force_reload, v1::ForceReloadRequest {}),
            Call::Optimize { method, fleet, pin, demand_factor } => {
                ask!(optimize, optimize_request(corridor, method, fleet, &pin, demand_factor)?)
            }
            Call::Evaluate { plan, coordinated } => {
                ask!(evaluate, v1::EvaluateRequest { corridor, routes: route_plans(plan)?, coordinated })
            }
            Call::Approve { proposal_id, signing } => {
                let change = self.change(signing, Change::Approve(proposal_id)).await?;
                ask!(approve_proposal, v1::ApproveProposalRequest { corridor, change, proposal_id })
            }
            Call::Reject { proposal_id, signing } => {
                let change =
                    self.change(signing, Change::Other(format!("Discard proposal {proposal_id}?"))).await?;
                ask!(reject_proposal, v1::RejectProposalRequest { corridor, change, proposal_id })
            }
            Call::Set { plan, until, signing } => {
                let routes = route_plans(plan)?;
                let until = until.unwrap_or_default();
                let change = self.change(signing, Change::Set { routes: &routes, until: &until }).await?;
                ask!(set_plan, v1::SetPlanRequest { corridor, change, routes, until })
            }
            Call::Pin { route_id, headway_minutes, signing } => {
                let request = v1::PinRouteRequest { route_id, headway_minutes, ..Default::default() };
                self.pin(request, signing).await
            }
            Call::Unpin { route_id, signing } => {
                let request = v1::PinRouteRequest { route_id, unpin: true, ..Default::default() };
                self.pin(request, signing).await
            }
            Call::Revert { signing } => {
                let change = self.change(signing, Change::Revert).await?;
                ask!(revert_to_timetable, v1::RevertToTimetableRequest { corridor, change })
            }
            Call::WatchStatus => watch!(watch_status, v1::WatchStatusRequest { corridor }),
            Call::WatchPlan { after_version, horizon_minutes } => {
                watch!(watch_plan, v1::WatchPlanRequest { corridor, after_version, horizon_minutes })
            }
            Call::WatchHolds => watch!(watch_holds, v1::WatchHoldsRequest { corridor }),
            Call::WatchMisses { after_sequence } => {
                watch!(watch_priority_misses, v1::WatchPriorityMissesRequest { corridor, after_sequence })
            }
            Call::Export { out, proposal_id, plan } => {
                let request = v1::ExportPlanRequest { corridor, proposal_id, routes: route_plans(plan)? };
                let reply = self.client.export_plan(request).await?.into_inner();
                std::fs::write(&out, reply.gtfs_zip).map_err(|error| unwritable(&out, &error).into())
            }
            Call::Push => ask!(push_events, futures_util::stream::iter(read_push_requests()?)),
        }
    }
}

fn optimize_request(
    corridor: String,
    method_name: Option<String>,
    fleet: Option<u32>,
    pins: &[Pin],
    demand_factor: Option<f64>,
) -> Result<v1::OptimizeRequest, Problem> {
    refuse_repeated_routes(pins)?;
    let method =
        method_name.and_then(|name| v1::Method::from_str_name(&format!("METHOD_{}", name.to_uppercase())));
    let mut request = v1::OptimizeRequest {
        corridor,
        method: method.unwrap_or_default().into(),
        fleet,
        demand_factor,
        ..Default::default()
    };
    for pin in pins {
        request.pinned_headway_minutes.insert(pin.route.clone(), pin.headway_minutes);
        if let Some(offset_minutes) = pin.offset_minutes {
            request.pinned_offset_minutes.insert(pin.route.clone(), offset_minutes);
        }
    }
    Ok(request)
}

/// Turns a plan from the command line into a message for each route.
fn route_plans(plan: OwnPlan) -> Result<Vec<v1::RouteTerms>, Problem> {
    for slack in &plan.slack {
        if plan.routes.iter().all(|pin| pin.route != slack.route) {
            let fault = format!("route {} is given no headway", slack.route);
            return Err(Problem::new("--slack", fault, format_args!("add {}=HEADWAY", slack.route)));
        }
    }
    let mut routes = Vec::new();
    for pin in plan.routes {
        let slacks = plan
            .slack
            .iter()
            .filter(|slack| slack.route == pin.route)
            .map(|slack| v1::Slack { call: slack.call, minutes: slack.minutes, ..v1::Slack::default() })
            .collect();
        routes.push(v1::RouteTerms {
            route_id: pin.route,
            headway_minutes: pin.headway_minutes,
            offset_minutes: pin.offset_minutes.unwrap_or(0.0),
            slacks,
        });
    }
    Ok(routes)
}

/// Reads a request from each line of standard input that is not blank.
fn read_push_requests() -> Result<Vec<v1::PushEventsRequest>, Problem> {
    let mut requests = Vec::new();
    for (index, line) in std::io::stdin().lock().lines().enumerate() {
        let bad_line = |fault: String| {
            let remedy = "write one PushEventsRequest a line, as JSON";
            Problem::new(format_args!("line {}", index + 1), fault, remedy)
        };
        let line = line.map_err(|error| bad_line(error.to_string()))?;
        if !line.trim().is_empty() {
            requests.push(from_json(line.as_bytes()).map_err(bad_line)?);
        }
    }
    Ok(requests)
}
