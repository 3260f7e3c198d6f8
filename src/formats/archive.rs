//! The files inside a zip.

use std::io::{self, Cursor, Read, Seek};
use std::path::Path;

use zip::ZipArchive;

use super::table::decode::{unreadable, whole_text};
use super::unpack::{ZIP_MAGIC, check_unpacked};
use crate::base::problem::Problem;

/// For one file of a zip. The largest national feeds unpack to about half of this.
const MAX_UNPACKED_BYTES: u64 = 8 << 30;

/// The name and index of each file, less those that a Mac adds.
pub fn entries(archive: &ZipArchive<impl Read + Seek>) -> Vec<(String, usize)> {
    let names = (0..archive.len())
        .filter_map(|index| Some((archive.name_for_index(index)?.ok()?.into_owned(), index)));
    names
        .filter(|(name, _)| {
            !name.contains("__MACOSX") && !name.ends_with('/') && !name.ends_with(".DS_Store")
        })
        .collect()
}

/// Whether a zip is an `.xlsx` file, and so one table and not an archive.
pub fn is_workbook(archive: &ZipArchive<impl Read + Seek>) -> bool {
    entries(archive).iter().any(|(name, _)| name.eq_ignore_ascii_case("xl/workbook.xml"))
}

pub fn unpack(archive: &mut ZipArchive<impl Read + Seek>, index: usize) -> io::Result<impl Read> {
    let entry = archive.by_index(index)?;
    let size = entry.size();
    if size > MAX_UNPACKED_BYTES {
        return Err(io::Error::other("it unpacks to over 8 GiB"));
    }
    check_unpacked(size, entry.compressed_size())?;
    Ok(entry.take(size))
}

/// The text of a small file that has been opened, or of the one file in it if it is a zip.
pub fn read_text(path: &Path, file: io::Result<impl Read>, max_bytes: u64) -> Result<String, Problem> {
    let name = path.display().to_string();
    let failed = |error: io::Error| unreadable(&name, &error);
    let mut file = file.map_err(failed)?;
    let mut start = Vec::new();
    file.by_ref().take(max_bytes).read_to_end(&mut start).map_err(failed)?;
    if start.starts_with(&ZIP_MAGIC) {
        let mut archive = ZipArchive::new(Cursor::new(&start)).map_err(|error| failed(error.into()))?;
        if let [(_, only)] = entries(&archive)[..] {
            return whole_text(&name, unpack(&mut archive, only).map_err(failed)?, max_bytes);
        }
    }
    whole_text(&name, start.as_slice().chain(file), max_bytes)
}
