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

#[derive(Clone, Copy, PartialEq)]
pub enum Need {
    Required,
    Optional,
}

pub struct Reader<'a> {
    pub files: &'a mut dyn Files,
    pub encoding: Option<&'a str>,
    pub findings: &'a mut Findings,
}

impl Reader<'_> {
    pub fn path(&self, file: &str) -> String {
        format!("{}/{file}", self.files.name())
    }

    /// Passes each row of a file to `take`. A row that it refuses is skipped with a warning, unless it refuses them
    /// all, which is an error. Returns the number of rows taken.
    pub fn each<const N: usize>(
        &mut self,
        file: &str,
        need: Need,
        columns: [Column; N],
        mut take: impl FnMut(&Row, [Field; N]) -> Result<(), Problem>,
    ) -> usize {
        let path = self.path(file);
        let dialect = Dialect { encoding: self.encoding, columns: None, section: Some("gtfs") };
        let (mut taken, mut refused, mut first_refusal) = (0, 0, None);
        let mut read = || {
            let Some(bytes) = self.files.open(file).map_err(|error| unreadable(&path, &error))? else {
                let missing = Problem::new(
                    &path,
                    "the feed lacks this file",
                    "point --gtfs at a whole GTFS zip or folder",
                );
                return if need == Need::Required { Err(missing) } else { Ok(()) };
            };
            let (mut table, fields) = Table::open(&path, bytes, &columns, &dialect)?;
            table.notice.take().into_iter().for_each(|notice| self.findings.warn(notice));
            while let Some(row) = table.next_row()? {
                if taken + refused == MAX_ROWS {
                    return Err(Problem::new(
                        &path,
                        format_args!("has over {MAX_ROWS} rows"),
                        "cut the feed to one agency",
                    ));
                }
                match take(&row, fields) {
                    Ok(()) => taken += 1,
                    Err(problem) => {
                        refused += 1;
                        first_refusal.get_or_insert_with(|| problem.clone());
                        self.findings.warn(problem);
                    }
                }
            }
            Ok(())
        };
        match (read(), need) {
            // A broken optional file that gave nothing is as good as an absent one.
            (Err(problem), Need::Optional) if taken == 0 => self.findings.warn(problem),
            (Err(problem), _) => self.findings.error(problem),
            (Ok(()), Need::Required) if taken == 0 => self.findings.error(match first_refusal {
                Some(first) => Problem {
                    fault: format!("none of the {refused} rows can be used: {}", first.fault),
                    ..first
                },
                None => Problem::new(path, "has no rows", "export the feed again"),
            }),
            (Ok(()), _) => {}
        }
        taken
    }
}
