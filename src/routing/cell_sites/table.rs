//! Reads the cell-site CSV as OpenCelliD exports it and as spreadsheets save it.

use std::collections::hash_map::Entry;

use csv::{ReaderBuilder, StringRecord};

use super::{CellId, CellSites, Radio, Site};
use crate::{
    call::{AskedKey, KeyType},
    geo::{Coord, MAX_RADIUS},
    xml::{decode, excerpt},
};

/// The header must be among this many lines.
const HEADER_WINDOW: usize = 20;
/// Stands in for a range of 0 or none: the farthest that a GSM cell reaches, in metres.
const UNKNOWN_RANGE: f64 = 35_000.0;
/// Stands in for a missing beam width: one of three sectors.
const USUAL_BEAM_WIDTH: f64 = 120.0;
/// The columns of OpenCelliD's exports by country, which have no header.
const OPENCELLID: [&str; 9] =
    ["radio", "mcc", "net", "area", "cell", "unit", "lon", "lat", "range"];

#[derive(Debug, thiserror::Error)]
#[error("line {line}: {cause}")]
pub struct BadTable {
    line: usize,
    cause: String,
}

#[derive(Clone, Copy)]
enum Column {
    Radio,
    Mcc,
    Mnc,
    Area,
    Cell,
    Lat,
    Lon,
    Range,
    Azimuth,
    BeamWidth,
    Esrd,
    Address,
}

/// The headings of each `Column`, in its order, without case, spaces or punctuation.
const HEADINGS: [&[&str]; 12] = [
    &["radio", "technology", "rat"],
    &["mcc"],
    &["net", "mnc"],
    &["area", "lac", "tac"],
    &["cell", "cellid", "cid", "ci"],
    &["lat", "latitude"],
    &["lon", "lng", "long", "longitude"],
    &["range", "radius", "rangem", "radiusm"],
    &["azimuth", "bearing"],
    &["beamwidth", "beam"],
    &["esrd"],
    &["address", "streetaddress", "street"],
];
const REQUIRED: [Column; 6] =
    [Column::Mcc, Column::Mnc, Column::Cell, Column::Lat, Column::Lon, Column::Range];

struct Layout {
    delimiter: u8,
    places: [Option<usize>; 12],
    /// The number of fields in the header, or in the first row where there is none.
    width: usize,
    /// Lines before the first row.
    skipped: usize,
}

impl CellSites {
    /// Of two rows for one cell, the later counts. Also returns any assumption about the encoding.
    pub fn from_csv(bytes: &[u8]) -> Result<(Self, Option<String>), BadTable> {
        let decoded = decode(bytes, None);
        let text = if decoded.text.contains('\r') {
            decoded.text.replace("\r\n", "\n").replace('\r', "\n")
        } else {
            decoded.text
        };
        let layout = Layout::find(&text)?;
        let rows = text.splitn(layout.skipped + 1, '\n').nth(layout.skipped).unwrap_or_default();
        let mut reader = reader(rows, layout.delimiter);
        let (mut sites, mut record) = (Self::default(), StringRecord::new());
        loop {
            let start = reader.position().byte() as usize;
            let taken = match reader.read_record(&mut record) {
                Ok(false) => return Ok((sites, decoded.repair)),
                Ok(true)
                    if record.iter().all(|field| field.trim().is_empty())
                        || record.as_slice().starts_with('#') =>
                {
                    Ok(())
                }
                Ok(true) => Row { layout: &layout, record: &record }.add_to(&mut sites),
                Err(error) => Err(error.to_string()),
            };
            taken.map_err(|cause| {
                let (before, rest) = rows.as_bytes().split_at(start.min(rows.len()));
                let blank = rest.iter().take_while(|&&byte| byte == b'\n').count();
                BadTable {
                    line: layout.skipped
                        + before.iter().filter(|&&byte| byte == b'\n').count()
                        + blank
                        + 1,
                    cause,
                }
            })?;
        }
    }
}

fn reader(text: &str, delimiter: u8) -> csv::Reader<&[u8]> {
    ReaderBuilder::new()
        .delimiter(delimiter)
        .has_headers(false)
        .flexible(true)
        .from_reader(text.as_bytes())
}

