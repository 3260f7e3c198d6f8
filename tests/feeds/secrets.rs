//! What a message about a bad input must not show, and what a name must not do to it.

use crate::rows::set;
use crate::support::headwayd;
use crate::support::site::Site;

const KEY: &str = "s3same";

#[test]
fn a_malformed_url_or_header_does_not_show_its_key() {
    for url in ["htp://feeds/vm?key=", "https://feeds:port/vm?key=", "https:/feeds/", "feeds/vm?key="] {
        for flag in ["--positions", "--gtfs"] {
            let message = Site::new().fail(&format!("check {flag} {url}{KEY}"));
            assert!(message.contains(flag) && !message.contains(KEY), "{message}");
        }
    }
    for headers in [
        format!("'x-api-key: {KEY}'"),
        format!("['x-api-key: {KEY}']"),
        format!("{{ 'x-api-key: {KEY}' = '' }}"),
        format!("{{ x-api-key = \"{KEY}\\n\" }}"),
        format!("{{ x-api-key = ['{KEY}'] }}"),
    ] {
        let message = Site::new().configure(&format!("headers = {headers}"), "").fail("check");
        assert!(message.contains("positions.headers") && !message.contains(KEY), "{message}");
    }
}

#[test]
fn a_source_may_be_kept_in_a_file_or_a_variable() {
    let site = Site::new().write("where", "pings.csv\n").edit("headwayd.toml", |text| {
        text.replace("'pings.csv'", "{ file = 'where' }").replace("'gtfs'", "{ env = 'TIMETABLE' }")
    });
    assert!(site.fail("check").contains("gtfs.source: the variable TIMETABLE is not set"));
    let config = site.0.path().join("headwayd.toml");
    let output =
        headwayd().env("TIMETABLE", "gtfs").arg("check").arg("--config").arg(config).output().unwrap();
    assert!(
        output.status.success() && String::from_utf8(output.stdout).unwrap().contains("pings.csv\n  records")
    );
}

#[test]
fn taps_with_no_header_show_no_card() {
    let site = Site::new();
    let card = site.rows("taps.csv").into_iter().map(|tap| tap["token_id"].clone()).next().unwrap();
    let message = site.edit("taps.csv", |text| text.split_once('\n').unwrap().1.to_owned()).fail("check");
    assert!(message.contains("no header row") && !card.is_empty() && !message.contains(&card), "{message}");
}

#[test]
fn a_name_cannot_start_a_line_or_steer_the_terminal() {
    let forged = |id: &str| format!("{id}\nerror: forged\u{1b}[2J");
    let site = Site::new()
        .edit_each("pings.csv", |ping| set(ping, "vehicle_id", forged(&ping["vehicle_id"])))
        .edit_each("signals.csv", |signal| set(signal, "signal_id", forged(&signal["signal_id"])));
    for command in ["check", "replay --no-plans --out out"] {
        let output = site.run(command);
        let said = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
        assert!(
            said.contains("forged") && !said.contains("\nerror: forged") && !said.contains('\u{1b}'),
            "{said}"
        );
    }
}
