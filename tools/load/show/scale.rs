//! Where the bars of a histogram and the ticks of an axis go.

/// Round values on a logarithmic scale, from below `low` to at least `high`. They are as close together as
/// `max_steps` allows.
pub fn log_steps(low: f64, high: f64, max_steps: usize) -> Vec<f64> {
    let choices: [&[f64]; 4] = [&[1.0, 1.5, 2.0, 3.0, 5.0, 7.0], &[1.0, 2.0, 5.0], &[1.0, 3.0], &[1.0]];
    let mut steps = Vec::new();
    for mantissas in choices {
        steps =
            (-1..=10).flat_map(|power| mantissas.iter().map(move |step| step * 10f64.powi(power))).collect();
        let first = steps.partition_point(|&step| step < low).clamp(1, steps.len() - 1) - 1;
        steps.truncate(steps.partition_point(|&step| step < high).max(first + 1) + 1);
        steps.drain(..first);
        if steps.len() <= max_steps + 1 {
            break;
        }
    }
    steps
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn steps_enclose_the_values_as_finely_as_fits() {
        assert_eq!(log_steps(100.0, 280.0, 10), [70.0, 100.0, 150.0, 200.0, 300.0]);
        assert_eq!(log_steps(60.0, 4000.0, 6), [50.0, 100.0, 200.0, 500.0, 1000.0, 2000.0, 5000.0]);
        for (low, high) in [(0.0, 0.0), (5.0, 5.0), (0.0, 1e30), (1e30, 1e30), (f64::INFINITY, 0.0)] {
            assert!(log_steps(low, high, 5).len() >= 2);
        }
    }
}
