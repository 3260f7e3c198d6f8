//! Opens users' files, and GTFS feeds as folders or zips.

use std::fs::{self, File};
use std::io::{self, BufReader, Read, Seek};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use zip::ZipArchive;

use crate::base::problem::{Findings, Problem};
use crate::formats::table::decode::{check_unpacked, unreadable, whole_text};
use crate::network::gtfs::Files;

/// For one file of a zip. The largest national feeds unpack to about half of this.
const MAX_UNPACKED_BYTES: u64 = 8 << 30;

/// A zip that holds one file stands for that file.
pub fn open(path: &Path) -> Result<File, Problem> {
    let open = || {
        let (mut file, mut magic) = (File::open(path)?, [0; 4]);
        // A pipe cannot be looked into, and is no zip.
        if !file.metadata()?.is_file()
            || file.read_exact_at(&mut magic, 0).is_err()
            || magic != *b"PK\x03\x04"
        {
            return Ok(file);
        }
        let mut archive = ZipArchive::new(BufReader::new(file.try_clone()?))?;
        if let [(_, only)] = entries(&archive)[..] {
            file = tempfile::tempfile()?;
            io::copy(&mut unpack(&mut archive, only)?, &mut file)?;
        }
        file.rewind().map(|()| file)
    };
    open().map_err(|error| unreadable(&path.display().to_string(), &error))
}

type Archive = ZipArchive<BufReader<File>>;

/// The name and index of each file, less those that a Mac adds.
fn entries(archive: &Archive) -> Vec<(String, usize)> {
    let names = (0..archive.len())
        .filter_map(|index| Some((archive.name_for_index(index)?.ok()?.into_owned(), index)));
    names
        .filter(|(name, _)| {
            !name.contains("__MACOSX") && !name.ends_with('/') && !name.ends_with(".DS_Store")
        })
        .collect()
}

fn unpack(archive: &mut Archive, index: usize) -> io::Result<impl Read> {
    let entry = archive.by_index(index)?;
    let size = entry.size();
    if size > MAX_UNPACKED_BYTES {
        return Err(io::Error::other("it unpacks to over 8 GiB"));
    }
    check_unpacked(size, entry.compressed_size())?;
    Ok(entry.take(size))
}

pub fn read_text(path: &Path, max_bytes: u64, findings: &mut Findings) -> Result<String, Problem> {
    let (text, notice) = whole_text(&path.display().to_string(), open(path)?, max_bytes)?;
    notice.into_iter().for_each(|notice| findings.warn(notice));
    Ok(text)
}

pub fn open_gtfs(path: &Path) -> Result<Box<dyn Files>, Problem> {
    if path.is_dir() {
        return Ok(Box::new(Folder(path.to_owned())));
    }
    let file = File::open(path).map_err(|error| unreadable(&path.display().to_string(), &error))?;
    let not_a_zip = |error| {
        Problem::new(
            path.display(),
            format_args!("is not a readable zip: {error}"),
            "give a GTFS zip or folder",
        )
    };
    Ok(Box::new(Zip {
        archive: ZipArchive::new(BufReader::new(file)).map_err(not_a_zip)?,
        path: path.to_owned(),
    }))
}

/// Whether `found` is the GTFS file `wanted`, in any case, gzipped, or saved as `.csv`.
fn is_named(found: &str, wanted: &str) -> bool {
    let found = found.to_lowercase();
    let found = found.strip_suffix(".gz").unwrap_or(&found);
    found == wanted
        || found.strip_suffix(".csv").is_some_and(|stem| Some(stem) == wanted.strip_suffix(".txt"))
}

struct Folder(PathBuf);

impl Files for Folder {
    fn name(&self) -> String {
        self.0.display().to_string()
    }

    fn open(&mut self, file: &str) -> io::Result<Option<Box<dyn Read + '_>>> {
        let names =
            fs::read_dir(&self.0)?.map(|entry| Ok(entry?.file_name())).collect::<io::Result<Vec<_>>>()?;
        let found = names
            .into_iter()
            .filter(|name| is_named(&name.to_string_lossy(), file))
            .min_by_key(|name| (name != file, name.clone()));
        found.map(|name| Ok(Box::new(File::open(self.0.join(name))?) as Box<dyn Read>)).transpose()
    }
}

struct Zip {
    path: PathBuf,
    archive: Archive,
}

impl Files for Zip {
    fn name(&self) -> String {
        self.path.display().to_string()
    }

    /// The feed may be inside a folder; the shallowest match wins.
    fn open(&mut self, file: &str) -> io::Result<Option<Box<dyn Read + '_>>> {
        let matching = entries(&self.archive)
            .into_iter()
            .filter(|(name, _)| name.rsplit(['/', '\\']).next().is_some_and(|last| is_named(last, file)));
        let Some((_, index)) = matching.min_by_key(|(name, _)| name.len()) else { return Ok(None) };
        Ok(Some(Box::new(unpack(&mut self.archive, index)?)))
    }
}
