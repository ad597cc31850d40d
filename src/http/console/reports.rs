//! A period's figures and charts.

use askama::Template;
use axum::{
    extract::{Query, State, rejection::QueryRejection},
    http::StatusCode,
    response::Response,
};
use chrono::{SecondsFormat, TimeDelta};

use super::{
    chart::Chart,
    frame::{Failure, Frame, Reader, psap_choices, query_of, render},
};
use crate::{
    audit::{
        exchanges::ExchangeSearch,
        facts::Feature,
        findings::FlagKind,
        search::Search,
        statistics::{BANDS, Figures, Period, Spread, Statistics},
    },
    call::Time,
    describe,
    http::App,
};

const ROWS: u32 = 25;

#[derive(Template)]
#[template(path = "reports.html")]
struct Page {
    frame: Frame,
    /// As it was asked for, with its times filled in.
    period: Period,
    statistics: Statistics,
    psaps: Vec<(String, String)>,
    networks: Vec<String>,
}

/// One figure, with what the table is sorted by to rank it, and the list of what it counts.
struct Figure {
    name: &'static str,
    sort: &'static str,
    text: String,
    link: Option<String>,
}

struct Table {
    role: &'static str,
    /// The name, the link to its own report, and the figures.
    rows: Vec<(String, String, Vec<Figure>)>,
}

pub async fn page(
    reader: Reader,
    State(app): State<App>,
    period: Result<Query<Period>, QueryRejection>,
) -> Result<Response, Failure> {
    let (period, records) = (period?.0, reader.0.records(&app));
    let period = Period { limit: Some(ROWS), sort: period.sort.or(Some("calls".into())), ..period };
    let statistics = records.statistics(&period).await?;
    if statistics.all.calls == 0 {
        records.check_names(&period.psap, &period.network).await?;
    }
    reader.0.record(&app, None).await?;
    let period = Period { from: exactly(statistics.from), to: exactly(statistics.to), ..period };
    let (psaps, networks) =
        (psap_choices(&records), records.config.networks.keys().cloned().collect());
    Ok(render(
        StatusCode::OK,
        &Page { frame: reader.frame(&app, "reports"), period, statistics, psaps, networks },
    ))
}

fn exactly(time: Time) -> Option<String> {
    Some(time.to_rfc3339_opts(SecondsFormat::AutoSi, true))
}

fn link(search: &Search) -> String {
    format!("/?{}", query_of(search))
}

impl Page {
    /// The search for all the calls of the report.
    fn calls(&self) -> Search {
        let Period { from, to, psap, network, .. } = self.period.clone();
        Search { from, to, psap, network, ..Search::default() }
    }

    /// Those of `calls` that started in a part of the period.
    fn between(&self, from: Time, to: Time, calls: Search) -> String {
        link(&Search {
            from: exactly(from.max(self.statistics.from)),
            to: exactly(to.min(self.statistics.to)),
            ..calls
        })
    }

    fn charts(&self) -> [Chart; 4] {
        let Statistics { busiest, psap_count, uncertainty_bands, all, .. } = &self.statistics;
        let by_psap = busiest.iter().map(|(name, calls)| {
            (name.clone(), *calls, link(&Search { psap: Some(name.clone()), ..self.calls() }))
        });
        let bands = uncertainty_bands.iter().enumerate().map(|(index, calls)| {
            let [over, up_to] = [index.checked_sub(1), Some(index)].map(|index| BANDS.get(index?));
            let [uncertainty_over, uncertainty_up_to] =
                [over, up_to].map(|metres| metres.map(i32::to_string));
            let label = up_to.map_or("More".into(), |metres| {
                format!("≤ {}", describe::metres(f64::from(*metres)))
            });
            (label, *calls, link(&Search { uncertainty_over, uncertainty_up_to, ..self.calls() }))
        });
        let methods = all.methods.iter().map(|(name, calls)| {
            (name.clone(), *calls, link(&Search { method: Some(name.clone()), ..self.calls() }))
        });
        [
            self.over_time(),
            Chart::new(
                if *psap_count > busiest.len() {
                    "Calls of the busiest PSAPs"
                } else {
                    "Calls by PSAP"
                },
                by_psap.collect(),
            ),
            Chart::new("Calls by the uncertainty of their last position", bands.collect()),
            Chart::new("Calls by the method of their last position", methods.collect()),
        ]
    }

