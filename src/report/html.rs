//! Writes text and tables as HTML, so that whatever a feed has called something stays text.

use std::fmt::{self, Display, Write};

/// This displays a value with every character that means something in HTML escaped.
pub struct Text<T>(pub T);

impl<T: Display> Display for Text<T> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        for character in self.0.to_string().chars() {
            match character {
                '&' | '<' | '>' | '"' | '\'' => write!(f, "&#{};", u32::from(character))?,
                _ if character.is_control() => f.write_char(' ')?,
                _ => f.write_char(character)?,
            }
        }
        Ok(())
    }
}

/// Starts a document that has no script and loads nothing, with its title as its first heading.
pub fn head(f: &mut fmt::Formatter, title: &str) -> fmt::Result {
    writeln!(f, "<!doctype html><html lang=en><meta charset=utf-8>")?;
    writeln!(f, "<meta name=viewport content=\"width=device-width, initial-scale=1\">")?;
    writeln!(
        f,
        "<meta http-equiv=Content-Security-Policy content=\"default-src 'none'; style-src 'unsafe-inline'\">"
    )?;
    writeln!(f, "<title>{}</title><style>{}</style>", Text(title), include_str!("report.css"))?;
    writeln!(f, "<h1>{}</h1>", Text(title))
}

/// Writes a table, or `if_empty` if it has no rows. A heading that starts with `>` is of a column of figures.
pub fn table<const COLUMNS: usize>(
    f: &mut fmt::Formatter,
    headings: [&str; COLUMNS],
    rows: impl IntoIterator<Item = [String; COLUMNS]>,
    if_empty: &str,
) -> fmt::Result {
    let mut rows = rows.into_iter().peekable();
    if rows.peek().is_none() {
        return writeln!(f, "<p class=quiet>{}</p>", Text(if_empty));
    }
    let classes = headings.map(|heading| if heading.starts_with('>') { " class=figure" } else { "" });
    f.write_str("<div class=wide tabindex=0><table><tr>")?;
    for (heading, class) in headings.iter().zip(classes) {
        write!(f, "<th scope=col{class}>{}", Text(heading.trim_start_matches('>')))?;
    }
    for row in rows {
        f.write_str("\n<tr>")?;
        for (cell, class) in row.iter().zip(classes) {
            write!(f, "<td{class}>{}", Text(cell))?;
        }
    }
    f.write_str("</table></div>\n")
}
