//! Finds where a pattern's stops lie along its shape.

use super::shape::Shape;
use crate::base::geo::Point;

impl Shape {
    /// Places stops along the shape all together and in order, so that a street used twice gets the right pass.
    /// `None` if the shape does not fit them.
    pub fn place(&self, stops: &[Point]) -> Option<Vec<f64>> {
        const SEARCH_M: f64 = 200.0;
        /// Distance covered out of order costs this many times as much as distance off the shape.
        const BACKWARD_WEIGHT: f64 = 3.0;
        /// Between equally near passes, this favours the one that leaves stops spaced as the crow flies.
        const SPACING_WEIGHT: f64 = 0.005;

        let near: Vec<_> =
            (stops.iter().enumerate().map(|(index, &stop)| (index, self.all_passes(stop, SEARCH_M))))
                .filter(|(_, passes)| !passes.is_empty())
                .collect();
        // For each stop near the shape and each pass of it: the least cost so far, and the pass before.
        let mut table = vec![
            near.first()?
                .1
                .iter()
                .map(|pass| (pass.offset_m + SPACING_WEIGHT * pass.along_m, 0))
                .collect::<Vec<_>>(),
        ];
        for pair in near.windows(2) {
            let ((from, earlier), (to, later)) = (&pair[0], &pair[1]);
            let crow_m = stops[*from].distance_m(stops[*to]);
            let row = later.iter().map(|pass| {
                let ways = earlier.iter().zip(&table[table.len() - 1]).enumerate().map(
                    |(index, (before, (cost, _)))| {
                        let gone_m = pass.along_m - before.along_m;
                        let squeezed_m = (crow_m - pass.offset_m - before.offset_m - gone_m).max(0.0);
                        (
                            cost + pass.offset_m
                                + BACKWARD_WEIGHT * squeezed_m
                                + SPACING_WEIGHT * (gone_m - crow_m).abs(),
                            index,
                        )
                    },
                );
                ways.min_by(|a, b| a.0.total_cmp(&b.0)).unwrap_or_default()
            });
            table.push(row.collect());
        }

        // The last stop leans toward the end of the shape, as the first does toward its start.
        let ends = table
            .last()?
            .iter()
            .zip(&near.last()?.1)
            .map(|((cost, _), pass)| cost - 2.0 * SPACING_WEIGHT * pass.along_m);
        let (mut chosen, _) = ends.enumerate().min_by(|a, b| a.1.total_cmp(&b.1))?;
        let mut placed = vec![None; stops.len()];
        for ((stop, passes), row) in near.iter().zip(&table).rev() {
            placed[*stop] = Some(passes[chosen].along_m);
            chosen = row[chosen].1;
        }
        let along_m = self.fill_in(&placed);
        let fitting = stops
            .iter()
            .zip(&along_m)
            .filter(|(stop, along_m)| self.point_at(**along_m).distance_m(**stop) <= SEARCH_M / 2.0);
        (fitting.count() * 10 >= stops.len() * 7).then_some(along_m)
    }

    /// Spreads stops that are far from the shape between their neighbours, and makes the order strict.
    fn fill_in(&self, placed: &[Option<f64>]) -> Vec<f64> {
        let mut along_m = Vec::<f64>::with_capacity(placed.len());
        for (index, known) in placed.iter().enumerate() {
            let before = along_m.last().copied();
            let spread = || {
                let next =
                    placed[index..].iter().enumerate().find_map(|(ahead, known)| Some((ahead, (*known)?)));
                let (ahead, next_m) = next.unwrap_or((placed.len() - 1 - index, self.length_m()));
                before.map_or(0.0, |before| before + (next_m - before) / (ahead + 1) as f64)
            };
            along_m.push(known.unwrap_or_else(spread).max(before.map_or(0.0, |before| before + 1.0)));
        }
        along_m
    }
}
