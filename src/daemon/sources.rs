//! Starts a task for each kind of source.

use super::tasks::Tasks;
use crate::base::ids::Key;
use crate::base::problem::Problem;
use crate::config::{Config, Source};
use crate::event::Stream;
use crate::event::offsets::{FileSet, SourceOffsets};
use crate::ingest::http::Poller;
use crate::ingest::intake::{BATCH_RECORDS, Batch, Input, Intake};
use crate::ingest::kafka::KafkaSource;
use crate::ingest::payload::Decoder;
use crate::ingest::records::RecordFiles;
use crate::ingest::timeline::Timeline;

pub fn start(
    tasks: &mut Tasks,
    config: &Config,
    decoders: [Decoder; Stream::ALL.len()],
    intake: &Intake,
) -> Result<(), Problem> {
    let mut topics = Vec::new();
    let mut files = Vec::new();
    for decoder in decoders {
        match &config.feed(decoder.stream).source {
            Some(Source::Kafka(topic)) => topics.push((topic.clone(), decoder)),
            Some(Source::Files(paths)) => files.push((paths.clone(), decoder)),
            Some(Source::Http(url)) => {
                let polling = Poller::new(config, url, decoder)?.run(intake.clone());
                tasks.spawn("poller", async {
                    polling.await;
                    Ok(())
                });
            }
            Some(Source::Push) | None => {}
        }
    }
    if !topics.is_empty() {
        let kafka = KafkaSource::new(config, topics, intake.clone())?;
        tasks.spawn_thread("Kafka consumer", move || {
            kafka.run();
            Ok(())
        });
    }
    if !files.is_empty() {
        let config = config.clone();
        let intake = intake.clone();
        let runtime = tokio::runtime::Handle::current();
        tasks.spawn_thread("file reader", move || {
            let files = files.iter().map(|(paths, decoder)| RecordFiles {
                paths,
                feed: config.feed(decoder.stream),
                decoder: decoder.clone(),
            });
            let files: Vec<_> = files.collect();
            let names = key_of_names(&files);
            let fed = std::thread::scope(|scope| feed_files(names, Timeline::read(scope, files)?, &intake));
            fed.map_err(|problem| problem.to_string())?;
            // The daemon goes on serving what the files brought.
            runtime.block_on(intake.inputs.closed());
            Ok(())
        });
    }
    Ok(())
}

fn key_of_names(files: &[RecordFiles]) -> Key {
    let names: Vec<_> = files
        .iter()
        .flat_map(|files| files.paths)
        .map(|path| path.file_name().unwrap_or_default().to_string_lossy())
        .collect();
    let names: Vec<&str> = names.iter().map(AsRef::as_ref).collect();
    Key::of(&names, 0)
}

/// Sends the files' records at full speed, less those already in the checkpoint.
fn feed_files(names: Key, mut timeline: Timeline, intake: &Intake) -> Result<(), Problem> {
    let mut contents = Key::default();
    for file in timeline.readings.values() {
        contents = contents.and(&file.contents.0.to_le_bytes());
        for notice in &file.notices {
            tracing::warn!("{notice}");
        }
    }
    let file_set = FileSet { names, records: timeline.records, contents: Some(contents) };

    let mut records_read = intake.durable.borrow().records_read(&file_set);
    for skipped in timeline.by_ref().take(records_read as usize) {
        let (_stream, _record) = skipped?;
    }
    loop {
        let records: Vec<(Stream, _)> = timeline.by_ref().take(BATCH_RECORDS).collect::<Result<_, _>>()?;
        records_read += records.len() as u64;
        let is_last = records.is_empty();
        // Even an empty batch is sent, so that the digest of files that were read before is stored.
        let offsets = SourceOffsets { files: vec![(file_set, records_read)], ..SourceOffsets::default() };
        let batch = Batch { records, offsets, waiting_pings: timeline.pings_left, ..Batch::default() };
        let has_stopped = intake.inputs.blocking_send(Input::Records(batch)).is_err();
        if is_last || has_stopped {
            return Ok(());
        }
    }
}
