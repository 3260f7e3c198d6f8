//! Cells as spreadsheets, databases and data frames write them.

const MISSING: [&str; 9] = ["NA", "N/A", "#N/A", "NaN", "null", "None", "\\N", "-", "<NA>"];

/// The length of the longest of `MISSING`. Most cells are longer, and need no comparing.
const MAX_MISSING_BYTES: usize = 4;

pub fn is_missing(text: &str) -> bool {
    text.is_empty()
        || (text.len() <= MAX_MISSING_BYTES && MISSING.iter().any(|word| word.eq_ignore_ascii_case(text)))
}

pub const ROUNDED_REMEDY: &str = "a spreadsheet has rounded it; export the file again, without opening it in one, or with that column as text";

/// If a spreadsheet has shown a long number as `2.02603E+14`, the number of digits that are left of it.
pub fn rounded_digits(text: &str) -> Option<usize> {
    let [mantissa @ .., b'E' | b'e', b'+', b'0'..=b'9', b'0'..=b'9'] = text.as_bytes() else { return None };
    match mantissa {
        [b'1'..=b'9'] => Some(1),
        [b'1'..=b'9', b'.' | b',', rest @ ..] if rest.iter().all(u8::is_ascii_digit) => Some(1 + rest.len()),
        _ => None,
    }
}

/// A finite number, with a decimal point or comma. Digit grouping counts only where it cannot be a decimal mark.
pub fn number(text: &str) -> Option<f64> {
    if text.is_empty() {
        return None;
    }
    text.parse().ok().or_else(|| respell(text)?.parse().ok()).filter(|value: &f64| value.is_finite())
}

/// Rewrites a number with a decimal point, a plain minus sign and no grouping.
fn respell(text: &str) -> Option<String> {
    // Every ping's time is first tried as a number.
    if text.as_bytes().contains(&b':') {
        return None;
    }
    let text = text.replace('\u{2212}', "-");
    let last_mark = text.chars().rfind(|c| matches!(c, '.' | ','));
    let decimal = last_mark.filter(|&mark| text.matches(mark).count() == 1);
    let (whole, fraction) = decimal.and_then(|mark| text.split_once(mark)).unwrap_or((&text, ""));
    let groups: Vec<_> = whole.split([',', '.', ' ', '\'', '\u{a0}', '\u{202f}']).collect();
    let is_grouped_in_thousands = groups[1..].iter().all(|group| group.len() == 3);
    is_grouped_in_thousands.then(|| format!("{}.{fraction}", groups.concat()))
}
