//! Merges the threads' intervals into the run's histograms, its timeline and its log.

use std::collections::BTreeMap;
use std::time::SystemTime;

use hdrhistogram::Histogram;

use crate::clock::{Nanos, seconds};
use crate::engine::Plan;
use crate::results::{Interval, Point, histogram, hlog};

pub struct Recorder {
    pub started: SystemTime,
    pub access: Histogram<u64>,
    pub media: Histogram<u64>,
    pub connect: Histogram<u64>,
    pub timeline: Vec<Point>,
    pub hlog: Vec<u8>,
    plan: Plan,
    threads: usize,
    /// With how many threads have handed each in.
    open: BTreeMap<u64, (usize, Interval)>,
}

impl Recorder {
    pub fn new(started: SystemTime, plan: Plan, threads: usize) -> Self {
        let (access, media, connect, hlog) = (histogram(), histogram(), histogram(), hlog::header(started));
        Self {
            started,
            access,
            media,
            connect,
            timeline: Vec::new(),
            hlog,
            plan,
            threads,
            open: BTreeMap::new(),
        }
    }

    pub fn add(&mut self, mut interval: Interval) {
        let mut threads = 1;
        if let Some((earlier_threads, earlier)) = self.open.remove(&interval.index) {
            threads += earlier_threads;
            interval.access += earlier.access;
            interval.media += earlier.media;
            interval.connect += earlier.connect;
        }
        if threads == self.threads {
            self.close(interval);
        } else {
            self.open.insert(interval.index, (threads, interval));
        }
    }

    /// Closes what an interruption left open, and enters each thread's losses.
    pub fn finish<'a>(&mut self, ended_at: Nanos, losses: impl Iterator<Item = &'a [u64]>) {
        while let Some((_, (_, interval))) = self.open.pop_first() {
            self.close(interval);
        }
        let Some(last) = self.timeline.len().checked_sub(1) else { return };
        let end = &mut self.timeline[last];
        end.length_s = end.length_s.min(seconds(ended_at) - end.start_s).max(0.001);
        for (index, lost) in losses.flat_map(|losses| losses.iter().enumerate()) {
            self.timeline[index.min(last)].lost += lost;
        }
    }

    fn close(&mut self, interval: Interval) {
        let start = interval.index * self.plan.interval;
        let length = self.plan.interval.min(self.plan.duration - start);
        hlog::append(&mut self.hlog, &interval, start, length);
        let mut point = Point { start_s: seconds(start), length_s: seconds(length), ..Point::default() };
        point.set_access(&interval.access);
        point.set_media(&interval.media);
        self.timeline.push(point);
        self.access += interval.access;
        self.media += interval.media;
        self.connect += interval.connect;
    }
}
