//! Reads and writes the formats of users' files. It works on streams that others have opened.

pub mod archive;
pub mod csv_writer;
pub mod gtfs_realtime;
pub mod output;
pub mod siri;
pub mod table;
pub mod text_table;
pub mod unpack;
pub mod words;
