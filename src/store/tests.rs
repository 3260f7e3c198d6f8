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

#[test]
fn no_flipped_bit_brings_back_an_older_value_or_loses_one() {
    let folder = folder_with(keys::CARD_KEY, &[1_u8; 16]);
    let (store, _) = FolderStore::open(folder.path()).unwrap();
    store.put(Values::from([(keys::CARD_KEY.to_owned(), pack(&CARD_KEY).unwrap())])).unwrap();
    let path = folder.path().join(FILE);
    let after_a_crash = fs::read(&path).unwrap();
    drop(store);
    for whole in [after_a_crash, fs::read(&path).unwrap()] {
        // The header's flags and commits, and each copy of the key's name.
        let names = (0..whole.len()).filter(|&at| whole[at..].starts_with(keys::CARD_KEY.as_bytes()));
        let flags = (0..8).map(|bit| (9, bit));
        let mut refusals = 0;
        for (at, bit) in (0..320).step_by(5).chain(names).map(|at| (at, at % 8)).chain(flags) {
            let mut bytes = whole.clone();
            bytes[at] ^= 1 << bit;
            fs::write(&path, bytes).unwrap();
            match FolderStore::open(folder.path()) {
                Ok((_, saved)) => {
                    assert_eq!(saved.card_key.map(|key| key.0), Some(CARD_KEY), "bit {bit} of byte {at}");
                }
                Err(problem) => refusals += usize::from(problem.fault.contains("is damaged")),
            }
        }
        assert!(refusals > 0);
    }
}

#[test]
fn nothing_is_acknowledged_once_the_folder_has_been_deleted() {
    let folder = tempfile::tempdir().unwrap();
    let (store, _) = FolderStore::open(&folder.path().join("state")).unwrap();
    fs::remove_dir_all(folder.path().join("state")).unwrap();
    let _another_daemon = FolderStore::open(&folder.path().join("state")).unwrap();
    assert!(store.put(Values::new()).unwrap_err().fault.contains("deleted or replaced"));
}
