use std::fs;

use super::*;

fn open(folder: &Path) -> Result<(Store, Option<String>), Problem> {
    Store::open(folder, |contents| contents.get("note"))
}

fn with_note(key: &str, value: &impl Serialize) -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    open(folder.path()).unwrap().0.put(&[(key, &encode(value).unwrap())]).unwrap();
    folder
}

fn assert_refused_and_untouched(folder: &Path, cause: &str) {
    let before = fs::read(folder.join(FILE)).unwrap();
    let message = open(folder).err().unwrap().to_string();
    assert!(message.contains(cause) && message.contains(FILE), "{message}");
    assert!(fs::read(folder.join(FILE)).unwrap() == before);
}

#[test]
fn one_daemon_at_a_time_gets_what_was_stored() {
    let folder = with_note("note", &"kept");
    let (_store, note) = open(folder.path()).unwrap();
    assert_eq!(note.as_deref(), Some("kept"));
    assert!(open(folder.path()).err().unwrap().fault.contains("in use"));
}

#[test]
fn a_newer_format_is_refused_and_untouched() {
    assert_refused_and_untouched(with_note(FORMAT_KEY, &(FORMAT_VERSION + 1)).path(), "has format 2");
}

#[test]
fn a_truncated_file_is_refused_and_untouched() {
    for share in [0.0, 0.001, 0.5] {
        let folder = with_note("note", &"kept");
        let file = File::options().write(true).open(folder.path().join(FILE)).unwrap();
        file.set_len((share * file.metadata().unwrap().len() as f64) as u64).unwrap();
        assert_refused_and_untouched(folder.path(), "is damaged");
    }
}

#[test]
fn a_flipped_bit_is_refused_and_untouched() {
    let folder = with_note("note", &"kept");
    let (path, packed) = (
        folder.path().join(FILE),
        pack(&[("", &encode(&"kept").unwrap())]).unwrap().into_values().next().unwrap(),
    );
    let mut bytes = fs::read(&path).unwrap();
    let at = bytes.windows(packed.len()).position(|window| window == packed).unwrap();
    bytes[at + packed.len() - 6] ^= 1;
    fs::write(path, bytes).unwrap();
    assert_refused_and_untouched(folder.path(), "is damaged");
}
