//! Charts as inline SVG. Positions are percentages, so a chart fits any width while its text keeps its size.

use super::scale::log_steps;
use crate::format::{escape_html, round_micros};

/// Maps values to 0..=100.
pub struct Axis {
    low: f64,
    high: f64,
    logarithmic: bool,
    ticks: Vec<(f64, String)>,
}

impl Axis {
    /// Microseconds on a logarithmic scale that holds all of `values`.
    pub fn latency(values: impl Iterator<Item = f64>, max_ticks: usize) -> Self {
        let (low, high) =
            values.fold((f64::INFINITY, 0.0), |(low, high), value| (value.min(low), value.max(high)));
        let steps = log_steps(low.min(high), high, max_ticks);
        let ticks = steps.iter().map(|&step| (step, round_micros(step))).collect();
        Self { low: steps[0], high: steps[steps.len() - 1], logarithmic: true, ticks }
    }

    /// From zero to `high`, with round ticks.
    pub fn linear(high: f64, label: impl Fn(f64) -> String) -> Self {
        let high = high.max(0.001);
        let step = Self::round_step(high);
        let ticks = (0..=(high / step + 1e-9) as usize).map(|index| index as f64 * step);
        Self::with_ticks(high, ticks.map(|tick| (tick, label(tick))).collect())
    }

    /// From zero to the next round value above `highest`.
    pub fn amount(highest: f64, label: impl Fn(f64) -> String) -> Self {
        let step = Self::round_step(highest.max(1.0));
        Self::linear((highest.max(1.0) / step).ceil() * step, label)
    }

    pub fn with_ticks(high: f64, ticks: Vec<(f64, String)>) -> Self {
        Self { low: 0.0, high, logarithmic: false, ticks }
    }

    fn round_step(high: f64) -> f64 {
        let power = 10f64.powf((high / 5.0).log10().floor());
        [1.0, 2.0, 5.0]
            .map(|factor| factor * power)
            .into_iter()
            .find(|step| high / step <= 5.0)
            .unwrap_or(10.0 * power)
    }

    pub fn range(&self) -> (f64, f64) {
        (self.low, self.high)
    }

    fn place(&self, value: f64) -> f64 {
        let scale = |value: f64| if self.logarithmic { value.ln() } else { value };
        let value = value.clamp(self.low, self.high);
        100.0 * (scale(value) - scale(self.low)) / (scale(self.high) - scale(self.low))
    }
}

/// Each series has a CSS class, which gives it its colour.
pub struct Chart {
    x: Axis,
    y: Axis,
    /// Drawn in a 100 by 100 box that is stretched over the plot.
    shapes: String,
    /// Drawn unstretched.
    marks: String,
    legend: String,
}

impl Chart {
    pub fn new(x: Axis, y: Axis) -> Self {
        Self { x, y, shapes: String::new(), marks: String::new(), legend: String::new() }
    }

    fn place(&self, (x, y): (f64, f64)) -> (f64, f64) {
        (self.x.place(x), 100.0 - self.y.place(y))
    }

    pub fn key(&mut self, class: &str, label: &str) {
        self.legend += &format!("<span class=\"key {class}\">{}</span>", escape_html(label));
    }

    /// `None` breaks the line. A point that stands alone shows as a dot.
    pub fn line(&mut self, class: &str, points: impl Iterator<Item = Option<(f64, f64)>>) {
        let points: Vec<_> = points.map(|point| point.map(|point| self.place(point))).collect();
        let (mut path, mut dots) = (String::new(), String::new());
        for run in points.split(Option::is_none) {
            let steps: Vec<_> = run.iter().flatten().map(|(x, y)| format!("{x:.2} {y:.2}")).collect();
            match &steps[..] {
                [] => {}
                [alone] => dots += &format!("M{alone}h.01"),
                _ => path += &format!("M{}", steps.join("L")),
            }
        }
        self.shapes += &format!("<path class=\"line {class}\" d=\"{path}\"/>");
        if !dots.is_empty() {
            self.shapes += &format!("<path class=\"line dot {class}\" d=\"{dots}\"/>");
        }
    }

    /// A bar from the foot of the chart. However small, it stays visible.
    pub fn bar(&mut self, class: &str, (from, to): (f64, f64), value: f64, tip: &str) {
        let (x, right, height) = (self.x.place(from), self.x.place(to), self.y.place(value).max(0.8));
        let (y, width, tip) = (100.0 - height, right - x, escape_html(tip));
        self.shapes += &format!(
            "<rect class=\"bar {class}\" x=\"{x:.2}\" y=\"{y:.2}\" width=\"{width:.2}\" height=\"{height:.2}\">\
             <title>{tip}</title></rect>"
        );
    }

    pub fn dot(&mut self, class: &str, point: (f64, f64), tip: &str) {
        let ((x, y), tip) = (self.place(point), escape_html(tip));
        self.marks += &format!(
            "<circle class=\"{class}\" cx=\"{x:.2}%\" cy=\"{y:.2}%\" r=\"3.5\"><title>{tip}</title></circle>"
        );
    }

    /// A word in the middle of a chart that has nothing to draw.
    pub fn remark(&mut self, text: &str) {
        self.marks +=
            &format!("<text class=\"remark\" x=\"50%\" y=\"50%\" dy=\"5\">{}</text>", escape_html(text));
    }

    /// A labelled line across the chart.
    pub fn level(&mut self, value: f64, label: &str) {
        let (y, label) = (100.0 - self.y.place(value), escape_html(label));
        self.marks += &format!(
            "<line class=\"level\" x2=\"100%\" y1=\"{y:.2}%\" y2=\"{y:.2}%\"/>\
             <text class=\"level\" x=\"100%\" dx=\"-4\" y=\"{y:.2}%\" dy=\"15\">{label}</text>"
        );
    }

    pub fn render(self, title: &str) -> String {
        let mut grid = String::new();
        for (value, label) in &self.x.ticks {
            let x = format!("{:.2}%", self.x.place(*value));
            grid += &format!(
                "<line x1=\"{x}\" x2=\"{x}\" y2=\"100%\"/><text class=\"x\" x=\"{x}\" y=\"100%\" dy=\"18\">{label}</text>"
            );
        }
        for (value, label) in &self.y.ticks {
            let y = format!("{:.2}%", 100.0 - self.y.place(*value));
            grid += &format!(
                "<line y1=\"{y}\" y2=\"{y}\" x2=\"100%\"/><text class=\"y\" x=\"-8\" y=\"{y}\" dy=\"4\">{label}</text>"
            );
        }
        let Self { shapes, marks, legend, .. } = self;
        format!(
            "<figure><figcaption><b>{title}</b>{legend}</figcaption><div class=\"plot\">\
             <svg role=\"img\" aria-label=\"{title}\"><g class=\"grid\">{grid}</g>\
             <svg viewBox=\"0 0 100 100\" preserveAspectRatio=\"none\">{shapes}</svg>{marks}</svg></div></figure>\n"
        )
    }
}
