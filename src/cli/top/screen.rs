//! What is on the screen, and what the keys do to it.

use std::time::Duration;

use ratatui::style::{Color, Style, Stylize};
use ratatui::text::{Line, Span};

use super::calls::{count_findings, list_findings};
use super::readings::{History, total};
use super::verdict::{self, Level, seconds};
use super::{fit, one_call, overview};
use crate::cli::terminal::amount;

pub struct Screen {
    pub url: String,
    pub history: History,
    /// Why the figures are not fresh.
    pub trouble: Option<String>,
    pub paused: bool,
    /// The call that the cursor is on.
    pub call: Option<String>,
    /// That call fills the screen.
    pub is_open: bool,
    /// The participant that the cursor is on.
    pub participant: Option<String>,
    /// The call has just been opened, and has yet to be read.
    pub is_opening: bool,
}

impl Screen {
    pub fn new(url: &str, history: History, call: Option<String>) -> Self {
        let is_open = call.is_some();
        Self {
            url: url.into(),
            history,
            trouble: None,
            paused: false,
            call,
            is_open,
            participant: None,
            is_opening: false,
        }
    }

    pub fn open_call(&self) -> Option<&str> {
        self.call.as_deref().filter(|_| self.is_open)
    }

    /// Opens the call under the cursor, or else the first.
    pub fn open(&mut self) {
        if !self.is_open {
            self.move_cursor(0);
            (self.is_open, self.is_opening) = (self.call.is_some(), self.call.is_some());
            (self.participant, self.paused) = (None, false);
        }
    }

    pub fn move_cursor(&mut self, rows: isize) {
        let names: Vec<&str> = match self.open_call() {
            Some(id) => {
                self.history.open_call(id).into_iter().flat_map(one_call::ordered).map(|it| it.0).collect()
            }
            None => self.history.busiest_calls().into_iter().map(|(call, _)| call.id.as_str()).collect(),
        };
        let cursor = if self.is_open { &mut self.participant } else { &mut self.call };
        let place = names.iter().position(|name| Some(*name) == cursor.as_deref());
        let place = place.map_or(0, |place| place.saturating_add_signed(rows).min(names.len() - 1));
        *cursor = names.get(place).map(|name| name.to_string());
    }

    /// Everything but the keys, in at most `height` lines.
    pub fn lines(&self, width: usize, height: usize) -> Vec<Line<'static>> {
        let mut lines = self.summary(width);
        let verdicts = self.verdicts().into_iter().map(|(level, text)| verdict::lines(level, &text, width));
        for (index, verdict) in verdicts.enumerate() {
            if index == 0 || lines.len() + verdict.len() <= 2 + height / 4 {
                lines.extend(verdict);
            }
        }
        lines.resize(lines.len().max(3) + 1, Line::default());
        let (history, rest) = (&self.history, height.saturating_sub(lines.len()));
        lines.extend(match self.open_call().map(|id| (id, history.open_call(id))) {
            None => overview::lines(history, self.call.as_deref(), width, rest),
            Some((_, Some(call))) => one_call::lines(history, call, self.participant.as_deref(), width, rest),
            Some(_) if self.is_opening => Vec::new(),
            Some((id, None)) => fit::paragraph(
                &format!("Call {id} has ended, or its worker does not answer."),
                Style::new(),
                width,
            ),
        });
        lines.truncate(height);
        lines
    }

    fn verdicts(&self) -> Vec<(Level, String)> {
        if let Some(trouble) = &self.trouble {
            return vec![(Level::Problem, trouble.clone())];
        }
        let Some(call) = self.open_call().and_then(|id| self.history.open_call(id)) else {
            return verdict::judge(&self.history);
        };
        let own = match count_findings(call) {
            findings if findings.is_empty() => (Level::Ok, "No findings in this call.".into()),
            findings => (Level::Check, format!("Findings in this call: {}.", list_findings(&findings))),
        };
        let mut all =
            Vec::from_iter(verdict::problems(&self.history).into_iter().map(|text| (Level::Problem, text)));
        all.extend((all.is_empty() || own.0 != Level::Ok).then_some(own));
        all
    }

    fn summary(&self, width: usize) -> Vec<Line<'static>> {
        let stats = self.history.stats();
        let uptime = humantime::format_duration(Duration::from_secs(stats.uptime_s as u64));
        let xdp = stats.xdp.as_ref().map(|interface| format!(" + xdp {interface}")).unwrap_or_default();
        let title = [
            "floorgate".bold(),
            stats.status.clone().fg(if stats.status == "serving" { Color::Green } else { Color::Yellow }),
            self.url.clone().into(),
            format!("up {uptime}").into(),
            format!("{}{xdp}", stats.io).into(),
            format!("v{}", stats.version).into(),
        ];
        let rate = |direction| amount(self.history.rate(|stats| total(&stats.packets, direction)));
        let rates = match self.history.interval() {
            Duration::ZERO => ["measuring…".into(), String::new()],
            interval => [
                format!("packets/s {} in, {} out", rate("received"), rate("sent")),
                format!("(over {})", seconds(interval)),
            ],
        };
        let totals = [format!("calls {}", stats.calls), format!("participants {}", stats.participants)];
        vec![fit::parts(title, width), fit::parts(totals.into_iter().chain(rates).map(Span::from), width)]
    }

    pub fn keys(&self, width: usize) -> Line<'static> {
        let moves =
            if self.is_open { ["Esc back", "↑↓ choose"] } else { ["Enter open a call", "↑↓ choose"] };
        let pause = if self.paused { "PAUSED: p resumes".yellow() } else { "p pause".dim() };
        let sample = self.history.sampled_calls().filter(|_| !self.is_open);
        let sample = sample.map(|calls| format!("(first {calls} with a talker)").dim());
        fit::parts(["q quit".dim(), pause].into_iter().chain(moves.map(Stylize::dim)).chain(sample), width)
    }
}
