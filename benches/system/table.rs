//! Results as Markdown tables, each cell summing up several rounds.

/// Starts a Markdown table, with the columns that `header` separates by `|`.
pub fn print_table_head(title: &str, header: &str) {
    println!("\n{title}\n\n| {header} |\n|{}", " --- |".repeat(header.split('|').count()));
}

/// The median, the least and the greatest.
pub fn summarise(values: impl Iterator<Item = f64>) -> [f64; 3] {
    let mut values: Vec<_> = values.collect();
    values.sort_by(f64::total_cmp);
    let last = values.len() - 1;
    [values[last / 2].midpoint(values[last.div_ceil(2)]), values[0], values[last]]
}

pub fn median_and_range(values: impl Iterator<Item = f64>) -> String {
    let [median, least, greatest] = summarise(values);
    format!("{median:.2} ({least:.2} to {greatest:.2})")
}
