//! Opens users' files, and GTFS feeds as folders or zips.

use std::fs::{self, File};
use std::io::{self, BufReader, Read, Seek};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use zip::ZipArchive;

use super::fetch::download;
use crate::base::problem::Problem;
use crate::config::Source;
use crate::formats::archive::{entries, unpack};
use crate::formats::table::decode::unreadable;
use crate::formats::unpack::ZIP_MAGIC;
use crate::network::gtfs::Files;

/// Opens a file of the user's. A zip that holds one file stands for that file.
pub fn open(path: &Path) -> Result<File, Problem> {
    open_or_unzip(path).map_err(|error| unreadable(&path.display().to_string(), &error))
}

fn open_or_unzip(path: &Path) -> io::Result<File> {
    let mut file = File::open(path)?;
    if !is_zip(&file)? {
        return Ok(file);
    }
    let mut archive = ZipArchive::new(BufReader::new(file.try_clone()?))?;
    if let [(_, only)] = entries(&archive)[..] {
        return unpack_to_file(&mut archive, only);
    }
    file.rewind()?;
    Ok(file)
}

fn unpack_to_file(archive: &mut Archive, index: usize) -> io::Result<File> {
    let mut file = tempfile::tempfile()?;
    io::copy(&mut unpack(archive, index)?, &mut file)?;
    file.rewind()?;
    Ok(file)
}

pub(super) fn is_zip(file: &File) -> io::Result<bool> {
    let mut magic = [0; 4];
    // A pipe cannot be looked into, and is no zip.
    Ok(file.metadata()?.is_file() && file.read_exact_at(&mut magic, 0).is_ok() && magic == ZIP_MAGIC)
}

type Archive = ZipArchive<BufReader<File>>;

type TakeFile<'a> = &'a mut dyn FnMut(&str, &mut dyn Read) -> io::Result<()>;

/// A whole feed is one whose files can all be walked, whether or not they are GTFS.
pub trait WholeFeed: Files {
    /// Passes each file's name and bytes to `take`, in order of name.
    fn for_each_file(&mut self, take: TakeFile) -> io::Result<()>;
}

/// Opens a GTFS feed or, if the download is a zip of feeds, each of them.
pub fn open_gtfs(source: &Source) -> Result<Vec<Box<dyn WholeFeed>>, Problem> {
    let name = source.to_string();
    let file = match source {
        Source::Files(paths) if paths.len() == 1 => {
            if paths[0].is_dir() {
                return Ok(vec![Box::new(Folder(paths[0].clone()))]);
            }
            File::open(&paths[0]).map_err(|error| unreadable(&name, &error))?
        }
        Source::Http(url) => download(url).map_err(|fault| {
            Problem::new(&name, format_args!("gave no timetable: {fault}"), "check the URL")
        })?,
        _ => return Err(Problem::new("gtfs", "cannot come from there", "give one zip, folder or URL")),
    };
    let mut outer = Zip::new(name, file)?;
    let mut inner_zips = entries(&outer.archive);
    let has_own_feed = inner_zips.iter().any(|(entry, _)| is_file_of(entry, "stops.txt"));
    inner_zips.retain(|(entry, _)| entry.to_lowercase().ends_with(".zip"));
    inner_zips.sort();
    if has_own_feed || inner_zips.is_empty() {
        return Ok(vec![Box::new(outer)]);
    }
    let mut feeds: Vec<Box<dyn WholeFeed>> = Vec::new();
    for (entry, index) in inner_zips {
        let name = format!("{}/{entry}", outer.name);
        let file = unpack_to_file(&mut outer.archive, index).map_err(|error| unreadable(&name, &error))?;
        feeds.push(Box::new(Zip::new(name, file)?));
    }
    Ok(feeds)
}

/// Whether a zip's entry is the GTFS file `wanted`, in any folder.
fn is_file_of(entry: &str, wanted: &str) -> bool {
    entry.rsplit(['/', '\\']).next().is_some_and(|last| is_named(last, wanted))
}

/// Whether `found` is the GTFS file `wanted`, in any case, gzipped, or saved as `.csv`.
pub(super) fn is_named(found: &str, wanted: &str) -> bool {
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
        let mut matching = Vec::new();
        for entry in fs::read_dir(&self.0)? {
            let name = entry?.file_name();
            if is_named(&name.to_string_lossy(), file) {
                matching.push(name);
            }
        }
        // The exact name wins, and then the first in order.
        let best = matching.into_iter().min_by_key(|name| (name != file, name.clone()));
        let Some(name) = best else { return Ok(None) };
        Ok(Some(Box::new(File::open(self.0.join(name))?)))
    }
}

impl WholeFeed for Folder {
    fn for_each_file(&mut self, take: TakeFile) -> io::Result<()> {
        let mut paths =
            fs::read_dir(&self.0)?.map(|entry| Ok(entry?.path())).collect::<io::Result<Vec<_>>>()?;
        paths.sort();
        for path in paths.iter().filter(|path| path.is_file()) {
            let name = path.file_name().unwrap_or_default().to_string_lossy();
            if !name.starts_with('.') {
                take(&name, &mut File::open(path)?)?;
            }
        }
        Ok(())
    }
}

struct Zip {
    name: String,
    archive: Archive,
}

impl Zip {
    fn new(name: String, file: File) -> Result<Self, Problem> {
        match ZipArchive::new(BufReader::new(file)) {
            Ok(archive) => Ok(Self { name, archive }),
            Err(error) => Err(Problem::new(
                name,
                format_args!("is not a readable zip: {error}"),
                "give a GTFS zip or folder",
            )),
        }
    }
}

impl Files for Zip {
    fn name(&self) -> String {
        self.name.clone()
    }

    /// The feed may be inside a folder; the shallowest match wins.
    fn open(&mut self, file: &str) -> io::Result<Option<Box<dyn Read + '_>>> {
        let matching = entries(&self.archive).into_iter().filter(|(name, _)| is_file_of(name, file));
        let Some((_, index)) = matching.min_by_key(|(name, _)| name.len()) else { return Ok(None) };
        Ok(Some(Box::new(unpack(&mut self.archive, index)?)))
    }
}

impl WholeFeed for Zip {
    /// Those in the same folder as the stop times.
    fn for_each_file(&mut self, take: TakeFile) -> io::Result<()> {
        let folder_bytes = |entry: &str| entry.rfind(['/', '\\']).map_or(0, |slash| slash + 1);
        let mut all = entries(&self.archive);
        all.sort();
        let stop_times =
            all.iter().map(|(entry, _)| entry).filter(|entry| is_file_of(entry, "stop_times.txt"));
        let folder = stop_times.min_by_key(|entry| entry.len()).map(|entry| &entry[..folder_bytes(entry)]);
        for (entry, index) in &all {
            let (own_folder, name) = entry.split_at(folder_bytes(entry));
            if Some(own_folder) == folder {
                take(name, &mut unpack(&mut self.archive, *index)?)?;
            }
        }
        Ok(())
    }
}
