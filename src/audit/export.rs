//! Calls and figures as CSV and GeoJSON.

use serde_json::{Value, json};

use super::{
    facts::Feature,
    findings::FlagKind,
    history::History,
    search::Listed,
    statistics::{Figures, Statistics},
};
use crate::{
    call::{IdKind, Position, Time},
    describe,
    geo::{Coord, Shape, rounded},
    store::{Exchange, Told},
};

/// A cell of a spreadsheet.
pub struct Cell(String);

/// Text that a spreadsheet would run as a formula gets an apostrophe in front. One that expects another
/// separator ignores our quotes, and starts a new cell after each semicolon, tab and line end.
fn text(value: impl ToString) -> Cell {
    let mut cell = String::new();
    for part in value.to_string().split_inclusive([';', '\t', '\r', '\n']) {
        let start = part.trim_start_matches(|c: char| c.is_whitespace() || c == '"');
        if start.starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠']) {
            cell.push('\'');
        }
        cell.push_str(part);
    }
    Cell(if cell.starts_with(['\t', '\r', '\n']) { format!("'{cell}") } else { cell })
}

fn optional(value: Option<impl ToString>) -> Cell {
    value.map_or(Cell(String::new()), text)
}

fn number(value: Option<f64>, places: i32) -> Cell {
    Cell(value.map(|value| rounded(value, places).to_string()).unwrap_or_default())
}

fn time(time: Option<Time>) -> Cell {
    optional(time.map(|time| time.to_rfc3339_opts(chrono::SecondsFormat::Millis, true)))
}

fn csv(rows: impl IntoIterator<Item = Vec<Cell>>) -> Vec<u8> {
    let mut writer = csv::WriterBuilder::new()
        .terminator(csv::Terminator::CRLF)
        .flexible(true)
        .from_writer(Vec::new());
    // Writing to memory cannot fail.
    rows.into_iter().for_each(|row| drop(writer.write_record(row.iter().map(|cell| &cell.0))));
    writer.into_inner().unwrap_or_default()
}

/// The byte-order mark makes Excel read UTF-8.
fn header(names: &str) -> Vec<u8> {
    format!("\u{feff}{names}\r\n").into_bytes()
}

const POSITION_COLUMNS: &str = "position_time,latitude,longitude,uncertainty_m,method";

fn position_cells(position: Option<&Position>) -> [Cell; 5] {
    let middle = position.and_then(|position| position.shape.as_ref()).map(Shape::middle);
    [
        time(position.map(|position| position.time)),
        number(middle.map(|middle| middle.lat), 6),
        number(middle.map(|middle| middle.lon), 6),
        number(position.and_then(Position::uncertainty).map(f64::ceil), 0),
        optional(position.and_then(|position| position.method)),
    ]
}

pub fn calls_header() -> Vec<u8> {
    header(&format!(
        "id,started_at,ended_at,state,end_reason,callback,dialable,imsi,imei,other_identities,esrk,esrd,network,psap,{POSITION_COLUMNS},flags"
    ))
}

pub fn calls_rows(calls: &[Listed]) -> Vec<u8> {
    csv(calls.iter().map(|Listed { call, flags }| {
        let of = |wanted: &dyn Fn(IdKind) -> bool| {
            text(
                call.identities
                    .iter()
                    .filter(|id| wanted(id.kind))
                    .map(|id| id.value.as_str())
                    .collect::<Vec<_>>()
                    .join(" "),
            )
        };
        let cells = [
            text(call.id),
            time(Some(call.started_at)),
            time(call.ended_at),
            text(call.state),
            optional(call.end_reason),
            optional(call.callback.as_ref()),
            text(call.dialable),
            of(&|kind| kind == IdKind::Imsi),
            of(&|kind| kind == IdKind::Imei),
            of(&|kind| kind != IdKind::Imsi && kind != IdKind::Imei),
            optional(call.esrk.as_ref()),
            optional(call.esrd.as_ref()),
            text(&call.network),
            optional(call.psap.as_ref()),
        ];
        cells
            .into_iter()
            .chain(position_cells(call.last_position.as_ref().map(|fix| &fix.position)))
            .chain([text(flags.iter().map(|flag| flag.name()).collect::<Vec<_>>().join(" "))])
            .collect()
    }))
}