impl Layout {
    fn find(text: &str) -> Result<Self, BadTable> {
        let mut closest = (REQUIRED.to_vec(), 0);
        for (index, line) in text.lines().take(HEADER_WINDOW).enumerate() {
            for delimiter in *b",;\t|" {
                let Some(Ok(fields)) = reader(line, delimiter).records().next() else { continue };
                let is_row = fields.len() >= OPENCELLID.len()
                    && fields.get(0).is_some_and(|name| radio(name).is_ok());
                let (places, skipped) = if is_row {
                    (places(OPENCELLID.into_iter()), index)
                } else {
                    (places(fields.iter()), index + 1)
                };
                let missing: Vec<_> = REQUIRED
                    .into_iter()
                    .filter(|column| places[*column as usize].is_none())
                    .collect();
                if missing.is_empty() {
                    return Ok(Self { delimiter, places, width: fields.len(), skipped });
                }
                if missing.len() < closest.0.len() {
                    closest = (missing, index);
                }
            }
            // Rows under a header that lacks a column must not pass for an export with none.
            if closest.0.len() <= 2 {
                break;
            }
        }
        let missing: Vec<_> = closest.0.iter().map(|column| column.name()).collect();
        Err(BadTable {
            line: closest.1 + 1,
            cause: format!("the header has no column {}", missing.join(", ")),
        })
    }
}

fn places<'a>(headings: impl Iterator<Item = &'a str>) -> [Option<usize>; 12] {
    let plain = |heading: &str| {
        heading.chars().filter(char::is_ascii_alphanumeric).collect::<String>().to_ascii_lowercase()
    };
    let headings: Vec<_> = headings.map(plain).collect();
    HEADINGS.map(|names| {
        names.iter().find_map(|name| headings.iter().position(|heading| heading == name))
    })
}

impl Column {
    fn name(self) -> &'static str {
        HEADINGS[self as usize][0]
    }
}

/// `None` for CDMA, whose cells MLP cannot name.
fn radio(name: &str) -> Result<Option<Radio>, String> {
    Ok(Some(match name.trim().to_ascii_uppercase().as_str() {
        "GSM" | "2G" => Radio::Gsm,
        "UMTS" | "WCDMA" | "3G" => Radio::Umts,
        "LTE" | "NBIOT" | "4G" => Radio::Lte,
        "NR" | "5G" => Radio::Nr,
        "CDMA" => return Ok(None),
        _ => return Err(format!("radio '{}' is not GSM, UMTS, LTE, NR or CDMA", excerpt(name))),
    }))
}

struct Row<'a> {
    layout: &'a Layout,
    record: &'a StringRecord,
}