    fn over_time(&self) -> Chart {
        let Statistics { from, to, hours, .. } = &self.statistics;
        let (title, format) = if *to - *from <= TimeDelta::days(2) {
            ("Calls by hour", "%d %b %H:00")
        } else {
            ("Calls by day", "%d %b")
        };
        let label = |time: Time| time.with_timezone(&self.frame.zone).format(format).to_string();
        // Every zone's hours begin on a quarter of UTC's.
        let quarters = (from.timestamp() / 900..=(to.timestamp_millis() - 1) / 900_000)
            .filter_map(|quarter| Time::from_timestamp(quarter * 900, 0));
        let mut starts: Vec<_> = quarters.map(|start| (label(start), start)).collect();
        starts.dedup_by(|a, b| a.0 == b.0);
        let (ends, mut hours) =
            (starts.iter().skip(1).map(|(_, start)| *start).chain([*to]), hours.iter().peekable());
        let bars = starts.iter().zip(ends).map(|((label, start), end)| {
            let calls = std::iter::from_fn(|| hours.next_if(|hour| hour.start < end))
                .map(|hour| hour.calls)
                .sum();
            (label.clone(), calls, self.between(*start, end, self.calls()))
        });
        Chart::new(title, bars.collect())
    }

    /// The figures of the calls that a search finds.
    fn figures(&self, figures: &Figures, calls: &Search) -> Vec<Figure> {
        let having = |feature: Feature| {
            (figures.with(feature) > 0)
                .then(|| link(&Search { has: Some(feature.name().into()), ..calls.clone() }))
        };
        let share = |feature: Feature| {
            // Neither all nor none, unless it is so.
            let text = match figures.with(feature) {
                _ if figures.calls == 0 => "–".into(),
                0 => "0%".into(),
                part if part == figures.calls => "100%".into(),
                part => {
                    format!("{:.0}%", (part as f64 * 100.0 / figures.calls as f64).clamp(1.0, 99.0))
                }
            };
            Figure { name: feature.label(), sort: feature.name(), text, link: having(feature) }
        };
        let count = |name, sort, count: u64, flag: Option<&str>| Figure {
            name,
            sort,
            text: count.to_string(),
            link: (count > 0)
                .then(|| link(&Search { flag: flag.map(String::from), ..calls.clone() })),
        };
        let located = |name, sort, values, unit| Figure {
            name,
            sort,
            text: spread(values, unit),
            link: having(Feature::Position),
        };
        let busy_hour = Figure {
            name: "Busy hour (calls)",
            sort: "busy_hour",
            text: figures.busy_hour.map_or("–".into(), |hour| {
                format!(
                    "{} ({})",
                    hour.start.with_timezone(&self.frame.zone).format("%d %b %H:%M"),
                    hour.calls
                )
            }),
            link: figures.busy_hour.map(|hour| {
                self.between(hour.start, hour.start + TimeDelta::hours(1), calls.clone())
            }),
        };
        let misroute = FlagKind::Misroute;
        let mut all = vec![
            count("Calls", "calls", figures.calls, None),
            count("Flagged", "flagged", figures.flagged, Some("any")),
            count(
                "Misroutes",
                misroute.name(),
                figures.flagged_for(misroute),
                Some(misroute.name()),
            ),
            busy_hour,
        ];
        all.extend(Feature::ALL.iter().copied().map(share));
        all.push(located(
            "Time to first position",
            "seconds_to_position",
            figures.seconds_to_position,
            "s",
        ));
        all.push(located("Uncertainty", "uncertainty_m", figures.uncertainty_m, "m"));
        all
    }

    fn totals(&self) -> Vec<Figure> {
        let (all, calls) = (&self.statistics.all, self.calls());
        let link = all
            .handset_gain_m
            .map(|_| link(&Search { has: Some(Feature::Handset.name().into()), ..calls.clone() }));
        let gain = Figure {
            name: "Gained by the handset",
            sort: "",
            text: spread(all.handset_gain_m, "m"),
            link,
        };
        self.figures(all, &calls).into_iter().chain([gain]).collect()
    }

