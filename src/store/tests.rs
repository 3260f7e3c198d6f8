use std::fs::{self, File};
use std::path::Path;

use serde::Serialize;

use super::contents::{Values, pack};
use super::folder::FILE;
use super::format::keys;
use super::format::migrations::FORMAT_VERSION;
use super::{FolderStore, StateStore};

const CARD_KEY: [u8; 16] = [7; 16];

fn folder_with(key: &str, value: &impl Serialize) -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    let (store, _) = FolderStore::open(folder.path()).unwrap();
    store.put(Values::from([(key.to_owned(), pack(value).unwrap())])).unwrap();
    folder
}

fn assert_refused_and_untouched(folder: &Path, cause: &str) {
    let before = fs::read(folder.join(FILE)).unwrap();
    let message = FolderStore::open(folder).err().unwrap().to_string();
    assert!(message.contains(cause) && message.contains(FILE), "{message}");
    assert!(fs::read(folder.join(FILE)).unwrap() == before);
}

#[test]
fn one_daemon_at_a_time_gets_what_was_stored() {
    let folder = folder_with(keys::CARD_KEY, &CARD_KEY);
    let (_store, saved) = FolderStore::open(folder.path()).unwrap();
    assert_eq!(saved.card_key.unwrap().0, CARD_KEY);
    assert!(FolderStore::open(folder.path()).err().unwrap().fault.contains("in use"));
}

#[test]
fn a_newer_format_is_refused_and_untouched() {
    let newer = FORMAT_VERSION + 1;
    let folder = folder_with(keys::FORMAT_VERSION, &newer);
    assert_refused_and_untouched(folder.path(), &format!("has format {newer}"));
}

#[test]
fn format_zero_is_damage() {
    assert_refused_and_untouched(folder_with(keys::FORMAT_VERSION, &0).path(), "no format version");
}

#[test]
fn a_field_that_is_not_known_is_refused_and_not_dropped() {
    let folder = folder_with("desk/all", &serde_json::json!({"suggestion": null}));
    assert_refused_and_untouched(folder.path(), "unknown field `suggestion`");
}

#[test]
fn a_truncated_file_is_refused_and_untouched() {
    for share in [0.0, 0.001, 0.5] {
        let folder = folder_with(keys::CARD_KEY, &CARD_KEY);
        let file = File::options().write(true).open(folder.path().join(FILE)).unwrap();
        file.set_len((share * file.metadata().unwrap().len() as f64) as u64).unwrap();
        assert_refused_and_untouched(folder.path(), "is damaged");
    }
}

#[test]
fn a_flipped_bit_is_refused_and_untouched() {
    let folder = folder_with(keys::CARD_KEY, &CARD_KEY);
    let path = folder.path().join(FILE);
    let packed = pack(&CARD_KEY).unwrap();
    let mut bytes = fs::read(&path).unwrap();
    let at = bytes.windows(packed.len()).position(|window| window == packed).unwrap();
    bytes[at + packed.len() - 6] ^= 1;
    fs::write(path, bytes).unwrap();
    assert_refused_and_untouched(folder.path(), "is damaged");
}
