use std::fmt::Write;
use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use flate2::read::GzDecoder;
use rmpv::Value;

use super::migrations::{FORMAT_VERSION, migrate};
use super::{
    changes, controller, diversions, driving, engine, estimates, events, gauge, keys, logbook, plans,
    priority, statuses, tracking,
};
use crate::event::Stream;
use crate::event::offsets::TopicPartition;
use crate::store::backend::StateStore;
use crate::store::contents::Contents;
use crate::store::folder::{FILE, FolderStore, read_values};
use crate::store::saved::{EngineCheckpoint, Saved};

fn fixtures() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/data/checkpoints")
}

fn contents(folder: &Path) -> Contents {
    let database = redb::Database::open(folder.join(FILE)).unwrap();
    Contents { place: folder.display().to_string(), values: read_values(&database).unwrap() }
}

/// The same for any order of a map's entries, and whether an absent field is nil or left out.
fn normalised(value: Value) -> Value {
    match value {
        Value::Array(items) => Value::Array(items.into_iter().map(normalised).collect()),
        Value::Map(entries) => {
            let present = entries.into_iter().filter(|(_, value)| !value.is_nil());
            let mut entries: Vec<_> = present.map(|(key, value)| (key, normalised(value))).collect();
            entries.sort_by_cached_key(|(key, _)| key.to_string());
            Value::Map(entries)
        }
        other => other,
    }
}

#[test]
fn every_stored_value_of_every_release_survives_being_read_and_written_again() {
    let mut names: Vec<_> = fs::read_dir(fixtures()).unwrap().map(|file| file.unwrap().file_name()).collect();
    names.retain(|name| name.to_string_lossy().ends_with(".redb.gz"));
    for version in 1..=FORMAT_VERSION {
        assert!(
            names.contains(&format!("v{version}-full.redb.gz").into()),
            "format {version} has no fixture"
        );
    }
    for name in names {
        let old = tempfile::tempdir().unwrap();
        let mut fixture = GzDecoder::new(fs::File::open(fixtures().join(&name)).unwrap());
        std::io::copy(&mut fixture, &mut fs::File::create(old.path().join(FILE)).unwrap()).unwrap();
        let mut expected = contents(old.path());
        migrate(&mut expected).unwrap();

        let (_, saved) = FolderStore::open(old.path()).unwrap();
        assert_eq!(contents(old.path()).values, expected.values, "{name:?} is migrated on disk");

        let new = tempfile::tempdir().unwrap();
        let store: Arc<dyn StateStore> = Arc::new(FolderStore::open(new.path()).unwrap().0);
        store
            .save_checkpoint(
                EngineCheckpoint::of(&saved.engine),
                &saved.offsets,
                &saved.controllers,
                &Default::default(),
            )
            .unwrap();
        store.save_card_key(saved.card_key.unwrap()).unwrap();
        for (corridor, plan_state) in &saved.plans {
            store.save_plans(corridor, plan_state).unwrap();
        }
        store.close();

        let written = contents(new.path());
        assert!(written.values.keys().eq(expected.values.keys()));
        for key in expected.values.keys() {
            let value = |contents: &Contents| normalised(contents.get(key).unwrap().unwrap());
            assert!(value(&written) == value(&expected), "{key} of {name:?} has changed");
        }
    }
}

#[test]
fn an_offset_that_format_2_kept_from_format_1_becomes_a_cursor() {
    let partition =
        |number: i32| Value::Map(vec![("topic".into(), "avl".into()), ("partition".into(), number.into())]);
    let read_since = Value::Array(vec!["positions".into(), partition(0)]);
    let cursor = Value::Map(vec![("next_offset".into(), 90.into())]);
    let offsets = Value::Map(vec![
        ("partitions".into(), Value::Map(vec![(partition(1), 40.into())])),
        ("files".into(), Value::Array(Vec::new())),
        ("cursors".into(), Value::Map(vec![(read_since, cursor)])),
    ]);
    let mut contents = Contents::default();
    contents.set(keys::FORMAT_VERSION, &2).unwrap();
    contents.set(keys::OFFSETS, &offsets).unwrap();

    assert!(migrate(&mut contents).unwrap());
    let cursors = Saved::read(&contents).unwrap().offsets.cursors;
    for (partition, next_offset) in [(0, 90), (1, 40)] {
        let key = (Stream::Positions, TopicPartition { topic: "avl".to_owned(), partition });
        assert_eq!(cursors[&key].next_offset, next_offset);
    }
    assert!(!migrate(&mut contents).unwrap());
}

/// This covers the rare variants too, which no fixture holds.
#[test]
fn the_stored_types_are_those_of_this_format() {
    let files = [
        changes::SCHEMA,
        controller::SCHEMA,
        diversions::SCHEMA,
        driving::SCHEMA,
        logbook::SCHEMA,
        engine::SCHEMA,
        estimates::SCHEMA,
        events::SCHEMA,
        gauge::SCHEMA,
        plans::SCHEMA,
        priority::SCHEMA,
        statuses::SCHEMA,
        tracking::SCHEMA,
    ];
    let mut types = files.concat();
    types.sort();
    let mut schema = String::new();
    for (name, parts) in types {
        for part in parts {
            writeln!(schema, "{name}.{part}").unwrap();
        }
    }
    let path = fixtures().join(format!("v{FORMAT_VERSION}.schema.txt"));
    let recorded = fs::read_to_string(&path).unwrap_or_default();
    let only_in = |text: &str, other: &str| -> Vec<String> {
        text.lines().filter(|line| !other.lines().any(|known| known == *line)).map(str::to_owned).collect()
    };
    assert!(
        schema == recorded,
        "a change to what is stored needs a new format, and its own {}\nremoved:\n{}\nadded:\n{}",
        path.display(),
        only_in(&recorded, &schema).join("\n"),
        only_in(&schema, &recorded).join("\n"),
    );
}