pub fn exchanges_header() -> Vec<u8> {
    header("record,at,kind,outcome,peer,address,service,status,result,request,response,warnings")
}

pub fn exchanges_rows(exchanges: &[Exchange]) -> Vec<u8> {
    csv(exchanges.iter().map(|exchange| {
        vec![
            text(exchange.id),
            time(Some(exchange.at)),
            text(exchange.kind),
            text(exchange.outcome),
            optional(exchange.peer.as_ref()),
            optional(exchange.address.as_ref()),
            optional(exchange.service.as_ref()),
            optional(exchange.status),
            optional(exchange.result),
            text(&exchange.request),
            text(&exchange.response),
            text(exchange.warnings.join(" | ")),
        ]
    }))
}

/// One row for each position learned or told, and for each event with neither.
pub fn history_csv(history: &History) -> Vec<u8> {
    let mut rows = Vec::new();
    for event in history.timeline() {
        let learned = event
            .learned
            .iter()
            .map(|fix| ("learned", Some(&fix.position), describe::position(&fix.position)));
        let told = event.told.iter().map(|told| match told {
            Told::Position(position) => ("told", Some(&**position), describe::position(position)),
            Told::Uri => ("told", None, "the location URI".into()),
            Told::Error { code, info } => ("told", None, format!("error {code}: {info}")),
        });
        let mut facts: Vec<_> = learned.chain(told).collect();
        facts.extend(
            facts
                .is_empty()
                .then(|| (if event.withheld { "withheld" } else { "" }, None, String::new())),
        );
        rows.extend(facts.into_iter().map(|(fact, position, description)| {
            let subject = optional(
                event
                    .trigger
                    .map(|trigger| trigger.name())
                    .or(event.asked.map(|asked| asked.name())),
            );
            let start = [
                text(event.id),
                time(Some(event.at)),
                text(event.kind),
                optional(event.peer.as_ref()),
                subject,
                text(event.outcome),
                text(fact),
            ];
            start
                .into_iter()
                .chain(position_cells(position))
                .chain([
                    text(description),
                    text(event.warnings.join(" | ")),
                    time(Some(event.finished_at())),
                ])
                .collect()
        }));
    }
    [
        header(&format!(
            "record,at,kind,peer,subject,outcome,fact,{POSITION_COLUMNS},description,warnings,answered_at"
        )),
        csv(rows),
    ]
    .concat()
}

/// Those whose columns follow the methods.
const LATER_FEATURES: [Feature; 6] = [
    Feature::Accurate,
    Feature::Prompt,
    Feature::AccurateAndPrompt,
    Feature::Height,
    Feature::CellOnly,
    Feature::Handset,
];

pub fn statistics_csv(statistics: &Statistics) -> Vec<u8> {
    let row = |group: &str, figures: &Figures| {
        let methods: Vec<_> =
            figures.methods.iter().map(|(method, count)| format!("{method} {count}")).collect();
        let spreads = [figures.seconds_to_position, figures.uncertainty_m, figures.answer_ms];
        let start = [
            text(group),
            text(&figures.name),
            text(figures.calls),
            time(figures.busy_hour.map(|hour| hour.start)),
            optional(figures.busy_hour.map(|hour| hour.calls)),
        ];
        let counts =
            [figures.with_position, figures.rebid, figures.messages, figures.errors].map(text);
        let spreads = spreads.into_iter().flat_map(|spread| {
            [number(spread.map(|s| s.median), 1), number(spread.map(|s| s.p95), 1)]
        });
        let later = LATER_FEATURES
            .map(|feature| figures.with(feature))
            .into_iter()
            .chain([figures.flagged]);
        let later =
            later.chain(FlagKind::ALL.iter().map(|flag| figures.flagged_for(*flag))).map(text);
        start
            .into_iter()
            .chain(counts)
            .chain(spreads)
            .chain([text(methods.join(" | "))])
            .chain(later)
            .chain([number(figures.handset_gain_m.map(|gain| gain.median), 0)])
            .collect()
    };
    let groups = [
        ("all", std::slice::from_ref(&statistics.all)),
        ("psap", &statistics.psaps),
        ("network", &statistics.networks),
    ];
    let names = "group,name,calls,busy_hour,busy_hour_calls,calls_with_position,calls_rebid,messages,errors,median_s_to_position,\
                 p95_s_to_position,median_uncertainty_m,p95_uncertainty_m,median_answer_ms,p95_answer_ms,methods";
    let later = LATER_FEATURES
        .map(Feature::name)
        .into_iter()
        .chain(["flagged"])
        .chain(FlagKind::ALL.iter().map(|flag| flag.name()));
    [
        header(
            &(later.fold(names.to_owned(), |names, name| names + ",calls_" + name)
                + ",median_handset_gain_m"),
        ),
        csv(groups
            .into_iter()
            .flat_map(|(group, list)| list.iter().map(move |figures| row(group, figures)))),
    ]
    .concat()
}

