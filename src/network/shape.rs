//! The road that a pattern follows, and where points lie along it.

use std::ops::RangeInclusive;

use crate::base::geo::{Bounds, Point};

/// Segments to a bounding box, so that a search skips most of a shape.
const CHUNK: usize = 16;
/// The shape must draw away by this much between two separate passes of a point.
const PASS_SEPARATION_M: f64 = 15.0;

#[derive(Debug)]
pub struct Shape {
    points: Vec<Point>,
    along_m: Vec<f64>,
    chunks: Vec<Bounds>,
}

/// The closest approach of one pass of a shape to a point.
#[derive(Clone, Copy, Debug)]
pub struct Pass {
    pub along_m: f64,
    pub offset_m: f64,
    /// The unit vector of travel there.
    pub direction: Point,
}

impl Shape {
    /// `None` if the points do not go anywhere.
    pub fn new(mut points: Vec<Point>) -> Option<Self> {
        points.dedup_by(|later, kept| later.distance_m(*kept) < 0.5);
        if points.len() < 2 {
            return None;
        }
        let mut along_m = vec![0.0];
        for pair in points.windows(2) {
            along_m.push(along_m[along_m.len() - 1] + pair[0].distance_m(pair[1]));
        }
        let chunks = (0..points.len() - 1)
            .step_by(CHUNK)
            .map(|first| Bounds::around(points[first..].iter().take(CHUNK + 1).copied()));
        Some(Self { chunks: chunks.collect(), points, along_m })
    }

    pub fn length_m(&self) -> f64 {
        self.along_m[self.along_m.len() - 1]
    }

    pub fn chunks(&self) -> &[Bounds] {
        &self.chunks
    }

    fn segment_at(&self, along_m: f64) -> usize {
        self.along_m.partition_point(|&start| start <= along_m).clamp(1, self.points.len() - 1) - 1
    }

    pub fn point_at(&self, along_m: f64) -> Point {
        let index = self.segment_at(along_m);
        let share = (along_m - self.along_m[index]) / (self.along_m[index + 1] - self.along_m[index]);
        self.points[index].toward(self.points[index + 1], share.clamp(0.0, 1.0))
    }

    pub fn all_passes(&self, point: Point, within_m: f64) -> Vec<Pass> {
        let mut passes = Vec::new();
        self.passes(point, 0.0..=self.length_m(), within_m, |pass| passes.push(pass));
        passes
    }

    /// Calls `found` for each time that the shape comes within `within_m` of `point` in the given stretch.
    pub fn passes(
        &self,
        point: Point,
        stretch: RangeInclusive<f64>,
        within_m: f64,
        mut found: impl FnMut(Pass),
    ) {
        let mut report = |pass: Pass| {
            if stretch.contains(&pass.along_m) {
                found(pass);
            }
        };
        let mut closest: Option<Pass> = None;
        let mut index = self.segment_at(*stretch.start());
        while index + 1 < self.points.len() && self.along_m[index] <= *stretch.end() {
            if !self.chunks[index / CHUNK].holds(point, within_m) {
                index = (index / CHUNK + 1) * CHUNK;
                continue;
            }
            let (from, to) = (self.points[index], self.points[index + 1]);
            let share = point.share_along(from, to);
            let offset_m = point.distance_m(from.toward(to, share));
            if offset_m <= within_m {
                let length_m = self.along_m[index + 1] - self.along_m[index];
                let direction = Point((to.0 - from.0) / length_m, (to.1 - from.1) / length_m);
                let pass = Pass { along_m: self.along_m[index] + share * length_m, offset_m, direction };
                match closest {
                    Some(held) if self.draws_away(point, held, pass, index) => {
                        report(held);
                        closest = Some(pass);
                    }
                    Some(held) if held.offset_m <= offset_m => {}
                    _ => closest = Some(pass),
                }
            }
            index += 1;
        }
        closest.into_iter().for_each(report);
    }

    /// Whether some vertex between two approaches is clearly farther from the point than both.
    fn draws_away(&self, point: Point, earlier: Pass, later: Pass, later_segment: usize) -> bool {
        let farther_m = earlier.offset_m.max(later.offset_m) + PASS_SEPARATION_M;
        let mut between =
            (0..=later_segment).rev().take_while(|&vertex| self.along_m[vertex] > earlier.along_m);
        between.any(|vertex| point.distance_m(self.points[vertex]) > farther_m)
    }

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
