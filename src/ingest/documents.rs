//! Walks the files that a source names: plain ones, those in folders and archives, and standard input.

use std::fs::{self, File};
use std::hash::Hasher;
use std::io::{self, BufReader, Read, Seek};
use std::path::{Path, PathBuf};

use siphasher::sip::SipHasher13;
use zip::ZipArchive;

use super::files;
use crate::base::ids::Key;
use crate::base::problem::Problem;
use crate::config::STANDARD_INPUT;
use crate::formats::archive::{entries, is_workbook, unpack};
use crate::formats::table::decode::unreadable;
use crate::formats::unpack::{gunzipped, peek};

/// This much of a document is enough to tell its kind.
const START_BYTES: u64 = 512;
const TAR_MAGIC: &[u8] = b"ustar";
const TAR_MAGIC_OFFSET: usize = 257;
/// This stops a link that leads back to its own folder.
const MAX_FOLDER_DEPTH: usize = 8;

/// A document is one file's bytes, unpacked.
pub struct Document<'a> {
    pub name: &'a str,
    pub start: &'a [u8],
    pub bytes: &'a mut dyn Read,
    /// Whether it was found in a folder or archive, which may also hold files of other kinds.
    pub is_member: bool,
}

type Take<'a> = &'a mut dyn FnMut(Document) -> Result<(), Problem>;

/// Passes each document to `take`, and returns a digest of their bytes. `progress` is told of each lot of bytes read.
pub fn for_each(paths: &[PathBuf], progress: &dyn Fn(usize), take: Take) -> Result<Key, Problem> {
    let mut walker = Walker { digest: SipHasher13::new(), progress, take };
    for path in paths {
        walker.path(path, 0)?;
    }
    Ok(Key(walker.digest.finish()))
}

/// The size of the files, as far as it can be known.
pub fn size_bytes(paths: &[PathBuf]) -> u64 {
    let size = |path: &PathBuf| fs::metadata(path).map_or(0, |metadata| metadata.len());
    let with_members =
        |path: &PathBuf| size(path) + members(path).unwrap_or_default().iter().map(size).sum::<u64>();
    paths.iter().map(with_members).sum()
}

struct Walker<'a> {
    digest: SipHasher13,
    progress: &'a dyn Fn(usize),
    take: Take<'a>,
}

impl Walker<'_> {
    fn path(&mut self, path: &Path, depth: usize) -> Result<(), Problem> {
        let name = path.display().to_string();
        let failed = |error: io::Error| unreadable(&name, &error);
        if name == STANDARD_INPUT {
            return self.file("standard input", io::stdin().lock(), false);
        }
        if path.is_dir() {
            if depth == MAX_FOLDER_DEPTH {
                return Err(Problem::new(
                    name,
                    "is too many folders deep",
                    "name the folders that hold the files",
                ));
            }
            for member in members(path).map_err(failed)? {
                self.path(&member, depth + 1)?;
            }
            return Ok(());
        }
        let file = files::open(path)?;
        match archive_of_files(&file).map_err(failed)? {
            Some(archive) => self.zip(&name, archive),
            None => self.file(&name, file, depth > 0),
        }
    }

    fn zip(&mut self, name: &str, mut archive: ZipArchive<BufReader<File>>) -> Result<(), Problem> {
        let mut members = entries(&archive);
        members.sort();
        for (member, index) in members {
            let name = format!("{name}/{member}");
            self.file(&name, unpack(&mut archive, index).map_err(|error| unreadable(&name, &error))?, true)?;
        }
        Ok(())
    }

    fn file(&mut self, name: &str, bytes: impl Read, is_member: bool) -> Result<(), Problem> {
        let failed = |error: io::Error| unreadable(name, &error);
        let observed = ObservedReader { bytes, digest: &mut self.digest, progress: self.progress };
        let (start, mut bytes) = look_into(observed).map_err(failed)?;
        if !start.get(TAR_MAGIC_OFFSET..).is_some_and(|rest| rest.starts_with(TAR_MAGIC)) {
            return (self.take)(Document { name, start: &start, bytes: &mut bytes, is_member });
        }
        for entry in tar::Archive::new(bytes).entries().map_err(failed)? {
            let entry = entry.map_err(failed)?;
            let path = entry.path().map_err(failed)?.into_owned();
            if entry.header().entry_type().is_file() && !is_hidden(&path) {
                let name = &format!("{name}/{}", path.display());
                let (start, mut bytes) = look_into(entry).map_err(failed)?;
                (self.take)(Document { name, start: &start, bytes: &mut bytes, is_member: true })?;
            }
        }
        Ok(())
    }
}

fn look_into<'a>(bytes: impl Read + 'a) -> io::Result<(Vec<u8>, impl Read + 'a)> {
    peek(gunzipped(bytes)?, START_BYTES)
}

fn archive_of_files(mut file: &File) -> io::Result<Option<ZipArchive<BufReader<File>>>> {
    if !files::is_zip(file)? {
        return Ok(None);
    }
    let archive = ZipArchive::new(BufReader::new(file.try_clone()?))?;
    if is_workbook(&archive) {
        file.rewind()?;
        return Ok(None);
    }
    Ok(Some(archive))
}

/// What a folder holds, in order of name.
fn members(folder: &Path) -> io::Result<Vec<PathBuf>> {
    let mut paths = fs::read_dir(folder)?.map(|entry| Ok(entry?.path())).collect::<io::Result<Vec<_>>>()?;
    paths.retain(|path| !is_hidden(path));
    paths.sort();
    Ok(paths)
}

/// Such files are a desktop's, an editor's or a data tool's own.
fn is_hidden(path: &Path) -> bool {
    path.file_name().is_some_and(|name| name.to_string_lossy().starts_with(['.', '~', '_']))
}

/// This reader hashes the bytes that pass through it, and reports their number.
struct ObservedReader<'a, R> {
    bytes: R,
    digest: &'a mut SipHasher13,
    progress: &'a dyn Fn(usize),
}

impl<R: Read> Read for ObservedReader<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.bytes.read(buffer)?;
        self.digest.write(&buffer[..count]);
        (self.progress)(count);
        Ok(count)
    }
}
