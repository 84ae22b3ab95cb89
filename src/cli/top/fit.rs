//! Fitting lines and tables to a width. A figure is shown whole or left out; only a name is ever shortened.

use std::ops::Range;

use ratatui::style::{Style, Stylize};
use ratatui::text::{Line, Span};

use crate::cli::terminal::{escape, wrap};

const GAP: usize = 2;
/// A name is not shortened below this to make room for another column.
const SHORTEST_NAME: usize = 12;

fn width_of(text: &str) -> usize {
    Span::raw(text).width()
}

/// As many of the parts as fit, from the first.
pub fn parts(parts: impl IntoIterator<Item = Span<'static>>, width: usize) -> Line<'static> {
    let mut line = Line::default();
    for part in parts.into_iter().filter(|part| !part.content.is_empty()) {
        let (text, gap) = (escape(&part.content).into_owned(), if line.spans.is_empty() { 0 } else { GAP });
        if line.width() + gap + width_of(&text) > width {
            break;
        }
        line.spans.extend([Span::raw(" ".repeat(gap)), Span::styled(text, part.style)]);
    }
    line
}

/// A word that is wider than a line is replaced by an ellipsis.
pub fn paragraph(text: &str, style: Style, width: usize) -> Vec<Line<'static>> {
    let whole = |line: String| if width_of(&line) > width { "…".into() } else { line };
    wrap(text, width).into_iter().map(|line| Line::styled(whole(line), style)).collect()
}

fn shortened(name: &str, width: usize) -> String {
    let mut short = name.to_owned();
    if width_of(name) > width {
        short = name.chars().take(width).collect();
        while width_of(&short) >= width && short.pop().is_some() {}
        short.push('…');
    }
    short
}

/// Puts `right` beside `left`, from column `at`.
pub fn beside(mut left: Vec<Line<'static>>, at: usize, right: Vec<Line<'static>>) -> Vec<Line<'static>> {
    left.resize(left.len().max(right.len()), Line::default());
    let styled = |line: Line<'static>| line.spans.into_iter().map(move |span| span.patch_style(line.style));
    for (left, right) in left.iter_mut().zip(right) {
        let padding = Span::raw(" ".repeat(at.saturating_sub(left.width())));
        *left = styled(std::mem::take(left)).chain([padding]).chain(styled(right)).collect();
    }
    left
}

/// The rows to show of `len`, so that the chosen one is among them.
pub fn window(len: usize, chosen: Option<usize>, room: usize) -> Range<usize> {
    let start = (chosen.unwrap_or(0) + 1).saturating_sub(room).min(len);
    start..len.min(start + room)
}

#[derive(Clone, Copy)]
pub struct Column {
    heading: &'static str,
    is_figure: bool,
    /// The column with the highest rank is the first to be left out.
    rank: u8,
}

pub const fn name(heading: &'static str, rank: u8) -> Column {
    Column { heading, is_figure: false, rank }
}

pub const fn figure(heading: &'static str, rank: u8) -> Column {
    Column { heading, is_figure: true, rank }
}

/// The headings and then the rows. A column in which every row is empty is left out.
pub fn table<const N: usize>(
    columns: [Column; N],
    rows: impl IntoIterator<Item = ([String; N], Style)>,
    width: usize,
) -> Vec<Line<'static>> {
    let escaped =
        |(cells, style): ([String; N], Style)| (cells.map(|cell| escape(&cell).into_owned()), style);
    let rows = Vec::from_iter(rows.into_iter().map(escaped));
    let widest = |index: usize| rows.iter().map(|(cells, _)| width_of(&cells[index])).max();
    let used = (0..N).filter(|&index| widest(index) != Some(0));
    let wanted = used.map(|index| (index, widest(index).unwrap_or(0).max(width_of(columns[index].heading))));
    let widths = share_width(&columns, wanted.collect(), width);

    let line = |cells: &[String; N]| {
        let cells = widths.iter().map(|&(index, width)| {
            let text = shortened(&cells[index], width);
            let padding = " ".repeat(width.saturating_sub(width_of(&text)));
            if columns[index].is_figure { padding + &text } else { text + &padding }
        });
        let text = Vec::from_iter(cells).join(&" ".repeat(GAP));
        let padding = " ".repeat(width.saturating_sub(width_of(&text)));
        Line::from(text + &padding)
    };
    let headings = line(&columns.map(|column| column.heading.into())).reversed();
    [headings].into_iter().chain(rows.iter().map(|(cells, style)| line(cells).style(*style))).collect()
}

/// Takes each column's index and the width that it wants, and returns those that stay with what they get.
fn share_width(columns: &[Column], mut widths: Vec<(usize, usize)>, room: usize) -> Vec<(usize, usize)> {
    let capped = |widths: &[(usize, usize)], cap: usize| {
        let cap = |&(index, width): &(usize, usize)| match columns[index] {
            Column { is_figure: true, .. } => (index, width),
            Column { heading, .. } => (index, width.min(cap.max(heading.len()))),
        };
        let widths = Vec::from_iter(widths.iter().map(cap));
        (widths.iter().map(|(_, width)| width + GAP).sum::<usize>() <= room + GAP).then_some(widths)
    };
    loop {
        if let Some(fitting) =
            (SHORTEST_NAME..=room.max(SHORTEST_NAME)).rev().find_map(|cap| capped(&widths, cap))
        {
            return fitting;
        }
        let least = widths.iter().map(|&(index, _)| (columns[index].rank, index)).max();
        widths.retain(|&(index, _)| Some((columns[index].rank, index)) != least);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_narrow_table_shortens_names_and_then_leaves_out_whole_columns() {
        let row = |width| {
            let cells = ["消防-north-division-one", "12345", "678"].map(String::from);
            let columns = [name("CALL", 0), figure("IN", 2), figure("OUT", 1)];
            table(columns, [(cells, Style::new())], width)[1].to_string().trim_end().to_owned()
        };
        assert_eq!(row(35), "消防-north-division-one  12345  678");
        assert_eq!(row(24), "消防-north-…  12345  678");
        assert_eq!(row(23), "消防-north-divisi…  678");
        assert_eq!([row(12), row(11)], ["消防-north-…", ""]);
    }
}