/// RFC 7946: each position as its middle and its true outline, and the track through the middles of
/// those that were not withheld.
pub fn geojson(history: &History) -> Value {
    let shapes =
        || history.positions.iter().filter_map(|fix| Some((fix, fix.position.shape.as_ref()?)));
    let mut features = Vec::new();
    for (fix, shape) in shapes() {
        let feature = |role, geometry| {
            let Position { time, method, confidence, .. } = fix.position;
            let properties = json!({ "role": role, "call": history.call.id, "time": time, "received_at": fix.received_at, "method": method,
                "withheld": history.withholds(fix), "source": fix.position.source, "confidence": confidence, "uncertainty_m": shape.uncertainty(), "description": describe::position(&fix.position) });
            json!({ "type": "Feature", "geometry": geometry, "properties": properties })
        };
        let middle = shape.middle();
        features.push(feature(
            "position",
            json!({ "type": "Point", "coordinates": [middle.lon, middle.lat] }),
        ));
        let polygons: Vec<Vec<_>> = shape
            .polygons()
            .iter()
            .map(|rings| {
                rings
                    .iter()
                    .enumerate()
                    .map(|(index, points)| ring(points, middle, index == 0))
                    .collect()
            })
            .collect();
        match &polygons[..] {
            [] => {}
            [rings] => features
                .push(feature("uncertainty", json!({ "type": "Polygon", "coordinates": rings }))),
            _ => features.push(feature(
                "uncertainty",
                json!({ "type": "MultiPolygon", "coordinates": polygons }),
            )),
        }
    }
    let trusted = shapes().filter(|(fix, _)| !history.withholds(fix));
    let middles: Vec<_> = trusted.map(|(_, shape)| shape.middle()).collect();
    if let [first, _, ..] = middles[..] {
        let line: Vec<_> = middles.iter().map(|point| [point.lon_near(first), point.lat]).collect();
        features.push(json!({ "type": "Feature", "geometry": { "type": "LineString", "coordinates": line }, "properties": { "role": "track", "call": history.call.id } }));
    }
    json!({ "type": "FeatureCollection", "features": features })
}

/// Closed, and counter-clockwise unless it is a hole. It runs on past 180° rather than jump.
fn ring(points: &[Coord], middle: Coord, is_outer: bool) -> Vec<[f64; 2]> {
    crate::geo::oriented(points, is_outer)
        .iter()
        .map(|point| [point.lon_near(middle), point.lat])
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_text_can_run_as_a_formula_and_numbers_stay_numbers() {
        let row = ["=1+1", " @x", "-2+3", "\tx", "a;=b", "say \"hi\", twice"]
            .map(text)
            .into_iter()
            .chain([number(Some(-77.25), 6)]);
        assert_eq!(
            csv([row.collect()]),
            b"'=1+1,' @x,'-2+3,'\tx,a;'=b,\"say \"\"hi\"\", twice\",-77.25\r\n"
        );
    }

    #[test]
    fn no_formula_can_follow_a_line_end_or_another_separator() {
        assert_eq!(
            ["<a>\r\n=1+1", "a\t@x", "a; =b", "a;\"=b", "a;＝b"].map(|value| text(value).0),
            ["<a>\r\n'=1+1", "a\t'@x", "a;' =b", "a;'\"=b", "a;'＝b"]
        );
    }
}
