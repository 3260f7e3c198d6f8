//! Walks the rows of a feed's files, and turns their faults into warnings and errors.

use std::io::{self, Read};

use crate::base::problem::{Findings, Problem};
use crate::formats::table::decode::unreadable;
use crate::formats::table::{Column, Dialect, Field, Row, Table};

/// Several times the stop times of the largest city feeds; it bounds the memory that a feed can take.
pub const MAX_ROWS: usize = if cfg!(test) { 20_000 } else { 50_000_000 };

/// The files of a feed, wherever they are kept.
pub trait Files {
    /// What to call the feed in messages.
    fn name(&self) -> String;
    fn open(&mut self, file: &str) -> io::Result<Option<Box<dyn Read + '_>>>;
}

/// This says whether a feed must have a file.
#[derive(Clone, Copy, PartialEq)]
pub enum Need {
    Required,
    Optional,
}

/// A reader opens the files of one feed, and collects the problems found in them.
pub struct Reader<'a> {
    pub files: &'a mut dyn Files,
    pub encoding: Option<&'a str>,
    pub findings: &'a mut Findings,
}

/// This counts what became of the rows of one file.
#[derive(Default)]
struct RowCounts {
    taken: usize,
    refused: usize,
    first_refusal: Option<Problem>,
}

impl RowCounts {
    /// The error for a required file of which no row was taken.
    fn into_error(self, path: String) -> Problem {
        let Some(first) = self.first_refusal else {
            return Problem::new(path, "has no rows", "export the feed again");
        };
        Problem { fault: format!("none of the {} rows can be used: {}", self.refused, first.fault), ..first }
    }
}

impl Reader<'_> {
    pub fn path(&self, file: &str) -> String {
        format!("{}/{file}", self.files.name())
    }

    /// Passes each row of a file to `take`. A row that it refuses is skipped with a warning, unless it refuses all
    /// the rows of a required file, which is an error. Returns the number of rows taken.
    pub fn read_rows<const N: usize>(
        &mut self,
        file: &str,
        need: Need,
        columns: [Column; N],
        take: impl FnMut(&Row, [Field; N]) -> Result<(), Problem>,
    ) -> usize {
        let mut counts = RowCounts::default();
        let outcome = self.try_read_rows(file, need, columns, take, &mut counts);
        let taken = counts.taken;
        match (outcome, need) {
            // A broken optional file that gave nothing is as good as an absent one.
            (Err(problem), Need::Optional) if taken == 0 => self.findings.warn(problem),
            (Err(problem), _) => self.findings.error(problem),
            (Ok(()), Need::Required) if taken == 0 => self.findings.error(counts.into_error(self.path(file))),
            (Ok(()), _) => {}
        }
        taken
    }

    /// Stops at the first fault of the file as a whole.
    fn try_read_rows<const N: usize>(
        &mut self,
        file: &str,
        need: Need,
        columns: [Column; N],
        mut take: impl FnMut(&Row, [Field; N]) -> Result<(), Problem>,
        counts: &mut RowCounts,
    ) -> Result<(), Problem> {
        let path = self.path(file);
        let Some(bytes) = self.files.open(file).map_err(|error| unreadable(&path, &error))? else {
            if need == Need::Optional {
                return Ok(());
            }
            let remedy = "point --gtfs at a whole GTFS zip or folder";
            return Err(Problem::new(&path, "the feed lacks this file", remedy));
        };
        let dialect = Dialect { encoding: self.encoding, section: Some("gtfs"), ..Dialect::default() };
        let (mut table, fields) = Table::open(&path, bytes, &columns, &dialect)?;
        if let Some(notice) = table.notice.take() {
            self.findings.warn(notice);
        }
        while let Some(row) = table.next_row()? {
            if counts.taken + counts.refused == MAX_ROWS {
                let fault = format!("has over {MAX_ROWS} rows");
                return Err(Problem::new(&path, fault, "cut the feed to one agency"));
            }
            match take(&row, fields) {
                Ok(()) => counts.taken += 1,
                Err(problem) => {
                    counts.refused += 1;
                    counts.first_refusal.get_or_insert_with(|| problem.clone());
                    self.findings.warn(problem);
                }
            }
        }
        Ok(())
    }
}