    fn tables(&self) -> [Table; 2] {
        let row = |figures: &Figures, period: Period| {
            let Period { from, to, psap, network, .. } = period.clone();
            let refused = ExchangeSearch {
                peer: Some(figures.name.clone()),
                from: from.clone(),
                to: to.clone(),
                ..ExchangeSearch::default()
            };
            let mut all =
                self.figures(figures, &Search { from, to, psap, network, ..Search::default() });
            let counted =
                |count: u64| if figures.messages == 0 { "–".into() } else { count.to_string() };
            all.extend([
                Figure {
                    name: "Answer time",
                    sort: "answer_ms",
                    text: spread(figures.answer_ms, "ms"),
                    link: None,
                },
                Figure {
                    name: "Messages",
                    sort: "messages",
                    text: counted(figures.messages),
                    link: None,
                },
                Figure {
                    name: "Errors",
                    sort: "errors",
                    text: counted(figures.errors),
                    link: (figures.errors > 0).then(|| format!("/refused?{}", query_of(&refused))),
                },
            ]);
            (figures.name.clone(), format!("/reports?{}", query_of(&period)), all)
        };
        let psap = |figures: &Figures| {
            row(figures, Period { psap: Some(figures.name.clone()), ..self.period.clone() })
        };
        let network = |figures: &Figures| {
            row(figures, Period { network: Some(figures.name.clone()), ..self.period.clone() })
        };
        [
            Table { role: "PSAP", rows: self.statistics.psaps.iter().map(psap).collect() },
            Table { role: "Network", rows: self.statistics.networks.iter().map(network).collect() },
        ]
    }

    /// Each flag that any call has, with its count and its link.
    fn flags(&self) -> Vec<(&str, u64, String)> {
        let flags = self.statistics.all.flags.iter().filter(|(_, calls)| **calls > 0);
        flags
            .map(|(flag, calls)| {
                (
                    flag.label(),
                    *calls,
                    link(&Search { flag: Some(flag.name().into()), ..self.calls() }),
                )
            })
            .collect()
    }

    fn misroutes_in(&self, sector: &str) -> String {
        link(&Search {
            flag: Some(FlagKind::Misroute.name().into()),
            sector: Some(sector.into()),
            ..self.calls()
        })
    }

    /// A second click turns the order round.
    fn sorted_by(&self, figure: &str) -> String {
        let sort = if self.order(figure) == Some("descending") {
            format!("-{figure}")
        } else {
            figure.into()
        };
        format!("/reports?{}#PSAP", query_of(&Period { sort: Some(sort), ..self.period.clone() }))
    }

    fn order(&self, figure: &str) -> Option<&'static str> {
        match self.frame.field(&self.period.sort).strip_suffix(figure)? {
            "" => Some("descending"),
            "-" => Some("ascending"),
            _ => None,
        }
    }

    /// This page of PSAPs, and the last.
    fn pages(&self) -> (usize, usize) {
        (
            self.period.page.unwrap_or(1).max(1) as usize,
            self.statistics.psap_count.div_ceil(ROWS as usize),
        )
    }

    fn is_listed(&self, psap: &str) -> bool {
        self.psaps.iter().any(|(id, _)| id == psap)
    }

    /// For a `datetime-local` field.
    fn field(&self, time: &Time) -> String {
        time.with_timezone(&self.frame.zone).format("%Y-%m-%dT%H:%M").to_string()
    }

    /// The same rounded up, so that asking again does not lose the last minute's calls.
    fn end_field(&self) -> String {
        self.field(&(self.statistics.to + TimeDelta::milliseconds(59_999)))
    }

    fn query(&self) -> String {
        query_of(&self.period)
    }
}

fn spread(spread: Option<Spread>, unit: &str) -> String {
    let short = |value: f64| (value * 10.0).round() / 10.0;
    spread.map_or_else(
        || "–".into(),
        |Spread { median, p95 }| format!("{} / {} {unit}", short(median), short(p95)),
    )
}
