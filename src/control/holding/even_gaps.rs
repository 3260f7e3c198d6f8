//! The departure that evens out a route's gaps, as far as that is worth its price.
//!
//! The wait for a late follower is shared among the gaps up to it (Berrebi, Watkins and Laval, 2015). Holding has a
//! price, so each of those gaps is left a little shorter than the next. With one follower, the bus leaves midway between
//! its neighbours, less for its load (Cats, Larijani, Koutsopoulos and Burghout, 2011).

/// When a bus should leave, if each gap is to be `tolerated_secs` shorter than the one after it.
pub(super) fn departure_secs(leader_secs: f64, followers_secs: &[f64], tolerated_secs: f64) -> f64 {
    let mut gap_secs = f64::NEG_INFINITY;
    for (follower_secs, gaps) in followers_secs.iter().zip(2_u32..) {
        let even_secs = (follower_secs - leader_secs) / f64::from(gaps);
        gap_secs = gap_secs.max(even_secs - f64::from(gaps - 1) * tolerated_secs / 2.0);
    }
    leader_secs + gap_secs.max(0.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_wait_for_the_latest_follower_is_shared_out() {
        assert_eq!(departure_secs(0.0, &[600.0], 0.0), 300.0);
        assert_eq!(departure_secs(0.0, &[600.0, 1_200.0], 0.0), 400.0);
    }

    #[test]
    fn a_price_leaves_each_gap_shorter_than_the_next() {
        // The gaps are 270 and 330, and then 340, 400 and 460.
        assert_eq!(departure_secs(0.0, &[600.0], 60.0), 270.0);
        assert_eq!(departure_secs(0.0, &[600.0, 1_200.0], 60.0), 340.0);
    }
}
