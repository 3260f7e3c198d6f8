//! What a retiming changed and why: as HTML, as tables, and in a few lines for a terminal.

mod csv;
mod page;
mod words;

pub use self::csv::{HEADWAYS_FILE, csv_files};
pub use self::page::RetimingReport;
pub use self::words::Summary;
