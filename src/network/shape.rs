//! The road that a pattern follows, and where points lie along it.

use std::ops::{Range, RangeInclusive};

use crate::base::geo::{Bounds, Point};

/// This many segments share a bounding box, so that a search skips most of a shape.
const CHUNK_SEGMENTS: usize = 16;
/// The shape must draw away by this much between two separate passes of a point.
const PASS_SEPARATION_M: f64 = 15.0;
/// Consecutive points closer than this are one point.
const MIN_SEGMENT_M: f64 = 0.5;

/// A shape is a line on the map, with the distance along it to each of its points.
#[derive(Debug)]
pub struct Shape {
    points: Vec<Point>,
    along_m: Vec<f64>,
    chunks: Vec<Bounds>,
}

/// A pass is the closest approach of a shape to a point, on one of the times that it goes by.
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
        points.dedup_by(|later, kept| later.distance_m(*kept) < MIN_SEGMENT_M);
        if points.len() < 2 {
            return None;
        }
        let mut along_m = vec![0.0];
        for pair in points.windows(2) {
            along_m.push(along_m[along_m.len() - 1] + pair[0].distance_m(pair[1]));
        }
        let chunks = (0..points.len() - 1)
            .step_by(CHUNK_SEGMENTS)
            .map(|first| Bounds::around(points[first..].iter().take(CHUNK_SEGMENTS + 1).copied()));
        Some(Self { chunks: chunks.collect(), points, along_m })
    }

    pub fn points(&self) -> &[Point] {
        &self.points
    }

    pub fn length_m(&self) -> f64 {
        self.along_m[self.along_m.len() - 1]
    }

    /// The part between two distances, with no more points than keep it within `tolerance_m` of the whole.
    pub fn outline(&self, span: Range<f64>, tolerance_m: f64) -> Vec<(f64, Point)> {
        let inner = self.along_m.iter().copied().zip(self.points.iter().copied());
        let mut points = vec![(span.start, self.point_at(span.start))];
        points.extend(inner.filter(|&(along_m, _)| span.start < along_m && along_m < span.end));
        points.push((span.end, self.point_at(span.end)));
        // This is the method of Ramer, Douglas and Peucker.
        let mut is_kept = vec![false; points.len()];
        let mut parts = vec![(0, points.len() - 1)];
        while let Some((first, last)) = parts.pop() {
            is_kept[first] = true;
            is_kept[last] = true;
            let offset_m =
                |index: usize| points[index].1.distance_to_segment_m(points[first].1, points[last].1);
            if let Some(furthest) = (first + 1..last).max_by(|&a, &b| offset_m(a).total_cmp(&offset_m(b)))
                && offset_m(furthest) > tolerance_m
            {
                parts.extend([(first, furthest), (furthest, last)]);
            }
        }
        points.into_iter().zip(is_kept).filter_map(|(point, is_kept)| is_kept.then_some(point)).collect()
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
            if !self.chunks[index / CHUNK_SEGMENTS].holds(point, within_m) {
                index = (index / CHUNK_SEGMENTS + 1) * CHUNK_SEGMENTS;
                continue;
            }
            let from = self.points[index];
            let to = self.points[index + 1];
            let share = point.share_along(from, to);
            let offset_m = point.distance_m(from.toward(to, share));
            if offset_m <= within_m {
                let length_m = self.along_m[index + 1] - self.along_m[index];
                let direction = Point((to.0 - from.0) / length_m, (to.1 - from.1) / length_m);
                let pass = Pass { along_m: self.along_m[index] + share * length_m, offset_m, direction };
                match closest {
                    Some(earlier) if self.draws_away(point, earlier, pass, index) => {
                        report(earlier);
                        closest = Some(pass);
                    }
                    Some(earlier) if earlier.offset_m <= offset_m => {}
                    _ => closest = Some(pass),
                }
            }
            index += 1;
        }
        if let Some(last) = closest {
            report(last);
        }
    }

    /// Whether some vertex between two approaches is clearly farther from the point than both.
    fn draws_away(&self, point: Point, earlier: Pass, later: Pass, later_segment: usize) -> bool {
        let farther_m = earlier.offset_m.max(later.offset_m) + PASS_SEPARATION_M;
        let mut between =
            (0..=later_segment).rev().take_while(|&vertex| self.along_m[vertex] > earlier.along_m);
        between.any(|vertex| point.distance_m(self.points[vertex]) > farther_m)
    }
}
