//! Users' text, made safe to show at a terminal.

/// Replaces control characters, so that a name can neither steer the terminal nor start a line of its own.
pub fn printable(text: &str) -> String {
    text.replace(|c: char| c.is_control() || matches!(c, '\u{2028}' | '\u{2029}'), "\u{fffd}")
}
