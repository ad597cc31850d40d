//! A period's figures and charts.

use askama::Template;
use axum::{
    extract::{Query, State, rejection::QueryRejection},
    http::StatusCode,
    response::Response,
};
use chrono::TimeDelta;
use chrono_tz::Tz;

use super::{
    chart::Chart,
    frame::{Failure, Frame, Reader, query_string, render},
};
use crate::{
    audit::statistics::{self, BANDS, Figures, Period, Spread, Statistics},
    call::Time,
    describe,
    http::App,
};

#[derive(Template)]
#[template(path = "reports.html")]
struct Page {
    frame: Frame,
    statistics: Statistics,
    charts: [Chart; 4],
}

pub async fn page(
    reader: Reader,
    State(app): State<App>,
    period: Result<Query<Period>, QueryRejection>,
) -> Result<Response, Failure> {
    let statistics = statistics::statistics(&app.store, &app.settings.get(), &period?.0).await?;
    reader.0.record(&app, None).await?;
    let frame = reader.frame(&app, "reports");
    let bands = BANDS
        .iter()
        .map(|band| format!("≤ {}", describe::metres(f64::from(*band))))
        .chain(["More".into()]);
    let charts = [
        over_time(&statistics, frame.zone),
        Chart::new(
            "Calls by PSAP",
            statistics.psaps.iter().map(|psap| (psap.name.clone(), psap.calls)).collect(),
        ),
        Chart::new(
            "Calls by the uncertainty of their last position",
            bands.zip(statistics.uncertainty_bands).collect(),
        ),
        Chart::new(
            "Calls by the method of their last position",
            statistics.all.methods.clone().into_iter().collect(),
        ),
    ];
    Ok(render(StatusCode::OK, &Page { frame, statistics, charts }))
}

fn over_time(Statistics { from, to, hours, .. }: &Statistics, zone: Tz) -> Chart {
    let (title, format) = if *to - *from <= TimeDelta::days(2) {
        ("Calls by hour", "%d %b %H:00")
    } else {
        ("Calls by day", "%d %b")
    };
    let label = |time: Time| time.with_timezone(&zone).format(format).to_string();
    let mut bars: Vec<(String, u64)> = Vec::new();
    let mut hours = hours.iter().peekable();
    let steps = std::iter::successors(Some(*from), |time| Some(*time + TimeDelta::hours(1)))
        .take_while(|time| time < to);
    for time in steps.chain([*to - TimeDelta::milliseconds(1)]) {
        let calls = std::iter::from_fn(|| hours.next_if(|hour| hour.start <= time))
            .map(|hour| hour.calls)
            .sum();
        match bars.last_mut() {
            Some((last, total)) if *last == label(time) => *total += calls,
            _ => bars.push((label(time), calls)),
        }
    }
    Chart::new(title, bars)
}

impl Page {
    /// For a `datetime-local` field.
    fn field(&self, time: &Time) -> String {
        time.with_timezone(&self.frame.zone).format("%Y-%m-%dT%H:%M").to_string()
    }

    fn groups(&self) -> [(&str, &[Figures]); 2] {
        [("PSAP", &self.statistics.psaps), ("Network", &self.statistics.networks)]
    }

    fn query(&self) -> String {
        query_string(&[
            ("from", &self.statistics.from.to_rfc3339()),
            ("to", &self.statistics.to.to_rfc3339()),
        ])
    }

    fn share(&self, part: &u64, figures: &Figures) -> String {
        if figures.calls == 0 {
            "–".into()
        } else {
            format!("{:.0}%", *part as f64 * 100.0 / figures.calls as f64)
        }
    }

    fn spread(&self, spread: &Option<Spread>, unit: &str) -> String {
        let short = |value: f64| (value * 10.0).round() / 10.0;
        spread.map_or_else(
            || "–".into(),
            |Spread { median, p95 }| format!("{} / {} {unit}", short(median), short(p95)),
        )
    }

    fn busy_hour(&self, figures: &Figures) -> String {
        figures.busy_hour.map_or_else(
            || "–".into(),
            |hour| {
                format!(
                    "{} ({})",
                    hour.start.with_timezone(&self.frame.zone).format("%d %b %H:%M"),
                    hour.calls
                )
            },
        )
    }
}
