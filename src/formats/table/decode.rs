//! From a file's bytes to UTF-8.

use std::io::{self, Read};

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Encoding, UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;

use super::binary;
use super::columns::Dialect;
use crate::base::problem::Problem;
use crate::formats::unpack::{gunzipped, peek};

/// The encoding is judged on this much of the start of a file.
const SAMPLE_BYTES: u64 = 1 << 20;
/// With more good non-ASCII characters than this for each bad one, a file is damaged UTF-8 and not a code page.
const MIN_GOOD_CHARS_PER_BAD: usize = 10;

pub fn unreadable(place: &str, error: &io::Error) -> Problem {
    Problem::new(
        place,
        format_args!("cannot be read: {error}"),
        "check that the file is there, whole and readable",
    )
}

fn named_encoding(label: &str, setting: &str) -> Result<&'static Encoding, Problem> {
    Encoding::for_label(label.as_bytes()).ok_or_else(|| {
        let fault = format!("{label:?} is not an encoding");
        Problem::new(setting, fault, "use a name such as utf-8, gbk or windows-1252")
    })
}

fn guess_notice(name: &str, guess: &'static Encoding, setting: Option<&str>) -> Problem {
    let remedy = setting.map_or("save it as UTF-8".to_owned(), |setting| format!("set {setting}"));
    let fault = format!("the text is not UTF-8, and is read as {}, which is a guess", guess.name());
    Problem::new(name, fault, format_args!("if names look wrong, {remedy}"))
}

/// Unpacks and transcodes a stream. The problem, if any, says that the encoding was guessed.
pub fn text<'a>(
    name: &str,
    bytes: impl Read + 'a,
    dialect: &Dialect,
) -> Result<(Box<dyn Read + 'a>, Option<Problem>), Problem> {
    let peeked = gunzipped(bytes).and_then(|bytes| peek(bytes, SAMPLE_BYTES));
    let (sample, bytes) = peeked.map_err(|error| unreadable(name, &error))?;
    binary::refuse(name, &sample, dialect.encoding.is_some() || is_utf16(&sample))?;

    let setting = dialect.section.map(|section| format!("{section}.encoding"));
    let mut notice = None;
    let encoding = match (dialect.encoding, &setting) {
        (Some(label), Some(setting)) => Some(named_encoding(label, setting)?),
        _ => match detect_encoding(&sample) {
            Detected::Utf8OrMarked => None,
            Detected::Evident(encoding) => Some(encoding),
            Detected::Guessed(encoding) => {
                notice = Some(guess_notice(name, encoding, setting.as_deref()));
                Some(encoding)
            }
        },
    };
    let text = DecodeReaderBytesBuilder::new()
        .encoding(encoding)
        .bom_override(true)
        .utf8_passthru(true)
        .strip_bom(true)
        .build(bytes);
    Ok((Box::new(text), notice))
}

/// A detected encoding is what the start of a file says about it.
enum Detected {
    /// UTF-8, or an encoding with a byte-order mark, which the decoder reads for itself.
    Utf8OrMarked,
    Evident(&'static Encoding),
    Guessed(&'static Encoding),
}

fn detect_encoding(sample: &[u8]) -> Detected {
    if Encoding::for_bom(sample).is_some() {
        return Detected::Utf8OrMarked;
    }
    match sample {
        [1..=127, 0, _, 0, ..] => Detected::Evident(UTF_16LE),
        [0, 1..=127, 0, ..] => Detected::Evident(UTF_16BE),
        _ if is_mostly_utf8(sample) => Detected::Utf8OrMarked,
        _ => {
            let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
            detector.feed(sample, false);
            Detected::Guessed(detector.guess(None, Utf8Detection::Deny))
        }
    }
}

fn is_utf16(sample: &[u8]) -> bool {
    matches!(sample, [0xff, 0xfe, ..] | [0xfe, 0xff, ..] | [1..=127, 0, _, 0, ..] | [0, 1..=127, 0, ..])
}

fn is_mostly_utf8(sample: &[u8]) -> bool {
    let good = sample.utf8_chunks().flat_map(|chunk| chunk.valid().chars()).filter(|c| !c.is_ascii()).count();
    let bad = sample.utf8_chunks().filter(|chunk| !chunk.invalid().is_empty()).count();
    let may_end_mid_character =
        sample.len() as u64 == SAMPLE_BYTES && sample.last().is_some_and(|byte| !byte.is_ascii());
    let excused = if may_end_mid_character { 1 } else { 0 };
    bad <= excused || good > MIN_GOOD_CHARS_PER_BAD * bad
}

/// The whole text of a small file, such as a configuration or a scenario.
pub fn whole_text(
    name: &str,
    bytes: impl Read,
    max_bytes: u64,
) -> Result<(String, Option<Problem>), Problem> {
    let (text, notice) = text(name, bytes, &Dialect::default())?;
    let mut whole = Vec::new();
    text.take(max_bytes + 1).read_to_end(&mut whole).map_err(|error| unreadable(name, &error))?;
    if whole.len() as u64 > max_bytes {
        return Err(Problem::new(
            name,
            format_args!("is over the limit of {} MiB", max_bytes >> 20),
            "check that it is the right file",
        ));
    }
    Ok((String::from_utf8_lossy(&whole).into_owned(), notice))
}
