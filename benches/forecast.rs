//! Times predictions and rollouts, halfway through the files that a configuration names.
//!
//! `cargo bench --features benchmarks --bench forecast -- CONFIG`

use std::error::Error;
use std::hint::black_box;
use std::path::Path;
use std::time::{Duration, Instant};

use headwayd::benchmarks::Recording;

const RUNS: u64 = 31;
/// These are the default horizon and the longest.
const HORIZONS_MINUTES: [f64; 2] = [30.0, 90.0];

fn median_time(work: &mut dyn FnMut(u64)) -> Duration {
    let mut times = Vec::new();
    for run in 0..RUNS {
        let started = Instant::now();
        work(run);
        times.push(started.elapsed());
    }
    times.sort();
    times[times.len() / 2]
}

fn main() -> Result<(), Box<dyn Error>> {
    let config = std::env::args().skip(1).find(|arg| arg != "--bench").ok_or("give a configuration file")?;
    let recording = Recording::play(Path::new(&config), 0.5)?;
    for minutes in HORIZONS_MINUTES {
        let (buses, stops) = recording.predict(60.0 * minutes).ok_or("no position was used")?;
        let time = median_time(&mut |_| _ = black_box(recording.predict(60.0 * minutes)));
        println!("{buses} buses, {minutes} minutes ahead: {stops} predictions in {time:.1?}");
    }
    let time = recording.with_rollouts(median_time).ok_or("no position was used")?;
    println!("one rollout of an hour in {time:.1?}");
    Ok(())
}
