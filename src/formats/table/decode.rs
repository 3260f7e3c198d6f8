//! From a file's bytes to UTF-8.

use std::io::{self, Cursor, Read};

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Encoding, UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;
use flate2::read::MultiGzDecoder;

use super::columns::Dialect;
use crate::base::problem::Problem;

/// The encoding is judged on this much of the start of a file.
const SAMPLE_BYTES: u64 = 1 << 20;
/// With more good non-ASCII characters than this for each bad one, a file is damaged UTF-8 and not a code page.
const MIN_GOOD_CHARS_PER_BAD: usize = 10;
/// Text packs about twentyfold at best, so this is only reached by a file made to explode.
const MAX_PACKING_RATIO: u64 = 500;
const ALWAYS_UNPACKED_BYTES: u64 = 64 << 20;

/// Fails if a file has unpacked to more than any real one of its size would.
pub fn check_unpacked(unpacked_bytes: u64, packed_bytes: u64) -> io::Result<()> {
    let max_bytes = packed_bytes.saturating_mul(MAX_PACKING_RATIO).saturating_add(ALWAYS_UNPACKED_BYTES);
    if unpacked_bytes <= max_bytes {
        return Ok(());
    }
    Err(io::Error::other(format!(
        "it unpacks to over 64 MiB more than {MAX_PACKING_RATIO} times its packed size"
    )))
}

/// A `Gunzip` is a gzip decoder that fails when the data unpacks to an absurd size.
struct Gunzip<R> {
    /// What is left of the limit tells how much has been read.
    decoder: MultiGzDecoder<io::Take<R>>,
    unpacked_bytes: u64,
}

impl<R: Read> Read for Gunzip<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.decoder.read(buffer)?;
        self.unpacked_bytes += count as u64;
        let packed_bytes = u64::MAX - self.decoder.get_ref().limit();
        check_unpacked(self.unpacked_bytes, packed_bytes)?;
        Ok(count)
    }
}

pub fn unreadable(place: &str, error: &io::Error) -> Problem {
    Problem::new(
        place,
        format_args!("cannot be read: {error}"),
        "check that the file is there, whole and readable",
    )
}

/// The first `count` bytes of a stream, and the whole stream again.
fn peek<'a>(mut bytes: impl Read + 'a, count: u64) -> io::Result<(Vec<u8>, impl Read + 'a)> {
    let mut start = Vec::new();
    bytes.by_ref().take(count).read_to_end(&mut start)?;
    Ok((start.clone(), Cursor::new(start).chain(bytes)))
}

/// Unpacks a stream if it is gzip, and refuses other archives.
fn unpack<'a>(name: &str, bytes: impl Read + 'a) -> Result<Box<dyn Read + 'a>, Problem> {
    let (magic, bytes) = peek(bytes, 4).map_err(|error| unreadable(name, &error))?;
    match magic.as_slice() {
        [0x1f, 0x8b, ..] => {
            Ok(Box::new(Gunzip { decoder: MultiGzDecoder::new(bytes.take(u64::MAX)), unpacked_bytes: 0 }))
        }
        b"PK\x03\x04" | b"\xd0\xcf\x11\xe0" => Err(Problem::new(
            name,
            "this is a workbook, or an archive of several files",
            "save or unpack it as plain text, such as CSV",
        )),
        _ => Ok(Box::new(bytes)),
    }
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
    let bytes = unpack(name, bytes)?;
    let (sample, bytes) = peek(bytes, SAMPLE_BYTES).map_err(|error| unreadable(name, &error))?;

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
