//! The floor for reading from Kafka: takes a number of records from a topic, discards them, and prints the seconds.
//!
//! `cargo bench --bench discard -- BROKERS TOPIC PARTITIONS RECORDS`

use std::error::Error;
use std::time::{Duration, Instant};

use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::{ClientConfig, Offset, TopicPartitionList};

fn main() -> Result<(), Box<dyn Error>> {
    let args: Vec<_> = std::env::args().skip(1).filter(|arg| arg != "--bench").collect();
    let [brokers, topic, partitions, records] = &args[..] else {
        return Err("give BROKERS TOPIC PARTITIONS RECORDS".into());
    };
    // The same fetch settings as the daemon's.
    let consumer: BaseConsumer = ClientConfig::new()
        .set("bootstrap.servers", brokers)
        .set("group.id", "discard")
        .set("enable.auto.commit", "false")
        .set("fetch.wait.max.ms", "100")
        .set("fetch.queue.backoff.ms", "20")
        .set("queued.max.messages.kbytes", "16384")
        .create()?;
    let mut all = TopicPartitionList::new();
    for partition in 0..partitions.parse()? {
        all.add_partition_offset(topic, partition, Offset::Beginning)?;
    }
    let started = Instant::now();
    consumer.assign(&all)?;
    for _ in 0..records.parse::<u64>()? {
        consumer.poll(Duration::from_secs(30)).ok_or("the topic has too few records")??;
    }
    println!("{}", started.elapsed().as_secs_f64());
    Ok(())
}
