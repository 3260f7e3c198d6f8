//! The control-room page. Its files are beside this one, and are served as they are written.

use axum::extract::Path;
use axum::http::StatusCode;
use axum::http::header::{
    CACHE_CONTROL, CONTENT_SECURITY_POLICY, CONTENT_TYPE, REFERRER_POLICY, X_CONTENT_TYPE_OPTIONS,
};
use axum::response::{IntoResponse, Response};

/// The policy allows nothing inline, nothing from elsewhere, no framing, and no way to turn a string into markup.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; \
    base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'";

macro_rules! files {
    ($($name:literal),* $(,)?) => { &[$(($name, include_str!($name))),*] };
}

const FILES: &[(&str, &str)] = files![
    "access.js",
    "api.js",
    "change_form.js",
    "changes.js",
    "chosen.js",
    "corridors.js",
    "days.js",
    "decisions.js",
    "dom.js",
    "driver.html",
    "driver.js",
    "feeds.js",
    "holds.js",
    "icon.svg",
    "incidents.js",
    "index.html",
    "lines.js",
    "main.js",
    "map.js",
    "map_names.js",
    "overview.js",
    "owner.js",
    "page.css",
    "plan.js",
    "playback.js",
    "polling.js",
    "priority.js",
    "routes.js",
    "trails.js",
    "why.js",
    "words.js",
];

pub async fn file(name: Option<Path<String>>) -> Response {
    serve(name.as_ref().map_or("index.html", |name| name.as_str()))
}

pub async fn driver() -> Response {
    serve("driver.html")
}

fn serve(wanted: &str) -> Response {
    let Some(&(name, text)) = FILES.iter().find(|(name, _)| *name == wanted) else {
        return StatusCode::NOT_FOUND.into_response();
    };
    let content_type = match name.rsplit('.').next() {
        Some("html") => "text/html; charset=utf-8",
        Some("css") => "text/css; charset=utf-8",
        Some("svg") => "image/svg+xml",
        _ => "text/javascript; charset=utf-8",
    };
    let headers = [
        (CONTENT_TYPE, content_type),
        (CONTENT_SECURITY_POLICY, POLICY),
        (X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (REFERRER_POLICY, "same-origin"),
        (CACHE_CONTROL, "no-cache"),
    ];
    (headers, text).into_response()
}
