//! From a file's bytes to UTF-8.

use std::io::{self, Cursor, Read};

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Encoding, UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;
use flate2::read::MultiGzDecoder;

use super::columns::Dialect;
use crate::base::problem::Problem;

const SAMPLE_BYTES: u64 = 1 << 20;
/// Text packs about twentyfold at best, so this is only reached by a file made to explode.
const MAX_PACKING_RATIO: u64 = 500;
const ALWAYS_UNPACKED_BYTES: u64 = 64 << 20;

pub fn check_unpacked(unpacked_bytes: u64, packed_bytes: u64) -> io::Result<()> {
    if unpacked_bytes <= packed_bytes.saturating_mul(MAX_PACKING_RATIO).saturating_add(ALWAYS_UNPACKED_BYTES)
    {
        return Ok(());
    }
    Err(io::Error::other(format!(
        "it unpacks to over 64 MiB more than {MAX_PACKING_RATIO} times its packed size"
    )))
}

struct Gunzip<R> {
    /// What is left of the limit tells how much has been read.
    decoder: MultiGzDecoder<io::Take<R>>,
    unpacked_bytes: u64,
}

impl<R: Read> Read for Gunzip<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.decoder.read(buffer)?;
        self.unpacked_bytes += count as u64;
        check_unpacked(self.unpacked_bytes, u64::MAX - self.decoder.get_ref().limit()).map(|()| count)
    }
}

pub fn unreadable(place: &str, error: &io::Error) -> Problem {
    Problem::new(
        place,
        format_args!("cannot be read: {error}"),
        "check that the file is there, whole and readable",
    )
}

fn peek<'a>(mut bytes: impl Read + 'a, count: u64) -> io::Result<(Vec<u8>, impl Read + 'a)> {
    let mut start = Vec::new();
    bytes.by_ref().take(count).read_to_end(&mut start)?;
    Ok((start.clone(), Cursor::new(start).chain(bytes)))
}

/// Unpacks and transcodes a stream. The problem, if any, says that the encoding was guessed.
pub fn text<'a>(
    name: &str,
    bytes: impl Read + 'a,
    dialect: &Dialect,
) -> Result<(Box<dyn Read + 'a>, Option<Problem>), Problem> {
    let (magic, bytes) = peek(bytes, 4).map_err(|error| unreadable(name, &error))?;
    let bytes: Box<dyn Read> = match magic.as_slice() {
        [0x1f, 0x8b, ..] => {
            Box::new(Gunzip { decoder: MultiGzDecoder::new(bytes.take(u64::MAX)), unpacked_bytes: 0 })
        }
        b"PK\x03\x04" | b"\xd0\xcf\x11\xe0" => {
            return Err(Problem::new(
                name,
                "this is a workbook, or an archive of several files",
                "save or unpack it as plain text, such as CSV",
            ));
        }
        _ => Box::new(bytes),
    };
    let (sample, bytes) = peek(bytes, SAMPLE_BYTES).map_err(|error| unreadable(name, &error))?;

    let setting = dialect.section.map(|section| format!("{section}.encoding"));
    let mut notice = None;
    let encoding = match (dialect.encoding, &setting) {
        (Some(label), Some(setting)) => Some(Encoding::for_label(label.as_bytes()).ok_or_else(|| {
            Problem::new(
                setting,
                format_args!("{label:?} is not an encoding"),
                "use a name such as utf-8, gbk or windows-1252",
            )
        })?),
        _ => evident_encoding(&sample).unwrap_or_else(|guess| {
            let remedy = setting.map_or("save it as UTF-8".to_owned(), |setting| format!("set {setting}"));
            let fault = format!("the text is not UTF-8, and is read as {}, which is a guess", guess.name());
            notice = Some(Problem::new(name, fault, format_args!("if names look wrong, {remedy}")));
            Some(guess)
        }),
    };
    let text = DecodeReaderBytesBuilder::new()
        .encoding(encoding)
        .bom_override(true)
        .utf8_passthru(true)
        .strip_bom(true)
        .build(bytes);
    Ok((Box::new(text), notice))
}

/// `Ok(None)` is UTF-8 or a byte-order mark, and `Err` is a best guess.
fn evident_encoding(sample: &[u8]) -> Result<Option<&'static Encoding>, &'static Encoding> {
    if Encoding::for_bom(sample).is_some() {
        return Ok(None);
    }
    match sample {
        [1..=127, 0, _, 0, ..] => return Ok(Some(UTF_16LE)),
        [0, 1..=127, 0, ..] => return Ok(Some(UTF_16BE)),
        _ => {}
    }
    // A few damaged bytes among much good UTF-8 do not make it a code page.
    let good: usize =
        sample.utf8_chunks().map(|chunk| chunk.valid().chars().filter(|c| !c.is_ascii()).count()).sum();
    let cut_short = usize::from(
        sample.len() as u64 == SAMPLE_BYTES && sample.last().is_some_and(|byte| !byte.is_ascii()),
    );
    let bad = sample.utf8_chunks().filter(|chunk| !chunk.invalid().is_empty()).count();
    if bad <= cut_short || good > 10 * bad {
        return Ok(None);
    }
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    detector.feed(sample, false);
    Err(detector.guess(None, Utf8Detection::Deny))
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
