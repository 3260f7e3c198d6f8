//! The calls that look back: at each day's figures, its rates and its report.

use jiff::civil::Date;
use tonic::Status;

use super::network_api::{Api, blocking};
use super::times;
use crate::control::view::CorridorView;
use crate::proto::v1;
use crate::report::{Report, ReportedDay};
use crate::serve::wire::timestamp;

pub(super) fn not_kept() -> Status {
    Status::not_found("nothing is kept of that day; ListDays gives the days that are")
}

pub async fn days(
    _: &Api,
    view: CorridorView,
    _: v1::ListDaysRequest,
) -> Result<v1::ListDaysResponse, Status> {
    let days = view.logbook.days().rev().map(|record| {
        let summary = record.summary();
        let span = record.recorded_span();
        v1::Day {
            date: record.date(&view.network.zone).to_string(),
            start_time: span.as_ref().and_then(|span| timestamp(span.start)),
            end_time: span.and_then(|span| timestamp(span.end)),
            mean_efficiency: summary.map(|summary| summary.resilience),
            lowest_efficiency: summary.map(|summary| summary.lowest_rate),
            recovery_minutes: summary.map(|summary| summary.recovery_minutes),
            leading_cause: record
                .losses()
                .first()
                .map(|(cause, _)| cause.meaning().to_owned())
                .unwrap_or_default(),
            incidents: view.logbook.incident_count(record),
            has_trips: !record.traces.is_empty(),
        }
    });
    Ok(v1::ListDaysResponse { days: days.collect() })
}

pub async fn rates(
    _: &Api,
    view: CorridorView,
    request: v1::GetEfficiencyHistoryRequest,
) -> Result<v1::GetEfficiencyHistoryResponse, Status> {
    let point = |(time, efficiency)| v1::EfficiencyPoint { time: timestamp(time), efficiency };
    let points = if request.date.is_empty() {
        view.gauge.history.iter().copied().map(point).collect()
    } else {
        let date = times::date("date", &request.date)?;
        let record =
            view.logbook.days().rfind(|day| day.date(&view.network.zone) == date).ok_or_else(not_kept)?;
        record.timed_rates().map(point).collect()
    };
    Ok(v1::GetEfficiencyHistoryResponse { points })
}

pub async fn report(
    api: &Api,
    view: CorridorView,
    request: v1::GetReportRequest,
) -> Result<v1::GetReportResponse, Status> {
    let date: Option<Date> = match request.date.as_str() {
        "" => None,
        text => Some(times::date("date", text)?),
    };
    let plan_state = api.plans.get(&view.corridor().name);
    let is_simulated = api.shared.config.is_simulated;
    blocking(move || {
        let zone = &view.network.zone;
        let record = view
            .logbook
            .days()
            .rfind(|day| date.is_none_or(|date| day.date(zone) == date))
            .ok_or_else(not_kept)?;
        let days = vec![ReportedDay { view: &view, plan_state: &plan_state, record }];
        let html = Report { network: &view.network, days, is_simulated }.to_string();
        Ok(v1::GetReportResponse { html, date: record.date(zone).to_string() })
    })
    .await
}