impl Row<'_> {
    fn add_to(&self, sites: &mut CellSites) -> Result<(), String> {
        if self.record.iter().skip(self.layout.width).any(|field| !field.trim().is_empty()) {
            return Err(
                "the row has more fields than the header; quote any value that holds the separator"
                    .into(),
            );
        }
        let Some(radio) = self.text(Column::Radio).map_or(Ok(Some(Radio::Any)), radio)? else {
            return Ok(());
        };
        let index = u32::try_from(sites.sites.len()).map_err(|_| "too many cells")?;
        sites.sites.push(self.site()?);

        let area = if self.text(Column::Area).is_some() { self.whole(Column::Area)? } else { 0 };
        let id = CellId {
            radio,
            mcc: self.whole(Column::Mcc)?,
            mnc: self.whole(Column::Mnc)?,
            area,
            cell: self.whole(Column::Cell)?,
        };
        let (exact, alias) = match radio {
            Radio::Gsm => (id, None),
            // OpenCelliD puts the RNC in front of the 16 bits that a CGI carries.
            Radio::Umts => (id, Some(CellId { cell: id.cell & 0xffff, ..id })),
            Radio::Lte | Radio::Nr => (CellId { area: 0, ..id }, None),
            Radio::Any => (id, Some(CellId { area: 0, ..id })),
        };
        sites.by_cell.insert(exact, index);
        if let Some(alias) = alias.filter(|alias| *alias != exact) {
            match sites.by_cell.entry(alias) {
                // An alias that two cells share names neither.
                Entry::Occupied(mut taken) => _ = taken.insert(u32::MAX),
                Entry::Vacant(free) => _ = free.insert(index),
            }
        }
        if let Some(esrd) = self.text(Column::Esrd) {
            let esrd = if esrd.contains("E+") || esrd.contains([',', '.']) {
                self.whole::<u64>(Column::Esrd)?.to_string()
            } else {
                esrd.into()
            };
            sites.by_esrd.insert(AskedKey::from_text(&esrd).typed(KeyType::Na).value, index);
        }
        Ok(())
    }

    fn site(&self) -> Result<Site, String> {
        let (lat, lon) = (self.degrees(Column::Lat)?, self.degrees(Column::Lon)?);
        let mast = Coord::new(lat, lon)
            .ok_or_else(|| format!("lat {lat} and lon {lon} are no place on earth"))?;
        let within = |column, limit: f64| match self.number(column)? {
            Some(value) if !(0.0..=limit).contains(&value) => {
                Err(format!("{} {value} is not from 0 to {limit}", Column::name(column)))
            }
            value => Ok(value),
        };
        let range = within(Column::Range, f64::MAX)?
            .filter(|range| *range > 0.0)
            .unwrap_or(UNKNOWN_RANGE)
            .min(MAX_RADIUS);
        let width = within(Column::BeamWidth, 360.0)?.unwrap_or(USUAL_BEAM_WIDTH);
        let azimuth = within(Column::Azimuth, 360.0)?.filter(|_| width > 0.0 && width < 360.0);
        let address = self
            .text(Column::Address)
            .map(|address| address.chars().take(200).collect::<String>().into());
        Ok(Site {
            mast,
            range,
            sector: azimuth.map(|azimuth| (azimuth as f32, width as f32)),
            address,
        })
    }

    fn text(&self, column: Column) -> Option<&str> {
        let field = self.record.get(self.layout.places[column as usize]?)?;
        if let [b'-' | b'0'..=b'9', .., b'0'..=b'9'] | [b'0'..=b'9'] = field.as_bytes() {
            return Some(field);
        }
        // Spreadsheets keep leading zeros as ="001" or '001.
        Some(field.trim().trim_start_matches(['=', '\'']).trim_matches('"'))
            .filter(|text| !text.is_empty())
    }

    fn unreadable(&self, column: Column, expected: &str) -> String {
        format!(
            "{} '{}' is not {expected}",
            column.name(),
            excerpt(self.text(column).unwrap_or_default())
        )
    }

    /// A coordinate has no thousands, so its one mark is the decimal mark.
    fn degrees(&self, column: Column) -> Result<f64, String> {
        let text = self.text(column).unwrap_or_default();
        let value = text.parse().or_else(|_| text.replace(',', ".").replace('−', "-").parse());
        value.map_err(|_| self.unreadable(column, "a number of degrees"))
    }

    /// The row's coordinates show its decimal mark. The other mark may then only group thousands.
    fn number(&self, column: Column) -> Result<Option<f64>, String> {
        let Some(text) = self.text(column) else { return Ok(None) };
        if let Ok(whole) = text.parse::<u64>() {
            return Ok(Some(whole as f64));
        }
        let marks = [Column::Lat, Column::Lon]
            .into_iter()
            .filter_map(|column| self.text(column)?.chars().find(|c| ",.".contains(*c)));
        let mark = marks.min().unwrap_or(if self.layout.delimiter == b';' { ',' } else { '.' });
        let (whole, fraction) = text.split_once(mark).unwrap_or((text, "0"));
        let groups: Vec<_> =
            whole.split([',', '.', ' ', '\u{a0}', '\u{202f}', '\'', '’']).collect();
        let is_grouped = groups.iter().skip(1).all(|group| group.len() == 3);
        let value = format!("{}.{fraction}", groups.concat())
            .parse()
            .ok()
            .filter(|value: &f64| is_grouped && value.is_finite());
        value.map(Some).ok_or_else(|| self.unreadable(column, "a number"))
    }

    fn whole<T: TryFrom<u64>>(&self, column: Column) -> Result<T, String> {
        let text = self.text(column).unwrap_or_default();
        if let Ok(Ok(value)) = text.parse::<u64>().map(T::try_from) {
            return Ok(value);
        }
        if text.contains("E+") {
            return Err(self
                .unreadable(column, "a whole number written in full; format the column as text"));
        }
        let value = self
            .number(column)?
            .filter(|value| *value >= 0.0 && value.fract() == 0.0 && *value < 1e15);
        value
            .and_then(|value| T::try_from(value as u64).ok())
            .ok_or_else(|| self.unreadable(column, "a whole number in range"))
    }
}
