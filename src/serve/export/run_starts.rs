//! The starts by which apps tell apart the runs of a frequency. Each must stay the same for its whole journey.

use rustc_hash::{FxHashMap, FxHashSet};

use crate::base::ids::{TripId, VehicleId};
use crate::base::time::Time;
use crate::engine::vehicle::Progress;
use crate::forecast::predict::TripPrediction;
use crate::network::Network;
use crate::service::Trip;

/// These are the starts that were last published, each with the call that its bus had got to.
#[derive(Default)]
pub struct RunStarts(FxHashMap<(VehicleId, TripId), (Time, usize)>);

impl RunStarts {
    /// Returns each prediction's start as the feed lists it, or `None` if another bus has that run.
    ///
    /// The forecast matches a bus with whichever run it is nearest to now. So the start that the agency's own feed gives
    /// comes first, and then the one that was published before.
    pub fn renew(
        &mut self,
        network: &Network,
        predictions: &[(&Trip, &TripPrediction)],
        progress: &FxHashMap<VehicleId, Progress>,
    ) -> Vec<Option<Time>> {
        let earlier = std::mem::take(&mut self.0);
        let mut starts = Vec::with_capacity(predictions.len());
        let mut taken = FxHashSet::default();
        let mut unsettled = Vec::new();
        for (index, &(trip, prediction)) in predictions.iter().enumerate() {
            starts.push(Some(trip.listed_start(network)));
            let Some(printed) = trip.printed_as().filter(|&printed| !network[printed].frequencies.is_empty())
            else {
                continue;
            };
            let key = (prediction.vehicle.clone(), network[printed].id.clone());
            let call = prediction.stops[0].call;
            // A bus's first prediction for a trip is of the run that it is on, or will make next.
            let is_first = !self.0.contains_key(&key);
            let named = progress.get(&prediction.vehicle).and_then(|bus| bus.named_trip.as_ref());
            let named_start = named.filter(|named| named.trip == Some(printed)).and_then(|named| named.start);
            let kept =
                earlier.get(&key).filter(|&&(_, reached)| 2 * call >= reached).map(|&(start, _)| start);
            match named_start.or(kept) {
                Some(start) if is_first && taken.insert((printed, start)) => starts[index] = Some(start),
                _ => unsettled.push((index, printed, is_first.then(|| key.clone()))),
            }
            self.0.entry(key).or_insert((starts[index].unwrap_or_default(), call));
        }
        for (index, printed, key) in unsettled {
            // With no exact times, any start will do.
            let listed = predictions[index].0.listed_start(network);
            let tries = if network[printed].has_exact_times() { 1 } else { predictions.len() };
            let free = (0..tries)
                .map(|secs| listed.plus_secs(secs as f64))
                .find(|&start| taken.insert((printed, start)));
            starts[index] = free;
            match (key, free) {
                (Some(key), Some(start)) => _ = self.0.entry(key).and_modify(|(kept, _)| *kept = start),
                (Some(key), None) => _ = self.0.remove(&key),
                (None, _) => {}
            }
        }
        starts
    }
}
