//! Bar charts.

/// The height of the plot, in the units of `templates/chart.html`.
const PLOT_HEIGHT: f64 = 150.0;
const PLOT_WIDTH: f64 = 440.0;
const LETTER_WIDTH: f64 = 5.7;
const MAX_LABELS: usize = 7;

pub struct Chart {
    pub title: String,
    pub bars: Vec<Bar>,
    /// The value at the top of the plot.
    pub top: u64,
}

pub struct Bar {
    pub label: String,
    pub value: u64,
    /// Where its calls are listed.
    pub link: String,
    pub x: f64,
    pub width: f64,
    pub height: f64,
    pub is_labelled: bool,
    /// For letters under it.
    room: usize,
}

impl Bar {
    /// What fits under it.
    pub fn short_label(&self) -> String {
        match self.label.char_indices().nth(self.room) {
            Some(_) => self.label.chars().take(self.room.saturating_sub(1)).chain(['…']).collect(),
            None => self.label.clone(),
        }
    }
}

impl Chart {
    /// Each value comes with its label and its link.
    pub fn new(title: impl Into<String>, values: Vec<(String, u64, String)>) -> Self {
        let highest = values.iter().map(|(_, value, _)| *value).max().unwrap_or(0).max(2);
        let power = 10u64.pow(highest.ilog10());
        let top = [2, 4, 6, 8, 10]
            .into_iter()
            .map(|digit| digit * power)
            .find(|top| *top >= highest)
            .unwrap_or(highest);
        let (slot, every) =
            (PLOT_WIDTH / values.len().max(1) as f64, values.len().div_ceil(MAX_LABELS).max(1));
        let bars = values.into_iter().enumerate().map(|(index, (label, value, link))| {
            let width = (slot * 0.72).min(56.0);
            let height = value as f64 / top as f64 * PLOT_HEIGHT;
            Bar {
                label,
                value,
                link,
                room: (slot * every as f64 / LETTER_WIDTH) as usize,
                x: slot * (index as f64 + 0.5) - width / 2.0,
                width,
                height,
                is_labelled: index.is_multiple_of(every),
            }
        });
        Self { title: title.into(), bars: bars.collect(), top }
    }
}
