//! One pinned loop: its calls, timers, rings and histograms.
