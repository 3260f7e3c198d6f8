//! The kinds of file that records come in.

use std::fs::{self, File};

use crate::rows::{CLEAN, as_csv};
use crate::support::site::Site;
use crate::support::zipped;
use crate::support::{PINGS, data, headwayd, sample_until, stdout_of};

/// The site's pings as three files, with the latest first.
fn parts(site: &Site) -> Vec<(String, Vec<u8>)> {
    let pings = site.rows("pings.csv");
    let parts = pings.rchunks(pings.len().div_ceil(3)).enumerate();
    parts.map(|(index, rows)| (format!("part-{index}.csv"), as_csv(rows).into())).collect()
}

fn with_parts() -> Site {
    let mut site = Site::new();
    for (name, bytes) in parts(&site) {
        site = site.write_bytes(&format!("export/{name}"), &bytes);
    }
    site
}

#[test]
fn parquet_and_workbooks_give_what_csv_gives() {
    let visits = |site: &Site, file: &str| {
        site.succeed(&format!("replay --no-plans --out out --positions {file}"));
        site.read("out/stop_visits.csv")
    };
    let site = Site::new()
        .write("pings.csv", &sample_until(PINGS, "06:15"))
        .write("headwayd.toml", "gtfs.source = 'gtfs'");
    let expected = visits(&site, "pings.csv");
    assert!(expected.lines().count() > 20);
    for file in ["flat.parquet", "nested.parquet", "sheets.xlsx"] {
        fs::copy(data("tables").join(file), site.0.path().join("export")).unwrap();
        assert_eq!(visits(&site, "export"), expected, "{file}");
    }
}

#[test]
fn a_damaged_workbook_or_parquet_file_is_refused_by_name() {
    for file in ["flat.parquet", "sheets.xlsx"] {
        let whole = fs::read(data("tables").join(file)).unwrap();
        let mut scrambled = whole.clone();
        scrambled[100..whole.len() / 2].reverse();
        for damaged in [&whole[..whole.len() / 2], &scrambled] {
            let message = Site::new().write_bytes(file, damaged).fail(&format!("check --positions {file}"));
            assert!(message.contains(file), "{message}");
        }
    }
}

#[test]
fn several_files_are_one_source_in_a_flag_or_in_the_configuration() {
    let site = with_parts();
    assert!(
        site.replay("--positions export/part-0.csv export/part-1.csv export/part-2.csv").visits
            == CLEAN.visits
    );
    let list = "['export/part-2.csv', 'export/part-0.csv', 'export/part-1.csv']";
    assert!(
        site.edit("headwayd.toml", |text| text.replace("'pings.csv'", list)).replay("").visits
            == CLEAN.visits
    );
}

#[test]
fn a_folders_other_files_are_skipped_with_a_warning() {
    let site =
        with_parts().write("export/README.txt", "Exported on Tuesday.\n").write("export/.DS_Store", "\0\0");
    let replay = site.replay("--positions export");
    assert!(replay.visits == CLEAN.visits);
    assert!(replay.warnings().contains("README.txt") && !replay.warnings().contains("DS_Store"));
}

#[test]
fn a_zip_or_a_tar_is_read_as_a_folder_is() {
    let site = with_parts();
    let mut tar = tar::Builder::new(Vec::new());
    tar.append_dir_all("export", site.0.path().join("export")).unwrap();
    for archive in [zipped(parts(&site)), tar.into_inner().unwrap()] {
        assert!(Site::new().write_bytes("day", &archive).replay("--positions day").visits == CLEAN.visits);
    }
}

#[test]
fn standard_input_is_a_source_for_one_stream() {
    let site = Site::new();
    stdout_of(
        headwayd()
            .current_dir(site.0.path())
            .args("replay --config headwayd.toml --no-plans --out out --positions -".split(' '))
            .stdin(File::open(site.0.path().join("pings.csv")).unwrap()),
    );
    assert!(site.replay_results().visits == CLEAN.visits);
    assert!(site.fail("check --positions - --taps -").contains("standard input too"));
}

#[test]
fn another_binary_file_is_called_one_and_its_bytes_are_not_printed() {
    let noise: Vec<u8> = (0..2_000_u32).map(|index| (index * 37 % 251) as u8).collect();
    let kinds: [(&[u8], &str); 4] = [
        (b"\xd0\xcf\x11\xe0", "an old .xls workbook"),
        (b"SQLite format 3\0", "an SQLite database"),
        (b"\xfd7zXZ\0", "packed with xz"),
        (b"\x89PNG", "a binary file of a kind that cannot be read"),
    ];
    for (magic, kind) in kinds {
        for file in ["pings.csv", "taps.csv", "signals.csv", "gtfs/stops.txt"] {
            let message = Site::new().write_bytes(file, &[magic, &noise].concat()).fail("check");
            assert!(message.contains(kind) && message.is_ascii(), "{file}: {message}");
        }
    }
}
